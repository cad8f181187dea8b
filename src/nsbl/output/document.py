"""A problem's sections as plain data, and the SciPy priors that those cannot hold."""

import numbers
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nsbl.data.settings import FILES
from nsbl.equations.priors import FromSciPy
from nsbl.output.summary import as_plain_json
from nsbl.problem.specification import Specification


def _with_open_limits(entry: Any) -> Any:
    """JSON has no infinity."""
    if not isinstance(entry, Mapping) or "limits" not in entry:
        return entry
    ends = [str(end) if end in (-np.inf, np.inf) else end for end in entry["limits"]]
    return {**entry, "limits": ends}


def plain_document(specification: Specification) -> dict[str, Any]:
    """The problem as plain data. A frame is left out, and a SciPy prior becomes a wide one."""

    def declaration(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: declaration(entry) for key, entry in value.items()}
        if isinstance(value, str | numbers.Real):
            return value
        return "positive" if value.support()[0] >= 0 else "free"

    document = dict(specification.document)
    document["parameters"] = declaration(document.get("parameters", {}))
    document["observe"] = {
        column: _with_open_limits(entry) for column, entry in document["observe"].items()
    }
    document["data"] = [
        section.model_dump(exclude=set(FILES), exclude_defaults=True)
        | {k: str(x.absolute()) for k in FILES if isinstance(x := getattr(section, k), Path)}
        for section in specification.data
    ]
    return dict(as_plain_json(document))


def scipy_priors(specification: Specification) -> dict[str, Any]:
    """The name and arguments of each prior that is one of `scipy.stats`' own, frozen."""
    entries = {}
    for parameter in specification.model.parameters:
        prior = parameter.distribution
        frozen: Any = prior.source if isinstance(prior, FromSciPy) else None
        # A user's own subclass may carry any name.
        if hasattr(frozen, "dist") and type(_family(frozen.dist.name)) is type(frozen.dist):
            entries[parameter.name] = {  # as text, since JSON has no infinity
                "name": frozen.dist.name,
                "args": [str(float(value)) for value in frozen.args],
                "kwds": {key: str(float(value)) for key, value in frozen.kwds.items()},
            }
    return entries


def with_scipy_priors(document: Mapping[str, Any], entries: Mapping[str, Any]) -> dict[str, Any]:
    """A plain document with those priors put back. One that this SciPy lacks stays wide."""
    declared = dict(document.get("parameters", {}))
    for name, entry in entries.items():
        if family := _family(entry["name"]):
            keywords = {key: float(value) for key, value in entry["kwds"].items()}
            prior, plain = family(*map(float, entry["args"]), **keywords), declared[name]
            declared[name] = {**plain, "prior": prior} if isinstance(plain, Mapping) else prior
    return {**document, "parameters": declared}


def _family(name: str) -> Any:
    """SciPy's continuous distribution of this name, or None. A file can call nothing else."""
    from scipy import stats

    found = vars(stats).get(name)
    return found if isinstance(found, stats.rv_continuous) else None
