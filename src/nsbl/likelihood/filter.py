"""The compiled filter's log-likelihood. A static regression is the case of no states."""

import hashlib
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from nsbl.arrays import Flags, Floats, Integers
from nsbl.likelihood import history
from nsbl.likelihood.compiler.graph import in_order
from nsbl.likelihood.compiler.machine import Kernel, has_wide_registers
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.filter_kernel import SCHEDULE, TOTALS, filter_source
from nsbl.likelihood.lanes import check_width, in_blocks, run_blocks, thread_count
from nsbl.likelihood.schedule import Schedule
from nsbl.likelihood.scheme import Scheme

_ROWS_WORTH_ONE_LANE = 100_000  # beyond this, idle lanes waste too much memory
_WORK_IN_A_PIECE = 10**10  # operations for each thread: some tenths of a second
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_NOTHING = np.empty(0)
_WRITING = threading.Lock()  # a kernel adds to its model's graph, which a worker's threads share


@dataclass(frozen=True)
class Starts:
    """Each record's initial state, (records, states), where [initial] does not give it."""

    mean: Floats
    sd: Floats
    is_population: bool = False  # then they are priors that were learned, and stay as they are
    anchors: Floats | None = None  # where to seek each record's own parameters: see `population`

    def of(self, records: Sequence[int]) -> "Starts":
        """A copy, for the records at these positions."""
        anchors = None if self.anchors is None else self.anchors[:, records]
        return replace(self, mean=self.mean[records], sd=self.sd[records], anchors=anchors)


def lanes_for(dynamics: Dynamics) -> int:
    """One register's worth. A second doubles the code, and pays only where there are many.

    There it fills the time that a small model waits on each step's chain of operations.
    """
    if not has_wide_registers():
        return 4
    return 16 if len(dynamics.state) <= 4 else 8


@dataclass(frozen=True)
class Moments:
    """(n, rows, ...): the state at each row before it is taken in, and the step that led there."""

    mean: Floats
    covariance: Floats
    transition: Floats
    swelling: Floats  # of the covariance, for a shock that the row's own reading shows


@dataclass(frozen=True)
class Totals:
    table: Floats  # (n, TOTALS)
    log_constant: float

    @cached_property
    def parts(self) -> Floats:
        """(n, 2): half the misfit, and half the sum of the log variances."""
        misfit, mantissa, exponent = self.table.T[:3]
        with np.errstate(invalid="ignore"):
            return np.column_stack([misfit / 2, (np.log(mantissa) + np.log(2) * exponent) / 2])

    @property
    def log_likelihood(self) -> Floats:
        values = self.log_constant - self.parts[:, 0] - self.parts[:, 1]
        return np.where(np.isfinite(values), values, -np.inf)

    @property
    def is_abandoned(self) -> Flags:
        return self.table[:, TOTALS.index("abandoned")] > 0


