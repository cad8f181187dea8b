"""Sample paths of the model, by the same RK4 step as the filter's."""

import itertools

import numpy as np

from nsbl import limits
from nsbl.arrays import Floats
from nsbl.compiler.machine import Kernel
from nsbl.compiler.routine import Routine
from nsbl.likelihood import delays
from nsbl.likelihood import schedule as packing
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.lanes import in_blocks
from nsbl.likelihood.schedule import Schedule
from nsbl.likelihood.steps import Step

_LANES = 8
_STEPS_AT_ONCE = 200_000  # bounds the memory that the noise takes


class Simulator:
    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self._kernel = Kernel(_source(dynamics))

    def paths(
        self,
        schedule: Schedule,
        vectors: Floats,
        starts: Floats,
        substeps: int,
        rng: np.random.Generator | None = None,
        loudness: float = 1.0,
    ) -> Floats:
        """(n, rows, states) over one record, from `starts` (n, states). No `rng`, no noise.

        `loudness` scales the user's process noise.
        """
        rows, states = len(schedule.times), starts.shape[1]
        paths = np.empty((len(vectors), rows, states))
        steps = schedule.counts[:, 0] * substeps
        edges = [0, *(1 + np.flatnonzero(np.diff(np.cumsum(steps) // _STEPS_AT_ONCE))), rows]
        history = (schedule.history, schedule.history_starts)
        both = np.hstack([vectors, starts])
        for index, block in enumerate(in_blocks(both, _LANES, both.shape[1]) if states else []):
            members = paths[index * _LANES : (index + 1) * _LANES]
            for first, end in itertools.pairwise(edges):
                shape = (steps[first:end].sum(), self.dynamics.noise_count, _LANES)
                noise = rng.standard_normal(shape) if rng else np.zeros(shape)
                noise[:, : len(self.dynamics.model.noises)] *= loudness
                offsets = np.cumsum(steps[first:end]) - steps[first:end]
                part = np.empty((end - first, states, _LANES))
                arrays = (schedule.rows[first:end], schedule.counts[first:end], offsets)
                self._kernel(end - first, substeps, block, *arrays, *history, noise, part)
                members[:, first:end] = part.transpose(2, 0, 1)[: len(members)]
        return paths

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
            for index, freedom in enumerate(dynamics.freedom):
                if freedom is not None:
                    degrees = dynamics.of_parameters([freedom], vectors)
                    errors[..., index] = rng.standard_t(degrees, sd.shape[:2])
            with np.errstate(all="ignore"):
                is_log, errors = [channel.is_log for channel in channels], sd * errors
                readings = np.where(is_log, readings * np.exp(errors), readings + errors)
        low, high = np.array([channel.limits for channel in channels]).T
        return np.where(np.isfinite(readings), np.clip(readings, low, high), readings)

    def substeps_for(self, schedule: Schedule, vector: Floats, start: Floats, least: int) -> int:
        """Halve the step until that moves the first stretch of the path by under a millionth."""
        head = Schedule(self.dynamics.model, [schedule.records[0].part(0, 200)])
        least = max(least, 33 * self.dynamics.is_timed)  # a function of time may be brief or fast
        coarse = self.paths(head, vector[None], start[None], least)[0]
        while least < limits.SUBSTEPS:
            fine = self.paths(head, vector[None], start[None], 2 * least)[0]
            least *= 2
            with np.errstate(invalid="ignore"):
                change = np.abs(fine - coarse).max(axis=0)
            # A jump in the model converges too slowly to reach a millionth.
            tolerance = 1e-3 if self.dynamics.switches and least >= 32 else 1e-6
            if (change <= tolerance * np.abs(fine).max(axis=0)).all():
                break
            coarse = fine
        return least


def _source(dynamics: Dynamics) -> str:
    """The block of parameters and states is left holding the state after the last row."""
    arrays = ("block", "rows", "counts", "offsets", *delays.ARRAYS, "noise", "path")
    code = Routine(("length", "substeps"), arrays, _LANES)
    step, count = Step(dynamics), dynamics.noise_count
    normals, delayed = dynamics.inputs("normal", count), delays.Reader(code, dynamics)
    for slot, value in enumerate([*dynamics.parameters, *dynamics.state]):
        code.set(value.label, code.read_lanes("block", slot))
    delayed.begin(0)
    with code.loop(0, code.arguments["length"]) as row:
        packing.load_row(code, dynamics.model, row)
        for slot, value in enumerate(dynamics.state):
            code.write_lanes(
                "path", code.index(row, len(dynamics.state), slot), code.get(value.label)
            )
        with packing.substeps(code, packing.set_step(code, row)) as substep:
            position = code.builder.add(code.read_integer("offsets", row), substep)
            for slot, normal in enumerate(normals):
                code.set(normal.label, code.read_lanes("noise", code.index(position, count, slot)))
            delayed.over_step()
            code.assign(dict(zip(dynamics.state, step.path(normals), strict=True)))
    for slot, value in enumerate(dynamics.state, start=len(dynamics.parameters)):
        code.write_lanes("block", slot, code.get(value.label))
    return code.source()
