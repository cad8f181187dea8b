"""How far a model strays from its own record when it is left to itself.

The record is cut into windows. Each starts as a prediction would, with a short warm-up, and then
runs on the inputs alone. A chaotic or noise-driven model gets windows that it can last through.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.likelihood.filter import Filter, Starts
from nsbl.likelihood.schedule import Schedule
from nsbl.problem.setup import FitSetup

_MOST_ROWS = 40_000
_WARMUP_RADIANS, _LEAST_WARMUP = 4 * np.pi, 10  # two cycles, and ten observations
_LOST = 0.5  # of the signal: a run that is this far out says nothing more
WORST = 3.0  # and one that blows up counts as this, so that the other windows still tell
_SHORTENING = 4


@dataclass(frozen=True)
class FreeRuns:
    """The rows after each warm-up, on the scale at which each channel is compared."""

    rows: Any  # counted through all the records
    measured: Floats  # (rows, channels)
    misses: Floats  # (vectors, rows, channels)


@dataclass(frozen=True)
class Course:
    """What every rival is run on. `states` has a rough start for every row of the data."""

    states: Floats
    warmup: int
    length: int
    hop: int = 0  # from one window to the next, if they are to overlap

    def errors(self, setup: FitSetup, fitted: Filter, vectors: Floats) -> Floats:
        """Each vector's mean miss over the signal's size, as a geometric mean over the channels."""
        runs, logs = self.runs(setup, fitted, vectors), []
        for index, channel in enumerate(setup.model.channels):
            rows = ~np.isnan(runs.measured[:, index])
            measured = runs.measured[rows, index]
            if rows.any() and (signal := np.abs(measured - measured.mean()).mean()):
                signal = min(signal, (channel.period or np.inf) / 4)
                misses = np.abs(runs.misses[:, rows, index]) / signal
                logs.append(np.log(np.fmin(misses, WORST).mean(axis=1)))
        return np.asarray(np.exp(np.mean(logs, axis=0)) if logs else np.full(len(vectors), np.inf))

    def runs(self, setup: FitSetup, fitted: Filter, vectors: Floats) -> FreeRuns:
        whole = [setup.prepared(record) for record in setup.records]
        firsts = np.cumsum([0, *map(len, whole)])
        places = [
            (index, first)
            for index, record in enumerate(whole)
            for first in range(0, len(record) - 2 * self.warmup + 1, self.hop or self.length)
        ]
        places = places[:: -(-len(places) * min(self.length, max(map(len, whole))) // _MOST_ROWS)]
        windows = [whole[index].part(first, first + self.length) for index, first in places]
        rows = [firsts[index] + first for index, first in places]
        starts = Starts(self.states[rows], np.tile(0.3 * self.states.std(axis=0), (len(rows), 1)))
        blind = []
        for window in windows:
            observed = np.full_like(window.observed, np.nan)
            seen = slice((self.warmup - 1) % window.stride, self.warmup, window.stride)
            observed[seen] = window.observed[seen]
            blind.append(replace(window, observed=observed))
        filter = setup.filter_on(blind, starts)
        finer = filter.schedule.spacing / fitted.schedule.spacing
        filter = replace(filter, scheme=fitted.scheme.across(finer)).using(filter="extended")
        truth = Schedule(setup.model, windows)
        is_free = np.concatenate([np.arange(len(window)) >= self.warmup for window in windows])
        numbers = np.concatenate(
            [row + np.arange(len(w)) for row, w in zip(rows, windows, strict=True)]
        )
        misses = _misses(filter, truth, vectors)
        return FreeRuns(numbers[is_free], truth.measured[is_free], misses[:, is_free])

    def shorter(self) -> "Course | None":
        length = self.length // _SHORTENING
        return replace(self, length=length) if length >= 2 * self.warmup else None


def course_for(setup: FitSetup, states: Floats) -> Course | None:
    """Of the longest windows. None if the records are too short to run on."""
    longest = max(setup.records, key=len)
    spacing = longest.spacing
    warmup = min(int(_WARMUP_RADIANS / (setup.scales.frequency * spacing)), len(longest) // 16)
    warmup = max(warmup, _LEAST_WARMUP * longest.stride)
    own = states[:, : len(setup.model.own_states)]
    course = Course(own, warmup, min(len(longest), _MOST_ROWS // 2))
    return course if len(longest) >= 4 * warmup and np.isfinite(own).all() else None


def is_lost(error: float) -> bool:
    return not error < _LOST


def _misses(filter: Filter, truth: Schedule, vectors: Floats) -> Floats:
    dynamics, channels = filter.dynamics, filter.dynamics.model.channels
    states = filter.predictions(vectors).mean
    signals = truth.signals_for(dynamics, vectors)
    outputs = dynamics.evaluate(dynamics.outputs, vectors[:, None], truth.times, states, signals)
    low, high = np.array([channel.thresholds for channel in channels]).T
    misses = np.clip(outputs, low, high) - np.clip(truth.measured, low, high)
    for index, channel in enumerate(channels):
        if period := channel.period:
            misses[..., index] = (misses[..., index] + period / 2) % period - period / 2
    return np.asarray(misses)
