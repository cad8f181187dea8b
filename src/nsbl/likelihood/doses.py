"""Impulses that land late. Each lane has its own lag, and so its own next dose."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.data.record import Record
from nsbl.equations.model import Model, infusion_of
from nsbl.likelihood.compiler.graph import Value
from nsbl.likelihood.compiler.lookups import Read
from nsbl.likelihood.compiler.routine import Routine
from nsbl.likelihood.dynamics import Dynamics

ARRAYS = ("doses",)
_TIME, _AMOUNT, _FLOW, _UNIT = range(_WIDTH := 4)
_NEVER = 1e300
_ROUNDING = 1e-12  # of a time: a dose that is due at a row is still to come


def dose_table(model: Model, records: Sequence[Record]) -> Floats:
    """For each record and lag, where its entries begin; and then the entries.

    One holds a dose's time, its amount, the rate of infusion up to it, and the model's time for
    each unit of the data's. The last of a list is never due.
    """
    lists = []
    for record in (record.whole for record in records):
        for name, _ in model.lags:
            signals = dict(zip(model.signals, record.signals[:, :, 0].T, strict=False))
            flows = np.r_[0.0, signals.get(infusion_of(name), np.zeros(len(record)))]
            rows = np.flatnonzero((signals[name] != 0) | (np.diff(flows) != 0))
            entries = np.full((len(rows) + 1, _WIDTH), record.time_scale)
            entries[:-1, :_UNIT] = np.c_[record.times[rows], signals[name][rows], flows[rows]]
            entries[-1, :_UNIT] = _NEVER, 0.0, flows[-1]
            lists.append(entries.ravel())
    return np.concatenate([len(lists) + np.cumsum([0, *map(len, lists)])[:-1], *lists], dtype=float)


class Doses:
    """Writes the code that keeps the variables of `Dynamics.next_dose` on each lane's next dose."""

    def __init__(self, code: Routine, dynamics: Dynamics) -> None:
        self.code, self.dynamics = code, dynamics
        self.cursors = dynamics.inputs("dose", len(dynamics.lags))

    def begin(self, record: Any) -> None:
        """Pass over the doses that have landed before the loaded row."""
        code, now = self.code, self.dynamics.time
        for index, cursor in enumerate(self.cursors):
            first = code.index(record, len(self.cursors), index)
            code.set(cursor.label, code.read_shared("doses", first))
            self.advance(index, now.graph.constant(0.0))
            due, _, _ = self.dynamics.next_dose(index)
            has_landed = due.apply("if_less", now - _ROUNDING * abs(now), 1.0, 0.0)
            with code.repeat() as only_while:
                only_while(code.vectors.any_positive(*code.compute([has_landed])))
                self.advance(index, has_landed)

    def advance(self, index: int, has_landed: Value) -> None:
        cursor, lag = self.cursors[index], self.dynamics.lags[index]
        moved = cursor + _WIDTH * has_landed
        time, amount, flow, unit = (Read("doses")(moved + column) for column in range(_WIDTH))
        # The last entry stays out of reach whatever the lag, which keeps the cursor in its list.
        due = time.apply("if_less", _NEVER, time + unit * lag, np.inf)
        variables = self.dynamics.next_dose(index)
        self.code.assign({cursor: moved} | dict(zip(variables, (due, amount, flow), strict=True)))
