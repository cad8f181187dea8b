"""From each draw's own solutions to intervals, and to the share of the draws that have each."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import linear_sum_assignment

from nsbl.analysis.dynamics.continuation import Curve, Facts
from nsbl.arrays import Floats

_LEAST_SHARE = 0.05  # for what the estimate itself lacks
_FAR = 1.0  # in scaled units: two draws' solutions this far apart are not the same one
_ACCURACY = 2e-5  # of the solutions: no interval may claim more
_FINER = 4  # the chords between a curve's own points would miss a narrow band


@dataclass(frozen=True)
class Found:
    draw: int
    kind: Hashable
    facts: Facts  # of one point


def by_row(draws: Any, kinds: Any, facts: Facts) -> list[Found]:
    return [
        Found(int(draw), kind, {name: column[row] for name, column in facts.items()})
        for row, (draw, kind) in enumerate(zip(draws, kinds, strict=True))
    ]


@dataclass(frozen=True)
class Pool:
    """One solution, in each draw that has it. The estimate's, if there is one, comes first."""

    members: list[Found]
    draws: int

    @property
    def share(self) -> float:
        return sum(member.draw > 0 for member in self.members) / self.draws

    def values(self, name: str) -> Any:
        drawn = [member for member in self.members if member.draw] or self.members
        return np.array([member.facts[name] for member in drawn])

    def first(self, name: str) -> Any:
        return self.members[0].facts[name]


def pooled(found: Sequence[Found], draws: int) -> list[Pool]:
    by_owner: dict[tuple[int, Hashable], list[Found]] = {}
    for one in sorted(found, key=lambda one: one.draw):
        by_owner.setdefault((one.draw, one.kind), []).append(one)
    groups: dict[Hashable, list[list[Found]]] = {}
    for (_, kind), own in by_owner.items():
        known, taken = groups.setdefault(kind, []), set()
        if known:
            places = np.array([group[0].facts["place"] for group in known])
            gaps = np.array([_distance(places, one.facts["place"]) for one in own])
            for row, column in zip(*linear_sum_assignment(np.fmin(gaps, _FAR)), strict=True):
                if gaps[row, column] < _FAR:
                    known[column].append(own[row])
                    taken.add(row)
        known += [[one] for row, one in enumerate(own) if row not in taken]
    pools = [Pool(group, draws) for known in groups.values() for group in known]
    return [pool for pool in pools if not pool.members[0].draw or pool.share >= _LEAST_SHARE]


def _distance(places: Floats, place: Floats) -> Floats:
    """Relative, for solutions far outside the record, which the draws scatter widely."""
    sizes = np.maximum(np.abs(places).max(axis=-1), 1.0)
    return np.asarray(np.abs(places - place).max(axis=-1) / sizes)


def interval(values: Floats) -> Any:
    """By Weibull's positions, which a further draw falls within 95 times in 100."""
    ends = np.moveaxis(np.nanquantile(values, [0.025, 0.975], axis=0, method="weibull"), 0, -1)
    return ends + _ACCURACY * np.abs(ends) * [-1, 1]


def across_draws(
    curve: Curve, curves: Sequence[Curve], draws: int, columns: Callable[[Curve], Floats]
) -> Floats:
    """(draws, points, columns): each draw's solution where its first column is the curve's.

    NaN if it has none of the same parity there, as beyond its fold, or only one that is nearer to
    another of the estimate's.
    """
    own = columns(curve)
    table = np.full((draws + 1, *own.shape), np.nan)
    gaps = np.full((draws + 1, len(own)), _FAR)
    for other in sorted(curves, key=lambda other: other.draw):
        rows, values, distances = _met(curve, own[:, 0], other, columns(other))
        if not other.draw:
            is_another = distances > 0.02
            np.minimum.at(gaps[1], rows[is_another], distances[is_another] / 2)
            gaps[2:] = gaps[1]
            continue
        for hit in np.argsort(-distances):
            if distances[hit] < gaps[other.draw, rows[hit]]:
                gaps[other.draw, rows[hit]] = distances[hit]
                table[other.draw, rows[hit]] = values[hit]
    return table[1:]


def _met(curve: Curve, levels: Floats, other: Curve, values: Floats) -> tuple[Any, Floats, Floats]:
    """Where `other` is at each level: the curve's row, the values there, and how far off it is."""
    both = np.nan_to_num(np.hstack([values, other.facts["place"]]))
    lengths = np.linalg.norm(np.diff(other.points, axis=0), axis=1)
    arc = np.r_[0, np.cumsum(np.maximum(lengths, 1e-12))]
    positions = np.arange((len(arc) - 1) * _FINER + 1) / _FINER
    spline, fine = CubicSpline(arc, both), np.interp(positions, np.arange(len(arc)), arc)
    sides = spline(fine)[:, 0] - levels[:, None]
    sides[np.abs(sides) < 1e-9 * np.abs(levels).max()] = 0.0
    rows, segments = np.nonzero(sides[:, :-1] * sides[:, 1:] <= 0)
    nodes, parities = segments // _FINER, other.facts["unstable"] % 2
    wanted = curve.facts["unstable"][rows] % 2
    is_alike = (parities[nodes] == wanted) | (parities[nodes + 1] == wanted)
    rows, segments = rows[is_alike], segments[is_alike]
    before, after = sides[rows, segments], sides[rows, segments + 1]
    slopes = (after - before) / np.diff(fine)[segments]
    at, miss = fine[segments], before
    for _ in range(3):
        at = np.clip(at - np.nan_to_num(miss / slopes), fine[segments], fine[segments + 1])
        miss = (met := spline(at))[:, 0] - levels[rows]
    width = values.shape[1]
    return rows, met[:, :width], _distance(curve.facts["place"][rows], met[:, width:])
