"""A state that decays within a sample or so, where too long a step has false modes."""

import numpy as np
import pytest
from scipy import signal

import nsbl
from tests.support import codes

SPACING, ROWS, NOISE = 0.1, 1500, 0.1


def decay(rate, seed, prior="uniform(0, 100)"):
    rng, kept = np.random.default_rng(seed), np.exp(-rate * SPACING)
    x = signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=ROWS))
    y = x + NOISE * rng.normal(size=ROWS)
    problem = nsbl.Problem(
        equations="x' = -k*x + s*xi",
        observe={"y": {"value": "x", "noise": NOISE}},
        parameters={"k": prior, "s": "positive"},
        data={"t": SPACING * np.arange(ROWS), "y": y},
    )
    return problem, y


def exact_moments(y):
    """The mean and sd of k, by quadrature of the discrete Kalman filter's likelihood."""
    k, variance = np.meshgrid(np.linspace(0.5, 100, 400), np.linspace(0.7, 1.4, 30))
    kept, mean, spread, misfit = np.exp(-k * SPACING), 0.0, variance, 0.0
    for value in y:
        total = spread + NOISE**2
        misfit = misfit + (value - mean) ** 2 / total + np.log(total)
        mean = kept * (mean + spread / total * (value - mean))
        spread = kept**2 * spread * NOISE**2 / total + variance * (1 - kept**2)
    weights = np.exp(-0.5 * (misfit - misfit.min())) * np.sqrt(k / variance)  # flat in s
    centre = np.average(k, weights=weights)
    return centre, np.sqrt(np.average((k - centre) ** 2, weights=weights))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rate", [5, 15])
def test_a_fast_decay_has_its_exact_posterior(rate, seed):
    problem, y = decay(rate, seed)
    result, (mean, sd) = nsbl.fit(problem, seed=seed), exact_moments(y)
    k = result.summary()["parameters"]["k"]
    assert k["mean"] == pytest.approx(mean, abs=0.3 * sd)
    assert k["sd"] == pytest.approx(sd, rel=0.15)
    assert not codes(result)


def test_draws_that_stray_beyond_the_step_are_reported():
    problem, _ = decay(40, seed=0)
    assert "model-stiff" in codes(nsbl.fit(problem, substeps=4))
    assert "model-stiff" not in codes(nsbl.fit(problem, substeps=32))


def test_an_unstable_step_that_the_measurements_hold_in_check_is_shortened():
    """The likelihood is finite at one step a row, which is 30 time constants of the fast state."""
    rng, kept = np.random.default_rng(0), np.exp(-SPACING)
    slow = signal.lfilter([0.5 * np.sqrt((1 - kept**2) / 2)], [1, -kept], rng.normal(size=800))
    problem = nsbl.Problem(
        equations="x''/300 + x' = -a*x + s*xi",
        observe={"y": {"value": "x", "noise": 0.02}},
        parameters={"a": "positive", "s": "positive"},
        data={"t": SPACING * np.arange(800), "y": slow + 0.02 * rng.normal(size=800)},
    )
    summary = nsbl.fit(problem, draws=200).summary()
    for name, truth in (("a", 1), ("s", 0.5)):
        found = summary["parameters"][name]
        assert found["mean"] == pytest.approx(truth, abs=3 * found["sd"])
    assert not summary["warnings"]
