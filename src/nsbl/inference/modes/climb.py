"""Levenberg-Marquardt ascent within bounds (Marquardt 1963), with many dampings in each batch."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from nsbl.arrays import Flags, Floats
from nsbl.inference.mixtures.gaussian import Mixture, invert
from nsbl.inference.modes.posterior import Expansion, Posterior
from nsbl.inference.modes.space import Space

# The gains in log density at which a climb ends: about 0.1 and 0.3 sd from the top.
FINE, ROUGH = 0.005, 0.05
MOST_STEPS = 200  # a climb that is still going is on a ridge without a top
DEPTH = 20.0  # a mode this far below the best in log density is of no account
_NEWTON_FRACTIONS = np.array([1.0, 2.0, 0.5, 0.15])  # Fisher's curvature may be too high or too low
_DAMPINGS = 12  # with the fractions, one batch of 16 lanes
_HEAVIEST_DAMPING = 30  # times the curvature: the step is then a short one up the gradient
_LONGEST_LOG_STEP = 2.5  # a scale changes at most twelvefold, beyond which no quadratic holds
_STEPS_PAST_BUDGET = 3  # so that a fit that is cut short still has a fair estimate
_STALLED, _NEAR_TOP = 0.03, 10  # times the tolerance: for the last gain, and for the forecast
_HOPELESS = 0.003  # of the way up to a known mode: a hundred such steps would not get there
_TAMINGS = np.c_[[0.9, 0.5, 0.0]]  # factors on the questionable terms
_STEEP = 3  # the fall in log density at one sd, where a Gaussian's is a half
_STIFFENINGS = 12  # each more than halves the sd
_APART = 2  # sds, beyond which a parameter differs between two modes
_BETWEEN = 9  # points on the line between two modes, ends included


def climb(
    posterior: Posterior,
    start: Floats,
    tolerance: float = FINE,
    most_steps: int = MOST_STEPS,
    known: Sequence[Expansion] = (),
) -> Expansion:
    """Ascend from a point of finite density, until a step gains less than `tolerance`.

    A climb that comes within reach of a `known` mode ends there. One far below such a mode
    need not find its own top as exactly.
    """
    here, is_cheap = posterior.expand(start), posterior.has_innovations
    for step in range(most_steps if len(start) else 0):
        if step >= _STEPS_PAST_BUDGET * is_cheap and posterior.engine.is_out_of_budget:
            break
        for mode in known:
            if here.value <= mode.value + tolerance and distance(mode, here.point) < 1:
                return mode
        trials = _trials(posterior.space, here)
        values = posterior(trials)
        best = int(np.argmax(values))
        gain = values[best] - here.value
        if not gain > 0:
            break
        here = posterior.expand(trials[best], here.steps)
        # In a curved valley the steps are small although the top is far; Newton's forecast tells.
        least = max([tolerance, *(_HOPELESS * (mode.value - DEPTH - here.value) for mode in known)])
        if gain < least and (
            gain < _STALLED * least or remaining(posterior.space, here) < _NEAR_TOP * least
        ):
            break
    return here


def refit(
    posterior: Posterior,
    vectors: Floats,
    tolerance: float = FINE,
    most_steps: int = MOST_STEPS,
    climbs: int | None = None,
    known: Sequence[Expansion] = (),
) -> list[Expansion]:
    """Climb from the best `climbs` of these vectors, and return the distinct modes, best first.

    Those that were `known` are among them. There are none if every start diverges.
    """
    space, modes = posterior.space, list(known)
    values = posterior(points := np.clip(space.points(vectors), space.lower, space.upper))
    chosen = np.sort(np.argsort(-values, kind="stable")[:climbs])
    for point in points[chosen[np.isfinite(values[chosen])]]:
        modes.append(climb(posterior, point, tolerance, most_steps, modes))
    return distinct(posterior, modes)


def tamed(space: Space, vector: Floats) -> Floats:
    """Starts with the questionable terms shrunk, for where this one diverges.

    High powers at the edge of blowing up may pass it under another noise, or without one term.
    """
    is_term = np.array([parameter.is_questionable for parameter in space.parameters])
    return np.asarray(np.where(is_term, _TAMINGS, 1.0) * vector)


def _is_pinned(space: Space, here: Expansion) -> Flags:
    at_lower = (here.point <= space.lower) & (here.gradient < 0)
    return at_lower | ((here.point >= space.upper) & (here.gradient > 0))


def _trials(space: Space, here: Expansion) -> Floats:
    """The next points to try: fractions of Newton's step, and a range of damped ones."""
    free = ~_is_pinned(space, here)
    if not free.any():
        return here.point[None]
    scale = space.extent(here.point)[free]
    curvature = here.curvature[np.ix_(free, free)] * np.outer(scale, scale)
    gradient = here.gradient[free] * scale
    least = 1 / np.diag(invert(curvature)).max()
    most = _HEAVIEST_DAMPING * max(np.diag(curvature).max(), np.abs(gradient).max())
    dampings = np.r_[0.0, np.geomspace(least, most, _DAMPINGS)]
    damped = curvature * (1 + 1e-13 * np.eye(len(scale))) + dampings[:, None, None] * np.eye(
        len(scale)
    )
    norms = np.sqrt(np.diagonal(damped, axis1=1, axis2=2))
    balanced = damped / (norms[:, :, None] * norms[:, None, :])
    solved = np.linalg.solve(balanced, (gradient / norms)[:, :, None])[:, :, 0] / norms
    steps = np.zeros((len(_NEWTON_FRACTIONS) + _DAMPINGS, len(free)))
    steps[:, free] = np.vstack([np.outer(_NEWTON_FRACTIONS, solved[0]), solved[1:]]) * scale
    steps[:, space.is_log] = np.clip(steps[:, space.is_log], -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP)
    return np.clip(here.point + steps, space.lower, space.upper)


