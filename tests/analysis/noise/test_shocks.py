"""A system that takes a few hard knocks, which nobody logged."""

import numpy as np
import pytest
from scipy import stats

import nsbl
from nsbl.equations.disturbances import Disturbance, Unknown
from nsbl.likelihood.schedule import Schedule
from nsbl.likelihood.simulator import Simulator
from nsbl.result import contents_of
from tests.support import assert_near

TRUTH = {"x'':x": -1, "x'':x'": 0.3, "x'':x^2*x'": -0.3}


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
    assert "takes shocks" in result.summary()["disturbances"][0]["description"]
    result.save(tmp_path / "run")
    before, after = (
        r.predict(record, warmup=1400) for r in (result, nsbl.load_result(tmp_path / "run"))
    )
    assert after.rmse == pytest.approx(before.rmse)


@pytest.fixture(scope="module")
def walk():
    """A random walk that is read all but exactly, with shocks of three degrees of freedom."""
    steps = np.random.default_rng(0).standard_t(3, 200)
    record = {"t": np.arange(200.0), "x": np.cumsum(steps)}
    parts = {"observe": {"x": {"value": "x", "noise": 1e-6}}, "parameters": {"sigma": "positive"}}
    problem = nsbl.Problem(
        equations="x' = sigma*xi", initial={"x": steps[0]}, data=record, time="t", **parts
    )
    fitted = contents_of(nsbl.fit(problem, draws=100, disturbances="none")).fitted
    shocks = Disturbance("shocks", "x", {"freedom": Unknown(3.0)})
    return steps, fitted.setup.changed([shocks]).filter


def test_the_likelihood_of_a_walk_with_shocks_is_that_of_its_steps(walk):
    steps, filter = walk
    exact = stats.t(3, scale=1.2).logpdf(steps[1:]).sum() + stats.t(3, scale=1e-6).logpdf(0)
    assert filter(np.array([[1.2, 3.0]]))[0] == pytest.approx(exact, abs=1e-4)


def test_simulated_steps_have_the_same_tails(walk):
    filter, rng = walk[1], np.random.default_rng(1)
    schedule = Schedule(filter.dynamics.model, filter.schedule.records)
    vectors, starts = np.tile([1.2, 3.0], (20, 1)), np.zeros((20, 1))
    paths = Simulator(filter.dynamics).paths(schedule, vectors, starts, filter.scheme, rng)
    assert stats.kstest(np.diff(paths[..., 0]).ravel(), stats.t(3, scale=1.2).cdf).pvalue > 1e-3
