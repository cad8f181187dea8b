"""Checks on the two approximate likelihoods: of counts, and of a population (Laplace's method)."""

from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from nsbl.analysis.checks.finding import Finding
from nsbl.analysis.checks.innovations import predicted_counts
from nsbl.arrays import Floats
from nsbl.likelihood.filter import Filter
from nsbl.likelihood.population import PopulationFilter
from nsbl.streams import fixed_stream

# Posterior draws that are checked, and importance draws for each: few, as each is a pass over the
# data. The proposal is Student's t, so that its tails cover the integrand's.
_VECTORS, _DRAWS, _FREEDOM = 8, 256, 6.0
_MOST_SHIFT = 1.0  # sds; moving a Gaussian by s of them changes its log density with a spread of s
_VAGUE, _MOST_VAGUE = 0.5, 0.3  # a mean's variance over its square, and the share of such rows


def check_counts(filter: Filter, vector: Floats) -> Iterator[Finding]:
    """Warn if the predicted mean of a count is often too uncertain for a Gaussian filter."""
    dynamics = filter.dynamics
    for index, channel in enumerate(dynamics.model.channels):
        if channel.is_count and dynamics.model.has_process_noise:
            [own] = dynamics.of_parameters([dynamics.freedom[index]], vector)
            whole = predicted_counts(filter, vector, index)[1][filter.schedule.present[:, index]]
            if (share := np.mean((whole - own) / (1 + own) > _VAGUE)) > _MOST_VAGUE:
                yield Finding(
                    "likelihood-approximate",
                    f"In {share:.0%} of its rows, the mean of {channel.column} is about as "
                    "uncertain as it is large. The filter is rough there, and may misjudge "
                    "the noise.",
                    "Write the state as its logarithm, or count over longer intervals.",
                )


def check_population(filter: Filter, draws: Floats) -> Iterator[Finding]:
    """Warn if the error of Laplace's integral over the random effects would move the estimates."""
    if isinstance(filter, PopulationFilter):
        some = draws[np.linspace(0, len(draws) - 1, _VECTORS).astype(int)]
        errors = np.array([integration_errors(filter, vector) for vector in some])
        # Each half of the draws has a Monte Carlo error of its own, which their covariance lacks.
        shift = np.sqrt(max(np.cov(errors.sum(axis=2).T)[0, 1], 0.0))
        if shift > _MOST_SHIFT:
            yield Finding(
                "likelihood-approximate",
                "The records say too little of their own values for Laplace's method to give "
                f"a close integral. An exact one would move the estimates by about {shift:.2g} sd.",
                "Give fewer parameters a population, or take more readings in each record.",
            )


def integration_errors(filter: PopulationFilter, vector: Floats) -> Floats:
    """The log-likelihood by importance sampling, less Laplace's approximation of it.

    The shape is (2, records): one estimate from each half of the draws.
    """
    found, rng = filter.individuals(vector[None]), fixed_stream()
    [random_effects], [precision] = found.random_effects, found.precision
    offsets = rng.standard_normal((_DRAWS // 2, *random_effects.shape))
    offsets /= np.sqrt(rng.chisquare(_FREEDOM, (*offsets.shape[:2], 1)) / _FREEDOM)
    offsets = np.stack([offsets, -offsets], axis=1).reshape(_DRAWS, *random_effects.shape)
    points = (
        random_effects
        + np.linalg.solve(np.linalg.cholesky(precision).mT, offsets[..., None])[..., 0]
    )
    misfit = np.vstack(
        [filter.joint_misfit(np.tile(vector, (len(p), 1)), p) for p in np.split(points, 8)]
    )
    squares = np.sum(offsets**2, axis=2)
    proposal = -0.5 * (_FREEDOM + random_effects.shape[1]) * np.log1p(squares / _FREEDOM)
    # Over the same sum for Laplace's Gaussian, so that a Gaussian integrand has no error at all.
    true, assumed = (
        logsumexp((-0.5 * part - proposal).reshape(2, _DRAWS // 2, -1), axis=1)
        for part in (np.where(np.isnan(misfit), np.inf, misfit) - found.misfit, squares)
    )
    return np.asarray(true - assumed)
