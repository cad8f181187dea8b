"""Equilibria and cycles as one coefficient varies, and the bifurcations along them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from nsbl.analysis.dynamics import cycles, equilibria
from nsbl.analysis.dynamics.continuation import (
    Curve,
    Points,
    all_curves,
    at_fixed_control,
    joined,
    solved,
    where_unstable_changes,
)
from nsbl.analysis.dynamics.equilibria import Equilibria
from nsbl.analysis.dynamics.field import Control, VectorField
from nsbl.analysis.dynamics.orbits import Orbits
from nsbl.analysis.dynamics.pooling import Found, by_row
from nsbl.arrays import Floats
from nsbl.inference.sampling.convergence import ProgressCallback

_RESTS, _CYCLES = 7, 5  # values of the control at which each is looked for
_HANDED_ON = 3  # points of each of the estimate's curves, as guesses for the draws
_SLOWING = 4.0  # times the longest period found: a branch is near a saddle
_BISECTIONS = 12
_PROBE = 0.03  # of the measured amplitude: the orbit that shows which way a Hopf point leans


@dataclass(frozen=True)
class Diagram:
    rests: list[Curve]
    cycles: list[Curve]
    bifurcations: list[Found]


def diagram(field: VectorField, control: Control, report: ProgressCallback) -> Diagram:
    at_rest, orbits = Equilibria(field, control), Orbits(field, control)
    draws = np.arange(len(field.coefficients))
    seeds = [equilibria.find(at_rest, draws, at)[0] for at in np.linspace(0, 1, _RESTS)]
    rests = all_curves(at_rest, joined(seeds), report)
    points, eigenvalues, kinds = equilibria.crossings(at_rest, rests)
    facts = at_rest.facts(points.points, points.coefficients)
    is_hopf = np.array(kinds, dtype=str) == "hopf"
    eigenvalues = eigenvalues.real + 1j * np.abs(eigenvalues.imag)
    hopf = (points[is_hopf], facts["state"][is_hopf], eigenvalues[is_hopf])
    facts["period"], facts["subcritical"] = 2 * np.pi / eigenvalues.imag, np.zeros(len(points))
    facts["subcritical"][is_hopf] = _is_subcritical(field, control, *hopf)
    found = by_row(points.draws, kinds, facts)
    born, _ = cycles.small_orbits(orbits, *hopf, cycles.SEED_SIZES)
    others = [_cycles_at(orbits, at, report) for at in np.linspace(0, 1, _CYCLES)]
    starts = joined([born, *others])
    longest = _SLOWING * orbits.periods(starts.points).max(initial=2 * np.pi / field.rate)
    curves = with_draws(replace(orbits, longest_period=longest), starts, report)
    curves = [curve for curve in curves if curve.facts["isolated"].any()]
    return Diagram(rests, curves, found + along_orbits(orbits, curves))


def with_draws(system: Orbits, seeds: Points, report: ProgressCallback) -> list[Curve]:
    """The estimate's curves, and then each draw's: from its own seeds, and from those curves."""
    curves = all_curves(system, seeds[seeds.draws == 0], report)
    guesses = [seeds[:0]]
    for curve in curves:
        rows = ((np.arange(_HANDED_ON) + 0.5) / _HANDED_ON * len(curve.points)).astype(int)
        rows_alike = np.tile(curve.coefficients, (_HANDED_ON, 1))
        guesses.append(Points(0 * rows, rows_alike, curve.points[rows], curve.tangents[rows]))
    handed = solved(system, cycles.for_each_draw(system.field, joined(guesses)), 12)
    return curves + all_curves(system, joined([seeds[seeds.draws > 0], handed]), report)


def _cycles_at(orbits: Orbits, coordinate: float, report: ProgressCallback) -> Points:
    """The estimate's, for the branches that begin at no Hopf point in the range."""
    field, control = orbits.field, orbits.control
    rest, _ = equilibria.find(Equilibria(field, control), np.array([0]), coordinate)
    rest = replace(rest, coefficients=control.applied(rest.coefficients, rest.points[:, -1]))
    system, curves = cycles.backbones(field, rest, report)
    [applied] = control.applied(field.coefficients[:1], np.array([coordinate]))
    guesses = [cycles.settled(system, applied)[0], *cycles.on_backbones(curves)]
    points = cycles.confirmed(system, guesses).points.copy()
    points[:, -1] = coordinate
    draws = np.zeros(len(points), dtype=int)
    return solved(orbits, at_fixed_control(draws, field.coefficients[draws], points))


def _is_subcritical(
    field: VectorField, control: Control, hopf: Points, states: Floats, eigenvalues: Floats
) -> Floats:
    """Whether a small orbit grows there. Unlike a Lyapunov coefficient, this suits x'*abs(x')."""
    system = cycles.shifted_orbits(field)
    applied = field.changed(
        control.applied(hopf.coefficients, hopf.points[:, -1]), {"<friction>": 0}
    )
    rest = replace(hopf, coefficients=applied, points=np.full((len(hopf), 1), cycles.UNSHIFTED))
    orbits, rows = cycles.small_orbits(system, rest, states, eigenvalues, (_PROBE,))
    growth = system.control.value(orbits.points[:, -1]) - eigenvalues.real[rows]
    grows = np.full(len(hopf), np.nan)  # a linear model leans neither way
    grows[rows] = np.where(np.abs(growth) > 2e-8 * eigenvalues.imag[rows], growth > 0, np.nan)
    return grows


def along_orbits(system: Orbits, curves: list[Curve]) -> list[Found]:
    """Where a multiplier leaves the unit circle. A fold is where the control turns back too."""
    folds, changes, kinds = [], [], []
    for curve in curves:
        facts = curve.facts
        is_turn = curve.tangents[:-1, -1] * curve.tangents[1:, -1] < 0
        for index in np.flatnonzero(np.diff(facts["unstable"])).tolist():
            if not facts["isolated"][max(index - 1, 0) : index + 3].any():
                continue  # the multiplier is 1 to within its error
            rank = int(facts["unstable"][index : index + 2].min())
            outer = max(facts["multipliers"][index : index + 2, rank], key=abs)
            near = (index, index - 1, index + 1)
            turns = [i for i in near if 0 <= i < len(is_turn) and is_turn[i]]
            kind = "torus" if outer.imag else "period-doubling" if outer.real < 0 else ""
            if turns and not kind:
                arc = curve.between(turns[0], np.linspace(0, 1, 501))
                folds.append((curve, arc[np.argmax(arc[:, -1] * curve.tangents[turns[0], -1])]))
            else:
                changes.append((curve, index, rank))
                kinds.append(kind or "cycle-pitchfork")
    others: Iterable[Floats] = (
        where_unstable_changes(system, changes, _BISECTIONS) if changes else []
    )
    if not (owners := [fold[0] for fold in folds] + [change[0] for change in changes]):
        return []
    points = np.array([*(point for _, point in folds), *others])
    facts = system.facts(points, np.array([curve.coefficients for curve in owners]))
    return by_row([curve.draw for curve in owners], ["cycle-fold"] * len(folds) + kinds, facts)
