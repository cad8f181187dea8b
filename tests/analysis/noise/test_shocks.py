"""A system that takes a few hard knocks, which nobody logged."""

import numpy as np
import pytest
from scipy import signal, stats

import nsbl
from nsbl.analysis.checks.innovations import standardised
from nsbl.equations.disturbances import Disturbance, Unknown
from nsbl.likelihood.schedule import Schedule
from nsbl.likelihood.simulator import Simulator
from nsbl.problem.drafting.orders import is_first_order
from nsbl.result import contents_of
from tests.support import ROOT, assert_near

TRUTH = {"x'':x": -1, "x'':x'": 0.3, "x'':x^2*x'": -0.3}
VECTOR = np.array([1.2, 0.1])  # the walk's sigma, and its share of shocks


def knocked(seed, rows=1500, steps=20, spacing=0.25):
    """Van der Pol's oscillator, by leapfrog, with twelve kicks as large as its own speed."""
    rng, h, x, v, path = np.random.default_rng(seed), spacing / steps, 2.0, 0.0, []
    kicks = 0.02 * h**0.5 * rng.normal(size=rows * steps)
    kicks[rng.choice(len(kicks), 12, replace=False)] = rng.normal(size=12)
    for kick in kicks:
        path.append(x)
        x += h / 2 * v
        gain = 0.3 * (1 - x * x)
        v += h * (gain * v - x) / (1 - h * gain / 2) + kick
        x += h / 2 * v
    return {"t": spacing * np.arange(rows), "x": path[::steps] + rng.normal(0, 0.001, rows)}


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_shocks_are_named_and_leave_the_estimates_sharp(seed, tmp_path):
    equations, parameters = "x'' = candidates(x, x', degree=3) + sigma*xi", {"sigma": "positive"}
    record = knocked(seed)
    problem = nsbl.Problem(
        equations=equations, observe={"x": "x"}, parameters=parameters, data=record, time="t"
    )
    result = nsbl.fit(problem, draws=200)
    assert set(result.kept) == set(TRUTH)
    assert_near(result, TRUTH, within=0.02)
    assert_near(result, {"sigma": 0.02, "noise_x": 0.001}, within=0.2)
    assert not result.summary()["warnings"]
    assert "takes shocks" in result.summary()["disturbances"][0]["description"]
    result.save(tmp_path / "run")
    before, after = (
        r.predict(record, warmup=1400) for r in (result, nsbl.load_result(tmp_path / "run"))
    )
    assert after.rmse == pytest.approx(before.rmse)


def of_a_step(function, values, scale):
    """The density, or its integral, of a step if one in ten is a shock."""
    usual, shock = (
        getattr(law, function) for law in (stats.norm(0, scale), stats.t(2, 0, 3 * scale))
    )
    return 0.9 * usual(values) + 0.1 * shock(values)


@pytest.fixture(scope="module")
def walk():
    """A random walk that is read all but exactly, with heavy tails."""
    steps = np.random.default_rng(0).standard_t(1.5, 200)
    record = {"t": np.arange(200.0), "x": np.cumsum(steps)}
    parts = {"observe": {"x": {"value": "x", "noise": 1e-6}}, "parameters": {"sigma": "positive"}}
    problem = nsbl.Problem(
        equations="x' = sigma*xi", initial={"x": steps[0]}, data=record, time="t", **parts
    )
    fitted = contents_of(nsbl.fit(problem, draws=100, disturbances="none")).fitted
    shocks = Disturbance("shocks", "x", {"share": Unknown(0.1)})
    return steps, fitted.setup.changed([shocks]).filter


def test_the_likelihood_of_a_walk_with_shocks_is_that_of_its_steps(walk):
    steps, filter = walk
    densities = np.r_[of_a_step("pdf", 0, 1e-6), of_a_step("pdf", steps[1:], 1.2)]
    assert filter(VECTOR[None])[0] == pytest.approx(np.log(densities).sum(), abs=1e-4)
    scores = stats.norm.ppf(of_a_step("cdf", steps[1:], 1.2))
    assert standardised(filter, VECTOR)[1:, 0] == pytest.approx(scores, abs=1e-3)


def test_simulated_steps_have_the_same_tails(walk):
    filter, rng = walk[1], np.random.default_rng(1)
    schedule = Schedule(filter.dynamics.model, filter.schedule.records)
    vectors, starts = np.tile(VECTOR, (100, 1)), np.zeros((100, 1))
    paths = Simulator(filter.dynamics).paths(schedule, vectors, starts, filter.scheme, rng)
    steps = np.diff(paths[..., 0]).ravel()
    assert stats.kstest(steps, lambda x: of_a_step("cdf", x, 1.2)).pvalue > 1e-3


def test_a_few_knocks_do_not_make_a_first_order_system_look_like_an_oscillator():
    rng = np.random.default_rng(0)
    drive, kicks = np.repeat(rng.uniform(0, 1, 20), 40), np.zeros(800)
    kicks[[100, 333, 512, 690]] = -1.0
    level = signal.lfilter([0, 1], [1, -0.95], 0.05 * drive + kicks) + rng.normal(0, 0.002, 800)
    assert is_first_order(level, [level, drive], np.arange(800.0))


def test_a_stored_result_with_shocks_still_opens():
    """The file, a fit to `knocked(2, rows=400)`, may never be rewritten."""
    result = nsbl.load_result(ROOT / "tests/results/format_2_shocks.nc")
    assert_near(result, TRUTH, within=0.05)
    assert 0.85 < result.predict(knocked(3, rows=400), horizon=1).coverage["x"] < 0.99


def test_a_forecast_does_not_know_of_the_shock_that_is_coming():
    result, record = nsbl.load_result(ROOT / "tests/results/format_2_shocks.nc"), knocked(3, 400)
    record["x"][300] += 0.5
    row = result.predict(record, horizon=1).to_frame().iloc[300]
    assert row.x_upper - row.x_lower < 0.1
