"""The log_likelihood group, against the problem's own likelihood and closed forms."""

from dataclasses import replace

import arviz as az
import h5py
import numpy as np
import pytest
from scipy import stats

import nsbl
from nsbl.output.pointwise import pointwise
from nsbl.result import Result, contents_of
from tests.support import EXAMPLES, ROOT, duffing_record

RESULTS = ROOT / "tests/results"


def opened(result, folder):
    result.save(folder)
    return az.from_netcdf(folder / "result.nc")


def line(x, y, value="a + b*x", **data_keys):
    parameters = {name: "normal(0, 2)" for name in "ab" if name in value}
    observe = {"y": {"value": value, "noise": 0.5}}
    data = {"x": x, "y": y}
    return nsbl.Problem(
        observe=observe, inputs={"x": "x"}, parameters=parameters, data=data, **data_keys
    )


def points(count):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, count)
    return x, 1 + 2 * x + rng.normal(0, 0.5, count)


def test_loo_of_a_linear_regression_is_the_closed_form(tmp_path):
    x, y = points(40)
    data = opened(nsbl.fit(line(x, y)), tmp_path)
    design = np.column_stack([np.ones(40), x])
    precision = np.linalg.inv(4 * design @ design.T + 0.25 * np.eye(40))
    exact = stats.norm(0, np.diag(precision) ** -0.5).logpdf(precision @ y / np.diag(precision))
    loo = az.loo(data, pointwise=True)
    # With 1000 effective draws, a point's Monte Carlo error is 0.03 of its term's sd, under 0.7.
    np.testing.assert_allclose(loo.loo_i, exact, atol=0.06)
    assert loo.elpd_loo == pytest.approx(exact.sum(), abs=0.15)
    assert data.log_likelihood.sizes["draw"] == data.posterior.sizes["draw"]


@pytest.mark.filterwarnings("ignore:Estimated shape")  # PEtab's has 10 unknowns and 24 rows
@pytest.mark.parametrize("name", ["airfoil", "epidemic", "dosing", "signalling"])
def test_the_terms_sum_to_the_log_likelihood(name, airfoil_result, tmp_path):
    """A filter, totals that are counts, a population read in logarithms with a limit, and PEtab."""
    problem = nsbl.load(EXAMPLES / name / f"{name}.toml")
    if name in ("dosing", "signalling"):
        result = nsbl.load_result(RESULTS / f"format_2_{name}.nc")
    else:
        result = airfoil_result if name == "airfoil" else nsbl.fit(problem, draws=100)
    data, filter = opened(result, tmp_path), contents_of(result).fitted.filter
    terms = data.log_likelihood["observed"].isel(draw=slice(None, None, 20))
    draws = {name: values[:, terms.draw].ravel() for name, values in result.draws().items()}
    sums = terms.sum("block").values.ravel()
    np.testing.assert_allclose(
        sums, filter(np.column_stack(list(draws.values()))), atol=1e-4, rtol=0
    )
    assert terms.readings.sum() == result.summary()["run"]["observations"]
    assert az.loo(data).elpd_loo < sums.max()
    if name == "dosing":
        assert terms.record.values.tolist() == list(range(24))


def test_each_term_of_a_time_series_is_a_row_given_the_earlier_ones(tmp_path):
    rng = np.random.default_rng(0)
    y = np.cumsum(rng.normal(0, 1, 30)) + rng.normal(0, 0.5, 30)
    y[7] = np.nan
    problem = nsbl.Problem(
        equations="x' = s*xi",
        observe={"y": {"value": "x", "noise": 0.5}},
        initial={"x": "normal(0, 1)"},
        parameters={"s": "lognormal(median=1, sigma=1)"},
        data={"t": np.arange(30), "y": y},
    )
    data = opened(nsbl.fit(problem, draws=100, disturbances="none"), tmp_path)
    t, s = np.flatnonzero(~np.isnan(y)), float(data.posterior["s"][1, 5])
    root = np.linalg.cholesky(1 + s**2 * np.minimum.outer(t, t) + 0.25 * np.eye(29))
    exact = stats.norm.logpdf(np.linalg.solve(root, y[t])) - np.log(np.diag(root))
    np.testing.assert_allclose(data.log_likelihood["observed"][1, 5], exact, atol=1e-5)


