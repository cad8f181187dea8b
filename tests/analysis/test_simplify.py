"""`simplify`, on records whose terms have known worth."""

import functools
import json

import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp

import nsbl
from nsbl.analysis.search.variant import Variant
from nsbl.fitting.assembly import assemble
from nsbl.fitting.pipeline import solve
from nsbl.fitting.stages import Job
from nsbl.inference.execution.engine import Engine
from nsbl.inference.execution.numerical import numerical_settings
from nsbl.problem.problem import statement_of
from nsbl.problem.schema import FitSettings
from nsbl.result import contents_of
from tests.support import ROOT, run_nsbl


def run(drift, start, times):
    return solve_ivp(drift, times[[0, -1]], start, "DOP853", times, rtol=1e-10, atol=1e-12).y


def driven(seed):
    """A Duffing oscillator with a quadratic spring that is real, and too small to matter."""
    rng, t = np.random.default_rng(seed), 0.1 * np.arange(1500)
    waves = np.linspace(0.5, 1.7, 9), rng.uniform(0, 7, 9)

    def force(now):
        return 0.15 * np.sin(np.multiply.outer(now, waves[0]) + waves[1]).sum(axis=-1)

    def drift(now, s):
        return [s[1], force(now) - 0.4 * s[1] - s[0] - 0.01 * s[0] ** 2 - 0.5 * s[0] ** 3]

    return {"t": t, "u": force(t), "x": run(drift, [0, 0], t)[0] + 1e-3 * rng.normal(size=len(t))}


@functools.cache
def duffing():
    problem = nsbl.Problem(
        equations="x'' + c*x' + k*x = u + candidates(x^2, x^3, x*x')",
        observe={"x": "x"},
        inputs={"u": "u"},
        parameters={"c": "positive", "k": "positive"},
        data=driven(0),
    )
    return nsbl.fit(problem, draws=200)


def test_a_real_term_that_does_not_matter_goes():
    assert duffing().kept == ["x'':x^2", "x'':x^3"]
    answer = duffing().simplify()
    assert [rung["kept"] for rung in answer["ladder"]] == [[], ["x'':x^3"], duffing().kept]
    assert answer["recommended"] == answer["ladder"][1]
    assert answer["ladder"][2]["error"]["x"] == pytest.approx(1e-3, rel=0.1)  # the sensor's noise


@pytest.mark.parametrize(("tolerance", "terms"), [(0, 2), (0.001, 2), (0.9, 0)])
def test_the_tolerance_moves_the_advice(tolerance, terms):
    assert duffing().simplify(tolerance=tolerance)["recommended"]["terms"] == terms


def test_a_rung_is_a_run_of_its_own(tmp_path):
    answer = duffing().simplify(out=tmp_path / "simpler")
    saved = nsbl.load_result(tmp_path / "simpler")
    summary = saved.summary()
    assert saved.kept == ["x'':x^3"] and "x^2" not in saved.equations[0]
    assert not saved.draws()["x'':x^2"].any() and "x'':x^2" in saved.pruned
    assert summary["warnings"][0]["code"] == "model-simplified"
    assert summary["parameters"]["x'':x^3"]["estimate"] == pytest.approx(-0.5, rel=0.02)
    held_out = answer["recommended"]["error"]["x"]
    assert saved.predict(driven(1)).rmse["x"] == pytest.approx(held_out, rel=0.4)
    assert len(saved.simplify()["ladder"]) == 2
    assert saved.design(vary={"u.amplitude": (0.1, 1)})["about"] == "parameters"


def test_a_chaotic_model_is_judged_over_a_horizon_that_it_can_last():
    t, rng = 0.02 * np.arange(2000), np.random.default_rng(0)

    def drift(_, s):
        return [10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]]

    path = run(drift, [-5, -7, 20], t) + 0.1 * rng.normal(size=(3, len(t)))
    problem = nsbl.Problem(
        equations="x' = 10*(y - x)\ny' = r*x - x*z + candidates(y, 1)\nz' = x*y - 8/3*z",
        observe={name: name for name in "xyz"},
        parameters={"r": "positive"},
        data={"t": t, **dict(zip("xyz", path, strict=True))},
    )
    answer = nsbl.fit(problem, draws=100).simplify()
    assert answer["recommended"]["kept"] == ["y':y"] and answer["horizon"] < 10


def test_a_model_that_noise_drives_is_judged_within_its_memory():
    """Ornstein and Uhlenbeck's process, whose error k rows on is sqrt(1 - decay^2k) of its sd."""
    decay, rng = np.exp(-0.3), np.random.default_rng(0)
    x = signal.lfilter([np.sqrt(1 - decay**2)], [1, -decay], rng.normal(size=3000))
    problem = nsbl.Problem(
        equations="x' = candidates(x) + s*xi",
        observe={"x": {"value": "x", "noise": 0.01}},
        parameters={"s": "positive"},
        data={"t": np.arange(3000.0), "x": x},
    )
    answer = nsbl.fit(problem, draws=100).simplify()
    ahead = np.arange(1, answer["horizon"] + 1)
    assert answer["recommended"]["terms"] == 1 and len(ahead) < 15 and not answer["notes"]
    expected = np.sqrt(np.mean(1 - decay ** (2 * ahead)))
    assert answer["recommended"]["error"]["x"] == pytest.approx(expected, rel=0.06)


