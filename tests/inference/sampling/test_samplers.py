"""Every sampler, through `fit`, on targets whose marginals are known."""

import numpy as np
import pytest
from scipy import stats

import nsbl
from nsbl.inference.mixtures.gaussian import Mixture
from nsbl.inference.sampling.importance import improving

TWO_MODES = stats.Mixture(
    [stats.Normal(mu=-4, sigma=0.3), stats.Normal(mu=3, sigma=0.6)], weights=[0.3, 0.7]
)
WIDE = "uniform(-30, 30)"
# Each: the log-likelihood, the priors, and independent functions of (a, b) with their laws.
TARGETS = {
    "correlated": (
        lambda a, b: stats.norm.logpdf(a, 1, 2) + stats.norm.logpdf(b - a, 0, 0.05),
        (WIDE, WIDE),
        lambda a, b: [(a, stats.norm(1, 2)), (b - a, stats.norm(0, 0.05))],
    ),
    "curved": (
        lambda a, b: stats.norm.logpdf(a) + stats.norm.logpdf(b - a**2, 0, 0.5),
        (WIDE, WIDE),
        lambda a, b: [(a, stats.norm()), (b - a**2, stats.norm(0, 0.5))],
    ),
    "funnel": (
        lambda a, b: stats.norm.logpdf(a) + stats.norm.logpdf(b, 0, np.exp(0.3 * a)),
        (WIDE, WIDE),
        lambda a, b: [(a, stats.norm()), (b * np.exp(-0.3 * a), stats.norm())],
    ),
    "bounded": (
        lambda a, b: -3 * a - 2 * b,
        ("uniform(0, 1)", "gamma(2, 1)"),
        lambda a, b: [(a, stats.truncexpon(3, scale=1 / 3)), (b, stats.gamma(2, scale=1 / 3))],
    ),
    "bimodal": (
        lambda a, b: TWO_MODES.logpdf(a) + stats.norm.logpdf(b),
        (WIDE, WIDE),
        lambda a, b: [(a, TWO_MODES), (b, stats.norm())],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["auto", "dram", "tmcmc"])
@pytest.mark.parametrize("target", TARGETS)
def test_draws_have_the_right_moments_and_distribution(sampler, target):
    density, priors, marginals = TARGETS[target]
    parameters = dict(zip("ab", priors, strict=True))
    problem = nsbl.Problem.from_log_likelihood(lambda p: density(**p), parameters, vectorized=True)
    result = nsbl.fit(problem, sampler=sampler)
    run = result.summary()["run"]["after"]
    assert run["converged"]
    count = min(run["effective_draws"], 1000)
    for values, law in marginals(*(draws.ravel() for draws in result.draws().values())):
        sd = law.std() if hasattr(law, "std") else law.standard_deviation()
        assert values.mean() == pytest.approx(law.mean(), abs=4 * sd / np.sqrt(count))
        assert values.std() == pytest.approx(sd, rel=4 / np.sqrt(count))
        assert stats.kstwo.sf(stats.kstest(values, law.cdf).statistic, int(count)) > 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_a_thin_ridge_is_followed_into_its_tails(seed):
    problem = nsbl.Problem.from_log_likelihood(
        lambda p: stats.norm.logpdf(p["b"] - p["a"] ** 2, 0, 0.1),
        {"a": "normal(0, 1)", "b": "normal(0, 100)"},
        vectorized=True,
    )
    a = nsbl.fit(problem, seed=seed).draws()["a"]
    assert a.std() == pytest.approx(1, abs=4 / np.sqrt(2000))


@pytest.mark.parametrize("dimension", [2, 20])
def test_tmcmc_gives_the_closed_form_evidence(dimension):
    rng = np.random.default_rng(0)
    root = 0.1 * rng.normal(size=(dimension, dimension))
    data = stats.multivariate_normal(
        rng.normal(size=dimension), root @ root.T + 0.05 * np.eye(dimension)
    )
    problem = nsbl.Problem.from_log_likelihood(
        lambda p: np.atleast_1d(data.logpdf(np.column_stack(list(p.values())))),
        {f"x{index}": "normal(0, 3)" for index in range(dimension)},
        vectorized=True,
    )
    exact = stats.multivariate_normal(cov=data.cov + 9 * np.eye(dimension)).logpdf(data.mean)
    found = nsbl.fit(problem, sampler="tmcmc").summary()["run"]["before"]["log_evidence"]
    # Each stage adds a variance of 1 / 2000, and there are about as many stages as dimensions.
    assert found == pytest.approx(exact, abs=4 * np.sqrt((dimension + 2) / 2000))


def test_with_tmcmc_the_evidence_of_nsbl_is_absolute():
    problem = nsbl.Problem.from_log_likelihood(
        lambda p: stats.norm.logpdf(p["c"], 5, 0.5) + 7, {"c": "questionable"}, vectorized=True
    )
    [optimum, *_] = nsbl.fit(problem, sampler="tmcmc").summary()["optima"]
    assert optimum["log_evidence"] == pytest.approx(7 + stats.norm.logpdf(5, 0, 5), abs=0.2)


@pytest.mark.slow
def test_a_sampler_that_cannot_converge_says_so():
    def thin_ring(p):
        return -0.5 * ((np.hypot(p["a"], p["b"]) - 10) / 1e-4) ** 2

    problem = nsbl.Problem.from_log_likelihood(thin_ring, {"a": WIDE, "b": WIDE}, vectorized=True)
    summary = nsbl.fit(problem, draws=200).summary()
    assert not summary["run"]["after"]["converged"]
    assert "sampler-unconverged" in [warning["code"] for warning in summary["warnings"]]


def test_a_proposal_that_is_too_narrow_along_every_axis_is_widened():
    target, rng = stats.multivariate_normal(np.zeros(40), 2.0), np.random.default_rng(0)
    narrow = Mixture(np.zeros(1), np.zeros((1, 40)), np.eye(40)[None])
    first, second, _ = (draws for _, draws in improving(target.logpdf, narrow, 512, rng))
    assert first.efficiency < 0.2 < 0.4 < second.efficiency
    assert second.log_evidence == pytest.approx(0, abs=0.15)