@pytest.mark.slow
def test_a_long_record_gives_a_small_file_and_the_same_blocks_in_any_fit(tmp_path):
    x, y = points(50_000)
    fits = {
        name: opened(nsbl.fit(line(x, y, value)), tmp_path / name)
        for name, value in {"origin": "b*x", "line": "a + b*x"}.items()
    }
    for name, data in fits.items():
        assert data.log_likelihood.readings.values.tolist() == [250] * 200
        with h5py.File(tmp_path / name / "result.nc", "r") as file:
            assert file["log_likelihood/observed"].id.get_storage_size() < 2_000_000
    assert list(az.compare(fits).index) == ["line", "origin"]
    data = fits["line"]
    terms = data.log_likelihood["observed"].isel(chain=2, draw=9)
    a, b = (float(data.posterior[name].sel(chain=2, draw=terms.draw)) for name in "ab")
    exact = stats.norm(a + b * x, 0.5).logpdf(y).reshape(200, 250).sum(axis=1)
    np.testing.assert_allclose(terms, exact, atol=1e-5, rtol=0)


def test_a_thinned_fit_keeps_the_blocks_and_says_what_it_used(tmp_path):
    t = np.arange(1000) / 200
    problem = nsbl.Problem(
        equations="x' = -k*x",
        observe={"y": {"value": "x", "noise": 0.1}},
        initial={"x": 1},
        parameters={"k": "positive"},
        data={"t": t, "y": np.exp(-t) + np.random.default_rng(0).normal(0, 0.1, 1000)},
        every=2,
    )
    data = opened(nsbl.fit(problem, draws=100, disturbances="none"), tmp_path)
    assert data.log_likelihood.readings.values.tolist() == [3, 2] * 100


def test_the_disturbances_draws_are_used_and_stored(tmp_path):
    record = duffing_record(rows=600, noise=0.01)
    record["x"] += 0.05 * np.cos(2 * np.pi * 3.1 * record["t"])
    equations, parameters = "x'' = -k*x - 0.1*x' - x^3", {"k": "free"}
    problem = nsbl.Problem(
        equations=equations, observe={"x": "x"}, parameters=parameters, data=record
    )
    contents = contents_of(result := nsbl.fit(problem, draws=100))
    assert contents.unknowns.shape[2] and contents.unknowns.std(axis=(0, 1)).all()
    sums = opened(result, tmp_path).log_likelihood["observed"].sum("block")
    vectors = np.concatenate([contents.after, contents.unknowns], axis=2)[0, sums.draw]
    np.testing.assert_allclose(sums[0], contents.fitted.filter(vectors), atol=1e-4, rtol=0)
    np.testing.assert_equal(contents_of(nsbl.load_result(tmp_path)).unknowns, contents.unknowns)


@pytest.mark.parametrize("name", ["format_1.nc", "format_2.nc"])
def test_a_released_result_gains_the_group_when_it_is_saved_again(name, tmp_path):
    result = nsbl.load_result(RESULTS / name)
    loo, fitted = az.loo(opened(result, tmp_path)), contents_of(result).fitted
    # Akaike: each of the four parameters that vary costs about a half from the best fit.
    assert loo.elpd_loo == pytest.approx(fitted.filter(fitted.estimate[None])[0] - 4, abs=2)
    assert nsbl.load_result(tmp_path).summary() == result.summary()


def test_a_draw_that_diverges_is_left_out(tmp_path):
    contents = contents_of(nsbl.load_result(RESULTS / "format_1.nc"))
    after = contents.after.copy()
    after[2, 3, contents.names.index("x'':x^3")] = 1e200
    terms = pointwise(replace(contents, after=after), contents.fitted)
    assert set(range(after.shape[1])) - set(terms.draws) == {3}
    after[..., contents.names.index("x'':x^3")] = 1e200
    assert "log_likelihood" not in opened(Result(replace(contents, after=after)), tmp_path)
