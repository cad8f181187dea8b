"""Steps that are stable at any rate, and whose length each lane chooses by its own error.

The mean takes RODAS, of order four with an estimate of order three (Hairer and Wanner, Solving
Ordinary Differential Equations II, section VI.4). The covariance takes the exact step of the
model linearised at the mean of the Jacobians at the step's two ends.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any, ClassVar

from nsbl.likelihood.compiler.calculus import (
    Matrix,
    factorised,
    identity,
    inverse,
    jacobian,
    product,
    rows_of,
    symmetric,
)
from nsbl.likelihood.compiler.graph import Value, dot, greater, lesser
from nsbl.likelihood.compiler.routine import Routine
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.integrators.exponential import exponential
from nsbl.likelihood.integrators.flow import Field, Flow, Surroundings
from nsbl.likelihood.integrators.switches import NEAR
from nsbl.likelihood.schedule import Schedule

_GAMMA = 0.25
_TIMES = (0.0, 0.386, 0.21, 0.63, 1.0, 1.0)
_TIME_SLOPES = (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0)
_LAST = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895)
_POINTS: Sequence[Sequence[float]] = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _LAST,
    (*_LAST, 1.0),
)
_COUPLINGS: Sequence[Sequence[float]] = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054),
)  # fmt: skip

_TOLERANCE = 1e-4  # of a step's error over the state, with one substep
_FADED, _FADED_IN_LOGS = 1e-3, 1e-9  # of its peak: a state is followed no further down
_NEGLIGIBLE = 1e-15  # of the largest state, so that one can leave zero
_CANCELLED = 1e-6  # of what friction holds back in a step: a state that sticks is rounding error
_BRIEF = 1e-7  # of the interval: whatever so short a step does to a state at zero is no matter
_SHORTEST, _LARGEST = 1e-15, 1e60  # a step's share of the interval, and a state: a blow-up
_FIRST_ALLOWANCE, _ALLOWANCE = 3000.0, 40.0  # steps for a record, and for each usual interval
_MOST_INTERVALS = 10.0  # that a long gap counts as
_TIMED_STEPS = 8.0  # a function of time, or of the past, can hide between few
_USUAL_STEPS = 4
# Towards a steady state: the first step, the longest wait, and the relative rate of rest.
_FIRST_STEP, _HORIZON, _AT_REST = 1e-6, 1e12, 1e-10
_STILL = 0.05  # and the share of a state that one step may move: even growth is slow in the end


class Rosenbrock:
    stable_reach: ClassVar[float] = math.inf
    most_substeps: ClassVar[int] = 16

    def __init__(self, code: Routine, field: Field, around: Surroundings) -> None:
        self.code, self.field, self.around = code, field, around
        self.dynamics, self.graph = field.dynamics, field.dynamics.graph
        model = self.dynamics.model
        self.is_settling = self.dynamics.trace.values.get(model.settling, self.graph.constant(0))
        self.peaks = self.dynamics.inputs("peak", len(self.dynamics.model.own_states))
        names = ("wanted", "allowance", "fineness", "remaining", "taken", "abandoned")
        self.wanted, self.allowance, self.fineness, self.left, self.taken, self.abandoned = map(
            self.graph.input, names
        )

    def begin(self) -> None:
        self.code.set("fineness", self.code.as_vector(self.code.arguments["substeps"]))
        self.code.set("wanted", math.inf)
        nothing = dict.fromkeys(self.peaks, self.graph.constant(0.0))
        self.code.assign(nothing | {self.allowance: _FIRST_ALLOWANCE * self.fineness})

    @contextmanager
    def steps(self, count: Any) -> Iterator[Flow]:
        code, field, graph = self.code, self.field, self.graph
        interval, start = graph.input("interval"), graph.input("start")
        interval = self.is_settling.apply("if_less", 0.5, interval, _HORIZON)
        # A long first step could land on an equilibrium that the state would never reach.
        code.assign({self.wanted: self.is_settling.apply("if_less", 0.5, self.wanted, _FIRST_STEP)})
        code.set("count", code.as_vector(count))
        is_lost = sum(self.dynamics.state, graph.constant(0.0))
        code.assign(
            {
                self.left: abs(is_lost).apply("if_less", _LARGEST, interval, 0.0),
                field.offset: start,
                self.allowance: self.allowance
                + _ALLOWANCE * lesser(graph.input("count"), _MOST_INTERVALS),
            }
        )
        is_timed = self.dynamics.is_timed or self.dynamics.model.pasts
        longest = interval / (self.fineness * (_TIMED_STEPS if is_timed else 1.0))
        with code.repeat() as only_while:
            only_while(code.vectors.any_positive(code.get(self.left.label)))
            length = lesser(self.wanted, longest)
            length = self.left.apply("if_less", 1.01 * length, self.left, length)
            code.assign({field.length: length})
            self.around.over_step()
            if field.is_cut:  # no estimate of the error sees one, so a step ends where it is due
                piece = field.piece(code, field.length, NEAR, field.length)
                code.assign({field.length: piece})
                self.around.over_step()
            with self.around.piece(self.taken):
                yield self._flow(interval)
            code.assign({field.offset: field.offset + self.taken})

    @staticmethod
    def cost(dynamics: Dynamics, schedule: Schedule, is_certain: bool) -> int:
        n = len(dynamics.state)
        steps = _USUAL_STEPS * len(schedule.times) + 100 * len(schedule.records)
        if is_certain:
            return steps * (4 * dynamics.slope_cost + 100 * len(dynamics.model.own_states)) // 2
        return steps * (8 * dynamics.slope_cost + 20 * n**3 + 20 * n**2 + 150)

    def _flow(self, interval: Value) -> Flow:
        dynamics, field, n = self.dynamics, self.field, len(self.dynamics.state)
        ended, errors = self._attempt()
        error = self._relative(ended, errors, interval)
        is_running = self.left.apply("if_less", 1e-300, 0.0, 1.0)
        is_taken = error.apply("if_less", 1.0, is_running, 0.0)

        def if_taken(then: Value, otherwise: Value | float) -> Value:
            return then if then.equals(0) else is_taken.apply("if_less", 0.5, otherwise, then)

        def averaged(outputs: Sequence[Value]) -> list[Value]:
            ends = field.at(outputs, dynamics.state, 0.0), field.at(outputs, ended, 1.0)
            pairs = zip(*ends, strict=True)
            return [if_taken(a if a is b else 0.5 * (a + b), 0.0) for a, b in pairs]

        taken = if_taken(field.length, 0.0)
        changes, lost = self._controlled(error, taken, is_running, interval, ended)
        mean = [if_taken(new, old) + lost for new, old in zip(ended, dynamics.state, strict=True)]
        for peak, state in zip(self.peaks, mean, strict=False):
            changes[peak] = greater(peak, abs(state))

        def kept(name: str, values: list[Value]) -> list[Value]:
            """In variables, so that what follows does not compute the step again."""
            slots = dynamics.inputs(name, len(values))
            changes.update(zip(slots, values, strict=True))
            return [v if v.equals(0) else slot for slot, v in zip(slots, values, strict=True)]

        mean = kept("ended", mean)
        if field.is_certain:
            self.code.assign(changes)
            return field.plain_flow(mean, self.taken)
        slopes = rows_of(kept("slope", averaged(field.slopes[n:])), n)
        columns = zip(*dynamics.diffusion, strict=True)
        noises = [kept(f"push {k}", averaged(column)) for k, column in enumerate(columns)]
        self.code.assign(changes)
        transition, noise = exponential(self.code, slopes, noises, self.taken)

        def spread(covariance: Matrix, whole: Matrix) -> Matrix:
            half = product(whole, covariance)
            return symmetric(n, lambda i, j: dot(half[i], whole[j], noise[i][j]))

        return field.flow(mean, transition, spread, self.taken, field.move(self.taken))

    def _attempt(self) -> tuple[list[Value], list[Value]]:
        """The state after the step, and its error."""
        field, state, n = self.field, self.dynamics.state, len(self.dynamics.state)
        drift, *slopes = rows_of(field.at(field.slopes, state, 0.0), n)
        slopes = jacobian(drift, state) if field.switches.sliding else slopes
        in_time, reach = jacobian(drift, [field.offset]), _GAMMA * field.length
        pairs = zip(identity(self.graph, n), slopes, strict=True)
        matrix = [[e - reach * s for e, s in zip(*rows, strict=True)] for rows in pairs]
        # Without a covariance this solve is most of the work, and the model may be large.
        solver = [] if field.is_certain else inverse(matrix)
        solve = (
            (lambda right: [dot(row, right) for row in solver]) if solver else factorised(matrix)
        )
        stages: Matrix = []

        def mixed(weights: Sequence[float], index: int, start: Value) -> Value:
            return sum((w * stage[index] for w, stage in zip(weights, stages, strict=True)), start)

        for time, time_slope, weights, couplings in zip(
            _TIMES, _TIME_SLOPES, _POINTS, _COUPLINGS, strict=True
        ):
            point = [mixed(weights, i, x) for i, x in enumerate(state)]
            here = zip(field.at(field.drift, point, time), in_time, strict=True)
            pushes = [reach * (f + time_slope * field.length * ft) for f, [ft] in here]
            scaled = [_GAMMA * coupling for coupling in couplings]
            right = [mixed(scaled, i, push) for i, push in enumerate(pushes)]
            stages.append(solve(right))
        return [x + error for x, error in zip(point, stages[-1], strict=True)], stages[-1]

    def _relative(self, ended: list[Value], errors: list[Value], interval: Value) -> Value:
        """The step's error: under 1 if it is good enough, and huge if it overflowed."""
        field, squared = self.field, self.fineness * self.fineness
        is_long = field.length.apply("if_less", _BRIEF * interval, 0.0, 1.0)
        # A state that leaves zero at a kink has a relative error that no shorter step lessens.
        errors = [
            error * (abs(old) + peak).apply("if_less", 1e-300, is_long, 1.0)
            for error, old, peak in zip(errors, self.dynamics.state, self.peaks, strict=False)
        ]
        overshoot = is_long * field.switches.overshoot(ended, field.offset + field.length)
        overshoot += is_long * field.events.overshoot(ended, field.offset + field.length)
        total = (self._size(ended, errors) + overshoot) * (squared * squared * (1 / _TOLERANCE))
        return lesser(total, 1e12)

    def _size(self, ended: list[Value], errors: list[Value]) -> Value:
        """The norm of these changes, each over its own state."""
        model = self.dynamics.model
        has_logs = model.is_large or any(c.is_log or c.is_count for c in model.channels)
        faded = _FADED_IN_LOGS if has_logs else _FADED
        parts = zip(self.dynamics.state, ended, self.peaks, strict=False)
        sizes = [greater(abs(old), abs(new)) + faded * peak for old, new, peak in parts]
        floor = _NEGLIGIBLE * reduce(greater, sizes) + 1e-300
        floor += _CANCELLED * self.field.length * self.field.switches.cancelled()
        shares = [error / (size + floor) for error, size in zip(errors, sizes, strict=False)]
        return dot(shares, shares).apply("sqrt")

    def _controlled(
        self, error: Value, taken: Value, is_running: Value, interval: Value, ended: list[Value]
    ) -> tuple[dict[Value, Value], Value]:
        """The controller's next variables, and a number that is NaN in a lane that has failed."""
        length = self.field.length
        factor = lesser(0.85 / (error + 1e-12).apply("sqrt").apply("sqrt"), 6)
        wanted = length * greater(factor, 0.1)
        # A step that the row's end cut short says little of how long the next may be.
        is_whole = length.apply("if_less", 0.3 * self.wanted, error.apply("if_less", 0.1, 0, 1), 1)
        wanted = (is_running * is_whole).apply("if_less", 0.5, self.wanted, wanted)
        allowance = self.allowance - is_running
        is_spent = allowance.apply("if_less", 0.0, is_running, 0.0)
        left, pairs = self.left - taken, zip(ended, self.dynamics.state, strict=True)
        moved = self._size(ended, [new - old for new, old in pairs])
        if not self.is_settling.equals(0):
            is_still = moved.apply("if_less", lesser(_AT_REST * taken, _STILL), 1.0, 0.0)
            is_still = is_still * self.is_settling
            # A state that still moves at the horizon has no steady value.
            is_spent = greater(
                is_spent,
                left.apply("if_less", 1.0, is_running * (self.is_settling - is_still), 0.0),
            )
            left = is_still.apply("if_less", 0.5, left, 0.0)
            interval = self.is_settling.apply(
                "if_less", 0.5, interval, self.field.offset + _FIRST_STEP
            )
        has_failed = wanted.apply("if_less", _SHORTEST * interval, is_running, is_spent)
        # Steps also shrink to nothing as a state blows up, which is the model's own doing.
        has_stalled = moved.apply("if_less", _TOLERANCE, has_failed, is_spent)
        changes = {
            self.wanted: wanted,
            self.allowance: allowance,
            self.taken: taken,
            self.left: has_failed.apply("if_less", 0.5, left, 0.0),
            self.abandoned: greater(self.abandoned, has_stalled),
        }
        return changes, has_failed.apply("if_less", 0.5, 0.0, math.nan)
