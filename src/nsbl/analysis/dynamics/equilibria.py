"""States of rest, and the points at which their stability changes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nsbl.analysis.dynamics.continuation import (
    Curve,
    Facts,
    Points,
    at_fixed_control,
    solved,
    where_unstable_changes,
)
from nsbl.analysis.dynamics.field import Control, VectorField
from nsbl.arrays import Flags, Floats
from nsbl.streams import fixed_stream

_LONGEST_STEP = 0.03
_STARTS = 16  # on the record, and as many again throughout the reach
_SAME = 1e-3
_SINGULAR = 1e-12
_BISECTIONS = 40


@dataclass(frozen=True)
class Equilibria:
    """A point is the scaled state, and then the control."""

    field: VectorField
    control: Control
    most_steps: int = 600

    def states(self, points: Floats) -> Floats:
        return self.field.centre + self.field.scale * points[:, :-1]

    def linearised(self, points: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
        field, control = self.field, self.control
        applied = control.applied(coefficients, points[:, -1])
        rates, slopes = field.at_rest(self.states(points), applied, control.column)
        return rates, slopes * np.r_[field.scale, control.high - control.low]

    def longest_step(self, points: Floats) -> Floats:
        return np.asarray(_LONGEST_STEP * np.abs(points).max(axis=1, initial=1))

    def is_inside(self, points: Floats) -> Flags:
        return self.field.is_in_reach(self.states(points))

    def mark(self, points: Floats) -> Floats:
        return points

    def slopes(self, points: Floats, coefficients: Floats) -> Floats:
        applied = self.control.applied(coefficients, points[:, -1])
        return self.field.slopes(self.states(points), applied)

    def facts(self, points: Floats, coefficients: Floats) -> Facts:
        eigenvalues = np.linalg.eigvals(self.slopes(points, coefficients)).astype(complex)
        sizes = np.abs(eigenvalues)
        rounding = 1e-9 * sizes + 1e-13 * sizes.max(axis=1, keepdims=True)
        eigenvalues.real[np.abs(eigenvalues.real) <= rounding] = 0.0
        eigenvalues = np.sort(eigenvalues, axis=1)[:, ::-1]
        return {
            "place": points,
            "control": self.control.value(points[:, -1]),
            "state": self.states(points),
            "eigenvalues": eigenvalues,
            "unstable": (eigenvalues.real > 0).sum(axis=1),
            "stable": (eigenvalues.real < 0).all(axis=1),
            "measured": self.field.is_measured(self.states(points)),
        }


def find(system: Equilibria, draws: Any, coordinate: float) -> tuple[Points, bool]:
    """Each draw's isolated equilibria, nearest the record first; and whether the estimate has
    others, which lie side by side.
    """
    field, rng = system.field, fixed_stream()
    path, size = field.conditions.path, len(field.states)
    spread = rng.uniform(-1, 1, (_STARTS, size)) * np.linspace(0.2, 1, _STARTS)[:, None]
    on_record = path[np.linspace(0, len(path) - 1, _STARTS).astype(int)]
    states = np.vstack(
        [
            np.zeros(size),
            field.centre,
            on_record,
            -on_record[::4],
            field.centre + spread * field.reach,
        ]
    )
    starts = np.column_stack([field.scaled(states), np.full(len(states), coordinate)])
    rows = np.repeat(draws, len(starts))
    guesses = at_fixed_control(rows, field.coefficients[rows], np.tile(starts, (len(draws), 1)))
    found = solved(system, guesses, 40)
    found = found[np.argsort(np.linalg.norm(found.points[:, :-1], axis=1), kind="stable")]
    found = found[distinct(found.draws, found.points, _SAME)]
    slopes = system.slopes(found.points, found.coefficients)
    is_isolated = np.linalg.matrix_rank(slopes, rtol=_SINGULAR) == size
    # At a bifurcation one equilibrium is singular too, but a line of them gives many.
    is_lone = np.bincount(found.draws[~is_isolated], minlength=len(field.coefficients)) <= 1
    return found[is_isolated | is_lone[found.draws]], not is_lone[0]


def distinct(draws: Any, places: Floats, tolerance: float) -> Flags:
    """The first of each draw's solutions at one place."""
    is_first = np.ones(len(draws), dtype=bool)
    for draw in np.unique(draws):
        own = places[rows := np.flatnonzero(draws == draw)]
        is_near = np.abs(own[:, None] - own).max(axis=2) < tolerance
        is_first[rows] = ~np.tril(is_near, -1).any(axis=1)
    return is_first


def crossings(system: Equilibria, curves: list[Curve]) -> tuple[Points, Any, list[str]]:
    """Where an eigenvalue crosses the axis: the points, that eigenvalue, and the kind."""
    changes = [
        (curve, int(index), rank)
        for curve in curves
        for counts in [curve.facts["unstable"]]
        for index in np.flatnonzero(np.diff(counts))
        for rank in range(*sorted(counts[index : index + 2]))
    ]
    draws = np.array([curve.draw for curve, _, _ in changes], dtype=int)
    ranks, coefficients = np.array([r for *_, r in changes], int), system.field.coefficients[draws]
    points: Floats = np.empty((0, len(system.field.states) + 1))
    if changes:
        points = where_unstable_changes(system, changes, _BISECTIONS)
    facts = system.facts(points, coefficients)
    is_turn = np.array([c.tangents[i, -1] * c.tangents[i + 1, -1] < 0 for c, i, _ in changes], bool)
    eigenvalues = facts["eigenvalues"][np.arange(len(ranks)), ranks]
    is_hopf = np.abs(eigenvalues.imag) > 1e-4 * system.field.rate
    is_symmetric = _lacks_square(system, points, coefficients)
    kinds = np.select(
        [is_hopf, is_turn, is_symmetric],
        ["hopf", "fold", "pitchfork"],
        "transcritical",
    )
    is_new = distinct(draws, points, 1e-6)  # a complex pair crosses together
    found = at_fixed_control(draws, coefficients, points)
    return found[is_new], eigenvalues[is_new], kinds[is_new].tolist()


def _lacks_square(system: Equilibria, points: Floats, coefficients: Floats) -> Flags:
    """Whether the rate along the critical direction is odd, which makes a crossing a pitchfork."""
    left, _, right = np.linalg.svd(system.slopes(points, coefficients))
    step = 0.05 * np.pad(right[:, -1], ((0, 0), (0, 1)))
    ahead, behind = (
        (system.linearised(points + way, coefficients)[0] / system.field.scale * left[..., -1]).sum(
            1
        )
        for way in (step, -step)
    )
    return np.asarray(
        np.abs(ahead + behind) <= 1e-3 * np.abs(ahead - behind) + 1e-9 * system.field.rate
    )
