"""Rearranging sums of products, so that less of the arithmetic lies inside the time loop.

Like terms are collected, with coefficients that the loop leaves alone, and then nested by Horner's
rule. A sum is never multiplied out against another: (x - 1000)^3 would lose its digits.
"""

from collections import Counter
from collections.abc import Collection, Sequence

from nsbl.likelihood.compiler.graph import Value, in_order

Monomial = frozenset[tuple[Value, int]]  # factors and their powers
Polynomial = dict[Monomial, Value]

_ONE: Monomial = frozenset()
_MOST_TERMS = 200  # a longer sum is kept whole, which bounds the work and the depth of the nesting


def factored(outputs: Sequence[Value], steady: Collection[Value]) -> list[Value]:
    """The outputs in the form that costs less, when only the inputs in `steady` never change."""
    varying = _varying(outputs, steady)
    polynomials: dict[Value, Polynomial] = {}
    for value in in_order(outputs):
        parts = [polynomials[operand] for operand in value.operands]
        polynomials[value] = _collected(value, parts) if value in varying else {_ONE: value}
    nested = [output.graph.constant(_nested(polynomials[output])) for output in outputs]
    return min(nested, list(outputs), key=lambda form: len(_varying(form, steady)))


def _varying(outputs: Sequence[Value], steady: Collection[Value]) -> set[Value]:
    found: set[Value] = set()
    for value in in_order(outputs):
        is_source = value.operation == "input" and value not in steady
        if is_source or not found.isdisjoint(value.operands):
            found.add(value)
    return found


def _collected(value: Value, parts: list[Polynomial]) -> Polynomial:
    match value.operation, parts:
        case "negate", [a]:
            return _negated(a)
        case "add", [a, b] if len(a) + len(b) <= _MOST_TERMS:
            return _sum(a, b)
        case "subtract", [a, b] if len(a) + len(b) <= _MOST_TERMS:
            return _sum(a, _negated(b))
        case "multiply", [a, b] if min(len(a), len(b)) == 1:
            return {_times(m, n): a[m] * b[n] for m in a for n in b}
    return {frozenset({(value, 1)}): value.graph.constant(1.0)}


def _negated(a: Polynomial) -> Polynomial:
    return {monomial: -coefficient for monomial, coefficient in a.items()}


def _sum(a: Polynomial, b: Polynomial) -> Polynomial:
    return a | {m: a[m] + coefficient if m in a else coefficient for m, coefficient in b.items()}


def _times(a: Monomial, b: Monomial) -> Monomial:
    powers = Counter(dict(a))
    powers.update(dict(b))
    return frozenset((+powers).items())


def _nested(polynomial: Polynomial) -> Value | float:
    """Factors of low degree go outside, where a Jacobian can share what multiplies them."""
    degrees: dict[Value, int] = {}
    for monomial in polynomial:
        for factor, power in monomial:
            degrees[factor] = max(power, degrees.get(factor, 0))
    if not degrees:
        return polynomial.get(_ONE, 0.0)
    # Among equals, the one computed last: the rest need not wait for it.
    outer = min(degrees, key=lambda factor: (degrees[factor], -factor.index))
    powers = {monomial: dict(monomial).get(outer, 0) for monomial in polynomial}
    least = min(filter(None, powers.values()))
    inside = {
        _times(m, frozenset({(outer, -least)})): c for m, c in polynomial.items() if powers[m]
    }
    rest = {m: c for m, c in polynomial.items() if not powers[m]}
    return outer**least * _nested(inside) + _nested(rest)
