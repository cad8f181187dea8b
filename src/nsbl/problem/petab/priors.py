"""A row of PEtab's table of parameters, as it would be written under [parameters]."""

import math
from typing import Any

from nsbl.errors import InputError
from nsbl.problem.petab.tables import Row

_SCALED = ("parameterScaleUniform", "parameterScaleNormal", "parameterScaleLaplace")
_KINDS = (*_SCALED, "uniform", "normal", "laplace", "logNormal", "logLaplace")
_LOG_OF_BASE = {"lin": 0.0, "log": 1.0, "log10": math.log(10)}


def declaration(row: Row) -> Any:
    if row.number("estimate") not in (0, 1):
        raise InputError(row.place, "estimate is neither 0 nor 1", "Give one of those.")
    if not row.number("estimate"):
        return row.number("nominalValue")
    prior, low, high = _prior(row)
    start = row.number("nominalValue", math.nan)
    # A published estimate often lies a rounding beyond the bound that it ran into.
    inside = min(max(start, low), high)
    is_usable = math.isclose(start, inside, rel_tol=1e-6) and (
        inside or not prior.startswith("log")
    )
    return {"prior": prior, "start": inside} if is_usable else prior


def log_range(row: Row) -> tuple[float, float] | None:
    """Its bounds, if it is to be sought by its logarithm."""
    low, high = row.number("lowerBound", 0.0), row.number("upperBound", math.inf)
    return (low, high) if row["parameterScale"] != "lin" and 0 < low < high < math.inf else None


def _prior(row: Row) -> tuple[str, float, float]:
    """The objective's prior, cut off at the bounds. Without one, it is flat on its own scale."""
    low, high = row.number("lowerBound"), row.number("upperBound")
    unit = _LOG_OF_BASE[row.choice("parameterScale", list(_LOG_OF_BASE))]
    kind = row.choice("objectivePriorType", _KINDS, _SCALED[0])
    given = row.values("objectivePriorParameters")
    numbers = [value for value in given if isinstance(value, float)]
    if (given or "niform" not in kind) and not len(given) == len(numbers) == 2:
        raise InputError(row.place, f"the prior {kind} needs two numbers", "Give them as 0;1.")
    if kind not in _SCALED:
        unit = float(kind.startswith("log"))
    if numbers and "niform" in kind:
        ends = [math.exp(min(unit * end, 700)) if unit else end for end in numbers]
        low, high = max(low, ends[0]), min(high, ends[1])
    if not low < high or (unit and "niform" in kind and not 0 < low < high < math.inf):
        remedy = "Give a lower bound below the upper one. On a log scale, give two above 0."
        raise InputError(row.place, f"the range from {low:g} to {high:g} cannot be used", remedy)
    if "niform" in kind and math.isinf(high - low):
        return (
            ("positive" if low == 0 else f"normal(0, 1e30, min={low!r}, max={high!r})"),
            low,
            high,
        )
    if "niform" in kind:
        return f"{'log' * bool(unit)}uniform({low!r}, {high!r})", low, high
    (centre, spread), limits = numbers, f"min={low!r}, max={high!r}"
    if unit:
        form = "lognormal(median={!r}, sigma={!r}" if "ormal" in kind else "loglaplace({!r}, {!r}"
        return (
            f"{form.format(math.exp(min(unit * centre, 700)), unit * spread)}, {limits})",
            low,
            high,
        )
    return (
        f"{'normal' if 'ormal' in kind else 'laplace'}({centre!r}, {spread!r}, {limits})",
        low,
        high,
    )
