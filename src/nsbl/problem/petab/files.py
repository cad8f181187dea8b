"""A PEtab problem's files, of either version, read from this computer alone."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from nsbl.errors import InputError, suggest
from nsbl.problem.petab.tables import Row, by_name, read_rows


class Period(NamedTuple):
    """From its `time` on, a condition holds. At -inf, it does so until the state is steady."""

    time: float
    condition: Row
    sets: Row  # the part of it that is new


@dataclass(frozen=True)
class Files:
    """The tables are in the columns of version 1."""

    model: Path
    parameters: dict[str, Row]
    conditions: list[Row]
    observables: dict[str, Row]
    experiments: dict[str, tuple[list[Period], list[Row]]]  # each with its measurements
    version: int = 1


class Listing:
    """The files that a YAML file names."""

    def __init__(self, path: Path, listed: Mapping[str, Any]) -> None:
        self.path, self.listed = path, listed

    def paths(self, key: str) -> list[Path]:
        path, listed = self.path, self.listed.get(key)
        if not (names := [listed] if isinstance(listed, str) else listed):
            raise InputError(str(path), f"it lists no {key}", "Add that table to the problem.")
        for name in (name for name in names if re.match(r"\w\w+://", name)):
            remedy = "Download it, and give its path from the folder of the YAML file."
            raise InputError(f"{path}, {key}", f"{name:.80} is not on this computer", remedy)
        names = [name.replace("\\", "/") for name in names]
        for name in (name for name in names if not (path.parent / name).is_file()):
            near = suggest(name, (entry.name for entry in path.parent.iterdir()))
            remedy = f"{near}Put it beside the YAML file, or correct its name there."
            raise InputError(f"{path}, {key}", f"there is no file {name}", remedy)
        return [path.parent / name for name in names]

    def rows(self, key: str, *required: str, may_be_empty: bool = False) -> list[Row]:
        return [row for file in self.paths(key) for row in read_rows(file, required, may_be_empty)]

    def model(self, key: str) -> Path:
        if len(models := self.paths(key)) > 1:
            fault = "several models are not supported"
            raise InputError(str(self.path), fault, "Merge them into one.")
        return models[0]

    def observables(self) -> dict[str, Row]:
        rows = self.rows("observable_files", "observableId", "observableFormula", "noiseFormula")
        return by_name(rows, "observableId")


def read_index(path: Path, text: str) -> tuple[int, Listing]:
    """The version of the format, and what the YAML file lists."""
    import jsonschema
    import yaml
    from petab.v1.yaml import validate_yaml_syntax

    try:
        index = yaml.safe_load(text)
    except (yaml.YAMLError, RecursionError) as error:
        fault = f"this is not valid YAML: {' '.join(str(error).split()):.200}"
        raise InputError(str(path), fault, "Correct it.") from None
    if not isinstance(index, dict) or "format_version" not in index:
        raise InputError(str(path), "it has no format_version", "Give a PEtab problem's YAML file.")
    if (version := str(index["format_version"]).partition(".")[0]) not in ("1", "2"):
        fault = f"version {index['format_version']!s:.20} of PEtab is not supported"
        raise InputError(str(path), fault, "Give the problem in version 1 or 2.")
    try:
        validate_yaml_syntax(index)
    except (jsonschema.ValidationError, ValueError) as error:
        fault = f"this is not a PEtab problem: {getattr(error, 'message', error)!s:.200}"
        raise InputError(str(path), fault, "List the model and each of the tables.") from None
    if version == "1" and len(index["problems"]) != 1:
        raise InputError(str(path), "only one entry of problems is supported", "Merge them.")
    listed = index | (index["problems"][0] if version == "1" else {})
    for key in ("extensions", *["mapping_files", "model_files"] * (version == "1")):
        if listed.get(key):
            remedy = "Remove it from the YAML file, and use the SBML model's own names."
            raise InputError(str(path), f"{key} is not supported", remedy)
    return int(version), Listing(path, listed)


def version_one(listing: Listing) -> Files:
    parameters = listing.rows(
        "parameter_file", "parameterId", "parameterScale", "estimate", may_be_empty=True
    )
    conditions = by_name(listing.rows("condition_files", "conditionId"), "conditionId")
    observables, experiments = listing.observables(), dict[str, tuple[list[Period], list[Row]]]()
    times = {"preequilibrationConditionId": -math.inf, "simulationConditionId": 0.0}
    for row in listing.rows(
        "measurement_files", "observableId", "simulationConditionId", "measurement", "time"
    ):
        columns = list(times)[not row["preequilibrationConditionId"] :]
        for column in columns:
            check_named(row, column, list(conditions))
        periods = [Period(times[c], conditions[row[c]], conditions[row[c]]) for c in columns]
        name = " after ".join(row[column] for column in reversed(columns))
        experiments.setdefault(name, (periods, []))[1].append(row)
    model, own = listing.model("sbml_files"), by_name(parameters, "parameterId")
    return Files(model, own, list(conditions.values()), observables, experiments)


def check_named(row: Row, column: str, known: Sequence[str]) -> None:
    if (name := row[column]) not in known:
        remedy = f"{suggest(name, known)}Add it to its table, or correct it."
        raise InputError(row.place, f'the {column} "{name[:60]}" is not defined', remedy)
