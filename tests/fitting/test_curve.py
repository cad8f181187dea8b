"""`curve`: an unknown function with a band."""

import json

import matplotlib
import numpy as np
import pytest
import sympy

import nsbl
from benchmarks.laws import trial
from tests.support import assert_near, codes, duffing_record, shared


def band(result, at):
    points = result.summary()["curves"][0]["points"]
    table = np.array([(point["at"], *point["interval"]) for point in points])
    return [np.interp(at, table[:, 0], ends) for ends in table.T[1:]]


@pytest.fixture(scope="module")
def spring(tmp_path_factory):
    """A Duffing spring as a curve, read back from its folder."""
    problem = nsbl.Problem(
        equations="spring = curve(x)\nx'' + c*x' + spring = 0",
        observe={"x": "x"},
        parameters={"c": "questionable"},
        data=duffing_record(noise=0.01),
    )
    nsbl.fit(problem, draws=400, out=(folder := tmp_path_factory.mktemp("run")))
    return nsbl.load_result(folder)


def test_the_band_holds_the_law_and_widens_beyond_the_record(spring):
    [entry], at = spring.summary()["curves"], np.linspace(-1.7, 1.9, 30)
    low, high = band(spring, at)
    assert np.mean((low < at + at**3) & (at + at**3 < high)) > 0.8
    assert (entry["name"], entry["argument"]) == ("spring", "x")
    assert np.ptp(entry["points"][0]["interval"]) > 10 * np.median(high - low)
    assert list(spring.summary()["parameters"]) == ["c", "noise_x"]
    assert spring.equations[0] == "spring = curve(x)" and not codes(spring)
    cubic = sympy.Poly(sympy.sympify(entry["resembles"][0]["expression"]))
    assert [float(c) for c in cubic.all_coeffs()] == pytest.approx([1, 0, 1, 0], abs=0.02)


def test_the_exports_hold_the_curve(spring, tmp_path):
    assert spring.to_ode()(0, [1.0, 0.0])[1] == pytest.approx(-2, abs=0.03)
    side = spring.to_sympy()[0].rhs
    assert float(side.subs(sympy.Function("x")(sympy.Symbol("t")), 1)) == pytest.approx(2, abs=0.03)
    assert r"\operatorname{curve}" in spring.to_latex()
    spring.to_problem_file(tmp_path / "sparse.toml")
    again = nsbl.fit(nsbl.load(tmp_path / "sparse.toml"), draws=100)
    assert_near(again, {"c": 0.1, "noise_x": 0.01}, 0.1)


@pytest.mark.slow
def test_predictions_and_dynamics_run_on_the_curve(spring):
    inside, beyond = (spring.predict(duffing_record(3, start=x), warmup=80) for x in (1.5, 2.8))
    assert inside.rmse["x"] < 0.1 and not any("curve(x)" in note for note in inside.notes)
    assert any("x beyond the range in which curve(x) was measured" in n for n in beyond.notes)
    assert spring.dynamics()["backbone"]
    assert [rung["terms"] for rung in spring.simplify()["ladder"]] == [0, 1]


def test_it_is_drawn(spring, tmp_path):
    matplotlib.use("agg")
    assert nsbl.plots.curve(spring, "spring").get_xlabel() == "x"
    with pytest.raises(nsbl.InputError, match='no curve "sprung"'):
        nsbl.plots.curve(spring, "sprung")
    spring.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert '<section id="curves">' in page and "It resembles" in page


@pytest.mark.slow
@pytest.mark.parametrize(("name", "at"), [("kink", [0.3]), ("step", [-0.2]), ("wave", [])])
def test_a_kink_or_a_step_is_found_where_there_is_one(name, at):
    row = trial.curve(name, 1)
    assert row["breaks"] == pytest.approx(at, abs=0.03) and row["covered"] > 0.85


def test_a_rate_that_changes_in_time_behind_counts():
    t = np.arange(0, 60.0)
    rate = 0.05 + 0.15 / (1 + np.exp((t - 30) / 4))
    level = 20 * np.exp(np.r_[0, np.cumsum((rate[1:] + rate[:-1]) / 2 - 0.1)])
    problem = nsbl.Problem(
        equations="rate = exp(curve(t))\nx' = (rate - 0.1)*x",
        observe={"cases": {"value": "x", "distribution": "poisson"}},
        initial={"x": 20},
        data={"t": t, "cases": np.random.default_rng(0).poisson(level)},
    )
    result = nsbl.fit(problem, draws=200)
    low, high = band(result, t)
    assert result.summary()["curves"][0]["name"] == "curve(t)"
    assert np.mean((low < np.log(rate)) & (np.log(rate) < high)) > 0.8 > np.median(high - low)


def test_a_long_record_is_screened_on_nodes_with_the_same_answer():
    rng = np.random.default_rng(0)
    x = rng.normal(size=4000)
    data = {"x": x, "y": np.abs(x - 0.5) + rng.normal(0, 0.1, 4000)}
    result = nsbl.fit(
        nsbl.Problem(observe={"y": "curve(x)"}, inputs={"x": "x"}, data=data), draws=200
    )
    assert result.summary()["curves"][0]["breaks"] == pytest.approx([0.5], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["battery", "loosening"])
def test_the_shared_cases(case):
    folder = shared(f"cases/laws/{case}")
    result = nsbl.fit(nsbl.load(folder / "problem.toml"), draws=300)
    curve, truth = (json.loads((folder / f"{n}.json").read_text()) for n in ("curve", "truth"))
    low, high = band(result, curve["at"])
    assert np.mean((low < curve["value"]) & (curve["value"] < high)) > 0.7 and not result.kept
    assert_near(result, truth, 0.02)


def test_two_curves_in_one_sum_share_one_constant():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-1, 1, (2, 300))
    data = {"x": x, "y": y, "z": x**2 + np.tanh(2 * y) + rng.normal(0, 0.05, 300)}
    parts = {"observe": {"z": "curve(x) + curve(y)"}, "inputs": {"x": "x", "y": "y"}, "data": data}
    result = nsbl.fit(nsbl.Problem(**parts), draws=200)
    for entry in result.summary()["curves"]:
        assert np.median([np.ptp(point["interval"]) for point in entry["points"]]) < 0.1
    assert not codes(result)
