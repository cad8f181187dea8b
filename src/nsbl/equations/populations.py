"""Reading `{ each = "..." }` under [parameters]: a value for each record, from a population."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from nsbl.equations.declarations import split_arguments
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression, Number
from nsbl.equations.language.lines import Line
from nsbl.equations.language.parser import Tables, parse_expression
from nsbl.equations.model import Each
from nsbl.errors import InputError, listing

_KEYS = {"lognormal": ("median", "sigma"), "normal": ("mean", "sd")}
_USAGE = 'Write { each = "lognormal(median=a, sigma=b)" } or { each = "normal(a, b)" }.'


def is_population(value: Any) -> bool:
    return isinstance(value, Mapping) and "each" in value


def read_population(name: str, table: Mapping[str, Any], tables: Tables) -> Each:
    place, text = f"[parameters] {name}", str(table["each"])
    for key in set(table) - {"each", "correlation"}:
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
        given[key] = parse_expression(value, place, tables)
    if len(given) < 2:
        raise wrong
    if not isinstance(others := table.get("correlation", {}), Mapping):
        remedy = 'Write correlation = { CL = "rho" }, with a number or a parameter for each other.'
        raise InputError(place, "the correlation does not say with what", remedy)
    correlations = tuple((k, parse_expression(str(value), place)) for k, value in others.items())
    return Each(name, given[keys[0]], given[keys[1]], match[1] == "lognormal", correlations)


def as_line(own: Each) -> Line:
    """To hold the names that it uses."""
    jumps = tuple((tree.ZERO, value) for _, value in own.correlations)
    return Line(own.centre, own.spread, f"[parameters] {own.name}", jumps=jumps)


def deviates(each: Mapping[str, Each], effects: Mapping[str, Expression]) -> dict[str, Expression]:
    """How many sds each value lies from its centre, given independent standard normal `effects`.

    These are mixed by the Cholesky factor of the correlations.
    """
    pairs: dict[frozenset[str], Expression] = {}
    for name, own in each.items():
        for other, value in own.correlations:
            if other not in each or other == name or frozenset((name, other)) in pairs:
                remedy = f"Name each pair once, of {listing(each)}."
                fault = f"it cannot be given a correlation with {other}"
                raise InputError(f"[parameters] {name}", fault, remedy)
            pairs[frozenset((name, other))] = value
    factor: dict[str, dict[str, Expression]] = {}
    for name in each:
        row: dict[str, Expression] = {}
        try:
            for other, earlier in factor.items():
                shared = (tree.negate(tree.multiply(row[k], earlier[k])) for k in row)
                rest = tree.add(pairs.get(frozenset((name, other)), tree.ZERO), *shared)
                row[other] = tree.multiply(rest, tree.reciprocal(earlier[other]))
            squares = (tree.negate(tree.power(x, Number(2.0))) for x in row.values())
            factor[name] = row | {name: tree.call("sqrt", tree.add(tree.ONE, *squares))}
        except ArithmeticError:
            fault = "no population has these correlations"
            raise InputError(f"[parameters] {name}", fault, "Keep each within -1 and 1.") from None
    return {
        name: tree.add(*(tree.multiply(weight, effects[other]) for other, weight in row.items()))
        for name, row in factor.items()
    }


def check_population(own: Each, steady: Collection[str]) -> None:
    """`own` has its helpers and known values written out."""
    place = f"[parameters] {own.name}"
    for name in set(tree.names(*as_line(own).parts)) - set(steady):
        shown = "another population" if name.startswith("<") else name
        remedy = "Use numbers, other parameters, and inputs that are constant over a record."
        raise InputError(place, f"a population cannot depend on {shown}", remedy)
    if isinstance(own.spread, Number) and own.spread.value < 0:
        raise InputError(place, "the population's spread is negative", "Give one above 0.")
    if own.is_log and isinstance(own.centre, Number) and own.centre.value <= 0:
        raise InputError(place, "a lognormal's median must be above 0", "Use normal(a, b).")
