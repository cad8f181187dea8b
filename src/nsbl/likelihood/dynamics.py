"""A model solved for its highest derivatives: dx = f dt + G dW, y = h + sensor noise."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from nsbl.arrays import Flags, Floats
from nsbl.equations.language.algebra import linear_parts
from nsbl.equations.language.expression import ZERO
from nsbl.equations.model import TIME, Model
from nsbl.errors import InputError, listing
from nsbl.likelihood.compiler.calculus import Matrix, inverse, jacobian
from nsbl.likelihood.compiler.graph import Graph, Value, dot, evaluate, in_order, replay
from nsbl.likelihood.sensors.registry import SENSORS
from nsbl.likelihood.tracing import Tracer
from nsbl.streams import fixed_stream

_NEXT_TO_NOTHING = 1e-12


class Dynamics:
    def __init__(self, model: Model) -> None:
        self.model, self.graph = model, Graph()
        self.parameters = self.inputs("parameter", len(model.parameters))
        self.state = self.inputs("state", len(model.states))
        self.signals = self.inputs("signal", len(model.signals))
        self.time = self.graph.input("time")
        names = (*model.parameter_names, *model.states, *model.signals, TIME)
        values = (*self.parameters, *self.state, *self.signals, self.time)
        self.trace = Tracer(self.graph, dict(zip(names, values, strict=True)))
        self.trace.levels = set(self.state)

        mobility, noise_of = self._solve() if model.equations else ({}, {})
        zero, own = self.graph.constant(0.0), model.own_states
        self.random_effects = [
            self.trace.values[parameter.random_effect] for parameter in model.each
        ]
        self.jumps = self._jumps()  # the state once a row has been read
        # The disturbances' states stand still here: `processes` moves them.
        self.drift = [self.trace.values[s + "'"] if s in own else zero for s in model.states]
        # How a force added to each equation moves each state.
        self.mobility = [mobility.get(s + "'", [zero] * len(model.leads)) for s in model.states]
        self.diffusion: Matrix = [
            list(noise_of.get(state + "'", [zero] * len(model.noises))) for state in model.states
        ]
        for signal, size in model.input_noises:
            slopes = jacobian(self.drift, [self.trace.values[signal]])
            for row, [slope] in zip(self.diffusion, slopes, strict=True):
                row.append(slope * self.trace(size))
        for loose, size in model.slacks:
            for row, state in zip(self.diffusion, model.states, strict=True):
                row.append(self.trace(size) if state == loose else zero)
        whites = (*model.noises, *model.input_noises, *model.slacks)
        self.noise_count = len(whites) + len(self.state) - len(own)
        self.delays = [self.trace(delay.length) for delay in model.delays]
        self.switches = dict(self.trace.switches)
        self.levels = [i for i, state in enumerate(self.state) if state in self.trace.rooted]
        self.has_kinks = bool(self.switches or self.levels)
        # The Jacobian of the drift, row by row.
        self.drift_slopes = [slope for row in self.slopes(self.drift) for slope in row]
        self.is_linear = not set(self.state) & set(in_order(self.drift_slopes))
        self.slope_cost = len(in_order([*self.drift, *self.drift_slopes]))
        self.kernels: dict[Hashable, Any] = {}  # compiled from this model, by their options

        noises = [entry for row in self.diffusion for entry in row]
        self.is_timed = self.time in in_order([*self.drift, *noises])

        self.readings: list[Value] = []
        self.outputs: list[Value] = []  # on the scale at which the channel is compared
        for channel in model.channels:
            value, error = self.trace(channel.value), self.trace(channel.error)
            self.readings.append(value * error.apply("exp") if channel.is_log else value + error)
            if channel.is_log and channel.limits[0] > 0:  # nothing at all is under the limit too
                value = value.apply(
                    "if_less",
                    _NEXT_TO_NOTHING * channel.limits[0],
                    _NEXT_TO_NOTHING * channel.limits[0],
                    value,
                )
            self.outputs.append((value.apply("log") if channel.is_log else value) + error)
        self.sensors = [SENSORS[channel.distribution] for channel in model.channels]
        self.freedom = [self.trace(channel.freedom or ZERO) for channel in model.channels]
        self.output_jacobian = self.slopes(self.outputs)
        self.sensor_noise = [self.trace(channel.noise) for channel in model.channels]
        self.initial_mean = [
            self.trace(model.initial[state].mean if state in model.initial else ZERO)
            for state in model.states
        ]
        # Each population's centre and spread, on the scale on which it is normal.
        self.centres = [
            self.trace(each.centre).apply("log") if each.is_log else self.trace(each.centre)
            for each in model.each
        ]
        self.spreads = [self.trace(each.spread) for each in model.each]
        # The columns of a root of the covariance that a population of starts adds.
        self.initial_roots = [list(map(self.trace, column)) for column in model.initial_roots]

    @cached_property
    def is_acting(self) -> Flags:
        """Whether each parameter does more than set the size or the tails of a noise."""
        moving = [*self.drift, *self.outputs, *self.initial_mean, *self.delays, *self.jumps]
        used = set(
            in_order(replay(moving, dict.fromkeys(self.random_effects, self.graph.constant(0))))
        )
        return np.array([parameter in used for parameter in self.parameters], dtype=bool)

    @cached_property
    def is_nonlinear_in(self) -> Flags:
        """For each parameter, whether its effect on the equations depends on any of the user's."""
        pairs = zip(self.parameters, self.model.parameters, strict=True)
        own = {value for value, parameter in pairs if not parameter.is_added}
        slopes = jacobian([*self.drift, *self.outputs], self.parameters)
        return np.array([not own.isdisjoint(in_order(one)) for one in zip(*slopes, strict=True)])

    def __reduce__(self) -> tuple[Any, ...]:
        return Dynamics, (self.model,)

    def slopes(self, outputs: Sequence[Value]) -> Matrix:
        """The Jacobian in the state, without the random effects, which a filter is told."""
        unused = self.graph.input("unused")
        return jacobian(outputs, [unused if x in self.random_effects else x for x in self.state])

    def gains(self, place: str) -> list[Value]:
        """How the drift, and then the outputs, follow a term in this equation or this reading."""
        model, zero = self.model, self.graph.constant(0.0)
        if place in model.leads:
            return [row[model.leads.index(place)] for row in self.mobility] + [zero] * len(
                self.outputs
            )
        gains = [zero] * (len(self.state) + len(self.outputs))
        channel = model.channels[index := model.columns.index(place)]
        gains[len(self.state) + index] = (
            1.0 / self.trace(channel.value) if channel.is_log else zero + 1
        )
        return gains

    def starting_states(
        self, vectors: Floats, random_effects: Floats, time: Floats, signals: Floats
    ) -> Floats:
        """The states that [initial] gives for these random effects, and 0 where it is silent."""
        states = np.zeros((*random_effects.shape[:-1], len(self.state)))
        states[..., [self.state.index(random_effect) for random_effect in self.random_effects]] = (
            random_effects
        )
        return states + self.evaluate(self.initial_mean, vectors, time, states, signals)

    def _jumps(self) -> list[Value]:
        """Takes the impulses out of the highest derivatives, since they act only at the rows."""
        model, values = self.model, self.trace.values
        after = {name: self.trace(value) for name, value in model.resets}
        after = dict(zip(model.states, self.state, strict=True)) | after
        amounts = [values[name] for name in model.impulses]
        nothing = dict.fromkeys(amounts, self.graph.constant(0.0))
        for lead in model.leads if amounts else ():
            [gains] = jacobian([values[lead]], amounts)
            after[lead[:-1]] = dot(gains, amounts, after[lead[:-1]])
            [values[lead]] = replay([values[lead]], nothing)
        return list(after.values())

    def inputs(self, kind: str, count: int) -> list[Value]:
        return [self.graph.input((kind, index)) for index in range(count)]

    def evaluate(
        self,
        outputs: Sequence[Value],
        parameters: Floats,
        times: Floats,
        states: Floats,
        signals: Floats,
    ) -> Floats:
        """(..., outputs), for arguments whose last axis runs over their names."""
        known: dict[Any, Any] = {"time": times}
        groups = {"parameter": parameters, "state": states, "signal": signals}
        for kind, array in groups.items():
            known |= {(kind, index): array[..., index] for index in range(array.shape[-1])}
        shape = np.broadcast_shapes(np.shape(times), *(a.shape[:-1] for a in groups.values()))
        table = np.empty((*shape, len(outputs)))
        for index, column in enumerate(evaluate(outputs, known)):
            table[..., index] = column
        return table

    def of_parameters(self, outputs: Sequence[Value], parameters: Floats) -> Floats:
        return self.evaluate(outputs, parameters, np.zeros(()), np.empty(0), np.empty(0))

    def _solve(self) -> tuple[dict[str, list[Value]], dict[str, list[Value]]]:
        """Give each highest derivative its drift; return its rows of the inverse mass and of G."""
        model = self.model
        forms = [linear_parts(eq.residual, {*model.leads, *model.noises}) for eq in model.equations]

        def column(name: str) -> list[Value]:
            return [self.trace(form.get(name, ZERO)) for form in forms]

        mass = [list(row) for row in zip(*map(column, model.leads), strict=True)]
        self._check_solvable(mass)
        rows = dict(zip(model.leads, inverse(mass), strict=True))
        forces = [
            self.trace(equation.force) - rest
            for equation, rest in zip(model.equations, column(""), strict=True)
        ]
        self.trace.values |= {lead: dot(row, forces) for lead, row in rows.items()}
        return rows, {
            lead: [-dot(row, column(noise)) for noise in model.noises] for lead, row in rows.items()
        }

    def _check_solvable(self, mass: Matrix) -> None:
        """The mass matrix must have full rank somewhere; try it at arbitrary points."""
        size, rng = len(mass), fixed_stream()
        sizes = (len(self.parameters), 1, len(self.state), len(self.signals))
        parameters, times, states, signals = (rng.uniform(0.1, 0.9, (16, n)) for n in sizes)
        entries = [entry for row in mass for entry in row]
        trials = self.evaluate(entries, parameters, times[:, 0], states, signals)
        trials = trials[np.isfinite(trials).all(axis=1)].reshape(-1, size, size)
        for axis in (1, 2) * 4:  # equilibrate, so that units do not look like a lost rank
            trials = trials / np.maximum(np.abs(trials).max(axis=axis, keepdims=True), 1e-300)
        if len(trials) and (np.linalg.matrix_rank(trials, rtol=1e-13) < size).all():
            fault = f"the equations cannot be solved for {listing(self.model.leads)}"
            remedy = "Their coefficients are zero or dependent; check for a repeated equation."
            raise InputError("[model] equations", fault, remedy)
