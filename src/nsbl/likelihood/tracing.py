"""Recording an expression tree as arithmetic on a graph."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.equations.language.expression import (
    Call,
    Expression,
    Lookup,
    Name,
    Number,
    Power,
    Product,
    Sum,
    names,
)
from nsbl.likelihood.compiler.graph import Graph, Value, evaluate, greater, lesser, sign
from nsbl.likelihood.compiler.lookups import interpolated


class Tracer:
    def __init__(self, graph: Graph, values: Mapping[str, Value]) -> None:
        self.graph, self.values = graph, dict(values)
        self.levels: set[Value] = set()  # states that stay at zero once they have run out
        self.rooted: dict[Value, float] = {}  # those under a root, with its least known power
        self.switches: dict[Value, Value] = {}  # each sign(...) met so far, and its argument
        self.stairs: dict[Value, Value] = {}  # likewise each floor(...)

    def __call__(self, expression: Expression) -> Value:
        match expression:
            case Number(value):
                return self.graph.constant(value)
            case Name(text):
                return self.values[text]
            case Sum(terms):
                return _balanced_sum([self(term) for term in terms])
            case Product(coefficient, factors):
                # Parameters first, so that their product can leave the time loop.
                parts = sorted(map(self, factors), key=lambda part: part.index)
                return math.prod(parts, start=self.graph.constant(coefficient))
            case Power(base, exponent):
                x, power = self(base), exponent.value if isinstance(exponent, Number) else math.inf
                return _power(x if power.is_integer() else self._left_of(x, power), self(exponent))
            case Lookup(_, (argument,), table):
                return interpolated(table, self(argument))
            case Call(function, arguments):
                return self._call(function, *map(self, arguments))

    def _left_of(self, x: Value, power: float = 0.5) -> Value:
        """A root of a state that a step or a noise has taken below zero is zero, not NaN."""
        if x not in self.levels:
            return x
        self.rooted[x] = min(power, self.rooted.get(x, power))
        return x.apply("if_less", 0.0, 0.0, x)

    def _call(self, function: str, x: Value, *others: Value) -> Value:
        match function:
            case "sign":
                switch = sign(x).apply("frozen")
                if switch.operation != "constant":
                    self.switches[switch] = x
                return switch
            case "floor":
                stair = x.apply("floor")
                if stair.operation != "constant":
                    self.stairs[stair] = x
                return stair
            case "ceil":
                return -self._call("floor", -x)
            case "mod":
                return x - others[0] * self._call("floor", x / others[0])
            case "sqrt":
                return self._left_of(x).apply("sqrt")
            case "step":
                return 0.5 + 0.5 * self._call("sign", x)
            case "tan":
                return x.apply("sin") / x.apply("cos")
            case "sinh":
                return 0.5 * (x.apply("expm1") - (-x).apply("expm1"))
            case "cosh":
                return 0.5 * (x.apply("exp") + (-x).apply("exp"))
            case "tanh":
                grown = (2.0 * self.graph.apply("if_less", 20.0, x, 20.0, x)).apply("expm1")
                return grown / (grown + 2.0)
            case "atan2":
                return _atan2(x, others[0])
            case "min":
                return functools.reduce(lesser, others, x)
            case "max":
                return functools.reduce(greater, others, x)
        return x.apply(function)


def evaluated(expression: Expression, values: Mapping[str, Any]) -> Floats:
    """The expression's value in NumPy, with the arithmetic that a kernel would use."""
    return np.asarray(evaluate([_traced(expression)], values)[0])


@functools.lru_cache(maxsize=256)
def _traced(expression: Expression) -> Value:
    graph = Graph()
    return Tracer(graph, {name: graph.input(name) for name in names(expression)})(expression)


def _balanced_sum(terms: list[Value]) -> Value:
    """Halves added separately: the additions of a long sum need not wait for each other."""
    if len(terms) <= 4:
        return sum(terms[1:], terms[0])
    return _balanced_sum(terms[: len(terms) // 2]) + _balanced_sum(terms[len(terms) // 2 :])


def _power(base: Value, exponent: Value) -> Value:
    if exponent.operation != "constant" or not (2 * exponent.label).is_integer():
        # Through the logarithm of 1 at a base of 0, so that the derivatives stay finite there.
        is_tiny = (abs(base), 1e-300)
        safe = base.graph.apply("if_less", *is_tiny, 1.0, base)
        at_zero = exponent.apply("if_less", 0.0, math.inf, 1.0 - sign(exponent).apply("frozen"))
        return base.graph.apply(
            "if_less", *is_tiny, at_zero, (exponent * safe.apply("log")).apply("exp")
        )
    count = float(exponent.label)
    if count < 0:
        return 1.0 / _power(base, -exponent)
    whole = base ** int(count) if count >= 1 else base.graph.constant(1.0)
    return whole if count.is_integer() else whole * base.apply("sqrt")


def _atan2(y: Value, x: Value) -> Value:
    half_turn = y.apply("if_less", 0.0, -math.pi, math.pi)
    steep = 0.5 * half_turn - (x / y).apply("atan")
    shallow = (y / x).apply("atan") + x.apply("if_less", 0.0, half_turn, 0.0)
    angle = abs(x).apply("if_less", abs(y), steep, shallow)
    return (abs(x) + abs(y)).apply("if_less", 1e-300, 0.0, angle)
