"""Readings that are plainly no measurement, and that would mislead any first fit.

Smaller spikes need the model to be told from the signal, and are left to a heavy tail.
"""

import numpy as np

from nsbl.arrays import Flags, Floats

_LEAP = 6.0  # times the usual change in a step between readings
_STRAY = 8.0  # times the usual bend, which for white noise makes a spike of 10 sds
_GROSS = 3.0  # times the range of the other readings
_MOST_SHARE = 0.3


def glitches(values: Floats) -> Flags:
    """Dropouts, which leap to one value, hold it and leap back, and plain spikes."""
    found, rows = np.zeros(len(values), dtype=bool), np.flatnonzero(~np.isnan(values))
    if len(rows) >= 20:
        is_bad = _dropouts(values[rows])
        if (~is_bad).sum() >= 20:
            is_bad[~is_bad] = _spikes(values[rows[~is_bad]])
        found[rows] = is_bad if is_bad.mean() < _MOST_SHARE else False
    return found


def _dropouts(values: Floats) -> Flags:
    firsts = np.r_[0, 1 + np.flatnonzero(np.diff(values))]
    ends, levels = np.r_[firsts[1:], len(values)], values[firsts]
    steps = np.diff(levels)
    if len(steps) < 10:
        return np.zeros(len(values), dtype=bool)
    # A leap is far longer than the step beyond it, which the step onto a clipped top is not.
    usual = np.quantile(np.abs(np.diff(steps)), 0.75)
    before, after = np.r_[0.0, steps], np.r_[steps, 0.0]
    leaps_in = np.abs(before) - 2 * np.abs(np.roll(before, 1)) > _LEAP * usual
    leaps_out = np.abs(after) - 2 * np.abs(np.roll(after, -1)) > _LEAP * usual
    is_leapt = leaps_in & leaps_out
    is_dropped = np.zeros(len(levels), dtype=bool)
    for level in np.unique(levels[is_leapt]):
        is_there = levels == level
        # One value, such as 0 or -999, held or met again. A reading may also pass through it.
        if np.sum((ends - firsts)[is_there & is_leapt]) > 1:
            is_dropped |= is_there & (leaps_in | leaps_out | (ends - firsts > 1))
    return np.repeat(is_dropped, ends - firsts)


def _spikes(values: Floats) -> Flags:
    """Single readings off a curve that is smooth without them: several, or one far out of range."""
    from scipy.ndimage import median_filter

    bends = np.diff(values, 2)
    bends -= median_filter(bends, 9, mode="mirror")
    bar = _STRAY * np.median(np.abs(bends[bends != 0])) / 0.6745 if bends.any() else np.inf
    with np.errstate(all="ignore"):
        # A spike bends the curve by 1, -2 and 1, and a corner or a step does not.
        sides = np.array([np.r_[-0.5, bends[:-1] / bends[1:]], np.r_[bends[1:] / bends[:-1], -0.5]])
    heights = np.zeros(len(values))
    heights[1:-1] = (
        np.abs(bends) / 2 * (np.abs(bends) > bar) * (np.abs(sides + 0.5) < 0.25).all(axis=0)
    )
    is_gross = heights > _GROSS * np.ptp(np.quantile(values, [0.03, 0.97]))
    if np.count_nonzero(heights) < 2:
        return np.asarray(is_gross)
    # The first reading has one side only. It would set the initial state, so it matters most.
    heights[0] = abs(bends[0]) > bar / 2 and abs(bends[1]) < abs(bends[0]) / 4
    return heights > 0
