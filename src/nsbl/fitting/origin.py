"""A wave of unknown frequency on a clock that started long before the record, as Unix time did.

Its phase at time zero is then lost among millions of turns, so it is counted from the record.
"""

import math
import re
from collections.abc import Mapping
from typing import Any

from nsbl.analysis.checks.finding import Finding
from nsbl.equations.model import TIME
from nsbl.equations.waves import is_free_of_origin, waves
from nsbl.problem.setup import Study

_FAR = 10.0  # times the span of the records


def from_near_origin(study: Study) -> tuple[Study, list[Finding]]:
    first = min(float(record.times.min()) for record in study.records)
    last = max(float(record.times.max()) for record in study.records)
    if first < max(_FAR * (last - first), 1) or not is_free_of_origin(study.model):
        return study, []
    origin, document = math.floor(first), study.specification.document
    if re.search(rf"\({TIME} ?- ?[\w.]+\)", str([document.get("model"), document["observe"]])):
        return study, []  # the user has moved it

    def moved(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {k: moved(v) if k in ("equations", "value") else v for k, v in value.items()}
        return re.sub(rf"(?<![\w.]){TIME}(?![\w'])", f"({TIME} - {origin})", value)

    changes = {"observe": {column: moved(entry) for column, entry in document["observe"].items()}}
    if "model" in document:
        changes["model"] = moved(document["model"])
    frequency = waves(study.model)[0].frequency
    notice = Finding(
        "time-shifted",
        f"The record begins at t = {origin}, too late for {frequency} to fix a phase at t = 0. "
        "So the phases are those at its beginning.",
        f"Write (t - {origin}) for t to say so yourself.",
    )
    return Study(study.specification.with_sections(changes), study.records), [notice]
