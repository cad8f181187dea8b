"""Readings that wrap round, as an angle does."""

import math

import numpy as np

from nsbl.arrays import Floats

_USUAL_PERIODS = (2 * math.pi, 360.0, math.pi, 180.0, 1.0, *(2.0**bits for bits in range(8, 17)))
_LEAST_BENDS = 10
_REACH = 12  # rows on either side of a jump, from which its size is measured


def unwrapped(values: Floats, period: float) -> Floats:
    """For the search's first guesses. A turn that this gets wrong does not harm the likelihood."""
    present, whole = ~np.isnan(values), values.copy()
    whole[present] = np.unwrap(values[present], period=period)
    return whole


def find_period(series: list[Floats]) -> float | None:
    """Jumps across the whole range, which leave a smooth curve once one number is taken off."""
    values = np.concatenate(series)
    span = float(np.ptp(values))
    steps = np.concatenate([np.r_[np.diff(part), np.nan] for part in series])
    is_jump = np.abs(steps) > 0.6 * span
    usual = np.where(is_jump, np.nan, steps)
    bends = np.diff(usual)
    if not is_jump.any() or np.isfinite(bends).sum() < _LEAST_BENDS:
        return None
    beside = np.array([np.roll(usual, 1), np.roll(usual, -1)])[:, is_jump]
    expected = np.nansum(beside, axis=0) / np.maximum(np.isfinite(beside).sum(axis=0), 1)
    sizes = np.abs(steps[is_jump] - expected)
    period, scatter = float(np.median(sizes)), float(np.sqrt(np.nanmean(bends**2))) + 1e-9 * span
    slack = 4 * float(np.nanmedian(np.abs(bends))) + 1e-3 * span  # for noise added after the wrap
    is_smooth = scatter < 0.1 * span and np.quantile(np.abs(sizes - period), 0.9) < 4 * scatter
    # A wrap leaves the speed as it was, and a blow does not.
    kink = np.nan_to_num(np.abs(beside[0] - beside[1]) - 0.3 * np.abs(expected))
    if not is_smooth or np.median(kink) > slack or span > period + slack + scatter:
        return None
    for known in _USUAL_PERIODS:
        if abs(known - period) < 4 * scatter / np.sqrt(len(sizes)) and span <= known + slack:
            return known
    # A square wave jumps by one number too, and so does a lone spike, there and back.
    if np.diff(np.sort(values)).max() > 0.2 * span or len(sizes) < 3:
        return None
    return _roundest(*_measured(series, period))


def _measured(series: list[Floats], rough: float) -> tuple[float, float]:
    """The period and its error, from a cubic through the rows about each jump."""
    turns, rests = [], []
    for values in series:
        count = np.round((unwrapped(values, rough) - values) / rough)
        for row in np.flatnonzero(np.diff(count)).tolist():
            rows = np.arange(max(row - _REACH, 0), min(row + _REACH + 1, len(values)))
            curve = np.linalg.qr(np.vander(rows - row, 4)).Q
            turns.append(count[rows] - curve @ (curve.T @ count[rows]))
            rests.append(values[rows] - curve @ (curve.T @ values[rows]))
    turn, rest = np.concatenate(turns), np.concatenate(rests)
    period = -float(turn @ rest / (turn @ turn))
    return period, float(np.std(rest + period * turn) / np.linalg.norm(turn))


def _roundest(value: float, sd: float) -> float:
    """An encoder's count is a round number."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(number for number in rounded if abs(number - value) <= 4 * sd)
