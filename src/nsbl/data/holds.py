"""What an input does between its samples."""

from typing import Literal

import numpy as np

from nsbl.arrays import Floats

Hold = Literal["cubic", "linear", "zero", "impulse"]
DERIVATIVES: dict[Hold, int] = {"cubic": 2, "linear": 1, "zero": 0, "impulse": 0}


def pieces(times: Floats, values: Floats, hold: Hold, derivative: int = 0) -> Floats:
    """(rows, 4): from each row to the next, a cubic in the time since that row.

    Times may repeat, and a value may be missing: it is then read from the others' curve.
    """
    cubic: Floats = np.zeros((len(times), 4))
    is_given = ~np.isnan(values)
    cubic[:, 0] = np.nan_to_num(values) if hold == "impulse" else values
    if hold == "zero" and not is_given.all():
        cubic[:, 0] = values[is_given][np.maximum(np.cumsum(is_given) - 1, 0)]
    elif DERIVATIVES[hold]:
        knots = np.flatnonzero(is_given)
        knots = knots[np.r_[np.diff(times[knots]) != 0, True]]
        cubic = _through(times[knots], values[knots], hold)
        if len(knots) < len(times):
            cubic[-1, 1:] *= times[knots[-1]] == times[-1]  # beyond its samples, it is held
            cubic = resampled(times[knots], cubic, times)
    for _ in range(derivative):
        cubic = _derivative(cubic)
    return cubic


def resampled(knots: Floats, cubics: Floats, times: Floats) -> Floats:
    """The same curve in pieces that begin at `times`. Before the first knot, it is held."""
    before = np.maximum(np.searchsorted(knots, times, "right") - 1, 0)
    since, cubic = times - knots[before], cubics[before]
    cubic[since < 0, 1:] = 0.0
    moved = np.empty_like(cubic)
    for power in range(4):
        moved[:, power] = np.sum(cubic * since[:, None] ** np.arange(4), axis=1)
        cubic = _derivative(cubic) / (power + 1)
    return moved


def _derivative(cubic: Floats) -> Floats:
    return np.roll(cubic * np.arange(4), -1, axis=1)


def _through(times: Floats, values: Floats, hold: Hold) -> Floats:
    cubic = np.zeros((len(times), 4))
    cubic[:, 0] = values
    if hold == "linear" and len(times) > 1:
        cubic[:-1, 1] = np.diff(values) / np.diff(times)
        cubic[-1, 1] = cubic[-2, 1]
    elif len(times) > 1:
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(times, values)
        cubic[:-1] = spline.c[::-1].T
        cubic[-1, 1:3] = spline(times[-1], 1), spline(times[-1], 2) / 2
    return cubic
