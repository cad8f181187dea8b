"""The choices of terms that are still in doubt, each with its mode and its posterior's axes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from nsbl.analysis.design.information import STEP, Rival
from nsbl.analysis.fitted_model import FittedModel
from nsbl.analysis.refitting import bench_of, covariance_of, with_terms
from nsbl.arrays import Flags, Floats
from nsbl.errors import FitError
from nsbl.inference.modes.climb import ROUGH, climb

_MOST_RIVALS = 6
_SETTLED = 0.99
_STARTS = 32


def rivals_of(
    fitted: FittedModel, models: Mapping[tuple[str, ...], float], before: Floats
) -> list[Rival]:
    """`models` has the fit's own choice first, and `before` holds draws from before pruning."""
    whole = replace(bench_of(fitted).posterior(fitted.setup), weight=fitted.widening**-2)
    is_settled = max(models.values()) >= _SETTLED * sum(models.values())
    rivals = []
    for kept in list(models)[: 1 if is_settled else _MOST_RIVALS]:
        posterior = with_terms(whole, kept)
        space = posterior.space
        points = np.clip(
            space.points(_starts(fitted, space.active, before)), space.lower, space.upper
        )
        if not np.isfinite(values := posterior(points)).any():
            continue
        mode = climb(posterior, points[np.argmax(values)], ROUGH)
        # With the equations' own parameters first, the later axes move only the noise's.
        is_acting = fitted.setup.dynamics.is_acting[space.active]
        order = np.argsort(~is_acting, kind="stable")
        root = np.linalg.cholesky(covariance_of(mode)[np.ix_(order, order)])
        axes = STEP * root.T[:, np.argsort(order)]
        is_blocked = (mode.point + axes < space.lower) | (mode.point + axes > space.upper)
        moved = mode.point + np.where(is_blocked.any(axis=1, keepdims=True), -axes, axes)
        vectors = space.vectors(np.vstack([mode.point, moved]))
        rivals.append(Rival(kept, models[kept], vectors, int(is_acting.sum())))
    if not rivals:
        raise FitError("The model diverges on its own record. Mend what the fit warns of first.")
    total = sum(rival.probability for rival in rivals)
    return [replace(rival, probability=rival.probability / total) for rival in rivals]


def _starts(fitted: FittedModel, active: Flags, before: Floats) -> Floats:
    """The estimate, the rival's own draws, and where the whole model's put it with these zeros."""
    is_own = ((fitted.ensemble != 0) == active).all(axis=1)
    zeros = before[:, ~active[: before.shape[1]]]
    regressors = np.column_stack([np.ones(len(before)), zeros / (zeros.std(axis=0) + 1e-300)])
    forecast = np.r_[np.linalg.lstsq(regressors, before)[0][0], fitted.estimate[before.shape[1] :]]
    is_scale = [parameter.is_scale for parameter in fitted.setup.model.parameters]
    forecast = np.where(is_scale & (forecast <= 0), fitted.estimate, forecast)
    return np.vstack([fitted.estimate, forecast, fitted.ensemble[is_own][:_STARTS]])
