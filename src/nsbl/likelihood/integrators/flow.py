"""What an integrator is given, and what it hands to a filter."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from nsbl.equations.model import infusion_of
from nsbl.likelihood import processes
from nsbl.likelihood.compiler.calculus import Matrix, flat, jacobian, product, symmetric
from nsbl.likelihood.compiler.graph import Value, dot, greater, lesser, replay
from nsbl.likelihood.compiler.polynomials import factored
from nsbl.likelihood.compiler.routine import Routine
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.integrators.events import Events
from nsbl.likelihood.integrators.switches import Switches
from nsbl.likelihood.schedule import Schedule


@dataclass(frozen=True)
class Flow:
    """One step, linearised about the mean."""

    mean: list[Value]
    transition: Matrix
    spread: Callable[[Matrix], Matrix]  # the covariance after the step, from that before
    length: Value


class Field:
    """The model over a step of the length "step", which starts "offset" after a row's time.

    If it `is_certain`, only the mean is followed.
    """

    def __init__(self, dynamics: Dynamics, is_certain: bool = False) -> None:
        self.dynamics, self.is_certain, graph = dynamics, is_certain, dynamics.graph
        self.length, self.offset = graph.input("step"), graph.input("offset")
        self._cubics = [dynamics.inputs(f"cubic {i}", 4) for i in range(len(dynamics.signals))]
        held = [dynamics.model.signals.index(name) for name in dynamics.model.held]
        for index in held:
            self._cubics[index][1:] = [graph.constant(0.0)] * 3
        for lag, (name, _) in enumerate(dynamics.model.lags):
            if (infusion := infusion_of(name)) in dynamics.model.signals:
                self._cubics[dynamics.model.signals.index(infusion)][0] = dynamics.next_dose(lag)[2]
        self._steady = {*dynamics.parameters, *dynamics.random_effects}
        self._steady |= {dynamics.signals[index] for index in held}
        slopes = [*dynamics.drift, *dynamics.drift_slopes]
        self.slopes = factored(slopes, self._steady)  # the drift, then its Jacobian
        self.drift = self.slopes[: len(dynamics.state)]
        self.switches = Switches(dynamics, self._point(dynamics.state, 0.0), self.offset)
        self.events = Events(dynamics, self.point)
        self.is_cut = bool(self.switches or self.events)  # then a step is taken in pieces

    def piece(self, code: Routine, whole: Value, near: Value | float, most: Value) -> Value:
        """How much of `most` to take, up to the next switch or event. See `Switches.decide`."""
        piece = self.switches.decide(code, whole, near, most) if self.switches else most
        if self.events:
            piece = lesser(greater(self.events.cut(code, whole, piece), near * whole), piece)
        return piece

    def with_rate(self, output: Value, since: Value) -> tuple[Value, Value]:
        """A value and its derivative along the motion, at the present state and this time."""
        state, time = self.dynamics.state, self.dynamics.graph.input("some time")
        known = self.switches.values(state, since) | self.point(state, time)
        value, *drift = replay([output, *self.drift], known)
        [[in_time, *in_state]] = jacobian([value], [time, *state])
        value, rate = replay([value, dot(in_state, drift, in_time)], {time: since})
        return value, rate

    def at(self, outputs: Sequence[Value], state: Sequence[Value], fraction: float) -> list[Value]:
        """The outputs at this state, and this fraction of the step."""
        switches = self.switches.values(state, self.offset + fraction * self.length)
        return replay(outputs, switches | self._point(state, fraction))

    def plain_flow(self, mean: list[Value], length: Value) -> Flow:
        return Flow(self.floored(mean, length), [], lambda covariance: covariance, length)

    def move(self, length: Value) -> processes.Move:
        pairs = zip(self.dynamics.model.signals, self._cubics, strict=True)
        return processes.move(self.dynamics, length, {name: a for name, (a, *_) in pairs})

    def flow(
        self,
        mean: list[Value],
        transition: Matrix,
        spread: Callable[[Matrix, Matrix], Matrix],
        length: Value,
        move: processes.Move,
    ) -> Flow:
        """A step of the equations, followed by the disturbances' `move`.

        `spread` takes the covariance and the whole transition.
        """
        floors = self.floors(length)
        transition = [
            [x.apply("if_less", floors[i], 0.0, entry) for entry in row] if i in floors else row
            for i, (x, row) in enumerate(zip(mean, transition, strict=True))
        ]
        whole = product(move.transition, transition)

        def with_processes(covariance: Matrix) -> Matrix:
            own = spread(covariance, whole)
            return symmetric(len(mean), lambda i, j: own[i][j] + move.noise[i][j])

        ended = self.floored(mean, length)
        return Flow([dot(row, ended) for row in move.transition], whole, with_processes, length)

    def floored(self, ended: list[Value], length: Value) -> list[Value]:
        floors = self.floors(length)
        return [
            x.apply("if_less", floors[i], floors[i], x) if i in floors else x
            for i, x in enumerate(ended)
        ]

    def floors(self, length: Value) -> dict[int, Value]:
        """A state under a root runs out at zero. Only what acts on it there can take it lower."""
        floors, state = {}, self.dynamics.state
        for index in self.dynamics.levels:
            empty = state[index].apply("if_less", 0.0, state[index], 0.0)
            emptied = [*state[:index], empty, *state[index + 1 :]]
            [slope] = self.at([self.drift[index]], emptied, 0.5)
            floors[index] = empty + length * (slope - abs(slope))
        return floors

    def limited(self, reach: float) -> list[Value]:
        """`slopes`, with a flux limiter: in a step, a root drains at most `reach` times its state.

        A root's slope has no bound as its state runs out, so no explicit step is stable there. The
        mean would chatter, and the covariance explode, which frees the filter from the model.
        """
        dynamics, drift = self.dynamics, self.dynamics.drift
        for index, x in enumerate(dynamics.state):
            if dynamics.trace.rooted.get(x, 1) < 1:
                emptied = replay(drift, {x: (empty := lesser(x, 0.0))})
                most, drained = reach * (x - empty), self.length * (emptied[index] - drift[index])
                excess = most.apply("if_less", drained, 1.0 - most / drained, 0.0)
                drift = [f + excess * (g - f) for f, g in zip(drift, emptied, strict=True)]
        if drift is dynamics.drift:
            return self.slopes
        return factored([*drift, *flat(dynamics.slopes(drift))], self._steady)

    def _point(self, state: Sequence[Value], fraction: float) -> dict[Value, Value]:
        return self.point(state, self.offset + fraction * self.length)

    def point(self, state: Sequence[Value], since: Value) -> dict[Value, Value]:
        """What stands for the model's inputs at this state, and this time since the row."""
        dynamics, point = self.dynamics, dict(zip(self.dynamics.state, state, strict=True))
        cubics = dict(zip(dynamics.signals, self._cubics, strict=True))
        for name in (name for past in dynamics.model.pasts for name in past.states):
            cubics[dynamics.trace.values[name]] = dynamics.recalled(name)
        for signal, (a, b, c, d) in cubics.items():
            point[signal] = a + since * (b + since * (c + since * d))
        return point | {dynamics.time: dynamics.time + since}


