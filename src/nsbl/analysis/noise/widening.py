"""How much less a record says than the likelihood claims, once the noise has been learned.

If the model is right, separate stretches of the record pull on the parameters no harder than
their information allows. The ratio of the two is the sandwich estimator's inflation of the
variance. Draws are spread by its root, and structures are compared under the likelihood raised to
one over it.
"""

import numpy as np
from scipy import special

from nsbl.analysis.noise.trials import Trial
from nsbl.arrays import Floats
from nsbl.inference.modes.space import Space

_STRETCHES = (8, 32)  # slow drifts show in the first, and uneven noise in the second
_LEAST_IN_A_STRETCH = 8
_LEAST_FREEDOM = 5.0  # a few stretches that hold all the information say little of its spread
_FALSE_ALARMS = 1e-3
_LEAST_INFLATION = 1.2


def spread(space: Space, points: Floats, widening: float) -> Floats:
    """Draws moved out from their mean. One that would pass a limit moves by a power instead."""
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


def inflation(trial: Trial, is_misfit_seen: bool) -> float:
    """Of the variance. 1 if it could be chance, unless another check has failed already."""
    here, names = trial.sensitivity, trial.setup.specification.model.parameter_names
    moving = (name for name, on in zip(names, trial.posterior.space.active, strict=False) if on)
    columns = [index for index, name in enumerate(moving) if name not in trial.noise_names]
    slopes = here.slopes[:, columns]
    if not columns or not (np.isfinite(slopes).all() and np.isfinite(here.errors).all()):
        return 1.0
    # In these axes the whole record's information is the identity.
    axes, sizes, _ = np.linalg.svd(slopes / (np.linalg.norm(slopes, axis=0) + 1e-300), False)
    axes = axes[:, sizes > 1e-7]
    errors = here.errors - axes @ (axes.T @ here.errors)
    found = 1.0
    for count in _STRETCHES:
        if len(errors) < _LEAST_IN_A_STRETCH * count or not axes.size:
            continue
        parts = list(zip(np.array_split(axes, count), np.array_split(errors, count), strict=True))
        pulled = sum(np.sum((part.T @ own) ** 2) for part, own in parts)
        shares = np.array([part.T @ part for part, _ in parts])
        # The fit has used up some of each stretch's pull. Satterthwaite's chi-square has the mean
        # and the variance of what is left.
        squares = shares @ shares
        allowed = axes.shape[1] - np.trace(squares.sum(axis=0))
        variance = np.einsum("aii->", squares - 2 * squares @ shares) + np.sum(
            squares.sum(axis=0) ** 2
        )
        freedom = allowed**2 / max(variance, 1e-300)
        ratio = pulled / max(allowed, 1e-300)
        is_sure = special.chdtrc(freedom, freedom * ratio) < _FALSE_ALARMS / len(_STRETCHES)
        is_firm = freedom > _LEAST_FREEDOM or count == _STRETCHES[-1]
        if allowed > 0.5 and is_firm and ratio > _LEAST_INFLATION and (is_sure or is_misfit_seen):
            found = max(found, float(ratio))
    return found
