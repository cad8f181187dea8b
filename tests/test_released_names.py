"""Everything that the manual of the first release lists, called as it shows. Only add to this."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.integrate import solve_ivp

import nsbl
from tests.support import DUFFING_TERMS, duffing_record, write_duffing

MODEL = {
    "equations": "x'' = -k*x - c*x' - k3*x^3 + b*u",
    "observe": {"position": "x"},
    "parameters": {"k": "positive", "c": "questionable", "k3": "questionable", "b": 1},
    "inputs": {"u": "u"},
}
VALUES = {"k": 4, "c": 0.3, "k3": 0, "noise_position": 0.02}
FIGURES = {
    "fit": (["position"], {"record": 0, "rows": (0, 100)}),
    "state": (["x'"], {"record": 0, "rows": (0, 100)}),
    "free_run": (["position"], {"record": 0}),
    "spectrum": (["position"], {"record": 0}),
    "phase": (["x", "x'"], {"record": 0}),
    "innovations": (["position"], {}),
    "autocorrelation": (["position"], {}),
    **dict.fromkeys(["marginal", "trace", "evidence", "relevance", "newton"], (["c"], {})),
    "landscape": (["c", "k3"], {}),
}


@pytest.fixture(scope="module")
def frame():
    t = np.arange(0, 20, 0.05)
    drive = {"t": t, "u": np.sin(t)}
    return nsbl.simulate(nsbl.Problem(**MODEL), VALUES, data=drive, initial={"x": 1}, seed=0)


@pytest.fixture(scope="module")
def result(frame):
    problem = nsbl.Problem(**MODEL, data=frame, time="t", fit={"draws": 200})
    return nsbl.fit(problem, seed=0, sampler="auto", mixture="auto", progress=lambda *_: None)


def test_problems(frame, tmp_path):
    problem = nsbl.Problem(**MODEL, data=[{"file": frame, "time": "t"}])
    assert problem.parameter_names == list(VALUES)
    values = problem.log_likelihood(VALUES | {"k": np.array([3.9, 4, 4.1])}, substeps=2)
    assert values.argmax() == 1
    assert problem.log_likelihood(VALUES) == pytest.approx(values[1], abs=0.1)
    loaded = nsbl.load(write_duffing(tmp_path), data=duffing_record(seed=1))
    options = {"out": tmp_path / "run", "resume": True, "executor": None, "workers": None}
    assert nsbl.fit(loaded, draws=100, **options).kept == DUFFING_TERMS


def test_results(result, frame, tmp_path):
    assert (result.kept, result.pruned, len(result.equations)) == (["c"], ["k3"], 1)
    assert result.summary()["parameters"]["c"]["interval"] == pytest.approx([0.3, 0.3], abs=0.02)
    assert result.draws()["k3"].std() == 0 < result.draws(before=True)["k3"].std()
    assert {"time", "x", "x_sd", "x'"} <= set(result.states())
    prediction = result.predict(frame, warmup=100, rows=(50, 400), seed=0)
    assert isinstance(prediction, nsbl.Prediction)
    assert prediction.rmse["position"] < 0.03 < 0.85 < prediction.coverage["position"]
    assert (prediction.diverged, prediction.notes, len(prediction.to_frame())) == (0, [], 350)
    result.save(tmp_path / "run")
    assert isinstance(stored := nsbl.load_result(tmp_path / "run"), nsbl.Result)
    assert stored.summary() == result.summary()


def test_exports(result, frame, tmp_path):
    assert result.to_latex(digits=3).startswith(r"\begin{aligned}")
    assert [equation.is_Equality for equation in result.to_sympy()] == [True]
    f = result.to_ode(inputs={"u": np.sin}, constants={})
    assert list(f.states) == ["x", "x'"]
    path = solve_ivp(f, (0, 20), f.initial, t_eval=frame["t"], rtol=1e-6).y[0]
    assert np.std(path - frame["position"]) < 0.03
    result.to_problem_file(tmp_path / "again.toml")
    assert nsbl.load(tmp_path / "again.toml").parameter_names == ["k", "c", "noise_position"]


@pytest.mark.parametrize("name", FIGURES)
def test_figures(result, name):
    arguments, options = FIGURES[name]
    ax = Figure().subplots()
    assert getattr(nsbl.plots, name)(result, *arguments, ax=ax, **options) is ax
    assert ax.has_data()


def test_own_likelihoods_and_draws():
    def log_likelihood(p):
        return stats.norm.logpdf([p["a"] - 1, p["b"] - 2, p["c"]], 0, 0.1).sum(axis=0)

    parameters = {"a": stats.norm(0, 3), "b": "questionable", "c": "questionable"}
    found = nsbl.fit(nsbl.Problem.from_log_likelihood(log_likelihood, parameters, vectorized=True))
    options = {"priors": {"c": "normal(0, 10)"}, "seed": 1, "mixture": "gaussian", "threshold": 0.9}
    assert found.kept == nsbl.prune(found.draws(before=True), ["b", "c"], **options).kept == ["b"]


def test_errors():
    with pytest.raises(ValueError, match="absent") as caught:
        nsbl.load("absent.toml")
    assert isinstance(error := caught.value, nsbl.InputError)
    assert all(part in str(error) for part in (error.place, error.fault, error.remedy))
    with pytest.raises(nsbl.FitError):
        nsbl.fit(nsbl.Problem.from_log_likelihood(lambda _: np.nan, {"a": "free"}))
