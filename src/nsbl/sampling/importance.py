"""Importance sampling from a Student-t mixture."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from nsbl.arrays import Floats, Integers
from nsbl.mixtures.gaussian import Mixture
from nsbl.mixtures.student import StudentMixture
from nsbl.sampling.convergence import LogDensity


@dataclass(frozen=True)
class Weighted:
    points: Floats
    log_weights: Floats

    @property
    def log_evidence(self) -> float:
        return float(logsumexp(self.log_weights) - np.log(len(self.points)))

    @property
    def effective(self) -> float:
        return effective_count(self.log_weights)

    def resampled(self, count: int, rng: np.random.Generator) -> Floats:
        return self.points[resample(self.log_weights, count, rng)]


def weigh(
    log_density: LogDensity, shape: Mixture, count: int, rng: np.random.Generator
) -> Weighted:
    proposal = StudentMixture(shape)
    points = proposal.draw(count, rng)
    return Weighted(points, log_density(points) - proposal.log_density(points))


def effective_count(log_weights: Floats) -> float:
    if not np.isfinite(log_weights).any():
        return 0.0
    return float(1 / np.sum(softmax(log_weights) ** 2))


def resample(log_weights: Floats, count: int, rng: np.random.Generator) -> Integers:
    """Systematic resampling: indices in order, each as often as its weight deserves."""
    below = np.cumsum(softmax(log_weights))
    return np.searchsorted(below / below[-1], (rng.random() + np.arange(count)) / count, "right")


def starting_points(
    log_density: LogDensity, shape: Mixture, count: int, rng: np.random.Generator
) -> Floats:
    """Points of finite density near the mixture's means, which must have one themselves."""
    trial = weigh(log_density, shape, 4 * count, rng)
    if not trial.effective:
        return shape.means[resample(shape.log_weights, count, rng)]
    return rng.permutation(trial.resampled(count, rng))
