"""The user's equations without their noise, for the estimate and for each draw.

All that a solution depends on is one row of `coefficients`: the parameters, the steady signals,
and then the aids in `_AIDS`. So solutions for different draws and settings can share a batch.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nsbl.analysis.dynamics.conditions import Conditions
from nsbl.analysis.dynamics.stepping import Stepper
from nsbl.arrays import Flags, Floats
from nsbl.likelihood.compiler.calculus import flat, jacobian
from nsbl.likelihood.compiler.graph import Value, evaluate, in_order, replay

REACH = 5.0  # times the measured amplitude: nothing is looked for further out
ROUNDING = 0.015  # of a switch's argument's amplitude: the width over which it turns
_MARGIN = 1.1  # times the measured amplitude: this far out still counts as measured
# A decay rate taken from every state, the sine's size and frequency, and whether friction acts.
_AIDS = ("<shift>", "<force>", "<frequency>", "<friction>")


@dataclass(frozen=True)
class Control:
    """The coefficient along which a curve is followed. Its coordinate runs from 0 to 1."""

    column: int
    low: float
    high: float

    def value(self, coordinate: Floats) -> Floats:
        return self.low + (self.high - self.low) * coordinate

    def coordinate(self, value: Floats) -> Floats:
        return (value - self.low) / (self.high - self.low)

    def applied(self, coefficients: Floats, coordinate: Floats) -> Floats:
        changed = coefficients.copy()
        changed[:, self.column] = self.value(coordinate)
        return changed


class VectorField:
    def __init__(self, conditions: Conditions, forced: str | None = None) -> None:
        self.conditions, dynamics = conditions, conditions.dynamics
        self.states, graph = dynamics.model.states, dynamics.graph
        self.centre, self.scale, self.rate = conditions.centre, conditions.scale, conditions.rate
        pivots = [f"<pivot {state}>" for state in self.states]
        self.names = [*dynamics.model.parameter_names, *dynamics.model.signals, *_AIDS, *pivots]
        self._aids = {name: graph.input(name) for name in (*_AIDS, *pivots)}
        self._inputs = [*dynamics.parameters, *dynamics.signals, *self._aids.values()]
        self.coefficients = np.pad(conditions.values, ((0, 0), (0, len(self._aids))))
        self.coefficients[:, self.names.index("<friction>")] = 1.0
        self._slopes: dict[int, list[Value]] = {}  # by the column of the coefficient
        rounded, self.has_friction = self._rounded_switches()
        self.has_switches = bool(rounded)
        drift = replay(dynamics.drift, rounded)
        if forced:
            drift = self._forced(drift, forced)
        drift = replay(drift, {dynamics.time: graph.constant(conditions.time)})
        self._drift = [
            rate - self._aids["<shift>"] * (state - self._aids[pivot])
            for rate, state, pivot in zip(drift, dynamics.state, pivots, strict=True)
        ]

    def control(self, name: str, low: float, high: float) -> Control:
        return Control(self.names.index(name), low, high)

    def changed(self, coefficients: Floats, values: Mapping[str, float | Floats]) -> Floats:
        changed = coefficients.copy()
        for name, value in values.items():
            changed[:, self.names.index(name)] = value
        return changed

    def pivoted(self, coefficients: Floats, pivots: Floats) -> Floats:
        """With the shift acting about these states."""
        return np.hstack([coefficients[:, : -len(self.states)], pivots])

    def scaled(self, states: Floats) -> Floats:
        return (states - self.centre) / self.scale

    def is_measured(self, states: Floats) -> Flags:
        return np.asarray((np.abs(self.scaled(states)) <= _MARGIN).all(axis=-1))

    def is_in_reach(self, states: Floats) -> Flags:
        """So are the origin and the record's mirror image, however far off the record stays."""
        return np.asarray((np.abs(states - self.centre) <= self.reach).all(axis=-1))

    @property
    def reach(self) -> Floats:
        return np.asarray(REACH * self.scale + 2 * np.abs(self.centre))

    def at_rest(self, states: Floats, coefficients: Floats, column: int) -> tuple[Floats, Floats]:
        """The rates without dry friction, and their slopes by each state and one coefficient."""
        dynamics, size = self.conditions.dynamics, len(self.states)
        if column not in self._slopes:
            by = [*dynamics.state, self._inputs[column]]
            self._slopes[column] = flat(jacobian(self._frictionless, by))
        known = {v.label: coefficients[:, i] for i, v in enumerate(self._inputs)}
        known |= {v.label: states[:, i] for i, v in enumerate(dynamics.state)}
        table = np.empty((len(states), size * (size + 2)))
        outputs = evaluate([*self._frictionless, *self._slopes[column]], known | {"clock": 0.0})
        for index, output in enumerate(outputs):
            table[:, index] = output
        return table[:, :size], table[:, size:].reshape(-1, size, size + 1)

    def slopes(self, states: Floats, coefficients: Floats) -> Floats:
        """The Jacobian in scaled states, whose eigenvectors compare one state with another."""
        slopes = self.at_rest(states, coefficients, self.names.index("<shift>"))[1][..., :-1]
        return np.nan_to_num(slopes * self.scale / self.scale[:, None], posinf=0, neginf=0)

    @cached_property
    def fastest(self) -> float:
        """The quickest rate along the record, which an explicit step must resolve."""
        path = self.conditions.path
        slopes = self.slopes(path, np.repeat(self.coefficients[:1], len(path), axis=0))
        return max(self.rate, float(np.quantile(np.abs(np.linalg.eigvals(slopes)).max(1), 0.99)))

    @cached_property
    def stepper(self) -> Stepper:
        return Stepper(self._drift, self.conditions.dynamics.state, self._inputs)

    @cached_property
    def _frictionless(self) -> list[Value]:
        friction = self._aids["<friction>"]
        return replay(self._drift, {friction: friction.graph.constant(0.0)})

    def _rounded_switches(self) -> tuple[dict[Value, Value], bool]:
        """Newton's method needs a slope. Dry friction is a switch that is at its edge at rest."""
        conditions, dynamics = self.conditions, self.conditions.dynamics
        resting = conditions.path * [not state.endswith("'") for state in self.states]
        rounded: dict[Value, Value] = {}
        has_friction = False
        for switch, argument in dynamics.switches.items():
            width = ROUNDING * float(np.ptp(conditions.along(argument, conditions.path))) / 2
            if not (width > 0 and set(dynamics.state) & set(in_order([argument]))):
                continue
            z = replay([argument], rounded)[0] / width
            z = z.apply("if_less", -1.0, -1.0, z.apply("if_less", 1.0, z, 1.0))
            rounded[switch] = z * (15 - z * z * (10 - 3 * z * z)) / 8  # smooth to its second slope
            if not conditions.along(argument, resting).any():
                rounded[switch], has_friction = rounded[switch] * self._aids["<friction>"], True
        return rounded, has_friction

    def _forced(self, drift: list[Value], place: str) -> list[Value]:
        dynamics, model = self.conditions.dynamics, self.conditions.dynamics.model
        size, frequency = self._aids["<force>"], self._aids["<frequency>"]
        angle = frequency * dynamics.graph.input("clock")
        if place in model.leads:
            push, column = size * angle.apply("sin"), model.leads.index(place)
            return [f + row[column] * push for f, row in zip(drift, dynamics.mobility, strict=True)]
        shaken = {}
        for name, signal in zip(model.signals, dynamics.signals, strict=True):
            if name.rstrip("'") == place:
                order = name.count("'")
                wave = size * (angle + order * np.pi / 2).apply("sin")
                shaken[signal] = signal + (wave * frequency**order if order else wave)
        return replay(drift, shaken)
