"""Inputs that act late. Each lane has its own delay, and so its own place in the input's history.

Over a step, a smooth input is the parabola with its two ends and its mean. One that jumps is its
mean alone, which keeps the likelihood continuous in the delay.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.data.record import Record
from nsbl.equations.model import Model
from nsbl.likelihood.compiler.graph import Value
from nsbl.likelihood.compiler.routine import Routine
from nsbl.likelihood.compiler.vectors import DOUBLE, INTEGER
from nsbl.likelihood.dynamics import Dynamics

ARRAYS = ("history", "history_starts")
_FROM, _ORIGIN, _UNIT, _SHARED = range(4)
_PIECE = 5  # the integral up to the origin, and a cubic's coefficients
_ROUNDING = 1e-7  # of an interval: a whole number of samples late must land on the later piece


class InputHistory:
    """The pieces of each delayed signal. Before and after its record, a signal holds its value.

    A row of `table` has the time from which it applies, the origin of its cubics, the model's time
    per unit of the data's, and then each signal's piece. `starts` has each record's first row.
    """

    def __init__(self, model: Model, records: Sequence[Record]) -> None:
        columns = [model.signals.index(delay.signal) for delay in model.delays]
        wholes = {id(record.whole): record.whole for record in records} if columns else {}
        tables = [_table(whole, columns) for whole in wholes.values()]
        firsts = dict(zip(wholes, np.cumsum([0, *map(len, tables)]).tolist(), strict=False))
        self.table = np.concatenate(tables) if tables else np.empty((0, _SHARED))
        self.starts = np.array([firsts.get(id(r.whole), 0) for r in records], dtype=np.int64)


def _table(record: Record, columns: list[int]) -> Floats:
    times, gaps = record.times, np.diff(record.times)
    table = np.zeros((len(times) + 2, _SHARED + _PIECE * len(columns)))
    table[:, _FROM] = np.r_[-np.inf, times - _ROUNDING * gaps.min(initial=np.ptp(times)), np.inf]
    table[:, _ORIGIN], table[:, _UNIT] = np.r_[times[0], times, times[-1]], record.time_scale
    for slot, column in enumerate(columns):
        piece, cubics = table[:, _SHARED + _PIECE * slot :][:, :_PIECE], record.signals[:, column]
        areas = np.sum(cubics[:-1] * gaps[:, None] ** np.arange(1, 5) / np.arange(1, 5), axis=1)
        piece[2:-1, 0], piece[1:-2, 1:] = np.cumsum(areas), cubics[:-1]
        piece[0, 1], piece[-2, 1] = cubics[0, 0], cubics[-1, 0]
    return table


def value_before(record: Record, column: int, delays: Floats) -> Floats:
    """(..., rows): a signal as it was these delays, in the data's time, before each row."""
    table = _table(record.whole, [column])
    times = record.times - record.time_scale * np.nan_to_num(delays)[..., None]
    pieces = table[np.searchsorted(table[:-1, _FROM], times) - 1]
    since, (a, b, c, d) = times - pieces[..., _ORIGIN], np.moveaxis(pieces[..., -4:], -1, 0)
    return np.asarray(a + since * (b + since * (c + since * d)))


def cubic_over_step(first: Value, last: Value, area: Value, length: Value) -> list[Value]:
    """The parabola with these ends and this integral, in the time since the row."""
    offset = first.graph.input("offset")
    bend = (3.0 * (first + last) - 6.0 * (area / length)) / (length * length)
    slope = (last - first) / length - bend * (length + 2.0 * offset)
    return [first - offset * (slope + offset * bend), slope, bend, first.graph.constant(0.0)]


class Reader:
    """Writes the code that overrules a loaded row's signals with the delayed ones."""

    def __init__(self, code: Routine, dynamics: Dynamics) -> None:
        self.code, self.dynamics, self.model = code, dynamics, dynamics.model
        self.width = _SHARED + _PIECE * len(self.model.delays)
        self.cursors = [code.lane_array() for _ in self.model.delays]

    def begin(self, record: Any) -> None:
        code = self.code
        for slot, cursors in enumerate(self.cursors):
            first = code.read_integer("history_starts", record)
            with code.loop(0, code.vectors.type.count) as lane:
                code.builder.store(first, code.lane_of(cursors, lane))
            unit = code.read_shared("history", code.index(first, self.width, _UNIT))
            [delay] = code.compute([self.dynamics.delays[slot]])
            code.set(("lag", slot), code.vectors.multiply(delay, unit))

    def at_row(self) -> None:
        for slot, delay in enumerate(self.model.delays):
            value, _ = self._read(slot, self.code.get("time"))
            self.code.set(("signal", self.model.signals.index(delay.signal)), value)

    def over_step(self) -> None:
        code, graph = self.code, self.dynamics.graph
        offset, length = graph.input("offset"), graph.input("step")
        ends = self.dynamics.inputs("delayed", 4)
        first, before, last, after = ends
        for slot, delay in enumerate(self.model.delays):
            times = code.compute([self.dynamics.time + at for at in (offset, offset + length)])
            read = [vector for time in times for vector in self._read(slot, time)]
            for value, vector in zip(ends, read, strict=True):
                code.set(value.label, vector)
            mean, zero = (after - before) / length, graph.constant(0.0)
            cubic = [mean, zero, zero, zero]
            if not delay.jumps:
                cubic = cubic_over_step(first, last, after - before, length)
            index = self.model.signals.index(delay.signal)
            code.assign(dict(zip(self.dynamics.inputs(f"cubic {index}", 4), cubic, strict=True)))

    def _read(self, slot: int, time: Any) -> tuple[Any, Any]:
        """The signal and its integral. Each cursor walks from where it was, which is near."""
        code, builder, v = self.code, self.code.builder, self.code.vectors
        times = v.subtract(time, code.get(("lag", slot)))
        columns = [_ORIGIN, *range(_SHARED + _PIECE * slot, _SHARED + _PIECE * (slot + 1))]
        wanted, *found = (code.lane_array() for _ in range(1 + len(columns)))
        builder.store(times, wanted)
        with code.loop(0, v.type.count) as lane:
            now = builder.load(code.lane_of(wanted, lane), typ=DOUBLE)
            cursor = code.lane_of(self.cursors[slot], lane)
            for move, test, ahead in ((1, "<", self.width), (-1, ">", 0)):
                with code.repeat() as only_while:
                    row = builder.load(cursor, typ=INTEGER)
                    edge = code.read_scalar("history", code.index(row, self.width, ahead + _FROM))
                    only_while(builder.fcmp_ordered(test, edge, now))
                    builder.store(builder.add(row, INTEGER(move)), cursor)
            row = builder.load(cursor, typ=INTEGER)
            for array, column in zip(found, columns, strict=True):
                number = code.read_scalar("history", code.index(row, self.width, column))
                builder.store(number, code.lane_of(array, lane))
        origin, area, *cubic = (builder.load(array, typ=v.type) for array in found)
        since, value, gained = v.subtract(times, origin), 0.0, 0.0
        for power in reversed(range(4)):
            value = v.add(v.multiply(value, since), cubic[power])
            gained = v.multiply(v.add(gained, v.multiply(cubic[power], 1 / (power + 1))), since)
        return value, v.add(area, gained)
