"""Records packed into the flat arrays that compiled kernels read."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.data.record import Record
from nsbl.equations.model import Model, censoring_of
from nsbl.likelihood.compiler.routine import Routine
from nsbl.likelihood.compiler.vectors import DOUBLE, INTEGER
from nsbl.likelihood.delays import InputHistory, value_before
from nsbl.likelihood.doses import dose_table
from nsbl.likelihood.dynamics import Dynamics

_JITTER = 1.3  # an interval up to this many times the usual one takes the usual number of steps
_MOST_STEPS_IN_A_GAP = 100_000
_MOST_STEPS_IN_A_ROW = 20
_ROUNDING = 1e-8  # of an interval, in a record of up to some ten million rows


class Schedule:
    """`rows` holds time, interval, each channel's value and each signal's cubic.

    `counts` holds each row's number of steps before they are divided, and its place among the
    observed rows, from 1 (0 if it is not observed). A stretch is a record's consecutive rows with
    one interval: `stretches` holds the rows where they begin, and `first_stretches` the first of
    each record. Like `bounds`, both close with the end.
    """

    def __init__(self, model: Model, records: Sequence[Record]) -> None:
        self.records = list(records)
        self.bounds = np.cumsum([0, *map(len, records)], dtype=np.int64)
        channels = len(model.channels)
        self.rows = np.zeros((self.bounds[-1], row_width(model)))
        self.counts = np.zeros((self.bounds[-1], 2), dtype=np.int64)
        self.times, self.intervals = self.rows[:, 0], self.rows[:, 1]
        self.measured = self.rows[:, 2 : 2 + channels]
        self.signals = self.rows[:, 2 + channels :: 4]
        self._model = model
        for record, first, end in zip(records, self.bounds, self.bounds[1:], strict=False):
            self.times[first:end] = record.times
            self.intervals[first : end - 1] = _evened(np.diff(record.times))
            self.measured[first:end] = record.observed
            self.rows[first:end, 2 + channels :] = record.signals.reshape(len(record), -1)
        logs = [channel.is_log for channel in model.channels]
        self.measured[:, logs] = np.log(self.measured[:, logs])
        self.present = ~np.isnan(self.measured)
        self.observations = int(self.present.sum())
        low, high = np.array([channel.thresholds for channel in model.channels]).reshape(-1, 2).T
        self.is_clipped = (self.measured <= low) | (self.measured >= high)
        marks = [
            model.signals.index(n) for n in map(censoring_of, model.columns) if n in model.signals
        ]
        self.is_censored = bool(self.signals[:, marks].any())
        if self.is_censored:
            self.is_clipped |= self.signals[:, marks] != 0
        # The density is that of the values themselves, also where logarithms are compared.
        self.log_constant = -0.5 * self.observations * np.log(2 * np.pi)
        self._log_values = np.where(self.is_clipped, 0, self.measured)[:, logs]
        self.log_constant -= float(np.nansum(self._log_values))
        self.spacing = 0.0
        if not model.is_static and (self.intervals.any() or model.settling):
            gaps = self.intervals[self.intervals > 0]
            self.spacing = float(np.median(gaps)) if len(gaps) else 1.0
            steps = np.ceil(self.intervals / (_JITTER * self.spacing))
            self.counts[:, 0] = np.minimum(steps, 1 if model.is_map else _MOST_STEPS_IN_A_GAP)
        if model.settling:
            self.counts[self.signals[:, model.signals.index(model.settling)] > 0, 0] = 1
        self.is_observed = self.present.any(axis=1)
        self.counts[:, 1] = np.cumsum(self.is_observed) * self.is_observed
        self.stretches = np.union1d(self.bounds, 1 + np.flatnonzero(np.diff(self.intervals)))
        self.first_stretches = np.searchsorted(self.stretches, self.bounds)
        self.steps = int(np.maximum(self.counts[:, 0], 1).sum())
        # Times that are spread over decades, as a reaction's often are, do not suit even steps.
        self.is_uneven = model.is_large or self.steps > _MOST_STEPS_IN_A_ROW * len(self.times)
        history = InputHistory(model, records)
        self.history, self.history_starts = history.table, history.starts
        self.doses = (dose_table(model, records),) if model.lags else ()

    @property
    def has_steps(self) -> bool:
        """Whether anything is integrated, so that finer steps could change it."""
        return bool(self.spacing) and not self._model.is_map

    @property
    def log_constants(self) -> Floats:
        """Each row's share of `log_constant`."""
        normal = -0.5 * self.present.sum(axis=1) * np.log(2 * np.pi)
        return np.asarray(normal - np.nansum(self._log_values, axis=1))

    @cached_property
    def digest(self) -> bytes:
        parts = (self.bounds, self.rows, self.history, *self.doses)
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()

    def signals_for(self, dynamics: Dynamics, vectors: Floats) -> Floats:
        """(..., rows, signals): as they act on the model, which is late if it has delays."""
        if not dynamics.delays:
            return self.signals
        signals = np.tile(self.signals, (*vectors.shape[:-1], 1, 1))
        lengths = np.moveaxis(dynamics.of_parameters(dynamics.delays, vectors), -1, 0)
        for delay, length in zip(self._model.delays, lengths, strict=True):
            column = self._model.signals.index(delay.signal)
            parts = [value_before(record, column, length) for record in self.records]
            signals[..., column] = np.concatenate(parts, axis=-1)
        return signals

    def __reduce__(self) -> tuple[Any, ...]:
        return Schedule, (self._model, self.records)

    def split(self, array: Floats) -> list[Floats]:
        return np.split(array, self.bounds[1:-1])


def _evened(intervals: Floats) -> Floats:
    """Intervals that differ only by the rounding of the times are made equal."""
    if len(intervals):
        is_usual = np.isclose(intervals, np.median(intervals), rtol=_ROUNDING, atol=0)
        intervals[is_usual] = intervals[is_usual].sum() / max(is_usual.sum(), 1)
    return intervals


def row_width(model: Model) -> int:
    return 2 + len(model.channels) + 4 * len(model.signals)


def load_row(code: Routine, model: Model, row: Any) -> None:
    """Set the variables that the graphs read from the array "rows"."""
    labels: list[Any] = ["time", "interval", *(("measured", c) for c in range(len(model.channels)))]
    labels += [(f"cubic {i}", power) for i in range(len(model.signals)) for power in range(4)]
    for column, label in enumerate(labels):
        code.set(label, code.read_shared("rows", code.index(row, len(labels), column)))
    for index in range(len(model.signals)):
        code.set(("signal", index), code.get((f"cubic {index}", 0)))


def set_step(code: Routine, row: Any) -> Any:
    """Set "step" from the loaded row, and return the number of steps to the next row."""
    count = code.read_integer("counts", code.index(row, 2))
    count = code.builder.mul(count, code.arguments["substeps"])
    interval = code.builder.extract_element(code.get("interval"), INTEGER(0))
    step = code.builder.fdiv(interval, code.builder.sitofp(count, DOUBLE))
    code.set("step", code.vectors.broadcast(step))
    return count


@contextmanager
def substeps(code: Routine, count: Any) -> Iterator[Any]:
    """The loop from one row to the next, with "offset" set."""
    with code.loop(0, count) as substep:
        code.set("offset", code.vectors.multiply(code.get("step"), code.as_vector(substep)))
        yield substep
