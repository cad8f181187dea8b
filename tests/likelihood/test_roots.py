"""A state under a root, near zero, where the root's slope has no bound."""

import numpy as np
from scipy.integrate import solve_ivp

import nsbl
from nsbl.problem.problem import statement_of

TIMES = 4.0 * np.arange(150)


def pump(t):
    return 0.04 * (1 + np.sin(t / 20)) ** 2 / 4


def tanks():
    """The upper tank is all but empty whenever the pump is low, and a step is then far too long."""

    def drift(t, x):
        upper, lower = np.sqrt(np.maximum(x, 0))
        return [pump(t) - 0.2 * upper, 0.2 * upper - 0.01 * lower]

    level = solve_ivp(drift, (0, TIMES[-1]), [0.01, 2], "LSODA", TIMES, rtol=1e-9, atol=1e-12).y[1]
    problem = nsbl.Problem(
        equations="a' = u - k*sqrt(a) + 1e-4*xi\nb' = k*sqrt(a) - 0.01*sqrt(b)",
        observe={"y": {"value": "b", "noise": 0.05}},
        inputs={"u": "u"},
        initial={"a": 0.01, "b": 2},
        parameters={"k": "positive"},
        data={"t": TIMES, "u": pump(TIMES), "y": level},
    )
    return statement_of(problem).setup.filter, level


def test_the_covariance_holds_no_more_than_the_noise_put_in():
    filter, _ = tanks()
    covariance = filter.predictions(np.linspace(0.1, 0.4, 200)[:, None]).covariance
    # Water is only passed on or lost, so neither tank is less certain than their sum's random walk.
    assert np.einsum("nrii->nri", covariance).max() < 1e-8 * TIMES[-1]


def test_the_likelihood_is_smooth_in_the_rate():
    filter, _ = tanks()
    values = filter(np.linspace(0.15, 0.25, 401)[:, None])
    assert np.abs(np.diff(values, 2)).max() < 0.01


def test_finer_steps_lead_to_the_true_level():
    filter, level = tanks()
    paths = (filter.using(substeps=n).predictions(np.array([[0.2]])).mean[0] for n in (1, 4, 32))
    coarse, fine, finest = (np.abs(path[:, 1] - level).max() for path in paths)
    assert finest < 1e-3 and finest < fine < coarse < 0.1
