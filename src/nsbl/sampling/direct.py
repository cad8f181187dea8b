"""Drawing a nearly Gaussian posterior by importance resampling, which needs no Markov chain.

The weights' tail is judged by its Pareto shape: Vehtari, Simpson, Gelman, Yao and Gabry, Journal
of Machine Learning Research 25, 2024.
"""

import math

import numpy as np

from nsbl.mixtures.gaussian import Mixture
from nsbl.sampling.convergence import Draws, Effort, LogDensity, Report, assessed
from nsbl.sampling.importance import Weighted, moved_towards, weigh
from nsbl.sampling.shear import Shear, fit_shear

_PILOT = 640
_LEAST_PILOT_EFFICIENCY = 0.015
_GOOD_EFFICIENCY = 0.5
_LEAST_EFFICIENCY = 0.25
_MOST_PARETO_SHAPE = 0.6
_GROUPS = 4


def sample_directly(
    log_density: LogDensity,
    laplace: Mixture,
    effort: Effort,
    rng: np.random.Generator,
    report: Report,
) -> Draws | None:
    """None as soon as the weights show that the posterior is not one for this."""
    shear, shape = Shear.none(laplace.means.shape[1]), laplace

    def batch(count: int) -> Weighted:
        straight = weigh(lambda points: log_density(shear.bend(points)), shape, count, rng)
        return Weighted(shear.bend(straight.points), straight.log_weights)

    batches = []
    for _ in range(3):
        pilot = batch(_PILOT)
        if pilot.effective > _GOOD_EFFICIENCY * _PILOT:
            batches.append(pilot)
            break
        if pilot.effective < _LEAST_PILOT_EFFICIENCY * _PILOT:
            return None
        # Weights cut at the root of their number, so that no one draw decides the fit.
        ceiling = pilot.log_evidence + 0.5 * math.log(_PILOT)
        pilot = Weighted(pilot.points, np.minimum(pilot.log_weights, ceiling))
        training, held_out = np.split(pilot.resampled(4 * _PILOT, rng), [3 * _PILOT])
        shear = fit_shear(training, held_out, laplace)
        shape = moved_towards(laplace, Weighted(shear.straighten(pilot.points), pilot.log_weights))

    count = max(_PILOT, 2 * effort.draws - _PILOT * len(batches))
    for _ in range(5):
        batches.append(batch(64 * math.ceil(count / 64)))
        whole = Weighted(
            np.concatenate([batch.points for batch in batches]),
            np.concatenate([batch.log_weights for batch in batches]),
        )
        total = len(whole.points)
        if whole.effective < _LEAST_EFFICIENCY * total:
            return None
        # Copies lie side by side, so they count against the effective size as a chain's would.
        kept = _GROUPS * (min(total, 6 * max(effort.draws, _PILOT)) // _GROUPS)
        draws = assessed(
            whole.resampled(kept, rng).reshape(_GROUPS, -1, shape.means.shape[1]), effort.draws
        )
        report(f"{draws.effective:.0f} of {effort.draws} effective draws")
        if draws.is_converged and total >= effort.least:
            return draws if _pareto_shape(whole) < _MOST_PARETO_SHAPE else None
        count = max(
            effort.least - total, int(total * max(1.1 * effort.draws / draws.effective - 1, 0.2))
        )
    return None


def _pareto_shape(draws: Weighted) -> float:
    from arviz_stats.base import array_stats

    log_weights = draws.log_weights[np.isfinite(draws.log_weights)]
    return float(array_stats.psislw(-log_weights)[1])  # it takes minus the log weights
