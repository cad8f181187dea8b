"""Equilibria and cycles as one coefficient varies, and the bifurcations along them."""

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
)
from nsbl.analysis.dynamics.equilibria import Equilibria
from nsbl.analysis.dynamics.field import Control, VectorField
from nsbl.analysis.dynamics.orbits import Orbits
from nsbl.analysis.dynamics.pooling import Found
from nsbl.arrays import Floats
from nsbl.inference.sampling.convergence import ProgressCallback

_RESTS, _CYCLES = 7, 5  # values of the control at which each is looked for
_HANDED_ON = 3  # points of each of the estimate's curves, as guesses for the draws
_SLOWING = 4.0  # times the longest period found: a branch is near a saddle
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
    found = [
        Found(int(draw), kind, {name: column[row] for name, column in facts.items()})
        for row, (draw, kind) in enumerate(zip(points.draws, kinds, strict=True))
    ]
    born, _ = cycles.small_orbits(orbits, *hopf, cycles.SEED_SIZES)
    others = [_cycles_at(orbits, at, report) for at in np.linspace(0, 1, _CYCLES)]
    starts = joined([born, *others])
    longest = _SLOWING * orbits.periods(starts.points).max(initial=2 * np.pi / field.rate)
    curves = with_draws(replace(orbits, longest_period=longest), starts, report)
    curves = [curve for curve in curves if curve.facts["isolated"].any()]
    return Diagram(
        rests, curves, found + [event for c in curves for event in along_orbits(c, control)]
    )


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


def along_orbits(curve: Curve, control: Control) -> list[Found]:
    """Where a multiplier leaves the unit circle."""
    facts, found = curve.facts, []
    is_turn = curve.tangents[:-1, -1] * curve.tangents[1:, -1] < 0
    for index in np.flatnonzero(np.diff(facts["unstable"])):
        pair = slice(index, index + 2)
        if not facts["isolated"][max(index - 1, 0) : index + 3].any():
            continue  # the multiplier is 1 to within its error
        multipliers = facts["multipliers"][pair, facts["unstable"][pair].min()]
        before, after = np.log(np.clip(np.abs(multipliers), 1e-100, 1e100))
        fraction, outer = before / (before - after), multipliers[np.abs(multipliers).argmax()]
        kind = "torus" if outer.imag else "period-doubling" if outer.real < 0 else "cycle-pitchfork"
        turns = [i for i in (index, index - 1, index + 1) if 0 <= i < len(is_turn) and is_turn[i]]
        if kind == "cycle-pitchfork" and turns:
            kind, index, fractions = "cycle-fold", turns[0], np.linspace(0, 1, 201)
            ahead = curve.between(index, fractions)[:, -1] * np.sign(curve.tangents[index, -1])
            fraction = fractions[ahead.argmax()]
        found.append(Found(curve.draw, kind, _facts_between(curve, control, int(index), fraction)))
    return found


def _facts_between(
    curve: Curve, control: Control, index: int, fraction: float
) -> dict[str, Floats]:
    facts = {
        name: (1 - fraction) * curve.facts[name][index] + fraction * curve.facts[name][index + 1]
        for name in ("place", "period", "centre", "amplitude", "measured")
    }
    [point] = curve.between(index, np.array([fraction]))
    return facts | {"control": control.value(point[-1])}
