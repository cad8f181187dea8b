"""The random processes behind disturbances, against the Gaussian densities that they stand for."""

import numpy as np
import pytest
from scipy import stats

import nsbl
from nsbl.equations.disturbances import Disturbance, Unknown
from nsbl.likelihood.schedule import Schedule
from nsbl.likelihood.scheme import Scheme
from nsbl.likelihood.simulator import Simulator
from nsbl.problem.problem import statement_of

T = np.cumsum(np.random.default_rng(0).uniform(0.05, 0.4, 60))
Y = np.random.default_rng(1).normal(size=len(T))
LAGS = np.abs(T[:, None] - T)
RINGING = np.exp(-0.4 * LAGS) * np.array([np.cos(9 * LAGS), 0.4 / 9 * np.sin(9 * LAGS)])


def disturbed(form, place, values, times=T, **facts):
    problem = nsbl.Problem(
        equations="x' = -k*x",
        observe={"y": {"value": "x", "noise": 0.3}},
        initial={"x": 0},
        parameters={"k": "free"},
        data={"t": times, "y": np.resize(Y, len(times))},
    )
    unknowns = {key: Unknown(value) for key, value in values.items()}
    return statement_of(problem).setup.changed([Disturbance(form, place, unknowns, facts)])


def density(covariance):
    return stats.multivariate_normal(cov=covariance + 0.09 * np.eye(len(T))).logpdf(Y)


@pytest.mark.parametrize(
    ("values", "facts", "correlation"),
    [
        ({"rate": 0.4}, {}, np.exp(-0.4 * LAGS)),
        ({"rate": 0.4, "frequency": 9}, {}, RINGING[0] + RINGING[1]),
        ({"rate": 0.4, "frequency": 9}, {"is_band_pass": True}, RINGING[0] - RINGING[1]),
    ],
)
def test_a_sensors_process_is_exact_at_any_step(values, facts, correlation):
    setup = disturbed("sensor", "y", {"size": 0.8, **values}, **facts)
    [value] = setup.filter(np.array([[1.0, 0.8, *values.values()]]))
    assert value == pytest.approx(density(0.64 * correlation), rel=1e-10)


def test_a_force_converges_to_the_integrated_process():
    setup, t = disturbed("force", "x'", {"size": 0.8, "rate": 2.0}), T - T[0]
    fading = 1 - np.exp(-2 * t)[:, None] - np.exp(-2 * t) + np.exp(-2 * LAGS)
    covariance = 0.64 * (np.minimum(t[:, None], t) - fading / 4)
    vector = np.array([[0.0, 0.8, 2.0]])
    coarse, fine = (setup.filter.using(substeps=n)(vector)[0] for n in (64, 128))
    # It is held still over a step, which is an error of first order. Richardson removes that.
    assert 2 * fine - coarse == pytest.approx(density(covariance), abs=1e-3)


def test_a_load_steps_only_where_it_is_told_to():
    when = (T[29] + T[30]) / 2
    steps = [{"times": [when], "duration": np.ptp(T)}]
    setup = disturbed("load", "x'", {"size": 0.8}, steps=steps, starts_at_zero=True)
    ramp = np.maximum(T - T[30], 0)  # with one step a row, the jump comes at that step's end
    [value] = setup.filter(np.array([[0.0, 0.8]]))
    assert value == pytest.approx(density(0.64 * np.outer(ramp, ramp)), rel=1e-10)


def test_a_simulated_process_has_its_correlation():
    values, times = {"size": 1.0, "rate": 0.4, "frequency": 9}, 0.3 * np.arange(20_000)
    setup, vectors = disturbed("sensor", "y", values, times), np.tile([1.0, 1, 0.4, 9], (8, 1))
    schedule, rng = Schedule(setup.model, setup.used), np.random.default_rng(0)
    level = Simulator(setup.dynamics).paths(schedule, vectors, np.zeros((8, 3)), Scheme(), rng)[
        ..., 1
    ]
    exact = np.exp(-0.12) * (np.cos(2.7) + 0.4 / 9 * np.sin(2.7))
    assert np.mean(level**2) == pytest.approx(1, abs=0.04)
    assert np.mean(level[:, 1:] * level[:, :-1]) == pytest.approx(exact, abs=0.04)


def test_a_state_that_runs_out_under_a_root_stays_there():
    t = np.linspace(0, 4, 41)
    problem = nsbl.Problem(
        equations="h' = -k*sqrt(h)",
        observe={"h": {"value": "h", "noise": 0.1}},
        initial={"h": 1},
        parameters={"k": "positive"},
        data={"t": t, "h": np.maximum(1 - t / 2, 0) ** 2},
    )
    perfect = len(t) * stats.norm.logpdf(0, 0, 0.1)
    assert problem.log_likelihood({"k": 1}) == pytest.approx(perfect, abs=0.01)
