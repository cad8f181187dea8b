"""Reading `{ each = "..." }` under [parameters]: a value for each record, from a population."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from nsbl.equations.declarations import split_arguments
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Number
from nsbl.equations.language.parser import Line, parse_expression
from nsbl.equations.model import Each
from nsbl.errors import InputError

_KEYS = {"lognormal": ("median", "sigma"), "normal": ("mean", "sd")}
_USAGE = 'Write { each = "lognormal(median=a, sigma=b)" } or { each = "normal(a, b)" }.'


def is_population(value: Any) -> bool:
    return isinstance(value, Mapping) and "each" in value


def read_population(name: str, table: Mapping[str, Any]) -> Each:
    place, text = f"[parameters] {name}", str(table["each"])
    for key in set(table) - {"each"}:
        remedy = "Give it to the parameters that the population names."
        raise InputError(place, f'"{key}" cannot stand beside each', remedy)
    wrong = InputError(place, f'"{text[:80]}" is not a population', _USAGE)
    if not (match := re.fullmatch(r"\s*(lognormal|normal)\s*\((.*)\)\s*", text, re.DOTALL)):
        raise wrong
    keys, given = _KEYS[match[1]], {}
    for position, argument in enumerate(split_arguments(match[2])):
        key, _, value = (part.strip() for part in argument.rpartition("="))
        # As in a prior, a lognormal's spread must be named.
        if not key and position < (1 if match[1] == "lognormal" else 2):
            key = keys[position]
        if key not in keys or key in given:
            raise wrong
        given[key] = parse_expression(value, place)
    if len(given) < 2:
        raise wrong
    return Each(name, given[keys[0]], given[keys[1]], match[1] == "lognormal")


def as_line(own: Each) -> Line:
    return Line(own.centre, own.spread, f"[parameters] {own.name}")


def check_population(own: Each, steady: Collection[str]) -> None:
    """`own` has its helpers and known values written out."""
    place = f"[parameters] {own.name}"
    for name in set(tree.names(own.centre, own.spread)) - set(steady):
        shown = "another population" if name.startswith("<") else name
        remedy = "Use numbers, other parameters, and inputs that are constant over a record."
        raise InputError(place, f"a population cannot depend on {shown}", remedy)
    if isinstance(own.spread, Number) and own.spread.value < 0:
        raise InputError(place, "the population's spread is negative", "Give one above 0.")
    if own.is_log and isinstance(own.centre, Number) and own.centre.value <= 0:
        raise InputError(place, "a lognormal's median must be above 0", "Use normal(a, b).")
