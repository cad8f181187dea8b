"""Systems whose law is to be found, their records, and the runs on which a law is scored."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.integrate import odeint

from benchmarks.literature import systems as literature

Slope = Callable[[np.ndarray, float], Sequence[float]]  # of the state and the drive

ROWS, NOISE, STRONGER = 1500, 0.01, 1.6
FEW_ROWS, GROWING_NOISE = 150, 0.05
_FUNCTIONS = {name: getattr(np, name) for name in ("sin", "cos", "tanh", "exp", "log", "sign")}
_FUNCTIONS |= {"sqrt": lambda x: np.sqrt(np.maximum(x, 0)), "max": np.maximum, "min": np.minimum}


@dataclass(frozen=True)
class Driven:
    """x' or x'' = u + law, in x and its speed v. Only x is read."""

    law: str
    terms: int
    order: int = 2
    amplitude: float = 4.0
    level: float = 0.0
    frequency: float = 5.0  # about which the drive lies, in radians

    @property
    def times(self) -> np.ndarray:
        return np.linspace(0, 300 / self.frequency, ROWS)

    def drive(self, name: str, factor: float = 1.0) -> Callable[[float], float]:
        """A multisine. The stronger one has other phases."""
        rng = np.random.default_rng([zlib.crc32(name.encode()), round(10 * factor)])
        rates = self.frequency * np.geomspace(0.1, 1.6, 12) * rng.uniform(0.9, 1.1, 12)
        phases = rng.uniform(0, 2 * np.pi, 12)
        size = self.amplitude / 6**0.5
        return lambda t: (
            factor * (self.level + size * np.sin(np.multiply.outer(t, rates) + phases).sum(-1))
        )

    @property
    def slope(self) -> Slope:
        force = function_of(self.law, "xv"[: self.order])
        return lambda state, u: [*state[1:], u + force(*state)]

    @property
    def start(self) -> list[float]:
        return [0.5 * bool(self.level), 0.0][: self.order]


DRIVEN = {
    "backlash": Driven("-0.5*v - 30*sign(x)*max(abs(x) - 0.1, 0)", 2),
    "one stop": Driven("-0.6*v - 20*x - 150*max(x - 0.25, 0)", 3),
    "pendulum": Driven("-0.9*v - 16*sin(x)", 2, amplitude=4.5, frequency=4),
    "drag": Driven("-25*x - 0.7*v*abs(v)", 2),
    "dry friction": Driven("-25*x - 0.4*v - 0.8*tanh(v/0.002)", 3),
    "relief valve": Driven("-25*x - 1.5*tanh(2*v)", 2),
    "Hertz contact": Driven("-0.7*v - 45*sign(x)*abs(x)^1.5", 2),
    "varying damping": Driven("-25*x - 0.3*v - 4*v*abs(x)", 3),
    "diode": Driven("-0.05*(exp(4*x) - 1) - 0.3*x", 3, 1, 0.8, 0.3, 2),
    "Hill": Driven("-0.2*x - 3*x^3/(1 + x^3)", 2, 1, 0.35, 1.2, 1),
    "substrate inhibition": Driven("-0.3*x - 2*x/(1 + x^2)", 2, 1, 0.9, 0.0, 1),
    "weir": Driven("-0.4*sqrt(x) - 2*max(x - 2, 0)^1.5", 2, 1, 0.25, 0.7, 0.5),
}


def function_of(text: str, names: Sequence[str]) -> Callable[..., float]:
    """Of one of the texts in this folder, or of a peer's answer."""
    return eval(f"lambda {', '.join(names)}: {text.replace('^', '**')}", dict(_FUNCTIONS))


def run(slope: Slope, start: Sequence[float], times: np.ndarray, drive=lambda t: 0.0) -> np.ndarray:
    """(rows, states). NaN throughout if it cannot be integrated."""
    with np.errstate(all="ignore"):
        path, facts = odeint(
            lambda state, t: slope(state, drive(t)),
            start,
            times,
            rtol=1e-8,
            atol=1e-9,
            mxstep=3000,
            full_output=True,
        )
    return path if facts["message"] == "Integration successful." else np.full_like(path, np.nan)


@cache
def _driven_run(name: str, factor: float) -> np.ndarray:
    system = DRIVEN[name]
    return run(system.slope, system.start, system.times, system.drive(name, factor))[:, 0]


def driven_record(name: str, seed: int) -> dict[str, np.ndarray]:
    system, x = DRIVEN[name], _driven_run(name, 1.0)
    noise = (
        NOISE * x.std() * np.random.default_rng([zlib.crc32(name.encode()), seed]).normal(size=ROWS)
    )
    return {"t": system.times, "u": system.drive(name)(system.times), "x": x + noise}


def error_under_a_stronger_drive(name: str, law: str) -> float:
    """The root mean square error of the free run, over the signal's sd."""
    system, truth = replace(DRIVEN[name], law=law), _driven_run(name, STRONGER)
    # An adaptive solver cannot pass a sign that holds the state, so a sharp tanh stands for it.
    slope = replace(system, law=law.replace("sign(v)", "tanh(1e3*v)")).slope
    path = run(slope, system.start, system.times, system.drive(name, STRONGER))[:, 0]
    return float(np.nan_to_num(np.sqrt(np.mean((path - truth) ** 2)) / truth.std(), nan=np.inf))


def literature_runs(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times, the run that is recorded, and one from another start."""
    times, path = literature.motion(name)
    return times[:FEW_ROWS], path.T[:FEW_ROWS], path.T[-FEW_ROWS:]


def sparse_record(
    name: str, times: np.ndarray, path: np.ndarray, seed: int
) -> dict[str, np.ndarray]:
    """With multiplicative noise, and half of the rows dropped at random."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    rows = np.sort(rng.choice(len(times), len(times) // 2, replace=False))
    noisy = path * (1 + GROWING_NOISE * rng.normal(size=path.shape))
    return {"t": times[rows]} | dict(zip("xyzw", noisy[rows].T, strict=False))


def r_squared(slope: Slope, times: np.ndarray, truth: np.ndarray) -> float:
    """Of the free run from the true start, with each state weighted by its variance."""
    misses = run(slope, truth[0], times) - truth
    return float(
        np.nan_to_num(1 - np.sum(misses**2) / np.sum((truth - truth.mean(0)) ** 2), nan=-9)
    )
