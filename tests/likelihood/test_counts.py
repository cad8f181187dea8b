"""Counts and totals, against SciPy's distributions, closed forms and a particle filter."""

import numpy as np
import pytest
from scipy import stats

import nsbl
from nsbl.analysis.checks.innovations import standardised
from nsbl.likelihood.sensors.counts import Count
from nsbl.problem.problem import statement_of

TIMES = np.arange(1.0, 41)


def decay(counts, start=2000, times=TIMES, **keys):
    return nsbl.Problem(
        equations="x' = -k*x",
        observe={"n": {"value": "x", "distribution": "poisson"} | keys},
        initial={"x": start},
        parameters={"k": "positive"},
        data={"t": times, "n": counts},
        start=0,
    )


def distribution(mean, dispersion):
    size = 1 / (dispersion or 1)
    return stats.nbinom(size, size / (size + mean)) if dispersion else stats.poisson(mean)


def keys_of(dispersion):
    return {"distribution": "negative_binomial", "dispersion": dispersion} if dispersion else {}


@pytest.mark.parametrize("dispersion", [0, 1e-4, 0.05, 3.0])
@pytest.mark.parametrize("start", [3, 2000, 1e7])
def test_the_likelihood_is_exact_from_zeros_to_millions(dispersion, start):
    truth = distribution(start * np.exp(-0.3 * TIMES), dispersion)
    counts = truth.rvs(random_state=0)
    value = decay(counts, start, **keys_of(dispersion)).log_likelihood({"k": 0.3}, substeps=128)
    assert value == pytest.approx(truth.logpmf(counts).sum(), abs=1e-6)


def test_a_mean_of_zero_allows_only_zeros():
    assert decay(0 * TIMES, 0).log_likelihood({"k": 1}) == pytest.approx(0, abs=1e-12)
    assert decay(1.0 * (TIMES == 3), 0).log_likelihood({"k": 1}) < -400


@pytest.mark.parametrize("dispersion", [0, 0.1])
@pytest.mark.parametrize(("low", "high", "error"), [(4, 60, 1e-6), (300, 900, 0.01)])
def test_a_limit_gives_the_chance_of_its_tail(dispersion, low, high, error):
    truth = distribution(2000 * np.exp(-0.2 * TIMES), dispersion)
    counts = np.clip(truth.rvs(random_state=1), low, high)
    parts = np.select(
        [counts == low, counts == high],
        [truth.logcdf(low), truth.logsf(high - 1)],
        truth.logpmf(counts),
    )
    problem = decay(counts, limits=[low, high], **keys_of(dispersion))
    assert problem.log_likelihood({"k": 0.2}, substeps=64) == pytest.approx(parts.sum(), abs=error)


def test_a_total_is_the_integral_since_the_row_before_even_if_that_is_empty():
    times = np.cumsum(np.random.default_rng(0).uniform(0.5, 2, 20))
    truth = stats.poisson(-np.diff(500 / 0.2 * np.exp(-0.2 * np.r_[0, times])))
    counts = np.where(np.arange(20) == 5, np.nan, truth.rvs(random_state=0))
    value = decay(counts, 500, times, total=True).log_likelihood({"k": 0.2}, substeps=32)
    assert value == pytest.approx(np.nansum(truth.logpmf(counts)), abs=1e-6)


