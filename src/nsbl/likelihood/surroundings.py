"""All that a kernel does besides following the flow: delays, late doses and events.

Each part writes no code at all for a model that has none of its kind.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from nsbl.likelihood import delays, doses, history
from nsbl.likelihood.compiler.calculus import Matrix
from nsbl.likelihood.compiler.graph import Value
from nsbl.likelihood.compiler.routine import Routine
from nsbl.likelihood.compiler.vectors import INTEGER
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.integrators.flow import Field


def routine(
    dynamics: Dynamics, integers: Sequence[str], arrays: Sequence[str], lanes: int
) -> Routine:
    """With the further arguments that this model's parts take."""
    has_past, has_lags = bool(dynamics.model.pasts), bool(dynamics.lags)
    arrays = [*arrays, *history.ARRAYS * has_past, *doses.ARRAYS * has_lags]
    return Routine([*integers, *history.INTEGERS * has_past], arrays, lanes)


class Surroundings:
    """`jump` writes the code that maps the state. `covariance` is empty if none is followed."""

    def __init__(
        self, code: Routine, field: Field, jump: Callable[[list[Value]], None], covariance: Matrix
    ) -> None:
        self.code, self.field, self.jump, self.covariance = code, field, jump, covariance
        self.delayed = delays.Reader(code, field.dynamics)
        self.history = history.History(code, field.dynamics)

    def begin(self, record: Any, is_cut_out: Value) -> None:
        """At a record's first row, with the state set."""
        self.history.begin(self.covariance)
        self._arm(record, is_cut_out)

    def resume(self, row: Any) -> None:
        """Likewise at any row of a simulation."""
        self.history.resume(row)
        if self.field.events:
            self.code.set("row", self.code.as_vector(row))
            self._arm(INTEGER(0), self.field.dynamics.graph.input("row"))

    def _arm(self, record: Any, is_cut_out: Value) -> None:
        if self.field.events:
            doses.Doses(self.code, self.field.dynamics).begin(record)
            self.history.at_row()
            self._at_no_offset()
            self.field.events.begin(self.code, is_cut_out)

    def _at_no_offset(self) -> None:
        """Set what acts late, as it is at the loaded row."""
        self.code.set("offset", 0.0)
        step = self.code.get("step")
        self.code.set("step", self.code.vectors.add(self.code.get("interval"), 1e-100))
        self.over_step()
        self.code.set("step", step)

    def after_row(self) -> None:
        """Once the row has been read, and its impulses have landed."""
        if self.field.events:
            self._at_no_offset()
            self.field.events.fire(self.code, self.jump)

    def over_step(self) -> None:
        self.delayed.over_step()
        self.history.over_step()

    @contextmanager
    def piece(self, length: Value) -> Iterator[None]:
        with self.history.recording(self.field, length, self.covariance):
            yield
        if self.field.events:
            self.field.events.fire(self.code, self.jump, self.field.offset + length)
