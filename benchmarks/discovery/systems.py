"""The systems of the discovery benchmark, and noisy records of them.

Records come from SciPy and NumPy, not from nsbl's own simulator, so that no error is shared.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import solve_ivp


@dataclass(frozen=True)
class System:
    equations: str  # what nsbl is given
    truth: dict[str, float]  # each real questionable term, by nsbl's name for it
    drift: Callable[[float, np.ndarray], list]
    start: tuple[float, ...]
    spacing: float
    rows: int
    observed: dict[str, int]  # each column, which is named for its state, and that state's index
    parameters: dict[str, object] = field(default_factory=dict)
    known_truth: dict[str, float] = field(default_factory=dict)  # unknown, but not questionable
    diffusion: tuple[float, ...] = ()  # additive process noise on each state

    def record(self, noise: float, seed: int) -> dict[str, np.ndarray]:
        """`noise` is the sensor's sd over the signal's. The seed also moves the start by 10%."""
        rng = np.random.default_rng([seed, round(1000 * noise)])
        times = self.spacing * np.arange(self.rows)
        start = np.array(self.start) * rng.uniform(0.9, 1.1, len(self.start))
        if self.diffusion:
            path = self._random_path(start, rng)
        else:
            options = {"method": "DOP853", "t_eval": times, "rtol": 1e-10, "atol": 1e-12}
            path = solve_ivp(self.drift, (0, times[-1]), start, **options).y.T
        columns = {
            name: path[:, index] + noise * path[:, index].std() * rng.standard_normal(self.rows)
            for name, index in self.observed.items()
        }
        return {"t": times, **columns}

    def _random_path(self, state: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Heun's method, ten steps a sample."""
        step, path = self.spacing / 10, []
        for kicks in (
            np.sqrt(step)
            * np.array(self.diffusion)
            * rng.standard_normal((self.rows, 10, len(state)))
        ):
            path.append(state)
            for kick in kicks:
                slope = np.array(self.drift(0.0, state))
                ahead = np.array(self.drift(0.0, state + step * slope + kick))
                state = state + step * (slope + ahead) / 2 + kick
        return np.array(path)


def _airfoil(t, state):
    theta, rate, moment = state
    acceleration = (
        -6.875e-5 * np.sign(rate)
        - 2.038e-2 * theta
        + 3.819e-2 * moment
        - 7.275e-3 * rate
        + 0.1824 * theta**3
    )
    load = -1.25 * theta - rate + 100 * theta**3 - 500 * theta**2 * rate
    return [rate, acceleration, 0.2 * (load - moment) - 0.2507 * acceleration]


AIRFOIL = System(
    equations="""
        theta'' = c1*sign(theta') + c2*theta + c3*Cm + c4*theta' + c5*theta^3
        Cm'/B + Cm = e1*theta + e2*theta' + e3*theta^3 + e4*theta^2*theta'
                   + e5*theta^5 + e6*theta^4*theta' + c6/B*theta'' + sigma*xi
    """,
    parameters={
        **{"c1": -6.875e-5, "c2": -2.038e-2, "c3": 3.819e-2, "c4": -7.275e-3},
        **{"c5": 0.1824, "c6": -0.2507, "B": "lognormal(median=0.2, cov=0.5)"},
        **{"e1": "uniform(-2, 0)", "e2": "uniform(-2, 0)"},
        "sigma": "lognormal(median=0.002, cov=0.5)",
        **dict.fromkeys(("e3", "e4", "e5", "e6"), "questionable"),
    },
    truth={"e3": 100.0, "e4": -500.0},
    known_truth={"B": 0.2, "e1": -1.25, "e2": -1.0, "sigma": 0.002},
    drift=_airfoil,
    diffusion=(0.0, 0.0, 0.2 * 0.002),
    start=(0.02, 0.0, 0.0),
    spacing=0.10656,
    rows=5000,
    observed={"theta": 0},
)

SYSTEMS = {
    "airfoil": AIRFOIL,
    "duffing": System(
        equations="x'' = candidates(1, x, x', degree=3)",
        truth={"x'':x": -1.0, "x'':x'": -0.1, "x'':x^3": -1.0},
        drift=lambda t, s: [s[1], -s[0] - 0.1 * s[1] - s[0] ** 3],
        start=(2.0, 0.0),
        spacing=0.04,
        rows=1000,
        observed={"x": 0},
    ),
    "van der pol": System(
        equations="x'' = candidates(1, x, x', degree=3)",
        truth={"x'':x": -1.0, "x'':x'": 1.5, "x'':x^2*x'": -1.5},
        drift=lambda t, s: [s[1], -s[0] + 1.5 * (1 - s[0] ** 2) * s[1]],
        start=(0.2, 0.0),
        spacing=0.03,
        rows=1000,
        observed={"x": 0},
    ),
    "pendulum": System(
        equations="x'' = candidates(1, x, x', sin(x), cos(x), x^3, x'*abs(x'), x*x', sin(2*x))",
        truth={"x'':sin(x)": -9.81, "x'':x'": -0.25},
        drift=lambda t, s: [s[1], -9.81 * np.sin(s[0]) - 0.25 * s[1]],
        start=(2.5, 0.0),
        spacing=0.02,
        rows=1000,
        observed={"x": 0},
    ),
    "lorenz": System(
        equations="\n".join(f"{name}' = candidates(1, x, y, z, degree=2)" for name in "xyz"),
        truth={
            **{"x':x": -10.0, "x':y": 10.0, "y':x": 28.0, "y':y": -1.0, "y':x*z": -1.0},
            **{"z':z": -8 / 3, "z':x*y": 1.0},
        },
        drift=lambda t, s: [
            10 * (s[1] - s[0]),
            s[0] * (28 - s[2]) - s[1],
            s[0] * s[1] - 8 / 3 * s[2],
        ],
        start=(-8.0, 7.0, 27.0),
        spacing=0.01,
        rows=1000,
        observed={"x": 0, "y": 1, "z": 2},
    ),
    "lotka-volterra": System(
        equations="\n".join(f"{name}' = candidates(1, x, y, degree=2)" for name in "xy"),
        truth={"x':x": 1.0, "x':x*y": -0.1, "y':y": -1.5, "y':x*y": 0.075},
        drift=lambda t, s: [s[0] - 0.1 * s[0] * s[1], -1.5 * s[1] + 0.075 * s[0] * s[1]],
        start=(10.0, 5.0),
        spacing=0.03,
        rows=1000,
        observed={"x": 0, "y": 1},
    ),
    # The recovery variable w is never measured.
    "fitzhugh-nagumo": System(
        equations="v' = candidates(v, degree=5) - w + 0.5\nw' = a + b*v - c*w",
        parameters={"a": "free", "b": "positive", "c": "positive"},
        truth={"v':v": 1.0, "v':v^3": -1 / 3},
        known_truth={"a": 0.056, "b": 0.08, "c": 0.064},
        drift=lambda t, s: [s[0] - s[0] ** 3 / 3 - s[1] + 0.5, 0.056 + 0.08 * s[0] - 0.064 * s[1]],
        start=(-1.0, 1.0),
        spacing=0.15,
        rows=1000,
        observed={"v": 0},
    ),
}

NOISES = (0.02, 0.10)
SEEDS = range(20)
