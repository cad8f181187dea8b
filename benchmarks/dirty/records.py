"""Records with dirt that the problem does not mention.

The noises are Butterworth-filtered, and so are not of the shapes that nsbl fits to them.
"""

import zlib
from dataclasses import dataclass

import numpy as np
from scipy import signal

from benchmarks.dirty.systems import HELD_OUT, SYSTEMS, System

_FINE = 10  # steps of the simulation in a sample

# Each kind of dirt, and the kinds of disturbance that are a right name for it.
NAMES = {
    "clean": set(),
    "coloured": {"coloured-noise"},
    "wander": {"wandering-zero"},
    "spikes": {"heavy-tails"},
    "dropouts": {"heavy-tails"},
    "clipped": {"clipping"},
    "quantised": set(),
    "hum": {"tone"},
    "gusts": {"random-force"},
    "second-mode": {"narrow-band-mode"},
    "load": {"load-steps"},
    "late-input": {"input-delay"},
    "noisy-input": {"input-noise"},
}
PAIRS = ("hum+wander", "spikes+gusts", "clipped+coloured", "second-mode+spikes", "late-input+hum")
STRENGTHS = (0.5, 1.0, 2.0)


@dataclass(frozen=True)
class Case:
    system: str
    dirt: str  # one kind, or two joined by +
    strength: float
    seed: int

    @property
    def kinds(self) -> list[str]:
        return self.dirt.split("+")


def cases(systems: list[str], seeds: range) -> list[Case]:
    return [
        Case(name, dirt, strength, seed)
        for seed in seeds
        for name in systems
        for dirt in (*NAMES, *PAIRS)
        for strength in (STRENGTHS if dirt in NAMES else (1.0,))
        if SYSTEMS[name].drive or "input" not in dirt
    ]


def _filtered(rng, rows: int, spacing: float, band, order: int = 2) -> np.ndarray:
    """Of unit sd, in a band or below one frequency, in radians."""
    kind = "bandpass" if np.ndim(band) else "lowpass"
    edges = np.minimum(np.multiply(band, spacing / np.pi), 0.98)
    noise = signal.sosfilt(
        signal.butter(order, edges, kind, output="sos"), rng.normal(size=2 * rows)
    )
    return noise[rows:] / noise[rows:].std()


def _motion(system: System, start: np.ndarray, drive: np.ndarray, force: np.ndarray) -> np.ndarray:
    """RK4, with the drive and the force given at every half step."""
    step, push = 2 * system.spacing / _FINE, np.eye(len(start))[system.forced]

    def slope(state, at):
        return np.array(system.drift(state, drive[at])) + push * force[at]

    state, path = start, []
    for at in range(0, system.rows * _FINE, 2):
        path.append(state)
        a = slope(state, at)
        b = slope(state + step / 2 * a, at + 1)
        c = slope(state + step / 2 * b, at + 1)
        state = state + step / 6 * (a + 2 * b + 2 * c + slope(state + step * c, at + 2))
    return np.array(path)[:: _FINE // 2]


def record_of(case: Case) -> dict[str, np.ndarray]:
    system, kinds, strength = SYSTEMS[case.system], case.kinds, case.strength
    rng = np.random.default_rng(zlib.crc32(repr(case).encode()))
    fine, step, own = (system.rows + 10) * _FINE, system.spacing / _FINE, system.frequency
    logged = system.drive * _filtered(rng, fine, step, 1.8 * own, order=4)
    late = round(1.5 * strength * _FINE) * ("late-input" in kinds)
    drive, logged = logged[5 * _FINE - late :], logged[5 * _FINE :: _FINE][: system.rows]
    start = np.array(system.start, float) * rng.uniform(0.9, 1.1, len(system.start))
    path = _motion(system, start, drive, np.zeros(fine))
    if {"gusts", "load"} & set(kinds):
        rate = np.gradient(path[:, system.forced], system.spacing)
        size = strength * system.sturdiness * rate.std()
        force = 0.05 * size * _filtered(rng, fine, step, 0.3 * own)
        if "load" in kinds:
            times = rng.uniform(0.1, 0.9, 3) * fine
            force = 0.08 * size * sum(rng.choice([-1, 1]) * (np.arange(fine) > t) for t in times)
        path = _motion(system, start, drive, force)
    record = {"t": system.spacing * np.arange(system.rows)}
    for column, state in system.observed.items():
        record[column] = _measured(path[:, state], system, kinds, strength, rng)
    if system.drive:
        noise = 0.1 * strength * system.drive * ("noisy-input" in kinds)
        record["u"] = logged + noise * rng.normal(size=system.rows)
    return record


def _measured(values: np.ndarray, system: System, kinds, strength: float, rng) -> np.ndarray:
    rows, spacing, own, sd = system.rows, system.spacing, system.frequency, values.std()
    size = strength * sd
    white = 0.002 if "coloured" in kinds else 0.01 * (strength if "clean" in kinds else 1)
    values = values + white * sd * rng.normal(size=rows)
    if "coloured" in kinds:
        values += 0.02 * size * _filtered(rng, rows, spacing, rng.uniform(2, 4) * own)
    if "wander" in kinds:
        drift = np.cumsum(rng.normal(size=rows))
        values += 0.05 * size * (drift - drift[0]) / drift.std()
    if "hum" in kinds:
        phases = rng.uniform(4, 9) * own * spacing * np.arange(rows) + rng.uniform(0, 2 * np.pi)
        values += 0.03 * size * np.sin(phases)
    if "second-mode" in kinds:
        band = rng.uniform(4, 8) * own * np.array([0.97, 1.03])
        values += 0.04 * size * _filtered(rng, rows, spacing, band, order=1)
    if "spikes" in kinds:
        values += sd * rng.normal(size=rows) * (rng.random(rows) < 0.01 * strength)
    if "dropouts" in kinds:
        for first in rng.integers(10, rows - 10, round(4 * strength)):
            values[first : first + rng.integers(2, 8)] = 0.0
    if "clipped" in kinds:
        values = np.minimum(values, np.quantile(values, 1 - 0.04 * strength))
    if "quantised" in kinds:
        values = np.round(values / (0.1 * size)) * 0.1 * size
    return values


def study() -> list[Case]:
    """No default was chosen on these records."""
    return cases(list(HELD_OUT), range(1, 2))