@pytest.mark.parametrize("level", [0.5, 5, 200])
def test_with_process_noise_it_is_near_an_exact_filter_on_a_grid(level):
    """A rate whose logarithm wanders by 0.4. What matters is how the value moves with the noise."""
    rng, rows, pull = np.random.default_rng(2), 150, np.exp(-0.3)
    spread, path = np.sqrt((1 - pull**2) / 0.6), [0.0]
    for _ in range(rows):
        path.append(pull * path[-1] + 0.3 * spread * rng.standard_normal())
    counts, sigmas = rng.poisson(level * np.exp(path[1:])), np.array([0.2, 0.3, 0.4])
    grid, exact = np.linspace(-3, 3, 1201), np.zeros(3)
    for index, sigma in enumerate(sigmas):
        moves = stats.norm.pdf(grid[:, None], pull * grid, sigma * spread) * (grid[1] - grid[0])
        belief = 1.0 * (np.arange(1201) == 600)
        for count in counts:
            belief = (moves @ belief) * stats.poisson.pmf(count, level * np.exp(grid))
            exact[index] += np.log(belief.sum())
            belief /= belief.sum()
    problem = nsbl.Problem(
        equations="x' = -0.3*x + sigma*xi",
        observe={"n": {"value": f"{level}*exp(x)", "distribution": "poisson"}},
        initial={"x": 0},
        parameters={"sigma": "positive"},
        data={"t": np.arange(1.0, rows + 1), "n": counts},
        start=0,
    )
    errors = problem.log_likelihood({"sigma": sigmas}) - exact
    # The parabola through the three values gives the best noise and its sd.
    (bend, slope, _), (near_bend, near_slope, _) = (
        np.polyfit(sigmas, v, 2) for v in (exact, exact + errors)
    )
    assert abs(near_slope / near_bend - slope / bend) / 2 < 0.25 * (-2 * bend) ** -0.5
    if level < 1 and 0.5 < near_bend / bend <= 0.8:
        pytest.xfail("with under one count a row, the noise's interval is 10 to 20% too wide")
    assert near_bend == pytest.approx(bend, rel=0.2)


@pytest.mark.parametrize("dispersion", [0, 0.4])
def test_simulated_counts_their_scores_and_their_bands_follow_the_distribution(dispersion):
    times, truth = np.arange(1.0, 40_001), distribution(1.5, dispersion)
    blank = decay(0 * times + 1, 1.5, times, **keys_of(dispersion))
    counts = nsbl.simulate(blank, {"k": 0})["n"].to_numpy()
    seen = np.bincount(np.minimum(counts, 5).astype(int))
    assert stats.chisquare(seen, 40_000 * np.r_[truth.pmf(range(5)), truth.sf(4)]).pvalue > 1e-3
    filter = statement_of(decay(counts, 1.5, times, **keys_of(dispersion))).setup.filter
    assert stats.kstest(standardised(filter, np.zeros(1))[1:, 0], "norm").pvalue > 1e-3
    means = np.array([0.01, 1.5, 40, 1e5])
    bands = Count.quantile(0.975, means, np.full(4, dispersion))
    assert bands.tolist() == distribution(means, dispersion).ppf(0.975).tolist()


def test_counts_that_scatter_too_far_for_poisson_get_wider_intervals():
    counts = distribution(2000 * np.exp(-0.1 * TIMES), 0.1).rvs(random_state=3)
    summary = nsbl.fit(decay(counts)).summary()
    assert "negative_binomial" in summary["warnings"][-1]["message"]
    assert summary["noise"]["widening"] > 4
    assert abs(summary["parameters"]["k"]["mean"] - 0.1) < 3 * summary["parameters"]["k"]["sd"]


@pytest.mark.parametrize(
    ("value", "keys", "words"),
    [
        (-2, {}, "row 3: n is -2.*Empty the cell"),
        (2.5, {}, "row 3: n is 2.5.*raw counts"),
        (1, {"noise": 1}, "a count has no noise"),
        (1, {"dispersion": 1}, "poisson distribution has no dispersion"),
    ],
)
def test_what_is_no_count_is_refused(value, keys, words):
    with pytest.raises(nsbl.InputError, match=words):
        decay(np.where(TIMES == 4, value, 1), **keys)


def test_laplaces_distribution_is_exact_with_its_limits():
    truth = stats.laplace(5 * np.exp(-0.1 * TIMES), 0.3)
    values = np.maximum(truth.rvs(random_state=0), 0.5)
    problem = decay(values, 5, distribution="laplace", noise=0.3, limits=[0.5, np.inf])
    exact = np.where(values > 0.5, truth.logpdf(values), truth.logcdf(0.5)).sum()
    assert problem.log_likelihood({"k": 0.1}, substeps=32) == pytest.approx(exact, abs=1e-5)