class Surroundings(Protocol):
    """What an integrator calls on, for the parts of a model that lie outside its flow."""

    def over_step(self) -> None:
        """Set what acts late, for the step of "step" from "offset"."""

    def piece(self, length: Value) -> AbstractContextManager[None]:
        """Around the code that moves the state by a step, or by a piece of one."""


class Integrator(Protocol):
    """Writes the loop of steps into a kernel, whose integer "substeps" asks for finer ones.

    A lane that it gives up on gets a NaN state, and a 1 in the variable "abandoned".
    """

    # The fastest rate times the step at which it is safely stable. If that is finite, its steps
    # are even and it is an `ExplicitIntegrator`; if infinite, it chooses them by their error.
    stable_reach: ClassVar[float]
    most_substeps: ClassVar[int]  # beyond which refining them is given up

    def __init__(self, code: Routine, field: Field, around: Surroundings) -> None: ...

    def begin(self) -> None:
        """At the start of a record."""

    def steps(self, count: Any) -> AbstractContextManager[Flow]:
        """Over "interval", from "start". `count` even steps of "step" would span it."""

    @staticmethod
    def cost(dynamics: Dynamics, schedule: Schedule, is_certain: bool) -> int:
        """Roughly, the floating-point operations of one pass with one substep."""


class ExplicitIntegrator(Integrator, Protocol):
    def path(self, normals: list[Value]) -> list[Value]:
        """For the simulator: write one step with these draws of its noises, and return its end."""
