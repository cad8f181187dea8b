"""`discover`: laws that the user did not write."""

import numpy as np
import pytest

import nsbl
from benchmarks.laws import systems, trial
from tests.support import assert_near, codes, duffing_record, shared


def regression(law, low, high, noise=0.01, rows=300, units=(1, 1)):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(low, high, (2, rows))
    z = law(x, y) + rng.normal(0, noise, rows)
    data = {"x": units[0] * x, "y": y, "z": units[1] * z}
    problem = nsbl.Problem(observe={"z": "discover(x, y)"}, inputs={"x": "x", "y": "y"}, data=data)
    return nsbl.fit(problem, draws=200)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "low", "terms"),
    [
        (lambda x, y: 2 * x**1.7 - y, 0, {"x^a1", "y"}),
        (lambda x, y: 3 * y * x / (0.4 + x), 0, {"y*x/(a1 + x)"}),
        (lambda x, y: 2 * x**4 / (1 + x**4), 0, {"x^a2/(a1^a2 + x^a2)"}),
        (lambda x, y: np.sin(x - y) + 0.5 * x, -3, {"sin(x - y)", "x"}),
        (lambda x, y: 5 * y * np.exp(-2 / x), 0.3, {"y*exp(-a1/x)"}),
    ],
    ids=["power", "product", "hill", "nested", "arrhenius"],
)
def test_forms_in_a_regression(law, low, terms):
    assert {name.removeprefix("z:") for name in regression(law, low, 3).kept} == terms


def test_other_units_give_the_same_law():
    for units in ((1, 1), (1e4, 1e-6)):
        result = regression(lambda x, y: 2 * np.tanh(1.5 * x), -2, 2, units=units)
        assert_near(result, {"a1": 1.5 / units[0], "z:tanh(a1*x)": 2 * units[1]}, 0.01)


@pytest.mark.parametrize("name", ["series", "regression"])
def test_pure_noise_gives_no_term(name):
    assert not trial.noise(name, 0)["false"]


def test_forms_that_the_record_cannot_tell_apart_are_rivals():
    """With x and y nearly equal, the record cannot say which of them acts."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2, 60)
    data = {"x": x, "y": x + rng.normal(0, 1e-3, 60), "z": 3 * x + rng.normal(0, 0.1, 60)}
    problem = nsbl.Problem(observe={"z": "discover(x, y)"}, inputs={"x": "x", "y": "y"}, data=data)
    result = nsbl.fit(problem, draws=200)
    summary, [kept] = result.summary(), result.kept
    assert 0.3 < summary["parameters"][kept]["probability"] < 0.7
    low, high = summary["laws"][0]["rivals"][0]["agrees"]["x"]
    assert low < np.median(x) < high and high - low == pytest.approx(0.4, abs=0.05)
    assert "laws-inseparable" in codes(result)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dry friction", "diode"])
def test_a_driven_law_holds_under_a_stronger_drive(name):
    row = trial.driven(name, 0)
    assert row["error"] < 0.01 and row["terms"] == systems.DRIVEN[name].terms


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "terms"),
    [
        ("softening", {"x'':x'": -0.7, "x'':tanh(a1*x)": -20, "a1": 1.8}),
        ("saturable", {"x':x/(a1 + x)": -2, "a1": 0.5}),
        ("draining", {"x':sqrt(x)": -0.6}),
    ],
)
def test_the_shared_cases(case, terms):
    result = nsbl.fit(nsbl.load(shared(f"cases/laws/{case}/problem.toml")), draws=200)
    assert set(result.kept) == set(terms) - {"a1"} and not codes(result)
    assert_near(result, terms, 0.01)


@pytest.mark.slow
def test_from_one_sparse_run_with_growing_noise():
    row = trial.one_run("Lotka-Volterra", 0)
    assert row["terms"] == 4 and row["other start"] > 0.9
    assert set(row["disturbances"]) == {"growing-noise"}


@pytest.mark.slow
def test_beside_the_users_own_terms_and_a_hum(tmp_path):
    record = duffing_record(noise=0.01)
    record["x"] += 0.05 * np.cos(2 * np.pi * 3.1 * record["t"])
    problem = nsbl.Problem(
        equations="curve = a1*x\nx'' + curve = candidates(x', x^2) - discover(x)",
        observe={"x": "x"},
        parameters={"a1": "positive"},
        data=record,
    )
    assert problem.parameter_names == ["a1", "noise_x", "x'':x'", "x'':x^2"]
    nsbl.fit(problem, draws=200, out=tmp_path)
    result = nsbl.load_result(tmp_path)
    assert result.kept == ["x'':x'", "x'':x^3"]
    assert_near(result, {"a1": 1, "x'':x'": -0.1, "x'':x^3": 1}, 0.05)
    assert [found["kind"] for found in result.summary()["disturbances"]] == ["tone"]
    assert result.to_ode()(0, [1.0, 0.0])[1] == pytest.approx(-2, abs=0.01)
    notes = result.predict(duffing_record(start=3.0), warmup=60).notes
    assert any("x beyond the range in which discover(x) was measured" in note for note in notes)


@pytest.mark.parametrize(
    ("law", "words"),
    [
        ("discover(x'')", "cannot depend on x''"),
        ("curve(xi)", "cannot depend on xi"),
        ("discover(1, x)", "never changes"),
        ("curve(x, x')", "given 2 arguments"),
        ("curve(discover(x))", "holds another"),
        ("candidates(curve(x))", "holds another"),
        ("0*curve(x)", "has no effect"),
        (f"discover({', '.join(9 * 'x')})", "at most 8"),
    ],
)
def test_bad_input_is_named(law, words):
    with pytest.raises(nsbl.InputError, match=words):
        nsbl.Problem(equations=f"x'' = {law}", observe={"x": "x"}, data=duffing_record())


def test_a_law_that_is_not_yet_found_has_no_value():
    problem = nsbl.Problem(equations="x'' = discover(x)", observe={"x": "x"}, data=duffing_record())
    for action in (problem.log_likelihood, lambda values: nsbl.simulate(problem, values)):
        with pytest.raises(nsbl.InputError, match=r"discover\(x\) has no value until it is fitted"):
            action({"noise_x": 0.1})


def test_other_spellings_of_a_law_are_no_rivals():
    result = regression(lambda x, y: np.abs(x), -2, 2)
    assert result.kept == ["z:abs(x)"] and not codes(result)
    assert result.summary()["parameters"]["z:abs(x)"]["probability"] > 0.9
