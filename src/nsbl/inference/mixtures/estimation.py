"""Fitting a mixture to draws: one Gaussian, a kernel density estimate, or EM."""

import warnings

import numpy as np

from nsbl.arrays import Floats
from nsbl.inference.mixtures.gaussian import Mixture

_MOST_KERNELS = 12


def gaussian(draws: Floats) -> Mixture:
    covariance = np.atleast_2d(np.cov(draws.T))
    # Keeps the Cholesky factor alive when draws are stuck or exactly dependent.
    floor = 1e-12 * np.diag(covariance) + (1e-15 * np.abs(draws).max(axis=0)) ** 2 + 1e-300
    return Mixture(np.zeros(1), draws.mean(axis=0)[None], (covariance + np.diag(floor))[None])


def kde(draws: Floats) -> Mixture:
    """A kernel on each draw, with the bandwidth of Scott's rule."""
    count, dimension = draws.shape
    shared = gaussian(draws).covariances * count ** (-2 / (dimension + 4))
    return Mixture(np.full(count, -np.log(count)), draws.copy(), shared)


def em(draws: Floats, kernels: int, iterations: int = 100) -> Mixture:
    whole = gaussian(draws)
    if kernels == 1:
        return whole
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    root = np.linalg.cholesky(whole.covariances[0])
    whitened = np.linalg.solve(root, (draws - whole.means).T).T
    fitted = GaussianMixture(kernels, reg_covar=1e-6, max_iter=iterations, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        fitted.fit(whitened)
    means, covariances = whole.means + fitted.means_ @ root.T, root @ fitted.covariances_ @ root.T
    # A kernel on stuck draws is too thin, in some direction, to survive that product's rounding.
    covariances = (covariances + covariances.mT) / 2 * (1 + 1e-12 * np.eye(len(root)))
    return Mixture(np.log(fitted.weights_), means, covariances)


def em_by_bic(draws: Floats, effective: float | None = None) -> Mixture:
    """EM with the number of kernels that has the best BIC, counting only `effective` draws."""
    dimension = draws.shape[1]
    count = min(effective or len(draws), len(draws))
    whole, draws = gaussian(draws), draws[:: max(1, len(draws) // 3000)]
    penalty = 0.5 * np.log(count) * (dimension + 1) * (dimension + 2) / 2
    best, best_score, misses = whole, -np.inf, 0
    for kernels in range(1, _MOST_KERNELS + 1):
        if kernels > 1 and count < 5 * kernels * (dimension + 1):
            break
        mixture = em(draws, kernels) if kernels > 1 else whole
        score = count * mixture.log_density(draws).mean() - kernels * penalty
        if score > best_score:
            best, best_score, misses = mixture, score, 0
        elif (misses := misses + 1) == 2:
            break
    return best


def estimate(draws: Floats, method: str, effective: float | None = None) -> Mixture:
    """By the name that [fit] mixture takes."""
    if method == "kde":
        return kde(draws[:: max(1, len(draws) // 5000)])
    return gaussian(draws) if method == "gaussian" else em_by_bic(draws, effective)
