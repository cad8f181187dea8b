"""Adapting an importance proposal to a posterior, by pilot draws."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from nsbl.arrays import Floats
from nsbl.inference.mixtures.gaussian import Mixture
from nsbl.inference.sampling.convergence import LogDensity
from nsbl.inference.sampling.importance import Weighted, improving, joined, weigh
from nsbl.inference.sampling.warp import Warp
from nsbl.inference.sampling.warp_fitting import fit_warp

_MOMENT_PILOT = 640
_WARP_PILOT, _WARP_PILOTS = 256, 5
_HOPELESS_EFFICIENCY = 0.015
_GOOD_EFFICIENCIES = (0.7, 0.7, 0.7, 0.55, 0.4)  # later pilots seldom repay their cost


@dataclass(frozen=True)
class ImportanceProposal:
    draw: Callable[[int], Weighted]
    pilot: Weighted
    warp: Warp | None = None


def adapted(
    log_density: LogDensity, laplace: Mixture, rng: np.random.Generator
) -> ImportanceProposal:
    """The first proposal that is good, or failing that the best."""
    tried = []
    for proposal in chain(_warped(log_density, laplace, rng), _moved(log_density, laplace, rng)):
        tried.append(proposal)
        if proposal.pilot.efficiency > min(_GOOD_EFFICIENCIES[: len(tried)]):
            break
    return max(tried, key=lambda proposal: proposal.pilot.efficiency)


def _warped(
    log_density: LogDensity, laplace: Mixture, rng: np.random.Generator
) -> Iterator[ImportanceProposal]:
    """Laplace's fit, and then warps of it, each fitted to all the values met before."""
    pilots: list[Weighted] = []
    values: list[Floats] = []

    def draw_with_values(warp: Warp, count: int) -> tuple[Weighted, Floats]:
        points, densities = warp.draw(count, rng)
        heights = log_density(points)
        return Weighted(points, heights - densities), heights

    def draw(warp: Warp, count: int) -> Weighted:
        return draw_with_values(warp, count)[0]

    warp = Warp.around(laplace)
    while warp:
        pilot, heights = draw_with_values(warp, max(_WARP_PILOT, 2 * int(warp.is_used.sum())))
        pilots.append(pilot)
        values.append(heights)
        yield ImportanceProposal(partial(draw, warp), pilot, warp)
        is_hopeless = len(pilots) > 2 and pilot.efficiency < _HOPELESS_EFFICIENCY
        if len(pilots) == _WARP_PILOTS or is_hopeless or not pilot.effective:
            return
        seen, heights = joined(pilots), np.concatenate(values)
        inside = np.isfinite(heights)
        # Points far below the proposal's expectation say little about where the mass lies.
        log_weights = seen.log_weights[inside]
        trust = np.exp(0.5 * np.minimum(log_weights - np.quantile(log_weights, 0.8), 0))
        warp = fit_warp(warp, seen.points[inside], heights[inside], trust)


def _moved(
    log_density: LogDensity, laplace: Mixture, rng: np.random.Generator
) -> Iterator[ImportanceProposal]:
    """Laplace's fit moved to the draws' moments: for walls, and where there can be no warp."""
    for shape, pilot in improving(log_density, laplace, _MOMENT_PILOT, rng):
        yield ImportanceProposal(partial(weigh, log_density, shape, rng=rng), pilot)
        if pilot.efficiency < _HOPELESS_EFFICIENCY:
            return
