"""The judge's second measure: the error of multi-step forecasts, on rows held out if need be.

A model is filtered through the record once. It then runs freely from the filter's state, and
starts anew after each `horizon` rows. The error is a root mean square, over the signal's sd.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nsbl.analysis.forecast import filtered_states
from nsbl.analysis.search.variant import LOOSE_START, Fit, Variant
from nsbl.arrays import Floats, Integers
from nsbl.likelihood.filter import Filter
from nsbl.likelihood.schedule import Schedule
from nsbl.likelihood.simulator import Simulator

LOST = 0.5  # of the signal: forecasts that are this far out tell no model from another
WORST = 3.0  # of the signal: a run that blows up counts as this, so that the others still tell
_NEAR_FLOOR = 1.5  # times the error of a short horizon, which no longer one can be under
_MOST_ROWS = 40_000  # more would not change an error by a percent
_WARMUP_RADIANS, _LEAST_WARMUP = 4 * np.pi, 10  # two cycles, and ten readings: a start is forgotten
_BLOCKS = 64  # of rows held out, so that each half holds every amplitude that was recorded


@dataclass(frozen=True)
class Forecasts:
    """One model's filtered states. Cross-validated, it has a vector for each fold."""

    filter: Filter
    vectors: Floats
    origins: Floats  # (vectors, rows, states)
    folds: Integers  # for each row, the vector that is scored there


