"""The models whose likelihood is timed, each written once for nsbl and once for JAX."""

import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

import nsbl
from benchmarks.speed import airfoil

Values = Mapping[str, Array]

_ROWS, _SPACING, _SENSOR_NOISE, _INITIAL_SD = 2000, 0.05, 0.02, 0.1


@dataclass(frozen=True)
class Model:
    """The first state is measured, and white noise drives the last."""

    title: str
    problem: Callable[[], nsbl.Problem]  # each call gives one that has compiled nothing yet
    truth: dict[str, float]
    drift: Callable[[Sequence[Array], Values], list[Array]]
    process_noise: Callable[[Values], Array]
    initial_mean: Sequence[float]
    initial_sd: Sequence[float]
    sensor_noise: float
    spacing: float
    measured: np.ndarray

    def vectors(self, count: int) -> np.ndarray:
        """(count, parameters): the truth, and then vectors within about 1% of it."""
        offsets = 0.01 * np.random.default_rng(0).standard_normal((count, len(self.truth)))
        offsets[0] = 0
        return np.array(list(self.truth.values())) * (1 + offsets)

    def named(self, columns: Array | np.ndarray) -> Values:
        return dict(zip(self.truth, columns, strict=True))


def airfoil_model() -> Model:
    document = tomllib.loads(airfoil.PROBLEM_FILE.read_text())
    c1, c2, c3, c4, c5, c6 = (document["parameters"][f"c{i}"] for i in range(1, 7))

    def drift(state: Sequence[Array], p: Values) -> list[Array]:
        theta, rate, moment = state
        square = theta * theta
        acceleration = c1 * jnp.sign(rate) + (c2 + c5 * square) * theta + c3 * moment + c4 * rate
        stiffness = p["e1"] + square * (p["e3"] + square * p["e5"])
        damping = p["e2"] + square * (p["e4"] + square * p["e6"])
        load = stiffness * theta + damping * rate
        return [rate, acceleration, p["B"] * (load - moment) + c6 * acceleration]

    return Model(
        title="airfoil",
        problem=lambda: nsbl.load(airfoil.PROBLEM_FILE),
        truth=airfoil.TRUTH,
        drift=drift,
        process_noise=lambda p: p["B"] * p["sigma"],
        initial_mean=(0.0, 0.0, 0.0),
        initial_sd=(0.1, 0.03, 0.1),
        sensor_noise=document["observe"]["pitch"]["noise"],
        spacing=document["data"]["time_scale"] / airfoil.RATE,
        measured=pd.read_csv(airfoil.PROBLEM_FILE.with_name("pitch.csv"))["pitch"].to_numpy(),
    )


def pendulum_model() -> Model:
    """A pendulum that is pushed while it is near the bottom, and so keeps swinging."""

    def drift(state: Sequence[Array], p: Values) -> list[Array]:
        x, v = state
        return [v, -p["k"] * jnp.sin(x) + (p["a"] * jnp.exp(-p["b"] * x * x) - p["c"]) * v]

    return _simulated(
        "sin and exp",
        "x0'' = -k*sin(x0) + (a*exp(-b*x0^2) - c)*x0' + sigma*xi",
        {"k": 2.0, "a": 0.6, "b": 2.0, "c": 0.4, "sigma": 0.05},
        drift,
        masses=1,
    )


def ring_model(masses: int) -> Model:
    """Duffing oscillators in a ring, each joined to its neighbours by a spring."""

    def drift(state: Sequence[Array], p: Values) -> list[Array]:
        positions, slopes = state[::2], []
        for i, (x, v) in enumerate(zip(positions, state[1::2], strict=True)):
            stretch = positions[i - 1] - 2 * x + positions[(i + 1) % masses]
            slopes += [v, p["g"] * stretch - p["k"] * x - p["b"] * x**3 - p["c"] * v]
        return slopes

    lines = [
        f"x{i}'' = g*(x{(i - 1) % masses} - 2*x{i} + x{(i + 1) % masses})"
        f" - k*x{i} - b*x{i}^3 - c*x{i}'"
        for i in range(masses)
    ]
    truth = {"g": 0.5, "k": 1.0, "b": 0.5, "c": 0.1, "sigma": 0.2}
    return _simulated("Duffing ring", "\n".join(lines) + " + sigma*xi", truth, drift, masses)


def _simulated(
    title: str,
    equations: str,
    truth: dict[str, float],
    drift: Callable[[Sequence[Array], Values], list[Array]],
    masses: int,
) -> Model:
    states = [f"x{i}{prime}" for i in range(masses) for prime in ("", "'")]
    means = [1.0] + [0.0] * (len(states) - 1)

    def problem(data: pd.DataFrame) -> nsbl.Problem:
        return nsbl.Problem(
            equations=equations,
            observe={"y": {"value": "x0", "noise": _SENSOR_NOISE}},
            parameters=dict.fromkeys(truth, "positive"),
            initial={s: f"normal({m}, {_INITIAL_SD})" for s, m in zip(states, means, strict=True)},
            data=data,
            time="t",
        )

    times = _SPACING * np.arange(_ROWS)
    record = nsbl.simulate(problem(pd.DataFrame({"t": times, "y": np.cos(times)})), truth)
    return Model(
        title=title,
        problem=lambda: problem(record),
        truth=truth,
        drift=drift,
        process_noise=lambda p: p["sigma"],
        initial_mean=means,
        initial_sd=[_INITIAL_SD] * len(states),
        sensor_noise=_SENSOR_NOISE,
        spacing=_SPACING,
        measured=record["y"].to_numpy(),
    )
