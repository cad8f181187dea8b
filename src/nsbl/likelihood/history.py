"""The history of the states that a model has delays in, kept by the kernel as it goes.

Every step adds a slot: its first time and, for each column, the integral up to there and a cubic
over the step. A state has a column for its level, and one for its slope in each origin (see
`equations/pasts.py`). Slot 0 holds the value before the record.

A forecast keeps the filter's slots up to its first row, the `base`. Later slots lie in a ring.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.equations.model import origin_of
from nsbl.likelihood.compiler.calculus import Matrix, factorised
from nsbl.likelihood.compiler.graph import Value, dot, greater, in_order, replay
from nsbl.likelihood.compiler.lookups import Read
from nsbl.likelihood.compiler.routine import Routine
from nsbl.likelihood.delays import cubic_over_step
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.integrators.flow import Field
from nsbl.likelihood.schedule import Schedule

INTEGERS, ARRAYS = ("kept_slots", "ring_slots"), ("past",)
_PIECE = 5  # the integral, and a cubic's coefficients
_ROUNDING = 1e-7  # of an interval: a jump that is a whole number of rows back stays on its side
_BRIEF = 1e-3  # of an interval: over less, differences are rounding error
_STEPS_IN_A_ROW, _SPARE_SLOTS, _MOST_BYTES = 64, 4000, 2**28  # for the size of the ring


def _columns(dynamics: Dynamics) -> dict[str, range]:
    """Of each state or input that has a history."""
    columns, end = {}, 0
    for name, count in {p.source: len(p.states) for p in dynamics.model.pasts}.items():
        columns[name], end = range(end, end + count), end + count
    return columns


def _width(dynamics: Dynamics) -> int:
    return 1 + _PIECE * sum(map(len, _columns(dynamics).values()))


def room(
    dynamics: Dynamics, schedule: Schedule, substeps: int, lanes: int, kept: int = 1
) -> tuple[tuple[int, ...], tuple[Floats, ...]]:
    """The kernel's further integers and arrays. Memory that is never written costs nothing."""
    if not dynamics.model.pasts:
        return (), ()
    width, wanted = _width(dynamics), _STEPS_IN_A_ROW * schedule.steps * substeps + _SPARE_SLOTS
    ring = min(wanted, _MOST_BYTES // (8 * width * lanes))
    return (kept, ring), (np.empty((kept + ring, width, lanes)),)


def remember(
    table: Floats, dynamics: Dynamics, schedule: Schedule, vectors: Floats, states: Floats
) -> None:
    """Fill the first slots from each lane's `states` at the rows, (lanes, rows, states)."""
    rows, values = states.shape[1], dynamics.trace.values
    at = (vectors[:, None], schedule.times[:rows], states, schedule.signals[:rows])
    table[: rows + 1], gaps = 0.0, np.diff(schedule.times[:rows])[:, None]
    table[: rows + 1, 0] = np.r_[schedule.times[0], schedule.times[:rows]][:, None]
    for name, columns in _columns(dynamics).items():
        piece = table[: rows + 1, 1 + _PIECE * columns[0] :][:, :_PIECE]
        level, rate = dynamics.evaluate([values[name], dynamics.rate_of(values[name])], *at).T
        with np.errstate(all="ignore"):
            secant = np.diff(level, axis=0) / gaps
            ends = (secant, secant) if name in dynamics.model.signals else (rate[:-1], rate[1:])
            cubic = np.nan_to_num(_hermite(secant, *ends, 1 / gaps), posinf=0.0, neginf=0.0)
        piece[0, 1], piece[1:, 1], piece[1:-1, 2:] = level[0], level, cubic.transpose(1, 0, 2)
        piece[2:, 0] = np.cumsum(_integral([level[:-1], *cubic], gaps), axis=0)


def _hermite(secant: Any, first: Any, last: Any, inverse: Any) -> list[Any]:
    """Beyond its constant, the cubic with this mean slope and these at its ends."""
    third = (first + last - 2.0 * secant) * inverse
    return [first, (secant - first) * inverse - third, third * inverse]


def _integral(cubic: Sequence[Any], since: Any) -> Any:
    a, b, c, d = cubic
    return since * (a + since * (0.5 * b + since * ((1 / 3) * c + since * 0.25 * d)))


class History:
    """Writes the code that keeps the history, and that fills in the states of the past from it."""

    def __init__(self, code: Routine, dynamics: Dynamics) -> None:
        self.code, self.dynamics, self.graph = code, dynamics, dynamics.graph
        self.pasts, self.columns = dynamics.model.pasts, _columns(dynamics)
        self.width, count = _width(dynamics), _width(dynamics) // _PIECE
        names = (*INTEGERS, "base", "slots", "spacing", "overrun")
        self.kept, self.ring, self.base, self.slots, self.spacing, self.overrun = map(
            self.graph.input, names
        )
        self.areas = dynamics.inputs("area", count)
        self.cursors = dynamics.inputs("cursor", len(self.pasts))

    def begin(self, covariance: Matrix) -> None:
        """At the start of a record, whose states have held their values until now."""
        if self.pasts:
            self._reset(self.graph.constant(0.0))
            zero, cells = self.graph.constant(0.0), [self.dynamics.time]
            for name in self.columns:
                level, slopes = self._line(name, self.dynamics.trace.values[name], covariance)
                cells += [x for value in (level, *slopes) for x in (zero, value, zero, zero, zero)]
            self._write(zero, cells)
            self.code.assign(dict.fromkeys(self.areas, zero))

    def resume(self, row: Any) -> None:
        """At a row up to which `remember` has filled the slots."""
        if self.pasts:
            self.code.set(self.base.label, self.code.as_vector(row))
            self._reset(self.base)
            first = (self.base + 1.0) * self.width + 1.0
            areas = (Read("past", True)(first + _PIECE * k) for k in range(len(self.areas)))
            self.code.assign(dict(zip(self.areas, areas, strict=True)))

    def _reset(self, base: Value) -> None:
        for name in INTEGERS:
            self.code.set(name, self.code.as_vector(self.code.arguments[name]))
        zeros = dict.fromkeys([self.spacing, self.overrun], self.graph.constant(0.0))
        self.code.assign(dict.fromkeys([self.base, *self.cursors], base) | zeros)
        self.code.assign({self.slots: self.base + 1.0})

    def at_row(self) -> None:
        if not self.pasts:
            return
        interval, values = self.graph.input("interval"), self.dynamics.trace.values
        self.code.assign({self.spacing: interval.apply("if_less", 1e-300, self.spacing, interval)})
        for index, past in enumerate(self.pasts):
            read = self._read(index, self.dynamics.time, 1.0)
            self.code.assign({values[s]: x for s, (x, _) in zip(past.states, read, strict=True)})

    def over_step(self) -> None:
        offset, step = self.graph.input("offset"), self.graph.input("step")
        length, now = greater(step, _BRIEF * self.spacing), self.dynamics.time + offset
        for index, past in enumerate(self.pasts):
            starts = self.dynamics.inputs("recalled", 2 * len(past.states))
            read = [x for pair in self._read(index, now, 1.0) for x in pair]
            self.code.assign(dict(zip(starts, read, strict=True)))
            changes: dict[Value, Value] = {}
            if is_timed := self.dynamics.time in in_order([self.dynamics.lengths[index]]):
                middles = self.dynamics.inputs("halfway", len(past.states))
                read = [value for value, _ in self._read(index, now + 0.5 * length, 1.0)]
                self.code.assign(dict(zip(middles, read, strict=True)))
            for k, (last, after) in enumerate(self._read(index, now + length, -1.0)):
                first, area = starts[2 * k], after - starts[2 * k + 1]
                if is_timed:  # the past then goes by at another pace, so its integral is no use
                    area = length * (1 / 6) * (first + 4.0 * middles[k] + last)
                cubic = cubic_over_step(first, last, area, length)
                changes |= dict(zip(self.dynamics.recalled(past.states[k]), cubic, strict=True))
            self.code.assign(changes)

    @contextmanager
    def recording(self, field: Field, length: Value, covariance: Matrix) -> Iterator[None]:
        """Around the code that takes a step of this length, which is then added to the history."""
        if not self.pasts:
            yield
            return
        code, dynamics, values = self.code, self.dynamics, self.dynamics.trace.values

        def ends(since: Value) -> dict[str, list[Value]]:
            """For each source: its value, its rate, its level and its slopes."""
            found = {}
            for name in self.columns:
                value, rate = field.with_rate(values[name], since)
                level, slopes = self._line(name, value, covariance)
                found[name] = [value, rate, level, *slopes]
            return found

        opening = ends(field.offset)
        starts = {n: dynamics.inputs(f"opening {n}", len(own)) for n, own in opening.items()}
        for name, own in opening.items():
            code.assign(dict(zip(starts[name], own, strict=True)))
        yield
        is_brief = length.apply("if_less", _BRIEF * _BRIEF * self.spacing + 1e-300, 1.0, 0.0)
        inverse, zero = is_brief.apply("if_less", 0.5, 1.0 / length, 0.0), self.graph.constant(0)
        cubics = []
        for name, closing in ends(field.offset + length).items():
            secants = [(b - a) * inverse for a, b in zip(starts[name], closing, strict=True)]
            _, rate, level, *slopes = starts[name]
            first, *bends = _hermite(secants[0], rate, closing[1], inverse)
            cubics.append([level, first + secants[2] - secants[0], *bends])
            cubics += [
                [b, secant, zero, zero] for b, secant in zip(slopes, secants[3:], strict=True)
            ]
        cells = [x for area, cubic in zip(self.areas, cubics, strict=True) for x in (area, *cubic)]
        self._write(self.slots, [dynamics.time + field.offset, *cells])
        pairs = zip(self.areas, cubics, strict=True)
        changes = {area: area + _integral(cubic, length) for area, cubic in pairs}
        abandoned = self.graph.input("abandoned")
        changes |= {x: self.overrun.apply("if_less", 0.5, x, math.nan) for x in dynamics.state}
        code.assign(
            changes | {self.slots: self.slots + 1.0, abandoned: greater(abandoned, self.overrun)}
        )

    def _line(self, name: str, value: Value, covariance: Matrix) -> tuple[Value, list[Value]]:
        """The value's regression on the origins: its level where they are zero, and its slopes."""
        dynamics, count = self.dynamics, len(self.columns[name]) - 1
        if not count or not covariance:
            return value, [self.graph.constant(0.0)] * count
        origins = [dynamics.model.states.index(origin_of(s)) for s in dynamics.model.origins]
        [gradient] = dynamics.slopes([value])
        spread = [
            [covariance[i][j] * (1 + 1e-12 * (i == j)) + 1e-300 * (i == j) for j in origins]
            for i in origins
        ]
        slopes = factorised(spread)([dot(gradient, covariance[i]) for i in origins])
        return value - dot(slopes, [dynamics.state[i] for i in origins]), slopes

    def _place(self, slot: Value) -> Value:
        """Where in the array a slot begins."""
        later = slot - self.base - 1.0
        in_ring = later - self.ring * ((later + 0.5) / self.ring).apply("floor")
        return later.apply("if_less", 0.0, slot, self.kept + in_ring) * self.width

    def _write(self, slot: Value, cells: Sequence[Value]) -> None:
        place, *vectors = self.code.compute([self._place(slot), *cells])
        first = self.code.as_integer(place)
        for column, vector in enumerate(vectors):
            self.code.write_lanes("past", self.code.index(first, 1, column), vector)

    def _read(self, index: int, now: Value, side: float) -> list[tuple[Value, Value]]:
        """Each column's value and integral, a delay before. At a jump, on this side of it."""
        code, cursor, read = self.code, self.cursors[index], Read("past", True)
        [length] = replay([self.dynamics.lengths[index]], {self.dynamics.time: now})
        time, move = now - length, self.graph.input("move")
        sought, later = time + side * _ROUNDING * self.spacing, cursor + 1.0
        oldest = self.slots - self.ring  # of those in the ring that are not yet written over
        with code.repeat() as only_while:
            ahead = later.apply("if_less", self.slots, later, cursor)
            forward = read(self._place(ahead)).apply("if_less", sought, ahead - cursor, 0.0)
            is_past = sought.apply("if_less", read(self._place(cursor)), 1.0, 0.0)
            code.assign(
                {move: forward * (1.0 - is_past) - cursor.apply("if_less", 0.5, 0.0, is_past)}
            )
            only_while(code.vectors.any_positive(*code.compute([abs(move)])))
            code.assign({cursor: cursor + move})
        is_lost = self.base.apply("if_less", cursor, cursor.apply("if_less", oldest, 1.0, 0.0), 0.0)
        is_lost = length.apply("if_less", 0.0, 1.0, is_lost)
        code.assign({self.overrun: greater(self.overrun, is_lost)})
        place, found = self._place(cursor), []
        since = time - read(place)
        for column in self.columns[self.pasts[index].source]:
            area, a, b, c, d = (read(place + (1 + _PIECE * column + k)) for k in range(_PIECE))
            value = a + since * (b + since * (c + since * d))
            found.append((value, area + _integral([a, b, c, d], since)))
        return found
