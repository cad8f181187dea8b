"""Pseudo-arclength continuation (Keller, 1977), for many curves in step with one another.

A point's coordinates are scaled so that 1 is a large change. The last is the control's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Protocol

import numpy as np

from nsbl.arrays import Flags, Floats
from nsbl.inference.sampling.convergence import ProgressCallback

Facts = dict[str, Any]  # arrays with a row for each point

_TURN, _MOST_TURN = 0.12, 0.3  # radians from one point to the next
_CORNER, _LEAST_STEP = 2e-3, 2e-4  # of the longest step: a turn so tight is a kink; and giving up
_TOLERANCE = 1e-3  # of the longest step, for Newton's last move; the error left is its square
_MOST_CURVES = 12
_ON_CURVE = 0.01


class System(Protocol):
    @property
    def most_steps(self) -> int: ...

    def linearised(self, points: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
        """The residuals (n, k) and their slopes (n, k, k + 1)."""

    def longest_step(self, points: Floats) -> Floats: ...

    def is_inside(self, points: Floats) -> Flags: ...

    def mark(self, points: Floats) -> Floats:
        """Cheap coordinates that repeat when a curve closes."""

    def facts(self, points: Floats, coefficients: Floats) -> Facts:
        """Among them `place`, which tells solutions apart, and the count that are `unstable`."""


@dataclass(frozen=True)
class Points:
    """Solutions, or guesses at them. `normals` is the direction in which a guess may not move."""

    draws: Any
    coefficients: Floats
    points: Floats
    normals: Floats

    def __len__(self) -> int:
        return len(self.draws)

    def __getitem__(self, rows: Any) -> "Points":
        return Points(*(getattr(self, field.name)[rows] for field in fields(self)))


def joined(parts: Sequence[Points]) -> Points:
    return Points(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Points)))


def at_fixed_control(draws: Any, coefficients: Floats, points: Floats) -> Points:
    normals = np.zeros_like(points)
    normals[:, -1] = 1.0
    return Points(draws, coefficients, points, normals)


@dataclass(frozen=True)
class Curve:
    draw: int  # 0 is the estimate
    coefficients: Floats
    points: Floats
    tangents: Floats
    facts: Facts
    is_lost: bool  # it ends where the steps failed, and not at an edge
    is_closed: bool

    def between(self, index: Any, fractions: Floats) -> Floats:
        (a, b), (slope_a, slope_b) = self.points[index:][:2], self.tangents[index:][:2]
        return hermite(a, b, slope_a, slope_b, fractions)


def hermite(a: Floats, b: Floats, slope_a: Floats, slope_b: Floats, fractions: Floats) -> Floats:
    s, chord = fractions[:, None], np.linalg.norm(b - a, axis=-1, keepdims=True)
    bend = (1 - s) * (chord * slope_a - (b - a)) - s * (chord * slope_b - (b - a))
    return np.asarray(a + s * (b - a) + s * (1 - s) * bend)


def where_unstable_changes(
    system: System, changes: Sequence[tuple[Curve, int, int]], halvings: int
) -> Floats:
    """For each (curve, index, rank): the place after that point where `unstable` passes it."""
    ends = [[*curve.points[i : i + 2], *curve.tangents[i : i + 2]] for curve, i, _ in changes]
    a, b, slope_a, slope_b = np.array(ends).transpose(1, 0, 2)
    ranks = np.array([rank for *_, rank in changes])
    began_above = np.array([curve.facts["unstable"][i] for curve, i, _ in changes]) > ranks
    coefficients = np.array([curve.coefficients for curve, *_ in changes])
    fractions: Floats = np.full(len(changes), 0.5)
    for halving in range(2, halvings + 2):
        counts = system.facts(hermite(a, b, slope_a, slope_b, fractions), coefficients)["unstable"]
        fractions = fractions + np.where((counts > ranks) == began_above, 1, -1) / 2**halving
    return hermite(a, b, slope_a, slope_b, fractions)


def corrected(system: System, guesses: Points, most: int = 25) -> tuple[Points, Flags]:
    """By Newton's method. The normals come back as the curve's tangents."""
    points, tangents = guesses.points.copy(), guesses.normals.copy()
    is_solved, rows = np.zeros(len(points), dtype=bool), np.arange(len(points))
    for _ in range(most):
        if not len(rows):
            break
        residuals, slopes = system.linearised(points[rows], guesses.coefficients[rows])
        is_finite = np.isfinite(slopes).all(axis=(1, 2)) & np.isfinite(residuals).all(axis=1)
        rows, residuals, slopes = rows[is_finite], residuals[is_finite], slopes[is_finite]
        sizes = np.maximum(np.abs(slopes).max(axis=2), 1e-100)
        matrices = np.concatenate([slopes / sizes[..., None], guesses.normals[rows, None]], axis=1)
        sides = np.zeros((*matrices.shape[:2], 2))
        sides[:, :-1, 0], sides[:, -1, 1] = -residuals / sizes, 1.0
        try:
            moves, directions = np.moveaxis(np.linalg.solve(matrices, sides), -1, 0)
        except np.linalg.LinAlgError:
            moves, directions = np.moveaxis(np.linalg.pinv(matrices) @ sides, -1, 0)
        lengths = np.linalg.norm(moves, axis=1)
        most_move = 0.5 * np.maximum(1, np.abs(points[rows]).max(axis=1))
        points[rows] += moves / np.maximum(1, lengths / most_move)[:, None]
        tangents[rows] = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        errors = np.maximum(lengths, np.abs(sides[..., 0]).max(axis=1))
        is_solved[rows] = errors < _TOLERANCE * system.longest_step(points[rows])
        rows = rows[~is_solved[rows] & np.isfinite(lengths)]
    return Points(guesses.draws, guesses.coefficients, points, tangents), is_solved


def solved(system: System, guesses: Points, most: int = 25) -> Points:
    found, is_solved = corrected(system, guesses, most)
    found = found[is_solved]
    is_in_range = np.abs(found.points[:, -1] - 0.5) <= 0.5 + 1e-9
    return found[is_in_range & system.is_inside(found.points)]


def all_curves(system: System, seeds: Points, report: ProgressCallback) -> list[Curve]:
    """Each draw's curves through its seeds, each curve once."""
    curves: list[Curve] = []
    places = system.facts(seeds.points, seeds.coefficients)["place"] if len(seeds) else None
    waiting = np.ones(len(seeds), dtype=bool)
    for _ in range(_MOST_CURVES):
        if places is None or not waiting.any():
            break
        firsts = np.flatnonzero(waiting)[np.unique(seeds.draws[waiting], return_index=True)[1]]
        waiting[firsts] = False
        for curve in curves_through(system, seeds[firsts], report):
            rows = np.flatnonzero(waiting & (seeds.draws == curve.draw))
            line, sizes = curve.facts["place"], np.abs(places[rows]).max(axis=1, initial=1)
            gaps = _gap(places[rows, None], line[:-1], line[1:]).min(axis=1)
            waiting[rows] = gaps > _ON_CURVE * sizes
            curves.append(curve)
    return curves