def test_a_short_record():
    t = np.linspace(0, 8, 24)
    x = 1 / (1 + 19 * np.exp(-t)) + 0.003 * np.random.default_rng(0).normal(size=24)
    problem = nsbl.Problem(
        equations="x' = candidates(x, x^2)",
        observe={"x": "x"},
        initial={"x": 0.05},
        data={"t": t, "x": x},
    )
    best = nsbl.fit(problem, draws=100).simplify()["recommended"]
    assert best["terms"] == 2 and best["error"]["x"] < 0.006


def test_an_outbreak_that_is_over_by_the_middle_of_the_record():
    t = np.linspace(0, 30, 100)
    path = run(lambda _, s: [-2 * s[0] * s[1], 2 * s[0] * s[1] - 0.6 * s[1]], [0.99, 0.01], t)
    s, i = path + 0.003 * np.random.default_rng(0).normal(size=path.shape)
    problem = nsbl.Problem(
        equations="s' = candidates(s*i)\ni' = candidates(s*i, i)",
        observe={"s": "s", "i": "i"},
        data={"t": t, "s": s, "i": i},
    )
    answer = nsbl.fit(problem, draws=100).simplify()
    assert answer["recommended"]["terms"] == 3 and answer["horizon"] > 25
    assert max(answer["recommended"]["error"].values()) < 0.015


@pytest.mark.parametrize("question", [{"terms": 3}, {"terms": 0.5}, {"tolerance": 5}])
def test_bad_questions(question):
    with pytest.raises(nsbl.InputError, match=next(iter(question))):
        duffing().simplify(**question)


def test_a_regression_is_scored_on_rows_that_it_was_not_fitted_to():
    """Its error is then the noise, and without the small term also that term's unexplained part."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 2000)
    data = {"x": x, "y": x + 0.02 * x**2 + 0.01 * rng.normal(size=len(x))}
    problem = nsbl.Problem(observe={"y": "candidates(x, degree=3)"}, inputs={"x": "x"}, data=data)
    result = nsbl.fit(problem, draws=100)
    answer = result.simplify()
    errors = [rung["error"]["y"] for rung in answer["ladder"]]
    assert errors == pytest.approx([3**-0.5, np.hypot(0.01, 0.02 / 5**0.5), 0.01], rel=0.04)
    assert answer["recommended"]["kept"] == ["y:x"] and answer["horizon"] == 0
    with pytest.raises(nsbl.InputError, match="a regression"):
        result.dynamics()


def test_a_likelihood_is_refused():
    own = nsbl.Problem.from_log_likelihood(lambda v: -(v["a"] ** 2), {"a": "normal(0, 1)"})
    result = nsbl.fit(own, draws=100)
    for ask in (result.simplify, result.dynamics, functools.partial(result.design, vary={})):
        with pytest.raises(nsbl.InputError, match="no equations"):
            ask()


def test_a_refit_has_the_priors_of_the_fit(tmp_path):
    """A prefactor's prior is flat in its logarithm, which the problem as written does not say."""
    rng, heat = np.random.default_rng(0), np.linspace(300, 400, 40)
    data = {"T": heat, "y": 1e6 * np.exp(-5000 / heat) + 0.02 * rng.normal(size=len(heat))}
    problem = nsbl.Problem(
        observe={"y": "A*exp(-E/T) + b"},
        inputs={"T": "T"},
        parameters={"A": "positive", "E": "positive", "b": "questionable"},
        data=data,
    )
    job = Job(FitSettings(draws=100), Engine(), lambda *_: None)
    with numerical_settings():
        finished = solve(statement_of(problem), job)
        nsbl.Result(assemble(finished)).save(tmp_path)
    own, stored = finished.sparse.posterior, contents_of(nsbl.load_result(tmp_path)).fitted
    points = finished.sparse.draws.flat[:20]
    assert Variant.of(stored, []).posterior(points) == pytest.approx(own(points), abs=1e-9)


@pytest.mark.slow
def test_each_answer_reaches_the_report_and_leaves_with_its_fit(tmp_path):
    duffing().save(folder := tmp_path / "run")
    questions = {
        "simplify": [],
        "dynamics": ["--force", "u=0.5", "--frequency", "0.1:0.3"],
        "design": ["--vary", "u.frequency=0.1:0.3", "--duration", "20"],
    }
    for name, flags in questions.items():
        done = run_nsbl(name, str(folder), *flags, "--json", "--report")
        assert json.loads(done.stdout) == json.loads(
            (folder / f"report-{name}.json").read_text(encoding="utf-8")
        )
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert all(f'<section id="{name}">' in page for name in questions)
    assert run_nsbl("simplify", str(folder), "--out", str(folder)).returncode == 2
    duffing().save(folder)
    assert not (folder / "report-design.json").exists()


def test_a_result_of_format_1_answers(tmp_path):
    result = nsbl.load_result(ROOT / "tests/results/format_1.nc")
    assert len(result.simplify(terms=0, out=tmp_path / "none")["ladder"]) == len(result.kept) + 1
    assert not nsbl.load_result(tmp_path / "none").kept
    state = next(iter(result.dynamics()["equilibria"][0]["state"]))
    assert result.design(vary={state: (0.01, 0.05)})["runs"][0]["gain"] > 0
