"""Transitional MCMC: particles carried from the prior to the posterior through tempered stages.

Ching and Chen, Journal of Engineering Mechanics 133, 2007. The particles form two islands, and
each moves by a proposal fitted to the other: a proposal fitted to the particles that it moves
biases the evidence, by several nats in 20 dimensions.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from nsbl.arrays import Floats
from nsbl.errors import FitError
from nsbl.inference.mixtures.gaussian import Mixture
from nsbl.inference.sampling.convergence import Draws, LogDensity, ProgressCallback, assessed
from nsbl.inference.sampling.importance import effective_count, resample
from nsbl.inference.sampling.moves import GuidedChains, best_guide

_MOST_STAGES = 300
_MOST_SWEEPS = 50
_MEMORY_LIMIT = 0.1  # a stage ends when the particles correlate this little with their origins


def sample_tmcmc(
    log_likelihood: LogDensity,
    log_prior: LogDensity,
    draw_prior: Callable[[int], Floats],
    wanted: int,
    rng: np.random.Generator,
    report: ProgressCallback,
) -> Draws:
    islands = [_Island(log_likelihood, log_prior, draw_prior(max(wanted, 500)), rng) for _ in "ab"]
    temperature = log_evidence = 0.0
    for stage in range(1, _MOST_STAGES + 1):
        likelihoods = np.concatenate([island.likelihoods for island in islands])
        rise = _rise(likelihoods, 1 - temperature)
        is_last = rise == 1 - temperature
        temperature = 1.0 if is_last else temperature + rise
        report(f"stage {stage}, exponent {temperature:.2g}")
        log_evidence += float(logsumexp(rise * likelihoods) - np.log(len(likelihoods)))
        for island in islands:
            island.reweigh(rise)
        guides = [island.guide() for island in islands]
        for island, guide in zip(islands, reversed(guides), strict=True):
            island.move(temperature, guide)
        if is_last:
            break
    draws = assessed(np.stack([island.points for island in islands]), wanted // 2)
    # The islands' shares of several modes differ by more than a Markov chain's would.
    is_converged = is_last and draws.effective >= wanted / 2 and draws.r_hat < 1.05
    return replace(draws, is_converged=is_converged, log_evidence=log_evidence)


def _rise(likelihoods: Floats, most: float) -> float:
    """The rise in the exponent at which the weights' coefficient of variation is 1."""
    finite = likelihoods[np.isfinite(likelihoods)]

    def surplus(log_rise: float) -> float:
        return effective_count(np.exp(log_rise) * finite) - len(finite) / 2

    if surplus(np.log(most)) >= 0:
        return most
    from scipy.optimize import brentq

    return float(np.exp(brentq(surplus, -700.0, np.log(most), xtol=1e-3)))


class _Island:
    def __init__(
        self,
        log_likelihood: LogDensity,
        log_prior: LogDensity,
        points: Floats,
        rng: np.random.Generator,
    ) -> None:
        self.log_likelihood, self.log_prior, self.rng = log_likelihood, log_prior, rng
        self.points, self.likelihoods = points, log_likelihood(points)
        self.step = 0.7
        if np.isfinite(self.likelihoods).sum() < 2 * (points.shape[1] + 1):
            raise FitError(
                "TMCMC starts from the prior, and the likelihood is zero at nearly all of its "
                'draws. Narrow the priors, or use sampler = "auto".'
            )

    def reweigh(self, rise: float) -> None:
        picks = resample(rise * self.likelihoods, len(self.points), self.rng)
        self.points, self.likelihoods = self.points[picks], self.likelihoods[picks]

    def guide(self) -> Mixture:
        cut = len(self.points) // 4  # copies lie side by side, so few straddle the cut
        return best_guide(self.points[cut:], self.points[:cut])

    def move(self, temperature: float, guide: Mixture) -> None:
        origins, latest = self.points, self.likelihoods

        def tempered(points: Floats) -> Floats:
            nonlocal latest
            latest = self.likelihoods if points is origins else self.log_likelihood(points)
            return self.log_prior(points) + temperature * latest

        chains = GuidedChains(tempered, origins, guide, self.rng)
        chains.step, has_moved = self.step, np.zeros(len(origins), dtype=bool)
        for _ in range(_MOST_SWEEPS):
            self.points = chains.sweep(tune=True)
            self.likelihoods = np.where(chains.accepted, latest, self.likelihoods)
            has_moved |= chains.accepted
            if has_moved.mean() > 0.97 and _memory(origins, self.points) < _MEMORY_LIMIT:
                break
        self.step = chains.step


def _memory(before: Floats, after: Floats) -> float:
    a, b = before - before.mean(axis=0), after - after.mean(axis=0)
    spread = np.sqrt(np.sum(a * a, axis=0)) * np.sqrt(np.sum(b * b, axis=0))
    return float(np.mean(np.sum(a * b, axis=0) / np.maximum(spread, 1e-300)))
