"""Polynomial systems from the literature, and noisy records of them.

Sprott's flows are from Physical Review E 50, R647 (1994). The others bear their authors' names.
"""

import re
import zlib
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

ROWS, NOISE = 1000, 0.02
_RADIANS = (0.12, 0.25, 0.45)  # of the fastest state between samples, by turns
_NEAR_ZERO = (0.05, 0.05, 0.05)


@dataclass(frozen=True)
class System:
    text: str  # each right side, parted by semicolons
    start: tuple[float, ...] = _NEAR_ZERO
    settling: float = 60.0

    @property
    def states(self) -> str:
        return "xyzw"[: len(self.start)]

    @property
    def terms(self) -> list[tuple[str, str, float]]:
        """Each term's state, its product of states, and its coefficient."""
        return [
            (state, product or "1", float(sign + (number or "1")))
            for state, side in zip(self.states, self.text.split(";"), strict=True)
            for sign, number, product in re.findall(r"([+-]?) ?(?=\w)([\d.]*) ?([\w*^]*)", side)
        ]

    @property
    def degree(self) -> int:
        return max(2, *(sum(self.powers(product)) for _, product, _ in self.terms))

    def powers(self, product: str) -> list[int]:
        found = dict(re.findall(r"([a-z])\^?(\d?)", product))
        return [int(found[state] or 1) if state in found else 0 for state in self.states]


SYSTEMS = {
    "Sprott A": System("y; -x + y*z; 1 - y^2", (0, 5, 0)),
    "Sprott B": System("y*z; x - y; 1 - x*y"),
    "Sprott C": System("y*z; x - y; 1 - x^2"),
    "Sprott D": System("-y; x + z; x*z + 3 y^2"),
    "Sprott E": System("y*z; x^2 - y; 1 - 4 x"),
    "Sprott F": System("y + z; -x + 0.5 y; x^2 - z"),
    "Sprott G": System("0.4 x + z; x*z - y; -x + y"),
    "Sprott H": System("-y + z^2; x + 0.5 y; x - z"),
    "Sprott I": System("-0.2 y; x + z; x + y^2 - z"),
    "Sprott J": System("2 z; -2 y + z; -x + y + y^2"),
    "Sprott K": System("x*y - z; x - y; x + 0.3 z"),
    "Sprott L": System("y + 3.9 z; 0.9 x^2 - y; 1 - x"),
    "Sprott M": System("-z; -x^2 - y; 1.7 + 1.7 x + y"),
    "Sprott N": System("-2 y; x + z^2; 1 + y - 2 z"),
    "Sprott O": System("y; x - z; x + x*z + 2.7 y"),
    "Sprott P": System("2.7 y + z; -x + y^2; x + y"),
    "Sprott Q": System("-z; x - y; 3.1 x + y^2 + 0.5 z"),
    "Sprott R": System("0.9 - y; 0.4 + z; x*y - z"),
    "Sprott S": System("-x - 4 y; x + z^2; 1 + x"),
    "Lorenz": System("-10 x + 10 y; 28 x - y - x*z; x*y - 2.6667 z", (1, 1, 1), 20),
    "Roessler": System("-y - z; x + 0.2 y; 0.2 + x*z - 5.7 z", (1, 1, 0)),
    "Chen": System("-35 x + 35 y; -7 x - x*z + 28 y; x*y - 3 z", (-10, 0, 37), 10),
    "Halvorsen": System(
        "-1.4 x - 4 y - 4 z - y^2; -1.4 y - 4 z - 4 x - z^2; -1.4 z - 4 x - 4 y - x^2", (-5, 0, 0)
    ),
    "Rucklidge": System("-2 x + 6.7 y - y*z; x; -z + y^2", (1, 0, 4.5)),
    "Burke-Shaw": System("-10 x - 10 y; -y - 10 x*z; 10 x*y + 4.272", (0.6, 0, 0), 20),
    "Genesio-Tesi": System("y; z; -x - 1.1 y - 0.44 z + x^2", (0.1, 0.1, 0.1)),
    "Newton-Leipnik": System(
        "-0.4 x + y + 10 y*z; -x - 0.4 y + 5 x*z; 0.175 z - 5 x*y", (0.349, 0, -0.16)
    ),
    "Lorenz-84": System("-y^2 - z^2 - 0.25 x + 2; x*y - 4 x*z - y + 1; 4 x*y + x*z - z", (1, 1, 1)),
    "Rikitake": System("-2 x + y*z; -2 y + x*z - 5 x; 1 - x*y", (1, 0, 1)),
    "Chen-Lee": System("-y*z + 5 x; x*z - 10 y; 0.3333 x*y - 3.8 z", (0.2, 0.2, 0.2), 20),
    "Liu": System("-10 x + 10 y; 40 x - x*z; -2.5 z + 4 x^2", (2.2, 2.4, 38), 20),
    "Ma-Chen": System("z + x*y - 0.9 x; 1 - 0.2 y - x^2; -x - 1.2 z", (1, 3, 2)),
    "Arneodo": System("y; z; 5.5 x - 3.5 y - z - x^3", (0.2, 0.2, 0.2)),
    "Lotka-Volterra": System("1.1 x - 0.4 x*y; 0.1 x*y - 0.4 y", (10, 5), 0),
    "Van der Pol": System("y; -x + 2 y - 2 x^2*y", (0.1, 0), 0),
    "Brusselator": System("1 - 4 x + x^2*y; 3 x - x^2*y", (1, 1), 0),
    "FitzHugh-Nagumo": System("x - 0.3333 x^3 - y + 0.5; 0.08 x + 0.056 - 0.064 y", (-2, 2), 0),
    "Selkov": System("-x + 0.08 y + x^2*y; 0.6 - 0.08 y - x^2*y", (0.1, 0.1), 0),
}


@cache
def motion(name: str) -> tuple[np.ndarray, np.ndarray]:
    system = SYSTEMS[name]
    powers = np.array([system.powers(product) for _, product, _ in system.terms])
    weights = np.array([[c * (s == state) for s, _, c in system.terms] for state in system.states])

    def run(start, times):
        def slope(_, state):
            return weights @ np.prod(state**powers, axis=1)

        span = (0, times[-1])
        return solve_ivp(slope, span, start, "DOP853", times, rtol=1e-11, atol=1e-12).y

    start = run(system.start, [system.settling])[:, 0] if system.settling else system.start
    times = np.linspace(0, system.settling or 100, 4000)
    trial = run(start, times)
    pace = np.max(np.gradient(trial, times, axis=1).std(axis=1) / trial.std(axis=1))
    times = np.arange(ROWS) * _RADIANS[list(SYSTEMS).index(name) % len(_RADIANS)] / pace
    return times, run(start, times)


def record_of(name: str, seed: int) -> dict[str, np.ndarray]:
    times, path = motion(name)
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    noisy = path + NOISE * path.std(axis=1, keepdims=True) * rng.normal(size=path.shape)
    return {"t": times} | dict(zip(SYSTEMS[name].states, noisy, strict=True))
