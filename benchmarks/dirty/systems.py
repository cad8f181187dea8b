"""The systems of the dirty-records study. Their motion comes from NumPy, not from nsbl."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

CUBIC = "candidates(x, x', degree=3)"


@dataclass(frozen=True)
class System:
    equations: str  # what nsbl is given
    truth: dict[str, float]  # each real questionable term
    known_truth: dict[str, float]
    parameters: dict[str, str]
    drift: Callable[[np.ndarray, float], list]  # of the state and the input
    start: tuple[float, ...]
    frequency: float  # of the motion, in radians
    spacing: float
    rows: int
    drive: float = 0.0  # the sd of a random input, if there is one
    observed: dict[str, int] = field(default_factory=lambda: {"x": 0})
    forced: int = 1  # the state whose rate a stray force changes
    sturdiness: float = 1.0  # scales that force, for a system that a full one would destroy


def _oscillator(stiffness, truth, start, spacing, rows, drive=0.0, noise=True, frequency=None):
    def drift(state, u):
        x, v = state
        terms = {"x'": v, "x^2": x * x, "x^3": x**3, "x^2*x'": x * x * v, "x'^3": v**3}
        return [v, u - stiffness * x + sum(value * terms[term] for term, value in truth.items())]

    known = {"k": stiffness} | ({"g": 1.0} if drive else {})
    return System(
        equations=f"x'' + k*x = {CUBIC}" + " + g*u" * bool(drive) + " + s*xi" * noise,
        truth={f"x'':{term}": value for term, value in truth.items()},
        known_truth=known,
        parameters={name: "free" if name == "g" else "positive" for name in [*known, *"s" * noise]},
        drift=drift,
        start=start,
        frequency=frequency or stiffness**0.5,
        spacing=spacing,
        rows=rows,
        drive=drive,
    )


# The defaults were settled on these.
TUNING = {
    "soft spring": _oscillator(9.0, {"x'": -0.1, "x^3": 1.2}, (1.2, 0), 0.05, 1200),
    "van der pol": _oscillator(4.0, {"x'": 0.5, "x^2*x'": -0.5}, (0.3, 0), 0.06, 1000),
    "shaken mount": _oscillator(100, {"x'": -2.5, "x^2": -30}, (0, 0), 0.02, 1500, drive=25),
    "tank": System(
        equations="x' = -k*x + g*u + candidates(1, x, u, degree=2) + s*xi",
        truth={"x':x^2": -0.15},
        known_truth={"k": 1.0, "g": 1.0},
        parameters={"k": "positive", "g": "free", "s": "positive"},
        drift=lambda s, u: [-s[0] + u - 0.15 * s[0] ** 2],
        start=(0.0,),
        frequency=1.0,
        spacing=0.1,
        rows=1000,
        drive=1.2,
        forced=0,
    ),
}

# These were first fitted once the defaults were fixed.
HELD_OUT = {
    "weakly damped": _oscillator(64.0, {"x'": -0.03, "x^3": -6.0}, (1.0, 0), 0.025, 2000),
    "cubic damper": _oscillator(2.0, {"x'^3": -0.02, "x^2": -0.15}, (1.5, 0), 0.12, 1200),
    "rayleigh cycle": _oscillator(30.0, {"x'": 0.6, "x'^3": -0.03}, (0.15, 0), 0.03, 1200),
    "cycle, no xi": _oscillator(
        1.0, {"x'": 0.2, "x^2*x'": -0.2, "x^3": -0.1}, (0.4, 0), 0.12, 1200, noise=False
    ),
    "driven spring": _oscillator(400, {"x'": -3.0, "x^3": -300}, (0, 0), 0.01, 1200, drive=90),
    "predator and prey": System(
        equations="x' = candidates(x, y, degree=2) + s*xi_1\n"
        "y' = candidates(x, y, degree=2) + s*xi_2",
        truth={"x':x": 0.8, "x':x*y": -0.4, "y':y": -1.2, "y':x*y": 0.3},
        known_truth={},
        parameters={"s": "positive"},
        drift=lambda s, u: [0.8 * s[0] - 0.4 * s[0] * s[1], -1.2 * s[1] + 0.3 * s[0] * s[1]],
        start=(6.0, 1.3),
        frequency=0.95,
        spacing=0.08,
        rows=1000,
        observed={"x": 0, "y": 1},
        forced=0,
        sturdiness=0.25,
    ),
}
SYSTEMS = TUNING | HELD_OUT
