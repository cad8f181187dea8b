"""Straight-line arithmetic, recorded by running ordinary Python on `Value`s.

Equal subexpressions are recorded once, and zeros and ones fold away, so that dense matrix code
costs only what the model's sparsity requires.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "negate": np.negative,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "atan": np.arctan,
    "mantissa": lambda value: 2 * np.frexp(value)[0],  # these two for positive, finite values
    "exponent": lambda value: np.frexp(value)[1] - 1.0,
    "if_less": lambda left, right, then, otherwise: np.where(left < right, then, otherwise),
    "frozen": lambda value: value,  # the identity, with a derivative of zero
    "floor": np.floor,
    "part": lambda part, *operands: part.evaluate(*operands),
}


class Part:
    """An operation that is more than one instruction, such as a table's. It must be hashable."""

    def __call__(self, *operands: Value) -> Value:
        graph = operands[0].graph
        return graph.apply("part", graph.leaf(self), *operands)

    def evaluate(self, *operands: Any) -> Any:
        """In NumPy."""
        raise NotImplementedError

    def compile(self, code: Any, *operands: Any) -> Any:
        """Into a `Routine`."""
        raise NotImplementedError

    def slope(self, operands: Sequence[Value], slopes: Sequence[Value]) -> Value:
        """Its derivative, from those of its operands."""
        return operands[0].graph.constant(0.0)


class Graph:
    def __init__(self) -> None:
        self._values: dict[Hashable, Value] = {}

    def _intern(self, operation: str, operands: tuple[Value, ...], label: Any = None) -> Value:
        key = (operation, label, operands)  # a value is equal only to itself
        if (value := self._values.get(key)) is None:
            value = self._values[key] = Value(self, len(self._values), operation, operands, label)
        return value

    def input(self, label: Hashable) -> Value:
        return self._intern("input", (), label)

    def leaf(self, part: Part) -> Value:
        return self._intern("leaf", (), part)

    def constant(self, value: Value | float) -> Value:
        return value if isinstance(value, Value) else self._intern("constant", (), float(value))

    def apply(self, operation: str, *arguments: Value | float) -> Value:
        operands = tuple([x if isinstance(x, Value) else self.constant(x) for x in arguments])
        if operation in ("add", "multiply") and operands[0].index > operands[1].index:
            operands = operands[::-1]
        if (known := self._values.get((operation, None, operands))) is not None:
            return known
        if all(operand.operation == "constant" for operand in operands):
            with np.errstate(all="ignore"):
                return self.constant(OPERATIONS[operation](*(part.label for part in operands)))
        return _simplified(operation, operands) or self._intern(operation, operands)


class Value:
    __slots__ = ("graph", "index", "label", "operands", "operation")
    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to the methods below

    def __init__(
        self, graph: Graph, index: int, operation: str, operands: tuple[Value, ...], label: Any
    ) -> None:
        self.graph, self.index, self.operation = graph, index, operation
        self.operands, self.label = operands, label

    def equals(self, number: float) -> bool:
        return self.operation == "constant" and self.label == number

    def apply(self, operation: str, *others: Value | float) -> Value:
        return self.graph.apply(operation, self, *others)

    def __add__(self, other: Value | float) -> Value:
        return self.apply("add", other)

    def __sub__(self, other: Value | float) -> Value:
        return self.apply("subtract", other)

    def __rsub__(self, other: float) -> Value:
        return self.graph.apply("subtract", other, self)

    def __mul__(self, other: Value | float) -> Value:
        return self.apply("multiply", other)

    def __truediv__(self, other: Value | float) -> Value:
        return self.apply("divide", other)

    def __rtruediv__(self, other: float) -> Value:
        return self.graph.apply("divide", other, self)

    def __pow__(self, count: int) -> Value:
        """A whole power from 1 up, by squaring."""
        if count == 1:
            return self
        half = self ** (count // 2)
        return half * half * self if count % 2 else half * half

    def __neg__(self) -> Value:
        return self.apply("negate")

    def __abs__(self) -> Value:
        return self.apply("abs")

    __radd__ = __add__
    __rmul__ = __mul__


def _simplified(operation: str, operands: tuple[Value, ...]) -> Value | None:
    match operation, operands:
        case "add", (a, b):
            return b if a.equals(0) else a if b.equals(0) else None
        case "subtract", (a, b):
            return a if b.equals(0) else -b if a.equals(0) else None
        case "multiply", (a, b):
            for factor, other in ((a, b), (b, a)):
                if factor.operation == "constant" and factor.label in (0, 1, -1):
                    return factor if factor.label == 0 else other if factor.label == 1 else -other
        case "divide", (a, b) if a.equals(0) or b.equals(1):
            return a
        case "negate", (a,) if a.operation == "negate":
            return a.operands[0]
        case "if_less", (left, right, then, otherwise):
            if left.operation == right.operation == "constant":
                return then if left.label < right.label else otherwise
            return then if then is otherwise else None
    return None


def dot(left: Sequence[Value], right: Sequence[Value], start: Value | float = 0.0) -> Value:
    total = left[0].graph.constant(start)
    for a, b in zip(left, right, strict=True):
        total = total + a * b
    return total


def lesser(a: Value, b: Value | float) -> Value:
    """`b`, if either is NaN."""
    return a.apply("if_less", b, a, b)


def greater(a: Value, b: Value | float) -> Value:
    """`a`, if either is NaN."""
    return a.apply("if_less", b, b, a)


def sign(x: Value) -> Value:
    return x.apply("if_less", 0.0, -1.0, x.graph.apply("if_less", 0.0, x, 1.0, x))


def in_order(outputs: Iterable[Value]) -> list[Value]:
    """Every value that the outputs need, each after its operands."""
    needed: dict[int, Value] = {}
    pending = list(outputs)
    while pending:
        value = pending.pop()
        if value.index not in needed:
            needed[value.index] = value
            pending += value.operands
    return [needed[index] for index in sorted(needed)]


def replay(outputs: Sequence[Value], replacements: Mapping[Value, Value]) -> list[Value]:
    """The same arithmetic with some values, usually inputs, replaced."""
    new = dict(replacements)
    for value in in_order(outputs):
        if value not in new:
            operands = [new[operand] for operand in value.operands]
            new[value] = value.graph.apply(value.operation, *operands) if operands else value
    return [new[output] for output in outputs]


def evaluate(outputs: Sequence[Value], inputs: Mapping[Any, Any]) -> list[Any]:
    """Run the arithmetic in NumPy, on numbers or arrays keyed by the inputs' labels."""
    order = in_order(outputs)
    last_use = {operand: value for value in order for operand in value.operands}
    kept = set(outputs)
    results: dict[Value, Any] = {}
    with np.errstate(all="ignore"):
        for value in order:
            if not value.operands:
                results[value] = inputs[value.label] if value.operation == "input" else value.label
                continue
            results[value] = OPERATIONS[value.operation](*(results[o] for o in value.operands))
            for operand in set(value.operands) - kept:
                if last_use[operand] is value:
                    del results[operand]
    return [results[output] for output in outputs]
