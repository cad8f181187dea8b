"""Sample paths of the model, by the same steps as the filter's."""

import itertools
from dataclasses import replace
from typing import cast

import numpy as np

from nsbl import limits
from nsbl.arrays import Floats, Integers
from nsbl.likelihood import delays, history, processes, surroundings
from nsbl.likelihood import schedule as packing
from nsbl.likelihood.compiler.calculus import flat
from nsbl.likelihood.compiler.graph import Value
from nsbl.likelihood.compiler.machine import Kernel
from nsbl.likelihood.compiler.routine import Routine
from nsbl.likelihood.compiler.vectors import INTEGER
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.integrators.flow import ExplicitIntegrator, Field, Integrator
from nsbl.likelihood.lanes import check_width, in_blocks
from nsbl.likelihood.schedule import Schedule
from nsbl.likelihood.scheme import INTEGRATORS, Scheme
from nsbl.likelihood.sensors.counts import Count
from nsbl.likelihood.sensors.shocks import Shocks
from nsbl.likelihood.update import covariance_inputs

_LANES = 8
_MOST_KICKS = 16  # in a gap, for each substep, where the integrator chooses its own steps
FINE_AND_STIFF = Scheme(8, "stiff")
_FIRST_ROW = np.zeros(1, np.int64)
_STEPS_AT_ONCE = 200_000  # bounds the memory that the noise takes


