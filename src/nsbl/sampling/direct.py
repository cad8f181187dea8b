"""Drawing a nearly Gaussian posterior by importance resampling, which needs no Markov chain.

The weights' tail is judged by its Pareto shape: Vehtari, Simpson, Gelman, Yao and Gabry, Journal
of Machine Learning Research 25, 2024.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import numpy as np

from nsbl.arrays import Floats
from nsbl.mixtures.gaussian import Mixture
from nsbl.sampling.convergence import Draws, Effort, LogDensity, Report, assessed
from nsbl.sampling.importance import Weighted, joined, moved_towards, weigh
from nsbl.sampling.warp import Warp

_PILOT, _WARP_PILOT = 640, 256
_REFITS = 3
_LEAST_PILOT_EFFICIENCY = 0.015
_GOOD_EFFICIENCIES = (0.7, 0.55, 0.4)  # each further pilot is less likely to repay its cost
_LEAST_EFFICIENCY = 0.25
_MOST_PARETO_SHAPE = 0.6
_GROUPS = 4

Trials = Iterator[tuple[Callable[[int], Weighted], Weighted]]  # each proposal, and its pilot


def sample_directly(
    log_density: LogDensity,
    laplace: Mixture,
    effort: Effort,
    rng: np.random.Generator,
    report: Report,
) -> Draws | None:
    """None as soon as the weights show that the posterior is not one for this."""
    trials = []
    for trial in chain(_warped(log_density, laplace, rng), _moved(log_density, laplace, rng)):
        trials.append(trial)
        if trial[1].efficiency > _GOOD_EFFICIENCIES[min(len(trials), 3) - 1]:
            break
    proposal, whole = max(trials, key=lambda trial: trial[1].efficiency)
    if whole.efficiency < _LEAST_EFFICIENCY:
        return None
    count = max(64, int(1.45 * effort.draws / whole.efficiency) - len(whole.points))
    for _ in range(5):
        whole = joined([whole, proposal(64 * math.ceil(count / 64))])
        total = len(whole.points)
        if whole.efficiency < _LEAST_EFFICIENCY:
            return None
        # Copies lie side by side, so they count against the effective size as a chain's would.
        kept = _GROUPS * (min(total, 6 * max(effort.draws, _PILOT)) // _GROUPS)
        draws = assessed(
            whole.resampled(kept, rng).reshape(_GROUPS, -1, laplace.means.shape[1]), effort.draws
        )
        report(f"{draws.effective:.0f} of {effort.draws} effective draws")
        if draws.is_converged and total >= effort.least:
            return draws if _pareto_shape(whole) < _MOST_PARETO_SHAPE else None
        count = max(
            effort.least - total, int(total * max(1.1 * effort.draws / draws.effective - 1, 0.2))
        )
    return None


def _warped(log_density: LogDensity, laplace: Mixture, rng: np.random.Generator) -> Trials:
    """Laplace's fit, and then warps of it, each fitted to all the values met before."""
    pilots: list[Weighted] = []
    values: list[Floats] = []

    def proposal(warp: Warp, count: int) -> Weighted:
        points, densities = warp.draw(count, rng)
        values.append(log_density(points))
        return Weighted(points, values[-1] - densities)

    warp = Warp.around(laplace)
    while warp:
        pilots.append(proposal(warp, max(_WARP_PILOT, 2 * warp.unknowns)))
        yield partial(proposal, warp), pilots[-1]
        if len(pilots) > _REFITS or not pilots[-1].effective:
            return
        seen, heights = joined(pilots), np.concatenate(values)
        inside = np.isfinite(heights)
        # Points far below the proposal's expectation say little about where the mass lies.
        log_weights = seen.log_weights[inside]
        trust = np.exp(0.5 * np.minimum(log_weights - np.quantile(log_weights, 0.8), 0))
        warp = warp.fitted(seen.points[inside], heights[inside] - heights.max(), trust)


def _moved(log_density: LogDensity, laplace: Mixture, rng: np.random.Generator) -> Trials:
    """Laplace's fit moved to the draws' moments: for walls, and where there can be no warp."""
    shape = laplace
    for _ in range(_REFITS):
        proposal = partial(weigh, log_density, shape, rng=rng)
        yield proposal, (pilot := proposal(_PILOT))
        if pilot.efficiency < _LEAST_PILOT_EFFICIENCY:
            return
        # Weights cut at the root of their number, so that no one draw decides the fit.
        ceiling = pilot.log_evidence + 0.5 * math.log(_PILOT)
        shape = moved_towards(shape, Weighted(pilot.points, np.minimum(pilot.log_weights, ceiling)))


def _pareto_shape(draws: Weighted) -> float:
    from arviz_stats.base import array_stats

    log_weights = draws.log_weights[np.isfinite(draws.log_weights)]
    return float(array_stats.psislw(-log_weights)[1])  # it takes minus the log weights