def curves_through(system: System, seeds: Points, report: ProgressCallback) -> list[Curve]:
    """Both ways from each seed."""
    ahead, lost_ahead, is_closed = _followed(system, seeds, np.ones(len(seeds), bool), report)
    turned = Points(seeds.draws, seeds.coefficients, seeds.points, -seeds.normals)
    behind, lost_behind, _ = _followed(system, turned, ~is_closed, report)
    lines = [
        np.concatenate([np.array(back)[:0:-1] * [[1], [-1]], np.array(on)])
        for back, on in zip(behind, ahead, strict=True)
    ]
    if not lines:
        return []
    counts = [len(line) for line in lines]
    facts = system.facts(np.concatenate(lines)[:, 0], np.repeat(seeds.coefficients, counts, axis=0))
    edges, is_lost = np.cumsum([0, *counts]), lost_ahead | lost_behind
    return [
        Curve(
            int(seeds.draws[i]),
            seeds.coefficients[i],
            line[:, 0],
            line[:, 1],
            {name: column[edges[i] : edges[i + 1]] for name, column in facts.items()},
            bool(is_lost[i]),
            bool(is_closed[i]),
        )
        for i, line in enumerate(lines)
        if len(line) > 1
    ]


def _followed(
    system: System, seeds: Points, is_wanted: Flags, report: ProgressCallback
) -> tuple[list[list[Any]], Flags, Flags]:
    """Each seed's points with their tangents; whether it was lost; and whether it closed."""
    points, tangents = seeds.points.copy(), seeds.normals.copy()
    lines = [[pair] for pair in zip(seeds.points, seeds.normals, strict=True)]
    steps, origins = system.longest_step(points) / 2, system.mark(seeds.points)
    is_going, (is_lost, is_closed, has_left) = is_wanted.copy(), np.zeros((3, len(seeds)), bool)
    for count in range(system.most_steps):
        to_edge = ((tangents[:, -1] > 0) - points[:, -1]) / tangents[:, -1]
        to_edge[np.abs(tangents[:, -1]) < 1e-12] = np.inf
        is_going &= to_edge > 1e-9
        if not len(rows := np.flatnonzero(is_going)):
            break
        report(f"step {count + 1}, on {len(rows)} curves")
        here, heading, longest = points[rows], tangents[rows], system.longest_step(points[rows])
        step = np.minimum(np.minimum(steps[rows], longest), to_edge[rows])
        guesses, normals = here + step[:, None] * heading, heading.copy()
        normals[step == to_edge[rows], :-1] = 0.0  # so that the curve ends on the edge itself
        new, is_good = corrected(
            system, Points(rows, seeds.coefficients[rows], guesses, normals), 6
        )
        turn = np.arccos(np.clip((new.normals * heading).sum(axis=1), -1, 1))
        drift = np.linalg.norm(new.points - guesses, axis=1) / step
        is_corner = (step < _CORNER * longest) & (drift < 10)
        is_good &= (np.maximum(turn, drift) < _MOST_TURN) | is_corner
        steps[rows] = step * np.where(is_good, np.clip(_TURN / (turn + 1e-9), 0.5, 1.7), 0.4)
        is_lost[rows] = ~is_good & (step < _LEAST_STEP * longest)
        rows, new, step = rows[is_good], new[is_good], step[is_good]
        gap = _gap(origins[rows], system.mark(points[rows]), system.mark(new.points))
        is_alike = new.normals[:, -1] * seeds.normals[rows, -1] > 0
        is_closed[rows] = has_left[rows] & is_alike & (gap < 0.1 * step)
        has_left[rows] |= ~is_alike  # a closed curve must turn back first
        points[rows], tangents[rows] = new.points, new.normals
        for row, point, tangent in zip(rows, new.points, new.normals, strict=True):
            lines[row].append((point, tangent))
        is_going[rows] = system.is_inside(new.points)
        is_going &= ~(is_lost | is_closed)
    return lines, is_lost | is_going, is_closed


def _gap(point: Floats, start: Floats, end: Floats) -> Floats:
    """From a point to a straight segment."""
    chord = end - start
    along = ((point - start) * chord).sum(axis=-1) / ((chord**2).sum(axis=-1) + 1e-300)
    nearest = start + np.clip(along, 0, 1)[..., None] * chord
    return np.asarray(np.linalg.norm(point - nearest, axis=-1))
