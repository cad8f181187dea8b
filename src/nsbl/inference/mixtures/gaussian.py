"""A Gaussian mixture whose total mass need not be 1."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from nsbl.arrays import Floats, Integers


@dataclass(frozen=True)
class Mixture:
    log_weights: Floats  # (kernels,)
    means: Floats  # (kernels, d)
    covariances: Floats  # (kernels, d, d), or (1, d, d) when all kernels share one

    @classmethod
    def standard(cls, size: int) -> "Mixture":
        return cls(np.zeros(1), np.zeros((1, size)), np.eye(size)[None])

    @property
    def weights(self) -> Floats:
        return np.asarray(softmax(self.log_weights))

    def mean(self) -> Floats:
        return self.weights @ self.means

    def covariance(self) -> Floats:
        offsets = self.means - self.mean()
        shared = len(self.covariances) == 1
        within = self.covariances[0] if shared else np.tensordot(self.weights, self.covariances, 1)
        return within + (self.weights * offsets.T) @ offsets

    def marginal(self, columns: Integers) -> "Mixture":
        covariances = self.covariances[:, columns[:, None], columns]
        return Mixture(self.log_weights, self.means[:, columns], covariances)

    def with_mass(self, log_mass: float) -> "Mixture":
        log_weights = self.log_weights - logsumexp(self.log_weights) + log_mass
        return Mixture(log_weights, self.means, self.covariances)

    def log_density(self, points: Floats) -> Floats:
        return np.asarray(logsumexp(self.kernel_densities(points), axis=0))

    def kernel_densities(self, points: Floats) -> Floats:
        """(kernels, n): the logarithm of each one's part of the density."""
        roots = np.linalg.cholesky(self.covariances)
        offsets = points.T - self.means[:, :, None]
        whitened = np.linalg.solve(roots, offsets)
        constants = self.log_weights - log_root_determinant(roots)
        kernels = constants[:, None] - 0.5 * np.sum(whitened**2, axis=1)
        return np.asarray(kernels - 0.5 * points.shape[1] * np.log(2 * np.pi))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self.draw_from(rng.choice(len(self.means), count, p=self.weights), rng)

    def draw_from(self, kernels: Integers, rng: np.random.Generator) -> Floats:
        roots = np.linalg.cholesky(self.covariances)
        normals = rng.standard_normal((len(kernels), self.means.shape[1]))
        return self.means[kernels] + apply(roots if len(roots) == 1 else roots[kernels], normals)

    def without_prior(self, columns: Integers, mean: Floats, sd: Floats) -> "Mixture":
        """Divide out a normal prior on some columns.

        Along a direction that the data do not inform, nothing would be left of the precision, so
        a tenth of the prior's stays. That matters only as far out as the prior itself reaches.
        """
        roots = np.linalg.cholesky(self.covariances)
        spread = roots[:, columns] / sd[:, None]
        offsets = (self.means[:, columns] - mean) / sd
        # In each kernel's whitened coordinates, the prior's precision is spread' spread.
        taken, axes = np.linalg.eigh(spread.mT @ spread)
        left = np.maximum(1 - taken, 0.1 * taken)
        pull = apply(axes.mT @ spread.mT, offsets)
        directions = roots @ axes
        gained = 0.5 * np.sum(pull**2 / left - np.log(left), axis=1) + 0.5 * np.sum(
            offsets**2, axis=1
        )
        return Mixture(
            self.log_weights + gained + np.sum(np.log(sd * np.sqrt(2 * np.pi))),
            self.means + apply(directions, pull / left),
            (directions / left[:, None, :]) @ directions.mT,
        )


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Each kernel's matrix times its vector; one matrix product if the matrix is shared."""
    if len(matrices) == 1:
        return np.asarray(vectors @ matrices[0].T)
    return np.asarray(np.einsum("kij,kj->ki", matrices, vectors))


def log_root_determinant(roots: Floats) -> Floats:
    return np.asarray(np.log(np.diagonal(roots, axis1=-2, axis2=-1)).sum(axis=-1))


def invert(matrices: Floats) -> Floats:
    """The inverse of positive definite matrices whose rows differ in size by any factor."""
    sizes = np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    outer = sizes[..., :, None] * sizes[..., None, :]
    values, axes = np.linalg.eigh(matrices / outer)
    # Rounding leaves eigenvalues below this without meaning, and they may be negative.
    values = np.maximum(values, 1e-14 * matrices.shape[-1])
    return np.asarray((axes / values[..., None, :]) @ axes.mT / outer)
