"""Rough magnitudes of a measured channel: its level, spread, noise and speed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nsbl.arrays import Floats
from nsbl.data.record import Record


@dataclass(frozen=True)
class Magnitudes:
    rms: float
    sd: float
    noise: float
    frequency: float  # radians per unit of model time


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def magnitudes(records: Sequence[Record], channel: int, logs: bool = False) -> Magnitudes:
    series, spacings = [], []
    for record in records:
        present = ~np.isnan(record.observed[:, channel])
        present[present] = np.diff(record.times[present], prepend=np.nan) != 0  # one replicate
        values = record.observed[present, channel]
        series.append(np.log(values) if logs else values)
        spacings.append(np.abs(np.diff(record.times[present])))
    values, spacing = np.concatenate(series), np.concatenate(spacings)
    level = rms(values) or 1.0
    sd = float(values.std()) or level
    noise = float(np.clip(_noise(series, sd), 1e-6 * sd, sd))
    step = (float(np.median(spacing)) if len(spacing) else 0.0) or 1.0
    # A sinusoid's autocorrelation falls to one half in pi/3 radians.
    return Magnitudes(level, sd, noise, math.pi / 3 / (step * _half_lag(series, noise)))


def _noise(series: Sequence[Floats], fallback: float) -> float:
    """From fourth differences, which leave little of a smooth signal."""
    differences = np.concatenate([np.diff(values, 4) for values in series])
    return rms(differences) / math.sqrt(70) if len(differences) > 3 else 0.1 * fallback


def _half_lag(series: Sequence[Floats], noise: float) -> float:
    """The lag, in samples, at which the autocorrelation of the signal has fallen to one half."""
    variance = float(np.mean(np.concatenate([(v - v.mean()) ** 2 for v in series if len(v)])))
    target, longest = variance + noise**2, max(map(len, series))
    last_lag, last_change = 0, 2 * noise**2
    for lag in np.unique(np.geomspace(1, max(longest - 1, 1), 40).astype(int)):
        changes = np.concatenate([(v[lag:] - v[:-lag])[:: 1 + longest // 20_000] for v in series])
        change = rms(changes) ** 2 if len(changes) else 0.0
        if change >= target and change > last_change:
            fraction = (target - last_change) / (change - last_change)
            return max(1.0, last_lag + fraction * (lag - last_lag))
        last_lag, last_change = lag, change
    return float(longest)


def main_frequency(records: Sequence[Record], channel: int) -> float | None:
    """In radians, from how often the readings swing about their middle; None if they seldom do."""
    swings, duration = 0, 0.0
    for record in records:
        present = ~np.isnan(record.observed[:, channel])
        if present.any():
            offsets = record.observed[present, channel] - np.median(
                record.observed[present, channel]
            )
            is_clear = np.abs(offsets) > 0.2 * rms(offsets)
            turns = record.times[present][is_clear][1:][np.diff(offsets[is_clear] > 0)]
            if len(turns) > 2:  # by the median, since swings too small to be clear are missed
                swings += len(turns) - 2
                duration += (len(turns) - 2) * float(np.median(turns[2:] - turns[:-2]))
    return 2 * math.pi * swings / duration if swings > 8 else None


def rounding_step(values: Floats) -> float:
    """The step between the levels that a reading can take, or 0 if it has too many to tell."""
    levels = np.unique(values[~np.isnan(values)])
    if not 2 < len(levels) < np.count_nonzero(~np.isnan(values)) / 2:
        return 0.0
    return float(np.median(np.diff(levels)))
