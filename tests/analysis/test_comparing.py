"""`compare` and `[derived]`, against the closed forms of linear regression."""

import json

import numpy as np
import pytest
from scipy import special, stats

import nsbl
from tests.support import run_nsbl

X, NOISE = np.linspace(-1, 1, 80), 0.1
Y = 1 + 2 * X + 0.1 * X**2 + np.random.default_rng(0).normal(0, NOISE, len(X))


def polynomial(degree, y=Y, **keys):
    names = [f"a{k}" for k in range(degree + 1)]
    problem = nsbl.Problem(
        observe={"y": {"value": " + ".join(f"{a}*x^{a[1]}" for a in names), "noise": NOISE}},
        inputs={"x": "x"},
        parameters=dict.fromkeys(names, "normal(0, 3)"),
        data={"x": X, "y": y},
        **keys,
    )
    return nsbl.fit(problem, disturbances="none")


def exact_evidence(degree):
    powers = np.vander(X, degree + 1)
    return stats.multivariate_normal(cov=9 * powers @ powers.T + NOISE**2 * np.eye(len(X))).logpdf(
        Y
    )


@pytest.fixture(scope="module")
def results():
    return [polynomial(degree) for degree in (3, 1, 2)]


def test_evidences_and_probabilities_are_the_exact_ones(results):
    runs, exact = nsbl.compare(*results)["runs"], sorted(map(exact_evidence, (1, 2, 3)))[::-1]
    assert [run["log_evidence"] for run in runs] == pytest.approx(exact, abs=0.02)
    assert [run["probability"] for run in runs] == pytest.approx(special.softmax(exact), abs=0.01)
    assert [run["error"]["y"] for run in runs] == pytest.approx([NOISE] * 3, rel=0.15)


def test_errors_on_a_further_record_are_those_of_its_prediction(results):
    far = {"x": 3 * X, "y": 1 + 6 * X + 0.9 * X**2}
    errors = {run["path"]: run["error"]["y"] for run in nsbl.compare(results, data=far)["runs"]}
    line = np.polyval(np.polyfit(X, Y, 1), far["x"])
    assert errors["result 2"] == pytest.approx(np.mean((line - far["y"]) ** 2) ** 0.5, rel=0.02)


def test_runs_on_different_data_are_not_ranked(results):
    answer = nsbl.compare(results[0], polynomial(1, Y[::-1] + 1))
    assert [run["probability"] for run in answer["runs"]] == [None, None]
    assert "different data" in answer["notes"][0]


def test_the_command_names_each_run(results, tmp_path):
    for name, result in zip("abc", results, strict=True):
        result.save(tmp_path / name)
    best = "abc"[np.argmax([*map(exact_evidence, (3, 1, 2))])]
    answer = json.loads(run_nsbl("compare", *"abc", "--json", cwd=tmp_path).stdout)
    assert answer["runs"][0]["path"] == best
    assert "Error of y" in run_nsbl("compare", *"ab", cwd=tmp_path).stdout
    assert run_nsbl("compare", "a", cwd=tmp_path).returncode == 2


def test_a_derived_quantity_has_the_exact_interval(tmp_path):
    result = polynomial(1, derived={"at_two": "a0 + 2*a1", "half": "at_two/2"})
    powers, at = np.vander(X, 2), np.array([2, 1])
    covariance = np.linalg.inv(powers.T @ powers / NOISE**2 + np.eye(2) / 9)
    exact = stats.norm(at @ covariance @ powers.T @ Y / NOISE**2, (at @ covariance @ at) ** 0.5)
    result.save(tmp_path / "run")
    found = nsbl.load_result(tmp_path / "run").summary()["derived"]
    assert found["at_two"]["interval"] == pytest.approx(exact.interval(0.95), abs=0.3 * exact.std())
    assert found["half"]["mean"] == pytest.approx(found["at_two"]["mean"] / 2)
    result.to_problem_file(tmp_path / "again.toml")
    assert "at_two" in nsbl.fit(nsbl.load(tmp_path / "again.toml")).summary()["derived"]


def test_of_several_solutions_a_derived_quantity_is_that_of_the_one_shown():
    t = np.linspace(0, 4, 60)
    y = np.exp(-t) + np.exp(-4 * t) + np.random.default_rng(0).normal(0, 0.005, len(t))
    rates = dict.fromkeys("ab", "uniform(0.1, 10)")
    parts = {"observe": {"y": "exp(-a*t) + exp(-b*t)"}, "derived": {"time": "1/a"}}
    problem = nsbl.Problem(parameters=rates, data={"t": t, "y": y}, time="t", **parts)
    summary = nsbl.fit(problem, draws=200).summary()
    assert len(summary["solutions"]) == 2
    shown = summary["parameters"]["a"]["estimate"]
    assert summary["derived"]["time"]["estimate"] == pytest.approx(1 / shown)


@pytest.mark.parametrize(("text", "words"), [("a0*x", "x"), ("a9", "a9"), ("a0 +", "expected")])
def test_what_cannot_be_derived_is_refused(text, words):
    with pytest.raises(nsbl.InputError, match=rf"\[derived\] q.*{words}"):
        polynomial(1, derived={"q": text})


def test_an_inferred_start_counts_with_its_wide_prior():
    t = np.linspace(0, 4, 40)
    y = 2 * np.exp(-t) + np.random.default_rng(0).normal(0, 0.01, len(t))
    problem = nsbl.Problem(
        equations="x' = -k*x",
        observe={"y": {"value": "x", "noise": 0.01}},
        parameters={"k": "uniform(0.9, 1.1)"},
        data={"t": t, "y": y},
    )
    exact = special.logsumexp(problem.log_likelihood({"k": np.linspace(0.9, 1.1, 400)}), b=1 / 400)
    runs = nsbl.compare([nsbl.fit(problem, seed=seed) for seed in (0, 1)])["runs"]
    assert [run["log_evidence"] for run in runs] == pytest.approx([exact] * 2, abs=0.2)


def test_one_column_under_two_names_has_one_error(results):
    problem = nsbl.Problem(
        observe={"y (V)": "a*x"},
        inputs={"x": "x"},
        parameters={"a": "free"},
        data={"x": X, "y (V)": Y},
    )
    runs = nsbl.compare(results[0], nsbl.fit(problem, disturbances="none"))["runs"]
    assert [list(run["error"]) for run in runs] == [["y"], ["y"]]
