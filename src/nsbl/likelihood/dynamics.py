"""A model solved for its highest derivatives: dx = f dt + G dW, y = h + sensor noise."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nsbl import limits
from nsbl.arrays import Flags, Floats
from nsbl.equations.language.algebra import linear_parts
from nsbl.equations.language.expression import ZERO
from nsbl.equations.model import TIME, Event, Model
from nsbl.equations.structure import higher_index
from nsbl.errors import InputError, listing
from nsbl.likelihood.compiler.calculus import Matrix, flat, inverse, jacobian
from nsbl.likelihood.compiler.graph import Graph, Value, dot, evaluate, in_order, replay
from nsbl.likelihood.compiler.roots import are_linear, roots
from nsbl.likelihood.sensors.registry import WITH_DISTURBANCES
from nsbl.likelihood.tracing import Tracer
from nsbl.streams import fixed_stream

_NEXT_TO_NOTHING = 1e-12


@dataclass(frozen=True)
class Jump:
    """An event, or the landing of the late impulse with the index `dose`."""

    gap: Value
    after: list[Value]  # every state
    targets: tuple[int, ...]
    is_strict: bool
    dose: int | None = None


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
        self.trace.levels = set() if model.is_map else set(self.state)
        if model.constraints:
            self._solve_constraints()

        mobility, noise_of = self._solve() if model.equations else ({}, {})
        zero, own = self.graph.constant(0.0), model.own_states
        self.random_effects = [
            self.trace.values[parameter.random_effect] for parameter in model.each
        ]
        self.told = [self.trace.values[name] for name in model.told]
        self.lags = [self.trace(length) for _, length in model.lags]
        self.lengths = [self.trace(past.length) for past in model.pasts]
        self.events = self._landings()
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
        self.events += map(self._event, model.events)
        # Those that are located within a step, which a map has none of.
        self.switches = {} if model.is_map else dict(self.trace.switches)
        self.stairs = {} if model.is_map else dict(self.trace.stairs)
        self.levels = [i for i, state in enumerate(self.state) if state in self.trace.rooted]
        self.has_kinks = bool(self.switches or self.stairs or self.events or self.levels)
        # The Jacobian of the drift, row by row.
        self.drift_slopes = [slope for row in self.slopes(self.drift) for slope in row]
        self.is_linear = not set(self.state) & set(in_order(self.drift_slopes))
        self.slope_cost = len(in_order([*self.drift, *self.drift_slopes]))
        self.kernels: dict[Hashable, Any] = {}  # compiled from this model, by their options

        noises = [entry for row in self.diffusion for entry in row]
        self.is_timed = self.time in in_order([*self.drift, *noises]) and not model.is_map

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
        self.sensors = [WITH_DISTURBANCES[channel.distribution] for channel in model.channels]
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
        moving += [*self.timing, *(value for event in self.events for value in event.after)]
        used = set(
            in_order(replay(moving, dict.fromkeys(self.random_effects, self.graph.constant(0))))
        )
        return np.array([parameter in used for parameter in self.parameters], dtype=bool)

    @cached_property
    def is_nonlinear_in(self) -> Flags:
        """For each parameter, whether its effect on the equations depends on any of the user's."""
        declared = zip(self.parameters, self.model.parameters, strict=True)
        own = {value for value, parameter in declared if not parameter.is_added}
        slopes = jacobian([*self.drift, *self.outputs], self.parameters)
        timing, pairs = set(in_order(self.timing)), zip(self.parameters, *slopes, strict=True)
        return np.array([p in timing or not own.isdisjoint(in_order(one)) for p, *one in pairs])

    @property
    def timing(self) -> list[Value]:
        """What says when things happen: the delays, the lags and the events' conditions."""
        return [*self.lengths, *self.lags, *(event.gap for event in self.events)]

    def __reduce__(self) -> tuple[Any, ...]:
        return Dynamics, (self.model,)

    def slopes(self, outputs: Sequence[Value]) -> Matrix:
        """The Jacobian in the state, without those that a filter is told."""
        unused = self.graph.input("unused")
        return jacobian(outputs, [unused if x in self.told else x for x in self.state])

    def rate_of(self, value: Value) -> Value:
        """Its derivative along the motion, with the signals and the past held."""
        [[in_time, *in_state]] = jacobian([value], [self.time, *self.state])
        return dot(in_state, self.drift, in_time)

    def recalled(self, state: str) -> list[Value]:
        """The kernel's variables for a state of the past over a step: a cubic, like a signal."""
        return self.inputs(f"cubic {state}", 4)

    def next_dose(self, index: int) -> list[Value]:
        """The kernel's variables for a late dose: when it is due, its amount, and the infusion."""
        return self.inputs(f"next dose {index}", 3)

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
        nothing = {values[name]: self.graph.constant(0.0) for name in model.impulses}
        amounts = [values[name] for name in model.impulses if name not in dict(model.lags)]
        for lead in model.leads if nothing else ():
            [gains] = jacobian([values[lead]], amounts)
            after[lead[:-1]] = dot(gains, amounts, after[lead[:-1]]) if gains else after[lead[:-1]]
            [values[lead]] = replay([values[lead]], nothing)
        return list(after.values())

    def _landings(self) -> list[Jump]:
        """An impulse that is late lands between the rows, as an event in time."""
        model, values, found = self.model, self.trace.values, []
        for index, (name, _) in enumerate(model.lags):
            (due, amount, _), after = self.next_dose(index), list(self.state)
            for lead in model.leads:
                [[gain]] = jacobian([values[lead]], [values[name]])
                after[model.states.index(lead[:-1])] += gain * amount
            targets = tuple(i for i, x in enumerate(after) if x is not self.state[i])
            found.append(Jump(self.time - due, after, targets, True, index))
        return found

    def _event(self, event: Event) -> Jump:
        changes = {self.model.states.index(name): self.trace(x) for name, x in event.jumps}
        after = [changes.get(index, x) for index, x in enumerate(self.state)]
        return Jump(self.trace(event.gap), after, tuple(changes), event.is_strict)

    def _solve_constraints(self) -> None:
        """Give each algebraic unknown its value, as a function of the state."""
        model, trace = self.model, self.trace
        unknowns, place = self.inputs("algebraic", len(model.algebraic)), model.constraints[0].place
        trace.values |= dict(zip(model.algebraic, unknowns, strict=True))
        residuals = [trace(constraint.residual) for constraint in model.constraints]
        for nodes in (trace.switches, trace.stairs):  # those in an unknown are not located
            for node in [node for node in nodes if not set(unknowns).isdisjoint(in_order([node]))]:
                del nodes[node]
        rng = fixed_stream()
        anywhere = {x: self.graph.constant(rng.uniform(0.1, 0.9)) for x in unknowns}
        if not self._has_full_rank(
            [replay(row, anywhere) for row in jacobian(residuals, unknowns)]
        ):
            raise higher_index(place, model.algebraic)
        if len(unknowns) > limits.NONLINEAR_ALGEBRAIC and not are_linear(residuals, unknowns):
            fault = f"nonlinear constraints may fix at most {limits.NONLINEAR_ALGEBRAIC} unknowns"
            raise InputError("[model] algebraic", fault, "Solve some by hand, as helpers.")
        guesses = [model.guesses[n].mean if n in model.guesses else ZERO for n in model.algebraic]
        solved = roots(residuals, unknowns, list(map(trace, guesses)))
        trace.values |= dict(zip(model.algebraic, solved, strict=True))
        # At values of any size and sign. Which of them can occur is not yet known.
        trials = self._at_random(
            solved, lambda shape: np.sinh(4 * rng.standard_normal(shape)), 1024
        )
        if np.isnan(trials).any(axis=1).all():
            fault = f"no value of {listing(model.algebraic)} was found that meets the constraints"
            remedy = "Check the signs, or give a first guess under [initial]."
            raise InputError(place, fault, remedy)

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
        if not self._has_full_rank(mass):
            fault = f"the equations cannot be solved for {listing(map(model.title, model.leads))}"
            remedy = "Their coefficients are zero or dependent; check for a repeated equation."
            raise InputError("[model] equations", fault, remedy)
        rows = dict(zip(model.leads, inverse(mass), strict=True))
        forces = [
            self.trace(equation.force) - rest
            for equation, rest in zip(model.equations, column(""), strict=True)
        ]
        self.trace.values |= {lead: dot(row, forces) for lead, row in rows.items()}
        return rows, {
            lead: [-dot(row, column(noise)) for noise in model.noises] for lead, row in rows.items()
        }

    def _at_random(
        self, outputs: Sequence[Value], draw: Callable[[tuple[int, int]], Floats], count: int
    ) -> Floats:
        sizes = (len(self.parameters), 1, len(self.state), len(self.signals))
        parameters, times, states, signals = (draw((count, size)) for size in sizes)
        return self.evaluate(outputs, parameters, times[:, 0], states, signals)

    def _has_full_rank(self, matrix: Matrix) -> bool:
        """Somewhere; it is tried at arbitrary points."""
        size, rng = len(matrix), fixed_stream()
        trials = self._at_random(flat(matrix), lambda shape: rng.uniform(0.1, 0.9, shape), 16)
        trials = trials[np.isfinite(trials).all(axis=1)].reshape(-1, size, size)
        for axis in (1, 2) * 4:  # equilibrate, so that units do not look like a lost rank
            trials = trials / np.maximum(np.abs(trials).max(axis=axis, keepdims=True), 1e-300)
        return not len(trials) or bool((np.linalg.matrix_rank(trials, rtol=1e-13) == size).any())
