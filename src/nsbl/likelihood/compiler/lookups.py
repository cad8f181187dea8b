"""Operations that read an array at an index of each lane's own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nsbl.equations.language.expression import Table
from nsbl.likelihood.compiler.graph import Part, Value
from nsbl.likelihood.compiler.routine import Routine


@dataclass(frozen=True)
class Entry(Part):
    """The number at an index of a constant list."""

    numbers: tuple[float, ...]

    def evaluate(self, *operands: Any) -> Any:
        return np.take(self.numbers, np.asarray(operands[0], dtype=np.intp))

    def compile(self, code: Routine, *operands: Any) -> Any:
        return code.gather(code.constants(self.numbers), operands[0])


@dataclass(frozen=True)
class Read(Part):
    """The number at an index of one of the kernel's arrays, which may hold one for each lane."""

    array: str
    has_lanes: bool = False

    def compile(self, code: Routine, *operands: Any) -> Any:
        return code.gather(code.arguments[self.array], operands[0], self.has_lanes)


@dataclass(frozen=True)
class Rank(Part):
    """How many of some rising numbers are at or below a value, by bisection."""

    edges: tuple[float, ...]

    def evaluate(self, *operands: Any) -> Any:
        return np.searchsorted(self.edges, operands[0], "right").astype(float)

    def compile(self, code: Routine, *operands: Any) -> Any:
        v, bits = code.vectors, len(self.edges).bit_length()
        edges = code.constants((-np.inf, *self.edges, *[np.inf] * (2**bits - 1 - len(self.edges))))
        rank = v.constant(0.0)
        for bit in reversed(range(bits)):
            further = v.add(rank, float(2**bit))
            rank = v.if_less(operands[0], code.gather(edges, further), rank, further)
        last = float(len(self.edges))  # a NaN has passed every edge
        return v.if_less(rank, last, rank, last)


def interpolated(table: Table, x: Value) -> Value:
    slopes = np.diff(table.y) / np.diff(table.x)
    rank = Rank(table.x)(x)

    def entry(first: float, rest: Sequence[float]) -> Value:
        return Entry((first, *rest))(rank)

    since = x - entry(table.x[0], table.x)
    return entry(table.y[0], table.y) + entry(0.0, [*slopes.tolist(), 0.0]) * since
