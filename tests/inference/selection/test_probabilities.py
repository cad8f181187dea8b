import itertools

import numpy as np
import pytest
from scipy import integrate, stats

import nsbl
from nsbl.inference.sampling.importance import Weighted
from nsbl.inference.selection.comparison import evidence_from
from nsbl.inference.selection.search import probabilities, search
from nsbl.inference.selection.surrogate import Quadratic, Surrogate, log_structure_prior


def test_the_prior_over_structures_sums_to_one():
    sizes = np.array([len(s) for k in range(8) for s in itertools.combinations(range(7), k)])
    assert np.exp(log_structure_prior(sizes, 7)).sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("mean", "side"), [(0.02, 0), (30.0, 0), (0.05, 1), (-0.05, 1), (0.05, -1)]
)
def test_the_surrogates_evidence_matches_quadrature(mean, side):
    law = stats.norm(mean, 0.02)
    quadratic = Quadratic(np.array([mean]), law.logpdf(mean), np.zeros(1), np.array([[2500.0]]))
    surrogate = Surrogate([quadratic], np.array([0]), np.ones(1), np.array([side]))
    grid = np.linspace(*{0: (mean - 1, mean + 1), 1: (0, 1), -1: (-1, 0)}[side], 20_001)
    exact = integrate.simpson(law.pdf(grid) * stats.cauchy.pdf(grid) * (1 + abs(side)), x=grid)
    np.testing.assert_allclose(
        surrogate.log_evidence([(), (0,)]), [law.logpdf(0), np.log(exact)], atol=0.01
    )


def test_the_search_finds_what_enumeration_does():
    rng = np.random.default_rng(0)
    design = np.vander(np.linspace(-1, 1, 200), 14)
    y = design[:, [3, 8, 12]] @ [1, -1, 0.5] + rng.normal(0, 0.02, 200)
    quadratic = Quadratic(np.zeros(14), 0.0, design.T @ y / 4e-4, design.T @ design / 4e-4)
    surrogate = Surrogate([quadratic], np.arange(14), np.ones(14), np.zeros(14))
    everything = [s for k in range(15) for s in itertools.combinations(range(14), k)]
    scores = surrogate.log_evidence(everything) + log_structure_prior(
        np.array(list(map(len, everything))), 14
    )
    found = search(surrogate)
    assert sorted(found, key=found.get)[-5:] == [everything[i] for i in np.argsort(scores)[-5:]]


def test_among_many_terms_the_favoured_moves_find_what_all_moves_do(monkeypatch):
    rng, real = np.random.default_rng(0), (3, 17, 18, 40, 59)
    design = np.cumsum(rng.standard_normal((150, 60)), axis=1)  # neighbours are alike
    y = design[:, real] @ [1, -1, 0.5, 0.1, -0.3] + rng.normal(0, 0.2, 150)
    quadratic = Quadratic(np.zeros(60), 0.0, design.T @ y / 0.04, design.T @ design / 0.04)
    surrogate = Surrogate([quadratic], np.arange(60), np.ones(60), np.zeros(60))
    structures, favoured = probabilities(search(surrogate), 60)
    monkeypatch.setattr("nsbl.inference.selection.search._CHOOSY_TERMS", 60)
    assert next(iter(structures)) == real
    assert favoured == pytest.approx(probabilities(search(surrogate), 60)[1], abs=0.01)


def test_a_stray_weight_does_not_bring_in_a_gaussian_that_knows_no_walls():
    """The target is level on the unit cube, so its evidence is 1. Laplace's fit is far wider."""
    rng = np.random.default_rng(0)  # and one draw from a corner, where the proposal is thin
    points = np.vstack([np.full(3, 0.01), rng.beta(2, 2, (4095, 3))])
    draws = Weighted(points, -stats.beta(2, 2).logpdf(points).sum(axis=1))
    assert draws.effective < 10
    assert evidence_from(draws) == pytest.approx(0, abs=0.15)
    assert evidence_from(Weighted(points, 30 * draws.log_weights)) is None


@pytest.mark.parametrize("mean", [-3.0, 0.0, 2.5, 8.0])
def test_a_sign_limit_gives_the_truncated_posterior_and_its_probability(mean):
    law = stats.norm(mean, 1)
    problem = nsbl.Problem.from_log_likelihood(
        lambda p: law.logpdf(p["c"]) + stats.norm.logpdf(p["k"] - p["c"]),
        {"c": "questionable(min=0)", "k": "uniform(-50, 50)"},
        vectorized=True,
    )
    term = nsbl.fit(problem).summary()["parameters"]["c"]
    # The documented prior: half Cauchy, of 30 times the sd that the data leave.
    kept = integrate.quad(lambda c: law.pdf(c) * stats.halfcauchy.pdf(c, scale=30), 0, 20)[0]
    truncated = stats.truncnorm(-mean, np.inf, mean)
    assert term["probability"] == pytest.approx(kept / (kept + law.pdf(0)), rel=0.15)
    assert term["before"]["mean"] == pytest.approx(truncated.mean(), abs=0.13 * truncated.std())
    assert term["before"]["interval"][0] >= 0
    assert term["relevance"] < 0.2 if mean <= 0 else term["relevance"] > 0.75


def test_a_rival_that_falls_back_on_laplace_is_not_judged_by_the_parameters_that_all_share(
    monkeypatch,
):
    """Each of six shared parameters has Student's tails, which hold more than Laplace allows."""
    shared = {f"k{i}": "normal(0, 30)" for i in range(6)}

    def log_likelihood(p):
        return stats.norm(3, 1).logpdf(p["c"]) + sum(stats.t(3).logpdf(p[k]) for k in shared)

    def chance():
        parameters = {"c": "questionable"} | shared
        problem = nsbl.Problem.from_log_likelihood(log_likelihood, parameters, vectorized=True)
        return nsbl.fit(problem, draws=200).summary()["parameters"]["c"]["probability"]

    sampled = chance()
    monkeypatch.setattr(
        "nsbl.inference.selection.comparison.evidence_from",
        lambda draws: evidence_from(draws) if draws.points.shape[1] == len(shared) else None,
    )
    assert 0.5 < sampled < 0.95
    assert chance() == pytest.approx(sampled, abs=0.08)


def test_a_rival_whose_forecast_mode_has_no_likelihood_is_not_ruled_out():
    """Without b, the model blows up unless a is a little below its best value."""

    def log_likelihood(p):
        smooth = stats.norm(1, 0.1).logpdf(p["a"]) + stats.norm(0.05, 0.1).logpdf(p["b"])
        return np.where((p["b"] == 0) & (p["a"] > 0.95), -np.inf, smooth)

    terms = dict.fromkeys("ab", "questionable")
    result = nsbl.fit(nsbl.Problem.from_log_likelihood(log_likelihood, terms, vectorized=True))
    assert result.kept == ["a"]
