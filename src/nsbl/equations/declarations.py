"""Reading a value under [parameters]: a number, a prior in words, or a SciPy distribution."""

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nsbl.equations.language.expression import Number
from nsbl.equations.language.parser import parse_expression
from nsbl.equations.priors import (
    Blend,
    FromSciPy,
    Gamma,
    InLogs,
    Laplace,
    LogNormal,
    Normal,
    Parameter,
    Uniform,
)
from nsbl.errors import InputError, suggest

# Each prior's arguments, in order, and how it is written.
_FORMS = {
    "questionable": (("min", "max"), "questionable, questionable(min=0) or questionable(max=0)"),
    "free": ((), "free"),
    "positive": ((), "positive"),
    "uniform": (("a", "b"), "uniform(a, b) with a < b"),
    "normal": (("mean", "sd", "min", "max"), "normal(mean, sd, min=, max=) with sd > 0"),
    "lognormal": (
        ("median", "sigma", "cov", "min", "max"),
        "lognormal(median=, cov=) or (median=, sigma=)",
    ),
    "loguniform": (("a", "b"), "loguniform(a, b) with 0 < a < b"),
    "laplace": (("centre", "scale", "min", "max"), "laplace(centre, scale) with scale > 0"),
    "loglaplace": (("median", "scale", "min", "max"), "loglaplace(median, scale), both above 0"),
    "gamma": (("shape", "rate"), "gamma(shape, rate), both above 0"),
}


def declare_all(values: Mapping[str, Any]) -> tuple[dict[str, float], list[Parameter]]:
    """The known values, and the unknown parameters."""
    declared = {
        name: declare(name, value, f"[parameters] {name}") for name, value in values.items()
    }
    known = {name: value for name, value in declared.items() if isinstance(value, float)}
    return known, [value for value in declared.values() if isinstance(value, Parameter)]


def declare(name: str, value: Any, place: str) -> float | Parameter:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return _finite(value, place)
    if isinstance(value, str):
        return _from_text(name, value.strip(), place)
    if isinstance(value, Mapping):
        return _from_table(name, value, place)
    if hasattr(value, "logpdf") and hasattr(value, "support"):
        return _from_scipy(name, value, place)
    remedy = 'Give a number, "questionable", "free", "positive" or a continuous prior.'
    raise InputError(place, f"{value!r} is neither a number nor a prior", remedy)


