"""The terms of a curve's smooth part: a quadratic spline that is straight beyond its knots."""

import itertools
import math

import numpy as np

from nsbl.arrays import Floats
from nsbl.equations.forms import Factor
from nsbl.equations.laws import Law, Term

_MOST_RAMPS, _READINGS_EACH = 20, 4  # the prior makes more needless, and each costs time
_BEYOND = (0.0, 0.06, 0.25, 1.0)  # of the measured range: the knots outside it, on each side
BEYOND_RAMPS = 2 * (len(_BEYOND) - 1)


def knots_for(values: Floats, readings: int) -> list[float]:
    """The ends of the ramps, in round numbers. None if the values do not vary."""
    low, high = values.min(), values.max()
    if not high - low > 1e-9 * max(-low, high):
        return []
    knots = spread_over(values, max(min(_MOST_RAMPS, readings // _READINGS_EACH), 2))
    return [round(knot, 3 - math.floor(math.log10(high - low))) for knot in knots.tolist()]


def spread_over(values: Floats, intervals: int) -> Floats:
    """Points that lie half evenly over the range of these values, and half where they are dense."""
    places, even = np.linspace(values.min(), values.max(), 60), np.linspace(0, 1, 60)
    levels = (np.searchsorted(np.sort(values), places) / len(values) + even) / 2
    return np.interp(np.linspace(0, levels[-1], intervals + 1), levels, places)


def line(knots: list[float]) -> Law:
    return Term(()), Term((Factor(f"v - {knots[len(knots) // 2]}"),))


def ramps(knots: list[float], sd: float) -> Law:
    """Over each interval, one whose slope changes by 1. Each is zero towards the middle."""
    middle = knots[len(knots) // 2]
    pairs = ((a, b) if a >= middle else (b, a) for a, b in itertools.pairwise(knots))
    return tuple(_ramp(near, far, sd) for near, far in pairs)


def beyond(knots: list[float], sd: float, breaks: Law) -> Law:
    """Ramps outside the record. The slope may change there as much as it did inside."""
    span = knots[-1] - knots[0]
    changes = [(t.coefficient or 0) / (span if "step" in t.factors[0].shape else 1) for t in breaks]
    whole = math.hypot(sd * math.sqrt(len(knots) - 1), *changes)
    return tuple(
        _ramp(end + side * span * near, end + side * span * far, whole * math.sqrt(far - near))
        for end, side in ((knots[0], -1), (knots[-1], 1))
        for near, far in itertools.pairwise(_BEYOND)
    )


def _ramp(near: float, far: float, sd: float) -> Term:
    side = "max" if far > near else "min"
    text = f"({side}(v - {near}, 0)^2 - {side}(v - {far}, 0)^2)/{2 * abs(far - near)}"
    return Term((Factor(text),), 0.0, sd)