def walled(space: Space, here: Expansion) -> tuple[Floats, Floats]:
    """The gradient and curvature, with a wall's push taken as curvature.

    Against a wall the density falls off exponentially, with a width of 1 / slope.
    """
    push = np.where(_is_pinned(space, here), here.gradient, 0.0)
    return here.gradient - push, here.curvature + np.diag(push**2)


def covariance_at(space: Space, mode: Expansion) -> Floats:
    """The covariance of Laplace's approximation."""
    return invert(walled(space, mode)[1])


def stiffened(posterior: Posterior, mode: Expansion) -> Expansion:
    """Raise the curvature along any axis where the density falls far faster than it says.

    A parameter that acts through its square has no Fisher information at zero.
    """
    for _ in range(_STIFFENINGS if len(mode.point) else 0):
        bends = np.diag(walled(posterior.space, mode)[1])
        steps = np.diag(bends**-0.5)
        sides = posterior(mode.point + np.vstack([steps, -steps])).reshape(2, -1)
        if not (is_steep := sides.max(axis=0) < mode.value - _STEEP).any():
            break
        mode = replace(mode, curvature=mode.curvature + np.diag(4 * bends * is_steep))
    return mode


def remaining(space: Space, here: Expansion) -> float:
    """The gain in log density that Newton's step forecasts from here."""
    gradient, curvature = walled(space, here)
    return float(0.5 * gradient @ invert(curvature) @ gradient)


def distance(mode: Expansion, point: Floats) -> float:
    """The Mahalanobis distance of the point, under the mode's Gaussian."""
    offset = point - mode.point
    return float(np.sqrt(np.abs(offset @ mode.curvature @ offset)))


def apart(mode: Expansion, point: Floats) -> Flags:
    """The coordinates in which the point differs from the mode, by the mode's own sds."""
    sd = np.sqrt(np.diag(invert(mode.curvature)))
    return np.asarray(np.abs(point - mode.point) > _APART * sd)


def laplace(space: Space, modes: Sequence[Expansion]) -> Mixture:
    """Laplace's approximation: a Gaussian at each mode, weighted by its share of the evidence."""
    covariances = np.array([covariance_at(space, mode) for mode in modes])
    volumes = 0.5 * np.linalg.slogdet(2 * np.pi * covariances)[1]
    values = np.array([mode.value for mode in modes])
    return Mixture(values + volumes, np.array([mode.point for mode in modes]), covariances)


def distinct(posterior: Posterior, modes: Iterable[Expansion]) -> list[Expansion]:
    """The modes of any account that a valley separates from every higher one."""
    kept: list[Expansion] = []
    for mode in sorted(modes, key=lambda mode: -mode.value):
        if kept and not mode.value > kept[0].value - DEPTH:
            break
        if not any(_is_joined(posterior, higher, mode) for higher in kept):
            kept.append(mode)
    return kept


def _is_joined(posterior: Posterior, higher: Expansion, lower: Expansion) -> bool:
    if min(distance(higher, lower.point), distance(lower, higher.point)) < 1:
        return True
    between = np.linspace(lower.point, higher.point, _BETWEEN)[1:-1]
    return bool(posterior(between).min() > lower.value - 1)
