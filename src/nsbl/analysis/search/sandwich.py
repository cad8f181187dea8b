"""The sandwich estimator (Huber 1967, White 1982): how much less a record says than it seems to.

If the model is right, the scores of separate stretches of the record scatter no more than their
information allows. The ratio of the two inflates the variance. Draws are spread by its root, and
structures are compared under the likelihood raised to one over it.
"""

import numpy as np
from scipy import special

from nsbl.analysis.search.variant import Fit
from nsbl.arrays import Floats
from nsbl.inference.modes.curvature import orthonormal
from nsbl.inference.modes.posterior import Expansion, Posterior
from nsbl.inference.modes.space import Space
from nsbl.inference.modes.straightening import converted, straightened

_STRETCHES = (8, 32)  # slow drifts show in the first, and uneven noise in the second
_LEAST_IN_A_STRETCH = 8  # innovations, for its score to be about normal
_LEAST_FREEDOM = 5.0  # a few stretches that hold all the information say little of its spread
_FALSE_ALARMS = 1e-3  # a correct model should hardly ever be widened


def widened(posterior: Posterior, mode: Expansion, points: Floats, widening: float) -> Floats:
    """The draws as vectors, spread in coordinates in which they stay on their ridges."""
    space = straightened(posterior, mode) if widening > 1 and points.size else posterior.space
    return space.vectors(spread(space, converted(points, posterior.space, space), widening))


def spread(space: Space, points: Floats, widening: float) -> Floats:
    """Move draws out from their mean. One that would pass a limit moves by a power instead."""
    if widening == 1 or not points.size:
        return points
    centre = points.mean(axis=(0, 1))
    moved = centre + widening * (points - centre)
    for limit in (space.lower, space.upper):
        with np.errstate(all="ignore"):
            is_near = ((moved - limit) / (centre - limit) < 0).any(axis=(0, 1))
            share = (points - limit) / (centre - limit)
            moved = np.where(
                is_near & (share < 1), limit + (centre - limit) * share**widening, moved
            )
    return np.asarray(moved)


def inflation(fit: Fit, is_misfit_seen: bool) -> float:
    """The factor on the variance. 1 if it could be chance, unless another check has failed."""
    # In these axes the whole record's information is the identity.
    axes, found = orthonormal(fit.sensitivity.slopes[:, fit.is_acting]), 1.0
    errors = fit.sensitivity.errors - axes @ (axes.T @ fit.sensitivity.errors)
    for count in (count for count in _STRETCHES if len(errors) >= _LEAST_IN_A_STRETCH * count):
        parts = list(zip(np.array_split(axes, count), np.array_split(errors, count), strict=True))
        scatter = sum(np.sum((part.T @ own) ** 2) for part, own in parts)
        shares = np.array([part.T @ part for part, _ in parts])
        # The fit has used up some of each stretch's score. Satterthwaite's chi-square has the mean
        # and the variance of what is left.
        squares = shares @ shares
        allowed = axes.shape[1] - np.trace(squares.sum(axis=0))
        variance = np.einsum("aii->", squares - 2 * squares @ shares) + np.sum(
            squares.sum(axis=0) ** 2
        )
        freedom, ratio = allowed**2 / max(variance, 1e-300), scatter / max(allowed, 1e-300)
        is_sure = special.chdtrc(freedom, freedom * ratio) < _FALSE_ALARMS / len(_STRETCHES)
        is_firm = freedom > _LEAST_FREEDOM or count == _STRETCHES[-1]
        if allowed > 0.5 and is_firm and (is_sure or is_misfit_seen):
            found = max(found, float(ratio))
    return found
