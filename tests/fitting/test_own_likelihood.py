import math

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nsbl
from tests.support import codes

X = np.linspace(0, 1, 60)
Y = 2 * np.exp(-1.5 * X) + np.random.default_rng(0).normal(0, 0.05, 60)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e12])
def test_a_scalar_function_in_any_units(unit):
    def log_likelihood(p):
        mean = p["a"] / unit * np.exp(-p["k"] * X) + p["c"] * unit * X**2
        return -0.5 * np.sum((Y - mean) ** 2) / p["sd"] ** 2 - 60 * math.log(p["sd"])

    parameters = {
        "k": stats.uniform(0, 5),
        "a": "questionable",
        "c": "questionable",
        "sd": "positive",
    }
    result = nsbl.fit(nsbl.Problem.from_log_likelihood(log_likelihood, parameters), draws=300)
    assert (result.kept, codes(result)) == (["a"], [])
    assert result.summary()["parameters"]["a"]["mean"] == pytest.approx(2 * unit, rel=0.03)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("failure", ["raised ZeroDivisionError", "returned NaN"])
def test_failures_cost_their_own_points_and_are_counted(vectorized, failure):
    failed = []

    def half_normal(p):
        bad = np.atleast_1d(p["a"])[np.atleast_1d(p["a"]) < 0]
        if "NaN" in failure or np.size(p["a"]) == 1:  # a batch that raises is tried in halves
            failed.extend(bad)
        if len(bad) and "raised" in failure:
            raise ZeroDivisionError
        return np.where(p["a"] < 0, np.nan, -0.5 * p["a"] ** 2)

    problem = nsbl.Problem.from_log_likelihood(
        half_normal, {"a": "uniform(-5, 9)"}, vectorized=vectorized
    )
    summary = nsbl.fit(problem).summary()
    assert summary["parameters"]["a"]["mean"] == pytest.approx(np.sqrt(2 / np.pi), abs=0.08)
    assert (
        summary["run"]["failed_evaluations"] == len(failed) - 1
    )  # one is repeated for the message
    assert failure in summary["warnings"][-1]["message"]


def test_a_function_that_always_fails_shows_its_own_error():
    with pytest.raises(KeyError, match="typo"):
        nsbl.fit(nsbl.Problem.from_log_likelihood(lambda p: p["typo"], {"a": "free"}))
    with pytest.raises(nsbl.FitError, match="NaN"):
        nsbl.fit(nsbl.Problem.from_log_likelihood(lambda p: math.nan, {"a": "free"}))
    with pytest.raises(nsbl.InputError, match="sum over the observations"):
        nsbl.fit(nsbl.Problem.from_log_likelihood(lambda p: Y - p["a"], {"a": "free"}))


def correlated_draws():
    covariance = [[0.04, 0, 0.016], [0, 1, 0], [0.016, 0, 0.01]]
    values = np.random.default_rng(0).multivariate_normal([1, 12, 0.1], covariance, (4, 1000))
    return dict(zip(["k", "real", "idle"], np.moveaxis(values, -1, 0), strict=True))


@pytest.mark.parametrize("form", ["dict", "frame", "arviz", "netcdf", "stan"])
def test_pruning_conditions_the_draws(form, tmp_path):
    draws = correlated_draws()
    frame = pd.DataFrame({name: values.ravel() for name, values in draws.items()})
    if form == "netcdf":
        az.from_dict(posterior=draws).to_netcdf(tmp_path / "draws.nc")
    if form == "stan":
        (tmp_path / "draws.csv").write_text(
            "# model = m\n" + frame.assign(lp__=frame.k).to_csv(index=False) + "# done\n"
        )
    sources = {"dict": draws, "frame": frame, "arviz": az.from_dict(posterior=draws)}
    summary = nsbl.prune(
        sources.get(form, next(tmp_path.iterdir(), None)), ["real", "idle"]
    ).summary()
    assert (summary["kept"], list(summary["parameters"])) == (["real"], ["k", "real", "idle"])
    k = summary["parameters"]["k"]  # the Gaussian's conditional on idle = 0
    assert (k["mean"], k["sd"]) == pytest.approx((1 - 1.6 * 0.1, 0.12), abs=0.012)


@pytest.mark.parametrize("prior", ["normal(0, 1)", stats.norm(0, 1), stats.laplace(0, 2)])
def test_the_sampling_prior_is_divided_out(prior):
    grid = np.linspace(-2, 10, 50_000)
    law = stats.norm(0, 1) if isinstance(prior, str) else prior
    weights = stats.norm.pdf(grid, 5, 0.8) * law.pdf(grid)
    draws = np.random.default_rng(0).choice(grid, 20_000, p=weights / weights.sum())
    term = nsbl.prune({"c": draws}, ["c"], priors={"c": prior}).summary()["parameters"]["c"]
    assert (term["mean"], term["sd"]) == pytest.approx((5, 0.8), abs=0.08)
    assert term["relevance"] == pytest.approx(1 - (0.8 / 5) ** 2, abs=0.005)


def test_an_arrays_name_stands_for_its_elements():
    beta = np.random.default_rng(0).normal([0, 9, 0], 1, (2, 500, 3))
    assert nsbl.prune({"beta": beta}, ["beta"]).kept == ["beta[1]"]
    with pytest.raises(nsbl.InputError, match='no draws of "bta"'):
        nsbl.prune({"beta": beta}, ["bta"])


def test_a_derived_column_changes_nothing():
    draws = correlated_draws()
    padded = draws | {"total": draws["k"] + 2 * draws["idle"]}
    assert nsbl.prune(padded, ["idle"]).summary() == nsbl.prune(draws, ["idle"]).summary()


@pytest.mark.parametrize("prior", [stats.loguniform(1e-6, 1e3), stats.beta(0.5, 0.5)])
def test_a_prior_whose_density_soars_at_a_limit(prior):
    problem = nsbl.Problem.from_log_likelihood(
        lambda p: -0.5 * p["a"] ** 2, {"a": prior}, vectorized=True
    )
    grid = prior.ppf(np.linspace(0, 1, 20_001))
    below = np.cumsum(np.exp(-0.5 * grid**2))
    draws = nsbl.fit(problem).draws()["a"].ravel()
    distance = stats.kstest(draws, lambda a: np.interp(a, grid, below / below[-1])).statistic
    assert stats.kstwo.sf(distance, 1000) > 1e-3


@pytest.mark.parametrize("size", [3e-21, 3e21])
def test_a_positive_parameter_of_any_size(size):
    problem = nsbl.Problem.from_log_likelihood(
        lambda p: -5e3 * (p["a"] / size - 1) ** 2, {"a": "positive"}
    )
    assert nsbl.fit(problem).draws()["a"].mean() / size == pytest.approx(1, abs=0.002)
