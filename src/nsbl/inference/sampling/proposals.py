"""Adapting an importance proposal to a posterior, by pilot draws."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from nsbl.arrays import Floats
from nsbl.inference.mixtures.gaussian import Mixture
from nsbl.inference.sampling.convergence import LogDensity
from nsbl.inference.sampling.importance import Weighted, joined, moved_towards, weigh
from nsbl.inference.sampling.warp import Warp
from nsbl.inference.sampling.warp_fitting import fit_warp

_MOMENT_PILOT, _MOMENT_PILOTS = 640, 3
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
    shape = laplace
    for _ in range(_MOMENT_PILOTS):
        draw = partial(weigh, log_density, shape, rng=rng)
        yield ImportanceProposal(draw, pilot := draw(_MOMENT_PILOT))
        if pilot.efficiency < _HOPELESS_EFFICIENCY:
            return
        # Weights cut at the root of their number, so that no one draw decides the fit.
        ceiling = pilot.log_evidence + 0.5 * math.log(_MOMENT_PILOT)
        shape = moved_towards(shape, Weighted(pilot.points, np.minimum(pilot.log_weights, ceiling)))
