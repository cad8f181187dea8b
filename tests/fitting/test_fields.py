"""Whole fits of counts, populations and PEtab problems, and what can be done with them."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import nsbl
from benchmarks.fields import networks
from tests.support import EXAMPLES, ROOT, assert_near, codes, shared


def example(name):
    return nsbl.load(EXAMPLES / name / f"{name}.toml")


def test_influenza_is_the_grids_posterior():
    table = nsbl.fit(nsbl.load(shared("problems/influenza.toml"))).summary()["parameters"]
    for name, (mean, sd) in {
        "beta": (1.735, 0.053),
        "gamma": (0.542, 0.045),
        "spread": (0.137, 0.075),
    }.items():
        assert table[name]["mean"] == pytest.approx(mean, abs=0.2 * sd)
        assert table[name]["sd"] == pytest.approx(sd, rel=0.2)


@pytest.mark.slow
def test_theophylline_is_near_saem_and_not_its_flip_flop():
    result = nsbl.fit(nsbl.load(shared("problems/theophylline.toml")))
    assert_near(result, {"ka_typical": 1.57, "CL_typical": 2.76, "V_typical": 31.5}, 0.15)
    assert "saturation" in result.pruned
    assert result.summary()["parameters"]["weight_on_CL"]["probability"] < 0.9


@pytest.mark.parametrize("case", ["daily-incidence", "replicates"])
def test_the_cases(case):
    folder = shared(f"cases/fields/{case}")
    result, truth = (
        nsbl.fit(nsbl.load(folder / "problem.toml")),
        json.loads((folder / "truth.json").read_text(encoding="utf-8")),
    )
    assert set(result.kept) <= set(truth)
    for name, value in truth.items():
        low, high = result.summary()["parameters"][name]["interval"]
        assert low < value < high


@pytest.mark.slow
def test_boehm_from_its_bounds_alone(tmp_path):
    summary = nsbl.fit(
        nsbl.load(networks.without_estimates(shared("data"), "Boehm", tmp_path))
    ).summary()
    assert summary["run"]["log_likelihood"] == pytest.approx(-138.222, abs=0.05)
    assert "k_imp_homo is bounded only from below" in summary["warnings"][0]["message"]


def test_an_epidemic_is_fitted_predicted_and_run():
    result = nsbl.fit(example("epidemic"), draws=200)
    assert result.kept == ["caution"]
    assert_near(result, {"beta": 0.6, "caution": 0.002, "reported": 0.3}, 0.2)
    prediction = result.predict(EXAMPLES / "epidemic" / "cases.csv")
    frame = prediction.to_frame().dropna()
    assert frame["time"].tolist() == list(range(31, 121))
    assert (frame["cases_lower"] % 1 == 0).all()
    assert prediction.coverage["cases"] > 0.9
    ode = result.to_ode()
    path = solve_ivp(ode, (0, 120), ode.initial, rtol=1e-8).y
    assert result.states()["S"].iloc[-1] == pytest.approx(path[0, -1], rel=1e-3)
    assert result.simplify()["recommended"]["kept"] == ["caution"]


@pytest.mark.slow
def test_a_trial_is_fitted_stored_exported_and_predicted(tmp_path):
    result = nsbl.fit(example("dosing"), draws=200, out=tmp_path / "run")
    assert (result.kept, codes(result)) == (["by_weight"], [])
    assert_near(result, {"ka": 1.2, "CL_typical": 4, "V_typical": 30}, 0.15)
    stored = nsbl.load_result(tmp_path / "run")
    assert stored.states().equals(result.states())
    stored.to_problem_file(tmp_path / "sparse.toml")
    assert "by_age" not in nsbl.load(tmp_path / "sparse.toml").parameter_names
    new = nsbl.simulate(
        example("dosing"), {n: e["mean"] for n, e in result.summary()["parameters"].items()}, seed=1
    )
    blind, informed = (stored.predict(new, warmup=rows) for rows in (0, 7))
    assert informed.rmse["conc"] < 0.7 * blind.rmse["conc"]
    assert blind.coverage["conc"] > 0.88 and informed.coverage["conc"] > 0.88
    stored.report(tmp_path / "report.html")
    assert "subject 24" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_network_loses_its_false_reactions():
    result = nsbl.fit(example("signalling"), draws=200)
    assert result.kept == ["k_feedback"]
    assert_near(result, {"k_on": 0.5, "k_feedback": 2, "gain": 10}, 0.3)


@pytest.mark.parametrize(
    ("name", "kept"), [("dosing", ["by_weight"]), ("signalling", ["k_feedback"])]
)
def test_stored_results_of_these_kinds_open(name, kept):
    """The stored files must never be written again."""
    result = nsbl.load_result(ROOT / "tests" / "results" / f"format_2_{name}.nc")
    assert result.kept == kept
    assert np.isfinite(pd.DataFrame(result.states()).drop(columns="record")).all(axis=None)


def test_a_term_that_a_population_holds_is_not_offered_again():
    problem = nsbl.Problem(
        equations="x' + k*x = candidates(x, degree=2)",
        observe={"x": "x"},
        parameters={"k": {"each": "lognormal(median=typical, sigma=0.1)"}, "typical": "positive"},
    )
    assert problem.parameter_names == ["typical", "noise_x", "x':x^2"]


def test_a_stored_result_that_was_offered_it_keeps_it(tmp_path):
    """That model, as a release that did offer x stored it. The file must never be written again."""
    nsbl.load_result(ROOT / "tests/results/format_2_repeated_term.nc").save(tmp_path / "again")
    result = nsbl.load_result(tmp_path / "again")
    assert set(result.kept + result.pruned) == {"x':x", "x':x^2"}
    assert result.predict(warmup=5).rmse["x"] < 0.02