def _finite(value: Any, place: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not -1e308 < value < 1e308:  # type: ignore[operator]
        raise InputError(place, f"{value!r} is not a finite number", "Give a number.")
    return float(value)


def _from_table(name: str, table: Mapping[str, Any], place: str) -> Parameter:
    example = 'Write { prior = "uniform(0, 100)", start = 44 }.'
    for key in set(table) - {"prior", "start"}:
        raise InputError(
            place, f'unknown key "{key}"', suggest(key, ["prior", "start", "each"]) + example
        )
    parameter = declare(name, table["prior"], place) if "prior" in table else None
    if not isinstance(parameter, Parameter):
        raise InputError(place, "the table names no prior", example)
    if "start" not in table:
        return parameter
    start = _finite(table["start"], f"{place}, start")
    if not parameter.lower <= start <= parameter.upper or (parameter.is_scale and start == 0):
        fault = f"the start {start:g} is outside the prior {parameter.text}"
        raise InputError(place, fault, "Move the start or widen the prior.")
    return replace(parameter, start=start)


def _from_scipy(name: str, source: Any, place: str) -> Parameter:
    distribution = FromSciPy(source)
    try:
        lower, upper = map(float, source.support())
        quartiles = distribution.quantile(np.array([0.25, 0.75]))
    except (TypeError, ValueError, AttributeError):
        quartiles = np.full(2, np.nan)
    if not quartiles[0] < quartiles[1]:
        remedy = "Give a scalar distribution with valid arguments, as in scipy.stats.norm(0, 1)."
        raise InputError(place, "the SciPy distribution cannot be evaluated", remedy)
    text = f"scipy.stats.{source.dist.name}" if hasattr(source, "dist") else type(source).__name__
    is_scale = (lower, upper) == (0, np.inf)
    with np.errstate(all="ignore"):
        low, middle, high = distribution.log_density(
            distribution.quantile(np.array([1e-6, 0.5, 1 - 1e-6]))
        )
    soars = (lower > -np.inf and low > middle + 2) or (upper < np.inf and high > middle + 2)
    parameter = Parameter(name, "prior", text, distribution, lower, upper, is_scale)
    return replace(parameter, is_ranked=bool(soars) and not is_scale)


def _from_text(name: str, text: str, place: str) -> float | Parameter:
    match = re.fullmatch(r"(\w+)\s*(?:\((.*)\))?", text, re.DOTALL)
    form = match[1] if match else ""
    if match and form == "mixture":
        return _mixture(name, text, match[2] or "", place)
    if not match or form not in _FORMS:
        try:
            return _constant(text, place)
        except InputError:
            remedy = f"Give a number, or one of: {', '.join(_FORMS)}, mixture."
            hint = suggest(text.partition("(")[0], _FORMS)
            raise InputError(place, f'"{text[:80]}" is not a prior', hint + remedy) from None
    keys, usage = _FORMS[form]
    wrong = InputError(place, f'"{text}" is not a possible prior', f"Write {usage}.")
    given: dict[str, float] = {}
    for position, argument in enumerate(split_arguments(match[2] or "")):
        key, _, value = (part.strip() for part in argument.rpartition("="))
        # Which of sigma and cov, or of min and max, is meant cannot be told by position.
        if not key and position < {"lognormal": 1, "questionable": 0}.get(form, len(keys)):
            key = keys[position]
        if key not in keys or key in given:
            raise wrong
        is_open = key in ("min", "max") and value.lstrip("+-") == "inf"
        given[key] = float(value) if is_open else _constant(value, place)
    try:
        parameter = _build(name, text, form, given)
    except (KeyError, OverflowError):
        parameter = None
    if parameter is None:
        raise wrong
    return parameter


def _build(name: str, text: str, form: str, given: dict[str, float]) -> Parameter | None:
    lower, upper = given.get("min", -math.inf), given.get("max", math.inf)
    shape = [value for key, value in given.items() if key not in ("min", "max")]
    ends = (max(lower, 0.0), upper)
    logs = [math.log(end) if end > 0 else -math.inf for end in ends]
    match form:
        case "free":
            return Parameter(name, "free", text)
        case "positive":
            return Parameter(name, "positive", text, lower=0.0, is_scale=True)
        case "questionable" if list(given.values()) in ([], [0.0]):
            return Parameter(name, "questionable", text, lower=lower, upper=upper)
        case "uniform" if 0 < given["b"] - given["a"] < math.inf:
            ends = (given["a"], given["b"])
            return Parameter(name, "prior", text, Uniform(*ends), *ends)
        case "normal" if given["sd"] > 0 and lower < upper:
            normal = Normal(given["mean"], given["sd"], lower, upper)
            return Parameter(name, "prior", text, normal, lower, upper) if normal.mass else None
        case "lognormal" if len(shape) == 2 and min(shape) > 0 and logs[0] < logs[1]:
            sigma = given.get("sigma") or math.sqrt(math.log1p(given["cov"] ** 2))
            normal = Normal(math.log(given["median"]), sigma, *logs)
            prior = InLogs(normal) if len(given) > 2 else LogNormal(given["median"], sigma)
            return Parameter(name, "prior", text, prior, *ends, True) if normal.mass else None
        case "loguniform" if 0 < given["a"] < given["b"]:
            flat = InLogs(Uniform(math.log(given["a"]), math.log(given["b"])))
            return Parameter(name, "prior", text, flat, given["a"], given["b"], True)
        case "laplace" if given["scale"] > 0 and lower < upper:
            peaked = Laplace(given["centre"], given["scale"], lower, upper)
            return Parameter(name, "prior", text, peaked, lower, upper) if peaked.mass else None
        case "loglaplace" if min(given["median"], given["scale"]) > 0 and logs[0] < logs[1]:
            peaked = Laplace(math.log(given["median"]), given["scale"], *logs)
            wide = Parameter(name, "prior", text, InLogs(peaked), *ends, True)
            return wide if peaked.mass else None
        case "gamma" if min(given["shape"], given["rate"]) > 0:
            gamma = Gamma(given["shape"], given["rate"])
            return Parameter(name, "prior", text, gamma, 0.0, upper, True)
    return None


def _mixture(name: str, text: str, arguments: str, place: str) -> Parameter:
    remedy = "Write mixture(normal(-1, 0.2), 2*normal(1, 0.2)); a weight left out is 1."
    parts, weights = [], []
    for argument in split_arguments(arguments):
        match = re.fullmatch(r"(?:([^(]*)\*\s*)?((?!mixture)\w+\s*\(.*\))", argument, re.DOTALL)
        part = _from_text(name, match[2], place) if match else None
        weight = _constant(match[1] or "1", place) if match else 0.0
        if not isinstance(part, Parameter) or part.kind != "prior" or weight <= 0:
            raise InputError(place, f'"{argument[:80]}" cannot be part of a mixture', remedy)
        parts.append(part)
        weights.append(weight)
    if not parts:
        raise InputError(place, "the mixture is empty", remedy)
    blend = Blend(tuple(parts), tuple(weight / sum(weights) for weight in weights))
    lower, upper = min(part.lower for part in parts), max(part.upper for part in parts)
    return Parameter(name, "prior", text, blend, lower, upper, all(p.is_scale for p in parts))


def _constant(text: str, place: str) -> float:
    value = parse_expression(text, place)
    if not isinstance(value, Number):
        raise InputError(
            place,
            f'"{text}" is not a number',
            "A prior's arguments are numbers. For a population, write { each = ... }.",
        )
    return value.value


def split_arguments(arguments: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    parts, depth, start = [], 0, 0
    for index, character in enumerate(arguments + ","):
        depth += (character == "(") - (character == ")")
        if character == "," and depth == 0:
            parts.append(arguments[start:index].strip())
            start = index + 1
    return [part for part in [*parts, arguments[start:]] if part]
