"""What is done about the misfit that no disturbance removes."""

import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp

import nsbl
from nsbl.analysis.search.sandwich import spread
from nsbl.equations.priors import Parameter, Uniform
from nsbl.inference.modes.space import Space
from tests.support import codes


@pytest.mark.slow
def test_noise_that_is_largest_where_the_record_says_most():
    """Against the sandwich's closed form, which is twice the sd that white noise would give."""
    ratios, t = [], np.arange(4000.0)
    for seed in range(8):
        rng, fading = np.random.default_rng(seed), np.exp(-t / 1000)
        u = fading * rng.normal(size=len(t))
        problem = nsbl.Problem(
            equations="x' = -x",
            observe={"y": "x + g*u"},
            inputs={"u": "u"},
            initial={"x": 0},
            parameters={"g": "free"},
            data={"t": t, "u": u, "y": 2 * u + 0.1 * fading * rng.normal(size=len(t))},
        )
        exact = np.linalg.norm(0.1 * fading * u) / np.sum(u**2)
        ratios.append(nsbl.fit(problem, draws=200).summary()["parameters"]["g"]["sd"] / exact)
    assert np.exp(np.mean(np.log(ratios))) == pytest.approx(1, abs=0.3)


def test_draws_are_spread_within_their_limits():
    limits = [(-9, 9), (0, 9)]
    parameters = [Parameter("", "prior", "", Uniform(*ends), *ends) for ends in limits]
    points = np.abs(np.random.default_rng(0).normal([3, 0.5], 0.3, (4, 500, 2)))
    wider = spread(Space(parameters, np.ones(2)), points, 3.0)
    assert wider[..., 0].std() == pytest.approx(3 * points[..., 0].std())
    assert wider[..., 0].mean() == pytest.approx(points[..., 0].mean())
    assert wider[..., 1].min() >= 0 and wider[..., 1].std() > 2 * points[..., 1].std()


def driven(seed):
    """An oscillator whose sensor also picks up a little of the input, which the model lacks."""
    rng, t = np.random.default_rng(seed), 0.1 * np.arange(2000)
    u = signal.sosfilt(signal.butter(4, 0.5, output="sos"), rng.normal(size=len(t)))
    y = signal.lsim(([4.0], [1, 0.3, 4]), u, t)[1] + 0.01 * u
    return {"t": t, "u": u, "y": y + 1e-4 * rng.normal(size=len(t))}


@pytest.mark.slow
@pytest.mark.parametrize("disturbances", ["none", "auto"])
def test_a_driven_model_that_is_wrong_at_one_step_is_fitted_further_ahead(disturbances):
    def fitted(**keys):
        problem = nsbl.Problem(
            equations="x'' + c*x' + k*x = g*u + s*xi",
            observe={"y": "x"},
            inputs={"u": {"column": "u", "hold": "linear"}},
            parameters={"c": "free", "k": "free", "g": "free", "s": "positive"},
            data=driven(0),
            **keys,
        )
        return nsbl.fit(problem, draws=100, disturbances="none" if keys else disturbances)

    far, near = fitted(), fitted(every=1)
    assert "record-thinned" in codes(far) and "record-thinned" not in codes(near)
    assert far.summary()["parameters"]["c"]["mean"] == pytest.approx(0.3, rel=0.02)
    assert far.predict(driven(1)).rmse["y"] < 0.2 * near.predict(driven(1)).rmse["y"]


def swinging():
    def slope(_, s):
        return [s[1], -9 * np.sin(s[0]) - 0.03 * s[1]]

    t = np.arange(1500) / 30
    return t, solve_ivp(slope, t[[0, -1]], [0.5, 0], t_eval=t, rtol=1e-10, atol=1e-12).y[0]


def tracked(seed):
    """A pendulum as a video tracker sees it: smoothed, with errors that follow its position."""
    rng, (t, x) = np.random.default_rng(seed), swinging()
    error = signal.sosfiltfilt(signal.butter(4, 0.3, output="sos"), rng.normal(size=len(t)))
    return {"t": t, "x": x + 0.01 * error + 0.002 * np.sin(60 * x)}


@pytest.mark.slow
def test_a_tracked_pendulum_keeps_its_damping():
    problem = nsbl.Problem(
        equations="x'' + k*sin(x) = candidates(x', x'*abs(x'), x^2) + s*xi",
        observe={"x": "x"},
        parameters={"k": "positive", "s": "positive"},
        data=tracked(0),
    )
    assert "x'':x'" not in nsbl.fit(problem, draws=100, disturbances="none").kept
    result = nsbl.fit(problem, draws=100)
    assert result.kept == ["x'':x'"]
    assert result.summary()["parameters"]["x'':x'"]["mean"] == pytest.approx(-0.03, rel=0.05)


def test_an_undriven_model_is_fitted_further_ahead_too():
    """The sensor's scale has a ripple, which puts a wide band of harmonics into the record."""
    t, x = swinging()
    y = x + 0.01 * np.sin(25 * x) + 1e-4 * np.random.default_rng(0).normal(size=len(t))
    misses = {}
    for every in (None, 1):
        problem = nsbl.Problem(
            equations="x'' + k*sin(x) = -c*x' + s*xi",
            observe={"x": "x"},
            parameters={"k": "positive", "c": "free", "s": "positive"},
            data={"t": t, "x": y},
            every=every,
        )
        result = nsbl.fit(problem, draws=100)
        damping = result.summary()["parameters"]["c"]["mean"]
        misses["record-thinned" in codes(result)] = abs(damping / 0.03 - 1)
    assert misses[True] < 0.03 < misses[False]


def test_a_model_that_cannot_run_is_barred_if_a_rival_can():
    """A noise stated far too large hides the damping from the evidence, but not from a run."""
    t, x = swinging()
    problem = nsbl.Problem(
        equations="x'' + 9*sin(x) = candidates(x')",
        observe={"x": {"value": "x", "noise": 3}},
        initial={"x": 0.5, "x'": 0},
        data={"t": t, "x": x + 1e-4 * np.random.default_rng(0).normal(size=len(t))},
        every=1,
    )
    assert nsbl.fit(problem, draws=100, disturbances="none").kept == []
    result = nsbl.fit(problem, draws=100)
    assert result.kept == ["x'':x'"] and "verdict-overruled" in codes(result)
