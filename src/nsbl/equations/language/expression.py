"""Expression trees. The constructors fold numbers and keep the terms in their written order."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Name:
    text: str  # primes included: theta''


@dataclass(frozen=True)
class Sum:
    terms: tuple["Expression", ...]


@dataclass(frozen=True)
class Product:
    coefficient: float
    factors: tuple["Expression", ...]


@dataclass(frozen=True)
class Power:
    base: "Expression"
    exponent: "Expression"


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple["Expression", ...]


@dataclass(frozen=True)
class Table:
    """Linear between its points, and level beyond them."""

    x: tuple[float, ...]
    y: tuple[float, ...]


@dataclass(frozen=True)
class Lookup(Call):
    """A call of one of the user's tables."""

    table: Table


Expression = Number | Name | Sum | Product | Power | Call

ZERO, ONE = Number(0.0), Number(1.0)

FUNCTIONS: dict[str, Callable[..., float]] = {
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "sinh": math.sinh,
    "cosh": math.cosh,
    "tanh": math.tanh,
    "atan": math.atan,
    "atan2": math.atan2,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "abs": abs,
    "sign": lambda x: float((x > 0) - (x < 0)),
    "step": lambda x: ((x > 0) + (x >= 0)) / 2,
    "min": min,
    "max": max,
    "floor": math.floor,
    "ceil": math.ceil,
    "mod": lambda x, period: x - period * math.floor(x / period),
    "delay": lambda x, length: x,
}


def number(value: float) -> Number:
    """Raises ArithmeticError, as every constructor here does, if the value is not finite."""
    if not math.isfinite(value):
        raise ArithmeticError("a number is too large")
    return Number(float(value))


def add(*terms: Expression) -> Expression:
    flat = [part for term in terms for part in (term.terms if isinstance(term, Sum) else (term,))]
    constant = number(sum(term.value for term in flat if isinstance(term, Number)))
    kept: list[Expression] = []
    for term in flat:
        if not isinstance(term, Number):
            kept.append(term)
        elif term != ZERO and constant != ZERO:
            kept.append(constant)
            constant = ZERO
    if len(kept) > 1:
        return Sum(tuple(kept))
    return kept[0] if kept else ZERO


def multiply(*factors: Expression) -> Expression:
    coefficient = 1.0
    kept: list[Expression] = []
    for factor in factors:
        if isinstance(factor, Number):
            coefficient *= factor.value
        elif isinstance(factor, Product):
            coefficient *= factor.coefficient
            kept += factor.factors
        else:
            kept.append(factor)
    if number(coefficient) == ZERO or not kept:
        return Number(coefficient + 0.0)
    return kept[0] if coefficient == 1 and len(kept) == 1 else Product(coefficient, tuple(kept))


def negate(expression: Expression) -> Expression:
    return multiply(Number(-1.0), expression)


def power(base: Expression, exponent: Expression) -> Expression:
    if not isinstance(exponent, Number):
        return Power(base, exponent)
    if isinstance(base, Number):
        return _folded(math.pow, f"{base.value:g}^{exponent.value:g}", base, exponent)
    if exponent in (ZERO, ONE):
        return base if exponent == ONE else ONE
    return Power(base, exponent)


def reciprocal(expression: Expression) -> Expression:
    if expression == ZERO:
        raise ArithmeticError("there is a division by zero")
    if isinstance(expression, Power) and isinstance(expression.exponent, Number):
        return power(expression.base, negate(expression.exponent))
    return power(expression, Number(-1.0))


def call(function: str, *arguments: Expression) -> Expression:
    numbers = [argument for argument in arguments if isinstance(argument, Number)]
    if len(numbers) == len(arguments):
        shown = ", ".join(f"{argument.value:g}" for argument in numbers)
        return _folded(FUNCTIONS[function], f"{function}({shown})", *numbers)
    return Call(function, arguments)


def lookup(name: str, table: Table, argument: Expression) -> Expression:
    if isinstance(argument, Number):
        return Number(float(np.interp(argument.value, table.x, table.y)))
    return Lookup(name, (argument,), table)


def _folded(function: Callable[..., float], shown: str, *arguments: Number) -> Number:
    try:
        return number(function(*(argument.value for argument in arguments)))
    except (ArithmeticError, ValueError):
        raise ArithmeticError(f"{shown} is not a finite real number") from None


def children(expression: Expression) -> tuple[Expression, ...]:
    match expression:
        case Sum(parts) | Product(_, parts) | Call(_, parts):
            return parts
        case Power(base, exponent):
            return (base, exponent)
    return ()


def walk(expression: Expression) -> Iterator[Expression]:
    pending = [expression]
    while pending:
        node = pending.pop()
        yield node
        pending += reversed(children(node))


def names(*expressions: Expression) -> list[str]:
    """The names used, in order of first appearance."""
    nodes = (node for expression in expressions for node in walk(expression))
    return list(dict.fromkeys(node.text for node in nodes if isinstance(node, Name)))


def calls(expression: Expression, function: str) -> bool:
    return any(isinstance(node, Call) and node.function == function for node in walk(expression))


def substitute(expression: Expression, values: Mapping[str, Expression]) -> Expression:
    if isinstance(expression, Name):
        return values.get(expression.text, expression)
    return rebuilt(expression, [substitute(child, values) for child in children(expression)])


def rebuilt(expression: Expression, parts: list[Expression]) -> Expression:
    """The same node with other children."""
    match expression:
        case Sum():
            return add(*parts)
        case Product(coefficient):
            return multiply(Number(coefficient), *parts)
        case Power():
            return power(*parts)
        case Lookup(name, _, table):
            return lookup(name, table, *parts)
        case Call(function):
            return call(function, *parts)
    return expression
