"""One exact step from row to row, for a small linear model such as most of pharmacokinetics has."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

from nsbl.likelihood.compiler.calculus import rows_of
from nsbl.likelihood.compiler.graph import in_order
from nsbl.likelihood.compiler.routine import Routine
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.integrators.exponential import exponential
from nsbl.likelihood.integrators.flow import Field, Flow, Surroundings
from nsbl.likelihood.integrators.switches import NEAR
from nsbl.likelihood.schedule import Schedule

_MOST_STATES = 6  # the cost grows as their cube
_USUAL_DOUBLINGS = 8


class Linear:
    """Follows the mean alone."""

    stable_reach: ClassVar[float] = math.inf
    most_substeps: ClassVar[int] = 1

    def __init__(self, code: Routine, field: Field, around: Surroundings) -> None:
        self.code, self.field, self.around = code, field, around

    @staticmethod
    def suits(dynamics: Dynamics) -> bool:
        """Whether nothing but the state changes between two rows, or two doses."""
        model, values = dynamics.model, dynamics.trace.values
        steady = {*dynamics.parameters, *dynamics.random_effects, *map(values.get, model.held)}
        used = {value for value in in_order(dynamics.drift) if value.operation == "input"}
        own = set(dynamics.state[: len(model.own_states)])
        has_more = (
            model.beyond_a_flow
            or model.delays
            or model.settling
            or dynamics.switches
            or dynamics.stairs
        )
        is_linear = own.isdisjoint(in_order(dynamics.drift_slopes))
        return is_linear and used <= steady | own and 0 < len(own) <= _MOST_STATES and not has_more

    def begin(self) -> None:
        pass

    @contextmanager
    def steps(self, count: Any) -> Iterator[Flow]:
        code, field, state = self.code, self.field, self.field.dynamics.state
        whole, left = map(field.dynamics.graph.input, ("interval", "remaining"))
        own, zero = len(field.dynamics.model.own_states), whole.graph.constant(0.0)
        code.assign({left: whole, field.offset: zero})
        with code.repeat() as only_while:
            only_while(code.vectors.any_positive(code.get(left.label)))
            code.assign({field.length: field.piece(code, whole, NEAR, left)})
            # With the drift as a further column, the exponential's last is the move.
            drift, *slopes = rows_of(field.at(field.slopes, state, 0.0), len(state))
            system = [[*row[:own], f] for row, f in zip(slopes[:own], drift, strict=False)]
            transition, _ = exponential(code, [*system, [zero] * (own + 1)], [], field.length)
            moved = [x + row[-1] for x, row in zip(state[:own], transition, strict=False)]
            with self.around.piece(field.length):
                yield field.plain_flow([*moved, *state[own:]], field.length)
            code.assign({field.offset: field.offset + field.length, left: left - field.length})

    @staticmethod
    def cost(dynamics: Dynamics, schedule: Schedule, is_certain: bool) -> int:
        work = 2 * (len(dynamics.model.own_states) + 1) ** 3 * _USUAL_DOUBLINGS
        return len(schedule.times) * (dynamics.slope_cost + work)
