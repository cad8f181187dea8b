"""The compiled filter's log-likelihood. A static regression is the case of no states."""

import hashlib
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from nsbl import limits
from nsbl.arrays import Floats
from nsbl.compiler.graph import in_order
from nsbl.compiler.machine import Kernel, has_wide_registers
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.filter_kernel import SCHEDULE, TOTALS, filter_source
from nsbl.likelihood.lanes import in_blocks, run_blocks, thread_count
from nsbl.likelihood.schedule import Schedule

_HALVING_TOLERANCE = 0.1
_ROWS_WORTH_ONE_LANE = 100_000  # beyond this, idle lanes waste too much memory
_WORK_IN_A_PIECE = 10**10  # operations for each thread: some tenths of a second
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_NOTHING = np.empty(0)


@dataclass(frozen=True)
class Starts:
    """Each record's initial state, (records, states), where [initial] does not give it."""

    mean: Floats
    sd: Floats


def lanes_for(dynamics: Dynamics) -> int:
    """A small model waits on each step's chain of operations, which a second register fills."""
    return 16 if len(dynamics.state) <= 4 and has_wide_registers() else 8


def compile_filter(dynamics: Dynamics, lanes: int) -> Kernel:
    return Kernel(filter_source(dynamics, lanes))


@dataclass(frozen=True)
class Filter:
    """A vector may go on, after the parameters, with two aids to the search for the mode.

    They are a slack for each state, which is the sd of extra process noise, and then a shift of
    each state's initial mean.
    """

    dynamics: Dynamics
    kernel: Kernel
    lanes: int
    schedule: Schedule
    starts: Starts
    substeps: int = 1
    roughness: ClassVar[float] = 0.0

    @cached_property
    def identity(self) -> tuple[str, int, int]:
        digest = hashlib.sha256(self._start_table.tobytes() + self.schedule.digest)
        digest.update(self.kernel.digest)
        return digest.hexdigest(), self.schedule.observations, self.substeps

    @cached_property
    def _start_table(self) -> Floats:
        model = self.dynamics.model
        applies = np.array([[record.is_from_start] for record in self.schedule.records])
        is_given = applies & np.array(
            [state in model.initial for state in model.states], dtype=bool
        )
        is_given[:, len(model.own_states) :] |= np.array(
            [not process.pace for process in model.processes for _ in process.states], dtype=bool
        )  # a steady process is as uncertain at one time as at another
        given_sd = [model.initial[s].sd if s in model.initial else 0.0 for s in model.states]
        mean = np.where(is_given, 0.0, self.starts.mean)
        return np.hstack([applies, mean, np.where(is_given, given_sd, self.starts.sd) ** 2])

    @cached_property
    def cost(self) -> int:
        """Roughly, the floating-point operations that one vector takes."""
        dynamics, n, own = (
            self.dynamics,
            len(self.dynamics.state),
            len(self.dynamics.model.own_states),
        )
        step = 4 * len(in_order([*dynamics.drift, *dynamics.drift_slopes])) + 8 * n**2 * own
        update = len(in_order(dynamics.outputs)) + len(dynamics.outputs) * (30 + 2 * n**2)
        return self.schedule.steps * (self.substeps * step + update)

    @property
    def piece_size(self) -> int:
        return self.lanes * thread_count() * max(1, _WORK_IN_A_PIECE // (self.lanes * self.cost))

    def __call__(self, vectors: Floats) -> Floats:
        return self._sum(self._parts(self._run(vectors)))

    @cached_property
    def innovation_count(self) -> int:
        return int(self.schedule.is_observed.sum()) * len(self.dynamics.outputs)

    def innovations(self, vectors: Floats) -> tuple[Floats, Floats]:
        """Row by row, with zeros for a missing channel. Meaningless for a vector that diverges."""
        table = np.empty((self.innovation_count, 2, -(-len(vectors) // self.lanes) * self.lanes))
        values = self._sum(self._parts(self._run(vectors, innovations=table)))
        return values, table.transpose(1, 0, 2)[:, :, : len(vectors)]

    def standardised_errors(self, vectors: Floats) -> Floats:
        """(observed rows, channels, n): each prediction error over its sd, or 0 if missing."""
        errors, log_variances = self.innovations(vectors)[1]
        table: Floats = errors * np.exp(-0.5 * log_variances)
        return table.reshape(-1, len(self.dynamics.outputs), len(vectors))

    def predictions(self, vectors: Floats) -> tuple[Floats, Floats]:
        """The state's mean (n, rows, states) and covariance at each row, before it is taken in."""
        if self.lanes > 1 and len(self.schedule.times) > _ROWS_WORTH_ONE_LANE:
            narrow = replace(self, kernel=compile_filter(self.dynamics, 1), lanes=1)
            return narrow.predictions(vectors)
        n, lanes = len(self.dynamics.state), self.lanes
        upper = np.triu_indices(n)
        shape = (len(self.schedule.times), -(-len(vectors) // lanes), n + len(upper[0]), lanes)
        table = np.full(shape, np.nan)
        self._run(vectors, moments=table)
        index = np.arange(len(vectors))
        packed = table[:, index // lanes, :, index % lanes]
        covariance = np.empty((*packed.shape[:2], n, n))
        covariance[:, :, upper[0], upper[1]] = covariance[:, :, upper[1], upper[0]] = packed[
            ..., n:
        ]
        return packed[..., :n], covariance

    def along(
        self, vector: Floats, states: Floats, most: int
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The arguments of `Dynamics.evaluate` on about `most` rows of a path through the data."""
        schedule = self.schedule
        copies = 32 if self.dynamics.is_timed else 1  # a function of time acts between rows too
        rows = np.arange(len(states) * copies)[:: -(-len(states) * copies // most)] // copies
        fractions = np.arange(len(rows)) * _GOLDEN_RATIO % 1 * self.dynamics.is_timed
        times = schedule.times[rows] + fractions * schedule.intervals[rows]
        return vector, times, states[rows], schedule.signals_for(self.dynamics, vector)[rows]

    def verified(self, vectors: Floats) -> Floats:
        """Each vector's log-likelihood with the step halved until that no longer changes it."""
        # A function of time can hide between few steps, or keep in phase with doubled ones.
        is_timed = self.dynamics.is_timed
        pending, substeps = np.arange(len(vectors)), 15 if is_timed else 1
        parts = self._parts(replace(self, substeps=substeps)._run(vectors))
        while self.schedule.spacing and len(pending) and substeps < limits.SUBSTEPS:
            substeps = 2 * substeps + is_timed
            totals = replace(self, substeps=substeps)._run(vectors[pending])
            finer = self._parts(totals)
            with np.errstate(invalid="ignore"):
                # Part by part, for their errors can cancel in the sum. A vector that fits badly
                # needs its large misfit to three figures only.
                change = np.abs(finer - parts[pending]).sum(axis=1)
                excess = np.maximum(finer[:, 0] - self.schedule.observations, 0)
                agrees = (change <= _HALVING_TOLERANCE + 1e-3 * excess) & np.isfinite(change)
            parts[pending] = finer
            # Too long a step diverges within a few rows; what lasts and then diverges is real.
            has_lasted = totals[:, -1] * substeps > 8 * self.schedule.steps + 10_000
            pending = pending[~agrees & ~(has_lasted & ~np.isfinite(finer[:, 0]))]
        values = self._sum(parts)
        if self.schedule.spacing and (unsettled := np.isfinite(values[pending]).sum()):
            message = (
                f"The log-likelihood of {unsettled} of {len(values)} vectors is unreliable: it "
                f"still changes at {substeps} steps between samples. The model is too stiff there."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        return values

    def _parts(self, totals: Floats) -> Floats:
        """(n, 2): half the misfit, and half the sum of the log variances."""
        misfit, mantissa, exponent, _ = totals.T
        with np.errstate(invalid="ignore"):
            return np.column_stack([misfit / 2, (np.log(mantissa) + np.log(2) * exponent) / 2])

    def _sum(self, parts: Floats) -> Floats:
        values = self.schedule.log_constant - parts[:, 0] - parts[:, 1]
        return np.where(np.isfinite(values), values, -np.inf)

    def _run(
        self, vectors: Floats, innovations: Floats = _NOTHING, moments: Floats = _NOTHING
    ) -> Floats:
        if not len(vectors):
            return np.empty((0, len(TOTALS)))
        dynamics, schedule, lanes = self.dynamics, self.schedule, self.lanes
        blocks = in_blocks(vectors, lanes, len(dynamics.parameters) + 2 * len(dynamics.state))
        totals = np.empty((len(blocks), len(TOTALS), lanes))
        sizes = (len(blocks), len(schedule.records), self.substeps, innovations.size, moments.size)
        arrays = (blocks, self._start_table, *(getattr(schedule, name) for name in SCHEDULE))

        def run(first: int, end: int) -> None:
            self.kernel(first, end, *sizes, *arrays, totals, innovations, moments)

        run_blocks(run, len(blocks), schedule.steps * self.substeps)
        return totals.transpose(0, 2, 1).reshape(-1, len(TOTALS))[: len(vectors)]
