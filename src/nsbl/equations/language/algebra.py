"""The little algebra that models need: terms of a sum, and coefficients of a linear form."""

import itertools
import math
from collections.abc import Collection, Iterable

from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import ONE, Call, Expression, Number, Power, Product, Sum

_MOST_TERMS = 2000  # a product that would give more terms is left as one


class NotLinear(Exception):
    """Holds the part of an expression that is not linear in the unknowns."""


def terms(expression: Expression) -> list[Expression]:
    """The additive terms, with products of sums multiplied out."""
    if isinstance(expression, Sum):
        return [part for term in expression.terms for part in terms(term)]
    if isinstance(expression, Product):
        choices = [terms(factor) for factor in expression.factors]
        if math.prod(map(len, choices)) <= _MOST_TERMS:
            coefficient = Number(expression.coefficient)
            return [tree.multiply(coefficient, *picks) for picks in itertools.product(*choices)]
    return [] if expression == tree.ZERO else [expression]


def powers(term: Expression) -> dict[Expression, float]:
    """A term's factors with their exponents, the numerical coefficient left out."""
    found: dict[Expression, float] = {}
    pending = [(term, 1.0)]
    while pending:
        factor, exponent = pending.pop()
        match factor:
            case Product(_, factors):
                pending += [(part, exponent) for part in reversed(factors)]
            case Power(base, Number(value)) if value.is_integer() or not tree.children(base):
                pending.append((base, exponent * value))
            case Number():
                pass
            case _:
                found[factor] = found.get(factor, 0.0) + exponent
    return _without_identities(found)


def _without_identities(found: dict[Expression, float]) -> dict[Expression, float]:
    """Use sign^2 = 1, step^2 = step and abs(x)^2 = x^2, so that equal terms look equal."""
    plain: dict[Expression, float] = {}
    for factor, exponent in found.items():
        if isinstance(factor, Call) and exponent >= 2 and exponent.is_integer():
            if factor.function == "abs":
                inner = factor.arguments[0]
                plain[inner] = plain.get(inner, 0.0) + exponent - exponent % 2
            exponent = {"sign": exponent % 2, "abs": exponent % 2, "step": 1.0}.get(
                factor.function, exponent
            )
        plain[factor] = plain.get(factor, 0.0) + exponent
    return {factor: exponent for factor, exponent in plain.items() if exponent}


def from_powers(factors: Iterable[tuple[Expression, float]]) -> Expression:
    return tree.multiply(*(tree.power(base, Number(exponent)) for base, exponent in factors))


def shape(term: Expression, constants: Collection[str]) -> dict[Expression, float]:
    """The factors of a term that vary: those that are not made of `constants` alone."""
    return {
        factor: exponent
        for factor, exponent in powers(term).items()
        if any(name not in constants for name in tree.names(factor))
    }


def linear_parts(expression: Expression, unknowns: Collection[str]) -> dict[str, Expression]:
    """The coefficient of each unknown that appears, and under "" what is left."""
    if not any(name in unknowns for name in tree.names(expression)):
        return {"": expression}
    match expression:
        case tree.Name(text):
            return {text: ONE}
        case Sum(parts):
            collected: dict[str, list[Expression]] = {}
            for part in parts:
                for name, coefficient in linear_parts(part, unknowns).items():
                    collected.setdefault(name, []).append(coefficient)
            return {name: tree.add(*pieces) for name, pieces in collected.items()}
        case Product(coefficient, factors):
            split = [linear_parts(factor, unknowns) for factor in factors]
            carriers = [forms for forms in split if set(forms) != {""}]
            if len(carriers) == 1:
                rest = [forms[""] for forms in split if forms is not carriers[0]]
                return {
                    name: tree.multiply(Number(coefficient), *rest, part)
                    for name, part in carriers[0].items()
                }
    raise NotLinear(expression)