class Judge:
    """Scores any variant of one fit on the same rows."""

    def __init__(self, fit: Fit) -> None:
        model, scales = fit.setup.model, fit.setup.scales
        course = fit.excerpt(_MOST_ROWS / sum(map(len, fit.setup.records)))
        own = slice(len(model.own_states))
        # Another model's hidden states may be scaled otherwise, so its filter needs room.
        room = np.maximum(course.starts.sd[:, own], LOOSE_START * fit.setup.scales.spreads[own])
        self._windows, self._starts = course.windows, replace(course.starts, sd=room)
        self._is_certain = model.is_certain  # then the filter adds nothing to a free run
        self._spans, records = course.spans, course.records()
        self._schedules = [Schedule(model, [record]) for record in records]
        longest = max(records, key=len)
        self.stride, self._times = longest.stride, longest.times / longest.time_scale
        cycles = _WARMUP_RADIANS / (scales.frequency * longest.spacing or 1.0)
        self._warmup = max(int(min(cycles, len(longest) / 16)), _LEAST_WARMUP * self.stride)
        is_stated = set(model.own_states) <= set(model.initial)
        self._firsts = [
            0
            if is_stated and (r.is_from_start or model.is_static)
            else min(self._warmup, len(r) // 5)
            for r in records
        ]
        self.longest = max(len(r) - first for r, first in zip(records, self._firsts, strict=True))
        self.measured = np.concatenate([schedule.measured for schedule in self._schedules])
        quarters = [(channel.period or np.inf) / 4 for channel in model.channels]
        signal = np.fmin(np.nanstd(self.measured, axis=0), quarters)
        self.signal = np.where(signal > 0, signal, 1.0)

    def forecasts(self, variant: Variant, vectors: Floats, folds: Integers | int = 0) -> Forecasts:
        """Filter the record with each vector, for the states from which forecasts start."""
        variant = replace(variant, windows=self._windows, starts=self._starts, held_out=())
        seen = [record.without(~record.is_read, stride=1) for record in variant.records()]
        # Across so wide a start, second-order terms run away.
        filter, first = variant.filter_on(seen).using(filter="extended"), min(self._firsts)
        last = first if variant.setup.model.is_certain else self.longest
        origins = filtered_states(filter, vectors, (first, last))
        return Forecasts(filter, vectors, origins, np.broadcast_to(folds, len(self.measured)))

    def of(self, fit: Fit) -> Forecasts:
        return self.forecasts(fit.variant, fit.vector[None])

    def cross_validated(self, fit: Fit, horizon: int) -> Forecasts:
        """Refit to each half of the readings, to be scored on the other half.

        The halves are interleaved blocks, short enough for the filter to cross. In a population
        they are whole records, if there are enough: what is forecast is a new subject.
        """
        records, model = fit.setup.records, fit.setup.model
        lengths = [len(record) for record in records]
        is_read = np.concatenate([r.is_read for r in records])
        block = max(1, min(horizon // 4 // self.stride, is_read.sum() // _BLOCKS))
        blocks = np.cumsum(is_read) // block
        if model.each and len(records) >= 4:
            blocks = np.repeat(np.arange(len(records)), lengths)
        # In the order of Thue and Morse, with which no period of the record keeps in phase.
        halves = np.split(np.bitwise_count(blocks) % 2, np.cumsum(lengths)[:-1])
        folds = [replace(fit.variant, held_out=[own == k for own in halves]) for k in (0, 1)]
        vectors = np.array([fold.fit([fit.values]).vector for fold in folds])
        scored = np.concatenate([halves[index][first:end] for index, first, end in self._spans])
        return self.forecasts(fit.variant, vectors, scored.astype(np.int64))

    def misses(self, forecasts: Forecasts, horizon: int, as_read: bool = False) -> Floats:
        """Each forecast's error over the signal, (rows, channels). NaN where none is scored.

        If `as_read`, it is in the column's own units, whatever its scale.
        """
        filter, vectors, parts = forecasts.filter, forecasts.vectors, []
        simulator, model = Simulator(filter.dynamics), filter.dynamics.model
        origins = np.split(forecasts.origins, filter.schedule.bounds[1:-1], axis=1)
        for record, own, first in zip(filter.schedule.records, origins, self._firsts, strict=True):
            schedule, rows = Schedule(model, [record]), np.arange(first, len(record), horizon)
            paths = simulator.paths(schedule, vectors, own, filter.scheme, restarts=rows)
            parts.append(simulator.measure(schedule, vectors, paths, None))
        values = np.concatenate(parts, axis=1)[forecasts.folds, np.arange(len(self.measured))]
        values = np.where([channel.is_log for channel in model.channels], np.log(values), values)
        low, high = np.array([channel.thresholds for channel in model.channels]).T
        misses = np.clip(values, low, high) - np.clip(self.measured, low, high)
        for own, period in zip(
            misses.T, (channel.period for channel in model.channels), strict=True
        ):
            own -= period * np.round(own / period) if period else 0.0
        is_free = [
            np.arange(len(own[0])) >= n for own, n in zip(origins, self._firsts, strict=True)
        ]
        is_scored = np.concatenate(is_free)[:, None] & ~np.isnan(self.measured)
        capped = np.clip(np.nan_to_num(misses / self.signal, nan=WORST), -WORST, WORST)
        if as_read:
            capped, logs = capped * self.signal, [channel.is_log for channel in model.channels]
            capped[:, logs] = np.exp(self.measured[:, logs]) * np.expm1(capped[:, logs])
        return np.where(is_scored, capped, np.nan)

    def errors(self, forecasts: Forecasts, horizon: int, as_read: bool = False) -> Floats:
        """The root mean square of the misses, by channel. One with no reading to score has 0."""
        squares = np.ma.masked_invalid(self.misses(forecasts, horizon, as_read) ** 2)
        return np.asarray(np.sqrt(squares.mean(axis=0).filled(0.0)))

    def error(self, forecasts: Forecasts, horizon: int) -> float:
        """The errors' geometric mean, so that a share gained counts alike in each channel."""
        errors = self.errors(forecasts, horizon)
        return float(np.prod(errors[errors > 0] ** (1 / np.count_nonzero(errors).clip(1))))

    def duration(self, horizon: int) -> float:
        """So many rows in the data's time. A regression has none."""
        return float(np.ptp(self._times[-horizon - 1 :])) * bool(self._schedules[0].spacing)

    def fair_horizon(self, error: Callable[[int], float], follows: float) -> int:
        """The longest horizon at which this error is within a share of the signal, or near the
        noise. Beyond it, a chaotic or noise-driven model is no better than any other.
        """
        if self._is_certain or error(self.longest) <= follows:
            return self.longest
        # A cycle is needed to see the damping, unless noise makes the model forget within one.
        shortest = min(self._warmup // 2, self.longest)
        if (floor := error(shortest)) > LOST:
            floor = error(shortest := self.stride)
        enough = max(follows, floor, min((floor + 1) / 2, _NEAR_FLOOR * floor))
        horizons = (self.longest >> k for k in range((self.longest // shortest).bit_length()))
        return next((horizon for horizon in horizons if error(horizon) <= enough), shortest)
