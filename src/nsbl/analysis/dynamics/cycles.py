"""Finding limit cycles: along the backbones, and at the end of long runs.

A backbone is the family of orbits that close when one decay rate is taken from every state. For a
linear mode that rate is the eigenvalue's real part. Where it is zero the orbit is a true cycle, so
one curve finds the stable and the unstable cycles round an equilibrium. Krack's extended periodic
motion (Computers and Structures 154, 2015) does the same with a viscous damper.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from nsbl.analysis.dynamics.continuation import (
    Curve,
    Points,
    at_fixed_control,
    corrected,
    curves_through,
    joined,
    solved,
)
from nsbl.analysis.dynamics.equilibria import distinct
from nsbl.analysis.dynamics.field import REACH, VectorField
from nsbl.analysis.dynamics.orbits import LARGEST, SMALLEST, Orbits
from nsbl.analysis.dynamics.stepping import STRETCHES
from nsbl.arrays import Floats
from nsbl.inference.sampling.convergence import ProgressCallback

UNSHIFTED = 0.5  # the coordinate of no shift
SEED_SIZES = (2 * SMALLEST, 0.1, 0.5)  # dry friction stops the smaller ones
BACKBONE_REACH = 1.5  # times the measured amplitude
_MOST_MODES, _BACKBONE_STEPS = 4, 80
_SLOWING = 2.5  # times the linear period: the backbone is near a saddle
_OVERDAMPED = 2.0  # a mode that decays this much faster than it turns has no backbone
_SAME = 0.01
_SETTLING_CYCLES, _MOST_CYCLES, _SAMPLES, _MOST_STEPS = 60, 400, 4096, 1000
_LAPS = 6
_RETURN = 0.05  # of the size: a run that comes back this near may be on a cycle


def shifted_orbits(field: VectorField, fastest: float = 0.0) -> Orbits:
    limit = _OVERDAMPED * max(field.rate, fastest)
    return Orbits(field, field.control("<shift>", -limit, limit))


def small_orbits(
    system: Orbits, rest: Points, states: Floats, eigenvalues: Any, sizes: tuple[float, ...]
) -> tuple[Points, Any]:
    """An orbit round each state in the mode of that eigenvalue, at the first size that has one.

    `rest.points` ends with the control's first guess. Also returns the rows that have an orbit.
    """
    field, coordinates = system.field, rest.points[:, -1]
    unshifted = field.changed(
        system.control.applied(rest.coefficients, coordinates), {"<shift>": 0}
    )
    values, vectors = np.linalg.eig(field.slopes(states, unshifted))
    rows = np.arange(len(rest))
    shapes = vectors[rows, :, np.abs(values - eigenvalues[:, None]).argmin(axis=1)]
    shapes = shapes / np.abs(shapes).max(axis=1, keepdims=True) * field.scale
    turns = np.exp(2j * np.pi * np.arange(STRETCHES) / STRETCHES)
    waves = (shapes[:, None] * turns[:, None]).real
    periods, coefficients = 2 * np.pi / eigenvalues.imag, field.pivoted(rest.coefficients, states)
    still = system.packed(states[:, None] + 0 * waves, periods, coordinates)
    outwards = system.packed(states[:, None] + waves, periods, coordinates) - still
    found, owners = [], []
    for size in sizes:
        guesses = Points(rest.draws, coefficients, still + size * outwards, outwards)
        orbits, is_solved = corrected(system, guesses[rows], 12)
        is_solved &= system.is_inside(orbits.points) & (np.abs(orbits.points[:, -1] - 0.5) <= 0.5)
        found.append(orbits[is_solved])
        owners.append(rows[is_solved])
        rows = rows[~is_solved]
    return joined(found), np.concatenate(owners)


def backbones(
    field: VectorField, rest: Points, report: ProgressCallback
) -> tuple[Orbits, list[Curve]]:
    """Of the least damped modes, about the nearest equilibrium and any others near the record."""
    is_nearest = np.isin(np.arange(len(rest)), np.unique(rest.draws, return_index=True)[1])
    rest = rest[is_nearest | (np.abs(rest.points[:, :-1]).max(axis=1) < BACKBONE_REACH)]
    states = field.centre + field.scale * rest.points[:, :-1]
    values = np.linalg.eigvals(field.slopes(states, rest.coefficients)).astype(complex)
    values = np.take_along_axis(values, np.argsort(-values.real, axis=1), axis=1)
    rows, modes = np.nonzero(_OVERDAMPED * values.imag > np.abs(values.real))
    draws = rest.draws[rows]
    is_taken = np.tril(draws[:, None] == draws, -1).sum(axis=1) < _MOST_MODES
    rows, eigenvalues = rows[is_taken], values[rows, modes][is_taken]
    system = shifted_orbits(field, float(eigenvalues.imag.max(initial=0)))
    longest = _SLOWING * 2 * np.pi / eigenvalues.imag.min(initial=field.rate)
    family = replace(system, largest=REACH, longest_period=longest, most_steps=_BACKBONE_STEPS)
    rest = replace(rest[rows], points=system.control.coordinate(eigenvalues.real)[:, None])
    seeds, _ = small_orbits(family, rest, states[rows], eigenvalues, SEED_SIZES)
    curves = curves_through(family, seeds[seeds.draws == 0], report)
    # The draws go no further than is shown, or than a cycle of theirs is to be expected.
    sizes = [system.sizes(guess.points)[0] for guess in on_backbones(curves)]
    family = replace(family, largest=BACKBONE_REACH * max([1.1, *sizes]))
    return system, curves + curves_through(family, seeds[seeds.draws > 0], report)


def on_backbones(curves: list[Curve]) -> list[Points]:
    """Guesses at the cycles, where the shift changes sign."""
    guesses = []
    for curve in curves:
        shifts = curve.points[:, -1] - UNSHIFTED
        for index in np.flatnonzero((shifts[:-1] * shifts[1:] < 0) & (abs(np.diff(shifts)) > 1e-8)):
            point = curve.between(index, np.array([shifts[index] / -np.diff(shifts)[index]]))
            point[:, -1] = UNSHIFTED
            guesses.append(
                at_fixed_control(np.array([curve.draw]), curve.coefficients[None], point)
            )
    return guesses


def settled(system: Orbits, coefficients: Floats) -> tuple[Points, list[str]]:
    """The stable cycles that long runs under one row reach, and notes on the other runs."""
    field, path = system.field, system.field.conditions.path
    extremes = path[[path[:, 0].argmin(), path[:, 0].argmax()]]
    some = path[np.linspace(0, len(path) - 1, STRETCHES - 4).astype(int)]
    starts = np.vstack([some, extremes, 2 * extremes - field.centre])[None]
    cycle = 2 * np.pi / field.rate
    length = np.clip(field.conditions.duration, _SETTLING_CYCLES * cycle, _MOST_CYCLES * cycle)
    steps = min(int(length * max(30 * field.rate, 2 * field.fastest) / _SAMPLES) + 1, _MOST_STEPS)
    early = field.stepper(starts, coefficients[None], np.array([3 * length]), 3 * steps * _SAMPLES)
    [runs] = field.stepper(early[:, :, 0], coefficients[None], np.array([length]), steps, _SAMPLES)
    halves = np.ptp(field.scaled(runs).reshape(STRETCHES, 2, -1, runs.shape[2]), axis=2).max(axis=2)
    is_lasting = (halves[:, 1] > 4 * SMALLEST) & (np.abs(np.log(halves[:, 1] / halves[:, 0])) < 0.2)
    is_bounded = (np.abs(runs - field.centre) < LARGEST / REACH * field.reach).all(axis=(1, 2))
    runs = runs[is_lasting & is_bounded]
    laps = [lap for run in runs if (lap := _last_lap(field, run))]
    nodes = np.array([lap[0] for lap in laps]).reshape(-1, STRETCHES, len(field.states))
    periods = np.array([lap[1] for lap in laps]) * length / _SAMPLES
    points = system.packed(nodes, periods, np.full(len(laps), UNSHIFTED))
    rows = np.tile(coefficients, (len(laps), 1))
    found = solved(system, at_fixed_control(np.zeros(len(laps), int), rows, points))
    found = found[system.facts(found.points, found.coefficients)["stable"]]
    notes = []
    if len(laps) < len(runs) and not len(found):
        notes.append(
            "A long run neither comes to rest nor repeats: the motion is chaotic, or has two "
            "frequencies. The unstable cycles within it are not listed."
        )
    if not is_bounded[:-2].all():
        notes.append(f"From some recorded states, a run grows past {LARGEST:g} times the record.")
    return found, notes


def _last_lap(field: VectorField, run: Floats) -> tuple[Floats, float] | None:
    """The stretches' starts and the period, in samples, if the run ends by repeating itself."""
    scaled, samples = field.scaled(run), np.arange(len(run))
    widest = scaled[:, np.ptp(scaled, axis=0).argmax()]
    level = widest - (widest.min() + widest.max()) / 2
    rows = np.flatnonzero((level[:-1] < 0) & (level[1:] >= 0))
    times = rows - level[rows] / np.diff(level)[rows]

    def at(times: Floats) -> Floats:
        return np.column_stack([np.interp(times, samples, column) for column in run.T])

    places, near = field.scaled(at(times)), _RETURN * np.ptp(widest) / 2
    # A chaotic run also comes back now and then, but not lap after lap.
    laps = (
        lap
        for lap in range(1, (len(times) + 2) // 2)
        if np.abs(places[lap:] - places[:-lap])[-max(lap, _LAPS) :].max() < near
    )
    if not (lap := next(laps, 0)):
        return None
    start = times[-1 - lap]
    return at(np.linspace(start, times[-1], STRETCHES, endpoint=False)), times[-1] - start


def confirmed(system: Orbits, guesses: list[Points]) -> Points:
    """The isolated cycles that the guesses lead to, each once."""
    every = joined(guesses)
    found = solved(system, at_fixed_control(every.draws, every.coefficients, every.points))
    facts = system.facts(found.points, found.coefficients)
    places = np.column_stack([facts["place"], facts["unstable"]])
    return found[distinct(found.draws, places, _SAME) & facts["isolated"]]


def for_each_draw(field: VectorField, known: Points) -> Points:
    """The estimate's solutions, as guesses at those of the draws."""
    draws = np.repeat(np.arange(1, len(field.coefficients)), len(known))
    copies = known[np.tile(np.arange(len(known)), len(field.coefficients) - 1)]
    return replace(copies, draws=draws, coefficients=field.coefficients[draws])
