"""Importance sampling from a Student-t mixture, adapted by matching moments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import logsumexp, softmax

from nsbl.arrays import Floats, Integers
from nsbl.inference.mixtures.gaussian import Mixture
from nsbl.inference.mixtures.student import StudentMixture
from nsbl.inference.sampling.convergence import LogDensity

_MOST_MOVES = 2  # to the moments of the draws: by a wall they save two thirds of the evaluations
_LEAST_TO_MOVE = 2  # effective draws: fewer have no spread
_LEAST_INFLATION, _MOST_INFLATION = 1.2, 4.0  # of a variance: worth a round; and no Gaussian at all


class Proposal(Protocol):
    """A distribution that can be drawn from, and whose density can be evaluated."""

    def draw(self, count: int, rng: np.random.Generator) -> Floats: ...

    def log_density(self, points: Floats) -> Floats: ...


@dataclass(frozen=True)
class Weighted:
    """Draws with their importance weights."""

    points: Floats
    log_weights: Floats

    @property
    def log_evidence(self) -> float:
        return float(logsumexp(self.log_weights) - np.log(len(self.points)))

    @property
    def effective(self) -> float:
        return effective_count(self.log_weights)

    @property
    def efficiency(self) -> float:
        """The effective sample size as a share of the draws."""
        return self.effective / len(self.points)

    def clipped(self) -> "Weighted":
        """Truncated weights: none above the mean times the root of their number (Ionides 2008)."""
        ceiling = self.log_evidence + 0.5 * np.log(len(self.points))
        return Weighted(self.points, np.minimum(self.log_weights, ceiling))

    def resampled(self, count: int, rng: np.random.Generator) -> Floats:
        return self.points[resample(self.log_weights, count, rng)]


def joined(parts: Sequence[Weighted]) -> Weighted:
    points = np.concatenate([part.points for part in parts])
    return Weighted(points, np.concatenate([part.log_weights for part in parts]))


def weigh(
    log_density: LogDensity, proposal: Proposal, count: int, rng: np.random.Generator
) -> Weighted:
    """Draw from the proposal, and give each draw its importance weight."""
    points = proposal.draw(count, rng)
    return Weighted(points, log_density(points) - proposal.log_density(points))


def improving(
    log_density: LogDensity, shape: Mixture, count: int, rng: np.random.Generator
) -> Iterator[tuple[Proposal, Weighted]]:
    """Yield proposals with their weighted draws, each adapted to the last's."""
    for move in range(_MOST_MOVES + 1):
        proposal = StudentMixture(shape)
        yield proposal, (draws := weigh(log_density, proposal, count, rng))
        if len(shape.means) > 1 or not draws.effective:
            return
        if not move and (factor := _inflation(log_density, shape, draws)) > _LEAST_INFLATION:
            shape = Mixture(shape.log_weights, shape.means, factor * shape.covariances)
        elif draws.effective < _LEAST_TO_MOVE:
            return
        else:
            shape = _moment_matched(shape, draws.clipped())


def _inflation(log_density: LogDensity, shape: Mixture, draws: Weighted) -> float:
    """The factor on a Gaussian's variance at which it falls from its centre as the density does.

    Under heavy tails Gauss-Newton's curvature is too high along every axis. In many dimensions
    that leaves too few effective draws to give moments, but any draws give this one factor.
    """
    values = draws.log_weights + StudentMixture(shape).log_density(draws.points)
    shares = (log_density(shape.means) - values) / (0.5 * shape.distances(draws.points)[0])
    return float(1 / max(np.median(shares), 1 / _MOST_INFLATION))


def _moment_matched(shape: Mixture, draws: Weighted) -> Mixture:
    """Move one Gaussian towards the weighted draws' moments, as far as their number warrants."""
    weights, effective = softmax(draws.log_weights), draws.effective
    trust = effective / (effective + 2 * shape.means.shape[1] + 5)
    mean = shape.means + trust * (weights @ draws.points - shape.means)
    spread = (weights * (draws.points - mean).T) @ (draws.points - mean)
    return Mixture(np.zeros(1), mean, shape.covariances + trust * (spread - shape.covariances))


def effective_count(log_weights: Floats) -> float:
    """Kish's effective sample size."""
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
    """Starting points for chains, by importance resampling from the mixture.

    They are drawn without replacement: chains that start together would look converged too soon.
    The mixture's means, whose density must be finite, make up any shortfall.
    """
    trial = weigh(log_density, StudentMixture(shape), 4 * count, rng)
    order = np.argsort(-(trial.log_weights + rng.gumbel(size=4 * count)))[:count]
    means = shape.means[resample(shape.log_weights, count, rng)]
    is_finite = np.isfinite(trial.log_weights[order])
    return rng.permutation(np.where(is_finite[:, None], trial.points[order], means))
