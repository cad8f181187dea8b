import numpy as np
import pytest
from scipy import stats

from nsbl.inference.evidence.closed_form import Evidence, Hyperprior
from nsbl.inference.evidence.newton import default_starts, find_optima
from nsbl.inference.mixtures.estimation import em_by_bic, kde
from nsbl.inference.mixtures.gaussian import Mixture

COLUMNS, LOG_ALPHA = np.array([0, 2]), np.array([0.4, -0.7])


@pytest.fixture(params=[1, 3], ids=["shared covariance", "own covariances"])
def evidence(request):
    rng = np.random.default_rng(0)
    roots = 0.3 * rng.normal(size=(request.param, 3, 3))
    mixture = Mixture(
        rng.normal(size=3), rng.normal(size=(3, 3)), roots @ roots.mT + 0.3 * np.eye(3)
    )
    return Evidence(mixture, COLUMNS, Hyperprior.of_paper(2, -1.0, -2.0))


def on_a_grid(mixture):
    axis = np.linspace(-8, 8, 65)
    points = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    kernels = zip(
        mixture.log_weights,
        mixture.means,
        np.broadcast_to(mixture.covariances, (3, 3, 3)),
        strict=True,
    )
    return points, 0.25**3 * sum(
        np.exp(w) * stats.multivariate_normal(m, c).pdf(points) for w, m, c in kernels
    )


def test_evidence_and_posterior_match_quadrature(evidence):
    points, mass = on_a_grid(evidence.mixture)
    mass *= stats.norm.pdf(points[:, COLUMNS], 0, np.exp(-LOG_ALPHA / 2)).prod(axis=1)
    posterior = evidence.posterior(LOG_ALPHA)
    assert evidence(LOG_ALPHA).log_evidence == pytest.approx(np.log(mass.sum()), abs=1e-8)
    np.testing.assert_allclose(posterior.mean(), np.average(points, 0, mass), atol=1e-8)
    np.testing.assert_allclose(
        posterior.covariance(), np.cov(points.T, aweights=mass, ddof=0), atol=1e-7
    )


def test_gradient_and_hessian_match_finite_differences(evidence):
    pairs = [(evidence(LOG_ALPHA + step), evidence(LOG_ALPHA - step)) for step in 1e-5 * np.eye(2)]
    here = evidence(LOG_ALPHA)
    np.testing.assert_allclose(
        here.gradient, [(a.objective - b.objective) / 2e-5 for a, b in pairs], atol=1e-8
    )
    np.testing.assert_allclose(
        here.hessian, [(a.gradient - b.gradient) / 2e-5 for a, b in pairs], atol=1e-8
    )


def test_nothing_cancels_when_a_term_is_pruned_hard(evidence):
    log_alpha = np.array([70.0, -70.0])
    assert evidence.posterior(log_alpha).covariance()[0, 0] == pytest.approx(
        np.exp(-70), rel=1e-9, abs=0
    )
    np.testing.assert_allclose(evidence(log_alpha).relevance, [0, 1], atol=1e-12)


def test_dividing_out_a_prior_is_exact(evidence):
    mean, sd = np.array([0.5, -1.0]), np.array([3.0, 4.0])
    points = np.random.default_rng(1).normal(size=(20, 3))
    expected = evidence.mixture.log_density(points) - stats.norm.logpdf(
        points[:, COLUMNS], mean, sd
    ).sum(axis=1)
    np.testing.assert_allclose(
        evidence.mixture.without_prior(COLUMNS, mean, sd).log_density(points), expected
    )


def test_a_linear_model_gives_tippings_sparse_bayesian_learning():
    rng = np.random.default_rng(2)
    design = rng.normal(size=(40, 5)) + 0.5 * rng.normal(size=(40, 1))
    y = design @ [2, 0, -1, 0, 0] + rng.normal(0, 0.5, 40)
    precision, alpha = design.T @ design / 0.25, np.ones(5)
    for _ in range(3000):  # MacKay's fixed point
        covariance = np.linalg.inv(precision + np.diag(alpha))
        mean, relevance = covariance @ design.T @ y / 0.25, 1 - alpha * np.diag(covariance)
        alpha = np.minimum(relevance / mean**2, 1e9)
    marginal = stats.multivariate_normal(cov=0.25 * np.eye(40) + design / alpha @ design.T).logpdf(
        y
    )

    best = np.linalg.lstsq(design, y)[0]
    mass = (
        stats.norm.logpdf(y, design @ best, 0.5).sum()
        - 0.5 * np.linalg.slogdet(precision / (2 * np.pi))[1]
    )
    mixture = Mixture(np.array([mass]), best[None], np.linalg.inv(precision)[None])
    evidence = Evidence(mixture, np.arange(5), Hyperprior.of_paper(5, -14, -30))
    optimum = find_optima(evidence, default_starts(evidence))[0]
    np.testing.assert_allclose(optimum.relevance, relevance, atol=1e-3)
    np.testing.assert_allclose(evidence.posterior(optimum.log_alpha).mean(), mean, atol=1e-4)
    assert optimum.log_evidence == pytest.approx(marginal, abs=1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e21])
def test_every_optimum_is_found_in_any_units(unit):
    """Either of two terms can do the job."""
    mixture = Mixture(np.log([0.6, 0.4]), unit * np.eye(2), (0.1 * unit) ** 2 * np.eye(2)[None])
    evidence = Evidence(mixture, np.arange(2), Hyperprior.free_of_units(mixture, np.arange(2)))
    optima = find_optima(evidence, default_starts(evidence))
    np.testing.assert_allclose([o.relevance for o in optima[:2]], 0.99 * np.eye(2), atol=1e-3)
    assert all((np.diff(run.objective) > 0).all() for optimum in optima for run in optimum.runs)


def test_the_kde_is_scipys_and_em_counts_the_modes():
    rng = np.random.default_rng(3)
    draws = rng.normal(size=(900, 2)) * [1e-6, 1e6] + np.repeat(
        [[0, 0], [8e-6, 0], [0, 8e6]], 300, axis=0
    )
    np.testing.assert_allclose(
        kde(draws).log_density(draws[::90]), stats.gaussian_kde(draws.T).logpdf(draws[::90].T)
    )
    assert len(em_by_bic(draws).means) == 3
    assert len(em_by_bic(draws[:300]).means) == 1