@dataclass(frozen=True)
class Filter:
    """A vector may go on, after the parameters, with two aids to the search for the mode.

    They are a slack for each state, which is the sd of extra process noise, and then a shift of
    each state's initial mean.
    """

    dynamics: Dynamics
    lanes: int
    schedule: Schedule
    starts: Starts
    memory: float  # the time for which an error of the filter lasts
    scheme: Scheme
    slack: Floats | float = 0.0  # added to that of every vector
    roughness: ClassVar[float] = 0.0

    def using(self, **choices: Any) -> "Filter":
        """With these fields of its scheme changed."""
        return replace(self, scheme=replace(self.scheme, **choices))

    @cached_property
    def is_certain(self) -> bool:
        """Whether the mean alone is followed. That kernel is worth compiling only for some."""
        model, n = self.dynamics.model, len(self.dynamics.state)
        is_spread = self._start_table[:, 1 + n : -1].any() or np.any(self.slack)
        return bool((model.is_large or model.each) and model.is_certain and not is_spread)

    @cached_property
    def _schemes(self) -> dict[bool, Scheme]:
        """With a covariance, and without."""
        return {
            is_certain: self.scheme.suited(self.dynamics, is_certain and self.is_certain)
            for is_certain in (False, True)
        }

    def kernel(self, is_certain: bool) -> Kernel:
        options = (
            replace(self._schemes[is_certain], substeps=1),
            self.lanes,
            is_certain,
            self.schedule.is_censored,
        )
        kernels = self.dynamics.kernels
        with _WRITING:
            if options not in kernels:
                kernels[options] = Kernel(filter_source(self.dynamics, *options))
        kernel: Kernel = kernels[options]
        return kernel

    @cached_property
    def identity(self) -> tuple[str, int, int]:
        digest = hashlib.sha256(self._start_table.tobytes() + self.schedule.digest)
        digest.update(self.kernel(self.is_certain).digest + np.asarray(self.slack).tobytes())
        if self.starts.anchors is not None:
            digest.update(self.starts.anchors.tobytes())
        return digest.hexdigest(), self.schedule.observations, self.scheme.substeps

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
        variance = np.where(is_given, given_sd, self.starts.sd) ** 2
        return np.hstack([applies, mean, variance, np.full(applies.shape, self.memory)])

    @cached_property
    def cost(self) -> int:
        """Roughly, the floating-point operations that one vector takes."""
        dynamics, n, scheme = (
            self.dynamics,
            len(self.dynamics.state),
            self._schemes[self.is_certain],
        )
        steps = scheme.substeps * scheme.stepper.cost(dynamics, self.schedule, self.is_certain)
        spread = 0 if self.is_certain else 2 * n**2
        update = len(in_order(dynamics.outputs)) + len(dynamics.outputs) * (30 + spread)
        return steps + len(self.schedule.times) * update

    @property
    def piece_size(self) -> int:
        return self.lanes * thread_count() * max(1, _WORK_IN_A_PIECE // (self.lanes * self.cost))

    def __call__(self, vectors: Floats) -> Floats:
        """NaN where the integrator gave up, which is not to be taken for a zero density."""
        totals = self.totals(vectors)
        return np.where(totals.is_abandoned, np.nan, totals.log_likelihood)

    @cached_property
    def innovation_count(self) -> int:
        return int(self.schedule.is_observed.sum()) * len(self.dynamics.outputs)

    @property
    def may_jump(self) -> bool:
        return bool(self.dynamics.events)

    def innovations(self, vectors: Floats) -> tuple[Floats, Floats]:
        """Row by row, with zeros for a missing channel. Meaningless for a vector that diverges."""
        table = np.empty((self.innovation_count, 2, -(-len(vectors) // self.lanes) * self.lanes))
        values = self.run(vectors, innovations=table).log_likelihood
        return values, table.transpose(1, 0, 2)[:, :, : len(vectors)]

    def standardised_errors(self, vectors: Floats) -> Floats:
        """(observed rows, channels, n): each prediction error over its sd, or 0 if missing."""
        errors, log_variances = self.innovations(vectors)[1]
        table: Floats = errors * np.exp(-0.5 * log_variances)
        return table.reshape(-1, len(self.dynamics.outputs), len(vectors))

    def predictions(self, vectors: Floats, random_effects: Floats | None = None) -> Moments:
        if self.lanes > 1 and len(self.schedule.times) > _ROWS_WORTH_ONE_LANE:
            return replace(self, lanes=1).predictions(vectors, random_effects)
        n, lanes, rows = len(self.dynamics.state), self.lanes, len(self.schedule.times)
        upper = np.triu_indices(n)
        is_certain = self._is_certain_at(vectors)
        ends = np.cumsum([n, len(upper[0]), n * n])
        width = n if is_certain else ends[-1] + self.dynamics.model.has_shocks
        table = np.full((rows, -(-len(vectors) // lanes), width, lanes), np.nan)
        self.run(vectors, moments=table, random_effects=random_effects)
        index = np.arange(len(vectors))
        packed = table[:, index // lanes, :, index % lanes]
        if is_certain:
            nothing = np.broadcast_to(0.0, (len(vectors), rows, n, n))
            return Moments(packed, nothing, nothing, np.ones(packed.shape[:2]))
        mean, spread, transition, swelling = np.split(packed, ends, axis=-1)
        covariance = np.empty((len(vectors), rows, n, n))
        covariance[:, :, upper[0], upper[1]] = covariance[:, :, upper[1], upper[0]] = spread
        return Moments(mean, covariance, transition.reshape(covariance.shape), swelling.prod(-1))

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

    def _is_certain_at(self, vectors: Floats) -> bool:
        slacks = vectors[:, len(self.dynamics.parameters) :][:, : len(self.dynamics.state)]
        return self.is_certain and not slacks.any()

    def totals(self, vectors: Floats) -> Totals:
        return self.run(vectors)

    def run(
        self,
        vectors: Floats,
        innovations: Floats = _NOTHING,
        moments: Floats = _NOTHING,
        random_effects: Floats | None = None,
        records: Integers | None = None,
    ) -> Totals:
        """One pass over these `records`, at `random_effects` (vectors, records, populations)."""
        if not len(vectors):
            return Totals(np.empty((0, len(TOTALS))), 0.0)
        dynamics, schedule, lanes = self.dynamics, self.schedule, self.lanes
        check_width(vectors, len(dynamics.parameters), spare=2 * len(dynamics.state))
        kernel = self.kernel(is_certain := self._is_certain_at(vectors))
        substeps = self._schemes[is_certain].substeps
        chosen = np.arange(len(schedule.records), dtype=np.int64) if records is None else records
        own = (
            np.empty((len(vectors), 0))
            if random_effects is None
            else random_effects.reshape(len(vectors), -1)
        )
        own = in_blocks(own, lanes, len(chosen) * len(dynamics.random_effects))
        blocks = in_blocks(vectors, lanes, len(dynamics.parameters) + 2 * len(dynamics.state))
        if np.any(self.slack):
            blocks[:, len(dynamics.parameters) :][:, : len(dynamics.state)] += np.c_[self.slack]
        totals = np.empty((len(blocks), len(TOTALS), lanes))
        sizes = (len(blocks), len(chosen), substeps, innovations.size, moments.size)
        arrays = (
            blocks,
            self._start_table,
            chosen,
            own,
            *(getattr(schedule, name) for name in SCHEDULE),
        )

        def run(first: int, end: int) -> None:
            slots, past = history.room(dynamics, schedule, substeps, lanes)
            outputs = (totals, innovations, moments)
            kernel(first, end, *sizes, *slots, *arrays, *outputs, *past, *schedule.doses)

        run_blocks(
            run, len(blocks), schedule.steps * substeps * (1 if self.scheme.is_explicit else 30)
        )
        table = totals.transpose(0, 2, 1).reshape(-1, len(TOTALS))[: len(vectors)]
        return Totals(table, schedule.log_constant)
