"""A mixture of Student-t distributions: a proposal whose tails cover a Gaussian's errors."""

import math

import numpy as np

from nsbl.arrays import Floats, Integers
from nsbl.inference.mixtures.gaussian import Mixture, log_root_determinant


class StudentMixture:
    def __init__(self, shape: Mixture) -> None:
        self.shape, self._weights, self._means = shape, shape.weights, shape.means
        kernels, d = shape.means.shape
        self._freedom = freedom = max(6.0, float(d))
        self._roots = np.broadcast_to(np.linalg.cholesky(shape.covariances), (kernels, d, d))
        sizes = np.sqrt(np.sum(self._roots**2, axis=2))
        self._whiten = np.linalg.inv(self._roots / sizes[:, :, None]) / sizes[:, None, :]
        constant = math.lgamma((freedom + d) / 2) - math.lgamma(freedom / 2)
        constant -= d / 2 * math.log(freedom * math.pi)
        log_weights = np.log(np.maximum(self._weights, 1e-300))
        self._constants = (constant + log_weights - log_root_determinant(self._roots))[:, None]

    def _kernels(self, points: Floats) -> tuple[Floats, Floats]:
        """Each kernel's log density and squared distance, (kernels, n)."""
        whitened = (points - self._means[:, None, :]) @ self._whiten.mT
        distances = np.einsum("knd,knd->kn", whitened, whitened)
        exponent = (self._freedom + points.shape[1]) / 2
        return self._constants - exponent * np.log1p(distances / self._freedom), distances

    def log_density(self, points: Floats) -> Floats:
        return np.asarray(np.logaddexp.reduce(self._kernels(points)[0], axis=0))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        kernels = np.searchsorted(np.cumsum(self._weights)[:-1], rng.random(count))
        sizes = np.sqrt(self._freedom / rng.chisquare(self._freedom, count))
        return self._means[kernels] + sizes[:, None] * self._noise(kernels, rng)

    def nudge(self, points: Floats, steps: Floats, rng: np.random.Generator) -> Floats:
        """A Crank-Nicolson move, reversible with respect to this mixture for steps in (0, 1]."""
        densities, distances = self._kernels(points)
        kernels = np.argmax(densities + rng.gumbel(size=densities.shape), axis=0)
        distance = distances[kernels, np.arange(len(points))]
        chi = rng.chisquare(self._freedom + points.shape[1], len(points))
        sizes = steps * np.sqrt((self._freedom + distance) / chi)
        kept = np.sqrt(1 - steps**2)[:, None] * (points - self._means[kernels])
        return np.asarray(self._means[kernels] + kept + sizes[:, None] * self._noise(kernels, rng))

    def _noise(self, kernels: Integers, rng: np.random.Generator) -> Floats:
        normals = rng.standard_normal((len(kernels), self._means.shape[1]))
        return np.asarray((normals @ self._roots.mT)[kernels, np.arange(len(kernels))])
