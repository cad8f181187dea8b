"""Straightening a curved ridge by a quadratic shear, which preserves volume.

When some combination of parameters is known far better than the rest, even a slight dependence
on their squares bends the posterior by many of its own widths. That shows as a direction in which
the draws spread further than Laplace's fit at the mode.
"""

from dataclasses import dataclass

import numpy as np

from nsbl.arrays import Floats
from nsbl.inference.mixtures.gaussian import Mixture

_MOST_BENT = 4
_LEAST_WIDENING = 1.3  # of the variance
_MOST_DIMENSIONS = 60


@dataclass(frozen=True)
class Shear:
    centre: Floats
    scores: Floats  # (d, k): from a point to its coordinates along the ridge
    forms: Floats  # (bent, k, k): the offset in each bent direction, a quadratic form in those
    directions: Floats  # (bent, d); moving along them changes no score

    @classmethod
    def none(cls, dimension: int) -> "Shear":
        scores = np.zeros((dimension, 0))
        return cls(np.zeros(dimension), scores, np.zeros((0, 0, 0)), scores.T)

    def _offsets(self, points: Floats) -> Floats:
        along = (points - self.centre) @ self.scores
        return np.asarray(np.sum((along @ self.forms) * along, axis=2).T @ self.directions)

    def straighten(self, points: Floats) -> Floats:
        return points - self._offsets(points)

    def bend(self, points: Floats) -> Floats:
        return points + self._offsets(points)


def fit_shear(training: Floats, held_out: Floats, laplace: Mixture) -> Shear:
    """By ridge regression, kept only in directions where it helps on the held-out points."""
    dimension, centre = training.shape[1], laplace.means[0]
    if len(laplace.means) > 1 or not 1 < dimension <= _MOST_DIMENSIONS:
        return Shear.none(dimension)
    root = np.linalg.cholesky(laplace.covariances[0])
    sizes = np.sqrt(np.sum(root**2, axis=1))
    whiten = (np.linalg.inv(root / sizes[:, None]) / sizes).T
    whitened = (training - centre) @ whiten
    variances, axes = np.linalg.eigh(whitened.T @ whitened / len(training))
    flat = dimension - min(int(np.sum(variances > _LEAST_WIDENING)), _MOST_BENT, dimension // 2)
    if flat == dimension:
        return Shear.none(dimension)
    scores, (rows, columns) = whiten @ axes[:, :flat], np.triu_indices(flat)

    def regression(points: Floats) -> tuple[Floats, Floats]:
        along = (points - centre) @ scores
        features = np.hstack([along[:, rows] * along[:, columns], along, np.ones((len(along), 1))])
        return features, (points - centre) @ whiten @ axes[:, flat:]

    (features, targets), (other_features, other_targets) = map(regression, (training, held_out))
    gram, moments = features.T @ features, features.T @ targets
    best = np.zeros_like(moments)
    best_errors = 0.9 * np.mean((other_targets - targets.mean(axis=0)) ** 2, axis=0)
    for penalty in len(training) * np.array([0.3, 0.03, 0.001]):
        ridge = np.diag(np.where(np.arange(len(gram)) < len(rows), penalty, 1e-6 * penalty))
        weights = np.linalg.solve(gram + ridge, moments)
        errors = np.mean((other_targets - other_features @ weights) ** 2, axis=0)
        best, best_errors = (
            np.where(errors < best_errors, weights, best),
            np.minimum(errors, best_errors),
        )
    forms = np.zeros((dimension - flat, flat, flat))
    forms[:, rows, columns] = best[: len(rows)].T
    return Shear(centre, scores, forms, (root @ axes[:, flat:]).T)