class Simulator:
    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics

    def _kernel(self, integrator: str) -> Kernel:
        kernels = self.dynamics.kernels
        if integrator not in kernels:
            kernels[integrator] = Kernel(_source(self.dynamics, integrator))
        kernel: Kernel = kernels[integrator]
        return kernel

    def paths(
        self,
        schedule: Schedule,
        vectors: Floats,
        starts: Floats,
        scheme: Scheme,
        rng: np.random.Generator | None = None,
        loudness: float = 1.0,
        restarts: Integers = _FIRST_ROW,
    ) -> Floats:
        """(n, rows, states) over one record, from `starts` (n, states). No `rng`, no noise.

        `loudness` scales the user's process noise. With `restarts`, the path begins anew at each
        of those rows, from `starts` (n, rows, states), which also hold its past. It is NaN before
        the first.
        """
        rows, states = len(schedule.times), starts.shape[-1]
        paths, begins = np.full((len(vectors), rows, states), np.nan), np.zeros(rows, np.int64)
        starts = starts if starts.ndim == 3 else starts[:, None]
        paths[:, restarts], begins[restarts] = starts[:, restarts], 1
        model = self.dynamics.model
        substeps = (scheme := scheme.suited(self.dynamics)).substeps
        counts, normals, loud = schedule.counts, self.dynamics.noise_count, len(model.noises)
        if not scheme.is_explicit:
            counts, normals, loud = np.minimum(counts, _MOST_KICKS), states, len(model.own_states)
        steps = counts[:, 0] * substeps
        edges = [0, *(1 + np.flatnonzero(np.diff(np.cumsum(steps) // _STEPS_AT_ONCE))), rows]
        if self.dynamics.events or model.pasts:  # what these keep in mind does not outlast a call
            edges = [0, rows]
        inputs = (schedule.history, schedule.history_starts)
        if model.is_static:  # its only states are random effects, which never move
            return paths[:, np.maximum.accumulate(np.arange(rows) * begins)]
        check_width(vectors, len(self.dynamics.parameters))
        check_width(paths[:, 0], len(self.dynamics.state))
        kernel, both = self._kernel(scheme.integrator), np.hstack([vectors, paths[:, 0]])
        for index, block in enumerate(in_blocks(both, _LANES, both.shape[1])):
            members = paths[index * _LANES : (index + 1) * _LANES]
            lanes = np.arange(_LANES) % len(members)
            own = index * _LANES + lanes
            for first, end in itertools.pairwise(edges):
                shape = (steps[first:end].sum(), normals, _LANES)
                noise = rng.standard_normal(shape) if rng else np.zeros(shape)
                noise[:, :loud] *= loudness
                if rng and (shocks := self._shocks(vectors[own], end - first, rng)) is not None:
                    noise *= np.repeat(shocks, steps[first:end], axis=0)[:, None]
                offsets = np.cumsum(steps[first:end]) - steps[first:end]
                part = np.ascontiguousarray(members[lanes, first:end].transpose(1, 2, 0))
                arrays = (schedule.rows[first:end], counts[first:end], offsets, begins[first:end])
                kept = restarts[-1] + 2
                slots, past = history.room(self.dynamics, schedule, substeps, _LANES, kept)
                for table in past:
                    history.remember(
                        table, self.dynamics, schedule, vectors[own], starts[own, : kept - 1]
                    )
                further = (*past, *schedule.doses)
                kernel(
                    end - first, substeps, *slots, block, *arrays, *inputs, noise, part, *further
                )
                members[:, first:end] = part.transpose(2, 0, 1)[: len(members)]
        return paths

    def _shocks(self, vectors: Floats, rows: int, rng: np.random.Generator) -> Floats | None:
        """(rows, n): the factors on each row's process noise, if the system takes shocks."""
        for sensor, shape in zip(self.dynamics.sensors, self.dynamics.freedom, strict=True):
            if isinstance(sensor, Shocks):
                shares = self.dynamics.of_parameters([shape], vectors)[:, 0]
                return sensor.factors(shares, rows, rng)
        return None

    def measure(
        self, schedule: Schedule, vectors: Floats, paths: Floats, rng: np.random.Generator | None
    ) -> Floats:
        """(n, rows, channels): what the sensors read along these paths. No `rng`, no noise.

        A reading that has a period is not wrapped, so that bands can be taken from these.
        """
        dynamics, channels = self.dynamics, self.dynamics.model.channels
        wanted = [*dynamics.readings, *dynamics.sensor_noise]
        signals = schedule.signals_for(dynamics, vectors)
        table = dynamics.evaluate(wanted, vectors[:, None], schedule.times, paths, signals)
        readings, sd = np.split(table, 2, axis=-1)
        if rng is not None:
            errors = rng.standard_normal(sd.shape)
            for index, sensor in enumerate(dynamics.sensors):
                freedom = dynamics.of_parameters([dynamics.freedom[index]], vectors)
                if isinstance(sensor, Count):
                    readings[..., index] = sensor.draws(readings[..., index], freedom, rng)
                else:
                    errors[..., index] = sensor.errors(errors[..., index], freedom, rng)
            with np.errstate(all="ignore"):
                is_log, errors = [channel.is_log for channel in channels], sd * errors
                readings = np.where(is_log, readings * np.exp(errors), readings + errors)
        low, high = np.array([channel.limits for channel in channels]).T
        return np.where(np.isfinite(readings), np.clip(readings, low, high), readings)

    def scheme_for(self, schedule: Schedule, vector: Floats, start: Floats, least: int) -> Scheme:
        """Halve the step until that moves the first stretch of the path by under a millionth."""
        head = Schedule(self.dynamics.model, [schedule.records[0].part(0, 200)])
        scheme = Scheme(max(least, 33 * self.dynamics.is_timed))  # which may be brief or fast
        if self.dynamics.model.is_map:
            return scheme.suited(self.dynamics)
        if self.dynamics.model.is_large:
            return FINE_AND_STIFF
        coarse = self.paths(head, vector[None], start[None], scheme)[0]
        while scheme.substeps < limits.SUBSTEPS and not schedule.is_uneven:
            scheme = replace(scheme, substeps=2 * scheme.substeps)
            fine = self.paths(head, vector[None], start[None], scheme)[0]
            with np.errstate(invalid="ignore"):
                change = np.abs(fine - coarse).max(axis=0)
            if (change <= 1e-6 * np.abs(fine).max(axis=0)).all():
                return scheme
            coarse = fine
        return FINE_AND_STIFF


def _source(dynamics: Dynamics, name: str) -> str:
    """The block of parameters and states is left holding the state after the last row."""
    arrays = ("block", "rows", "counts", "offsets", "begins", *delays.ARRAYS, "noise", "path")
    code = surroundings.routine(dynamics, ("length", "substeps"), arrays, _LANES)

    def jump(after: list[Value]) -> None:
        code.assign({x: new for x, new in zip(dynamics.state, after, strict=True) if new is not x})

    field = Field(dynamics, dynamics.model.is_large)
    around = surroundings.Surroundings(code, field, jump, [])
    integrator = INTEGRATORS[name](code, field, around)
    is_explicit = Scheme(integrator=name).is_explicit
    count = dynamics.noise_count if is_explicit else len(dynamics.state)
    normals = dynamics.inputs("normal", count)
    for slot, value in enumerate([*dynamics.parameters, *dynamics.state]):
        code.set(value.label, code.read_lanes("block", slot))
    code.set("abandoned", 0.0)
    around.delayed.begin(0)
    integrator.begin()
    if dynamics.events or dynamics.model.pasts:  # for the rows before the first restart
        packing.load_row(code, dynamics.model, INTEGER(0))
        around.resume(INTEGER(0))
    with code.loop(0, code.arguments["length"]) as row:
        packing.load_row(code, dynamics.model, row)
        with code.when_nonzero(code.read_integer("begins", row)):
            for slot, value in enumerate(dynamics.state):
                origin = code.read_lanes("path", code.index(row, len(dynamics.state), slot))
                code.set(value.label, origin)
            code.set("abandoned", 0.0)
            integrator.begin()
            around.resume(row)
        around.history.at_row()
        for slot, value in enumerate(dynamics.state):
            code.write_lanes(
                "path", code.index(row, len(dynamics.state), slot), code.get(value.label)
            )
        jump(dynamics.jumps)
        steps = packing.set_step(code, row)
        around.after_row()
        code.set("interval", code.get("step"))
        with packing.substeps(code, steps) as substep:
            position = code.builder.add(code.read_integer("offsets", row), substep)
            for slot, normal in enumerate(normals):
                code.set(normal.label, code.read_lanes("noise", code.index(position, count, slot)))
            if is_explicit:
                around.over_step()
                after = cast(ExplicitIntegrator, integrator).path(normals)
                code.assign(dict(zip(dynamics.state, after, strict=True)))
            else:
                _follow_and_kick(code, dynamics, integrator, normals)
    for slot, value in enumerate(dynamics.state, start=len(dynamics.parameters)):
        code.write_lanes("block", slot, code.get(value.label))
    return code.source()


def _follow_and_kick(
    code: Routine, dynamics: Dynamics, integrator: Integrator, normals: list[Value]
) -> None:
    """A noise held over the step would miss a fast state's spread, so that is drawn at its end."""
    covariance = covariance_inputs(dynamics, dynamics.model.is_large)
    code.set("start", code.get("offset"))
    code.assign(dict.fromkeys(flat(covariance), dynamics.graph.constant(0.0)))
    with integrator.steps(code.arguments["substeps"]) as flow:
        after = [*flow.mean, *flat(flow.spread(covariance))]
        code.assign(dict(zip([*dynamics.state, *flat(covariance)], after, strict=True)))
    if not dynamics.model.is_large:
        kicks = zip(dynamics.state, processes.kicks(covariance, normals), strict=True)
        code.assign({state: state + kick for state, kick in kicks})
    code.set("step", code.get("interval"))
