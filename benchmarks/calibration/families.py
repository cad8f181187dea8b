"""Random models, and short noisy records of them that leave some terms in doubt.

The parameters that have priors are drawn from them. The number of real terms follows nsbl's prior
on structures. A real coefficient is Cauchy, on about the scale that nsbl's prior has for the model
with no other term, times `scale`. A record that leaves its range is drawn again, which is a choice
by the data alone and so leaves every posterior as it is. Nothing here uses nsbl to simulate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

import nsbl

_FINE = 12  # Heun steps between samples


@dataclass(frozen=True)
class Draw:
    problem: nsbl.Problem
    known: dict[str, float]  # drawn from the priors that the problem declares
    terms: dict[str, float]  # zero if not real


def _known(rng, **medians):
    values = {name: median * np.exp(0.3 * rng.normal()) for name, median in medians.items()}
    return values, {name: f"lognormal(median={m}, sigma=0.3)" for name, m in medians.items()}


def _terms(rng, sizes):
    is_real = rng.random(len(sizes)) < rng.beta(1, len(sizes))
    values = is_real * sizes * rng.standard_cauchy(len(sizes))
    names = [f"q{index}" for index in range(len(sizes))]
    return values, dict(zip(names, values, strict=True)), dict.fromkeys(names, "questionable")


def _noisy_path(rng, drift, push, start, times):
    step, state, path = (times[1] - times[0]) / _FINE, np.array(start, float), []
    for row in range(len(times)):
        path.append(state)
        for kick in np.outer(rng.normal(size=_FINE), push) * np.sqrt(step):
            slope = drift(row, state)
            state = state + step * (slope + drift(row, state + step * slope + kick)) / 2 + kick
    return np.array(path)


def _leaves(_, state):
    return np.abs(state).max() - 6


_leaves.terminal = True


def regression(rng, scale):
    (p, priors), (q, terms, offered) = (
        _known(rng, a=1, b=1, s=1),
        _terms(rng, scale * np.array([4.2, 4.2, 3, 6])),
    )
    x, z = rng.normal(size=(2, 25))
    y = p["a"] + p["b"] * x + q @ [z, x * z, x**2, np.sin(2 * z)] + p["s"] * rng.normal(size=25)
    if not np.abs(y).max() < 12:
        return regression(rng, scale)
    value = "a + b*x + q0*z + q1*x*z + q2*x^2 + q3*sin(2*z)"
    problem = nsbl.Problem(
        observe={"y": {"value": value, "noise": "s"}},
        inputs={"x": "x", "z": "z"},
        parameters=priors | offered,
        data={"x": x, "z": z, "y": y},
    )
    return Draw(problem, p, terms)


def driven_lag(rng, scale):
    (p, priors), (q, terms, offered) = (
        _known(rng, a=1, b=1, f=1, s=0.3),
        _terms(rng, scale * np.array([3.6, 3.6, 2.6, 7])),
    )
    t, (u, w) = 0.25 * np.arange(80), np.repeat(rng.normal(size=(2, 16)), 5, axis=1)

    def drift(row, state):
        library = [1, w[row], u[row] ** 2, np.tanh(state[0]) * w[row]]
        return -p["a"] * state + p["b"] * u[row] + q @ library

    x = _noisy_path(rng, drift, [p["f"]], [0], t)[:, 0]
    if not np.abs(x).max() < 6:
        return driven_lag(rng, scale)
    problem = nsbl.Problem(
        equations="x' = -a*x + b*u + q0 + q1*w + q2*u^2 + q3*tanh(x)*w + f*xi",
        observe={"y": {"value": "x", "noise": "s"}},
        inputs={name: {"column": name, "hold": "zero"} for name in "uw"},
        initial={"x": 0},
        parameters=priors | offered,
        data={"t": t, "u": u, "w": w, "y": x + p["s"] * rng.normal(size=len(t))},
    )
    return Draw(problem, p, terms)


def oscillator(rng, scale):
    (p, priors), t = _known(rng, k=1, c=0.4, f=0.5, s=0.1), 0.3 * np.arange(120)
    q, terms, offered = _terms(rng, scale * np.array([2, 3, 6, 6]))

    def drift(_, state):
        x, v = state
        return np.array([v, -p["k"] * x - p["c"] * v + q @ [1, x**3, x * x * v, x * v]])

    x = _noisy_path(rng, drift, [0, p["f"]], [1.5, 0], t)[:, 0]
    if not np.abs(x).max() < 6:
        return oscillator(rng, scale)
    problem = nsbl.Problem(
        equations="x'' = -k*x - c*x' + q0 + q1*x^3 + q2*x^2*x' + q3*x*x' + f*xi",
        observe={"y": {"value": "x", "noise": "s"}},
        initial={"x": 1.5, "x'": 0},
        parameters=priors | offered,
        data={"t": t, "y": x + p["s"] * rng.normal(size=len(t))},
    )
    return Draw(problem, p, terms)


def kinetics(rng, scale):
    (p, priors), t = _known(rng, a=1, b=0.4, s=0.05), np.linspace(0, 8, 25)
    q, terms, offered = _terms(rng, scale * np.array([4, 0.7, 12]))

    def drift(_, state):
        x, y = state
        return [-p["a"] * x + q[0] * y, p["a"] * x - p["b"] * y + q[1] + q[2] * x * y]

    path = solve_ivp(drift, (0, 8), [1, 0], "LSODA", t, events=_leaves, rtol=1e-9, atol=1e-11).y
    if path.shape[1] < len(t):
        return kinetics(rng, scale)
    x, y = path + p["s"] * rng.normal(size=path.shape)
    problem = nsbl.Problem(
        equations="x' = -a*x + q0*y\ny' = a*x - b*y + q1 + q2*x*y",
        observe={name: {"value": name, "noise": "s"} for name in "xy"},
        initial={"x": 1, "y": 0},
        parameters=priors | offered,
        data={"t": t, "x": x, "y": y},
    )
    return Draw(problem, p, terms)


FAMILIES: dict[str, Callable[[np.random.Generator, float], Draw]] = {
    "regression": regression,
    "driven lag": driven_lag,
    "oscillator": oscillator,
    "kinetics": kinetics,
}
