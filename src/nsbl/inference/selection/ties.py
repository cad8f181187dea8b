"""Terms that are the same function on the record, as u and u^2 are if u is 0 or 1.

Nothing in the record tells them apart, so a structure and its copy with one for the other must
score alike. Rounding, and Monte Carlo's error, would otherwise pick a winner.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from nsbl.arrays import Floats
from nsbl.inference.modes.found_modes import FoundModes
from nsbl.inference.selection.surrogate import Structure
from nsbl.likelihood.compiler.calculus import flat, jacobian
from nsbl.likelihood.filter import Filter
from nsbl.likelihood.smoother import smooth

_ROWS = 2000  # along the path: terms that agree on so many agree on all
_SAME = 1e-10  # one minus the cosine between two terms
_MOST_COPIES = 256  # of a structure: they multiply with each group


def identical_terms(located: FoundModes) -> list[list[int]]:
    """The groups of questionable terms, by position, that are one function on the record."""
    filter, space = located.posterior.filter, located.posterior.space
    columns = [index for index, p in enumerate(located.declared) if p.is_questionable]
    if len(columns) < 2:
        return []
    effects = _effects(filter, space.vectors(located.modes[0].point), columns)
    cosines = effects @ effects.T
    sides = np.array(
        [[space.parameters[c].lower >= 0, space.parameters[c].upper <= 0] for c in columns]
    )
    is_free = ~sides.any(axis=1)
    is_same = np.where(np.outer(is_free, is_free), np.abs(cosines), cosines) > 1 - _SAME
    is_same &= (sides[:, None] == sides).all(axis=2)
    groups = {tuple(np.flatnonzero(row).tolist()) for row in is_same if row.sum() > 1}
    return [list(group) for group in sorted(groups)]


def shared(scores: Mapping[Structure, float], groups: list[list[int]]) -> dict[Structure, float]:
    """Give every copy of a structure, with another term of a group, the best copy's score."""
    if not groups:
        return dict(scores)
    group_of = {term: group for group in groups for term in group}
    best: dict[Structure, float] = {}
    for structure, score in scores.items():
        first = tuple(sorted({group_of.get(term, [term])[0] for term in structure}))
        best[first] = max(score, best.get(first, -np.inf))
    return {
        tuple(sorted(copy)): score
        for first, score in best.items()
        for copy in itertools.islice(
            itertools.product(*(group_of.get(term, [term]) for term in first)), _MOST_COPIES
        )
    }


def _effects(filter: Filter, vector: Floats, columns: list[int]) -> Floats:
    """What each term does to the equations along the fitted path, as a unit vector."""
    dynamics = filter.dynamics
    outputs = [
        *dynamics.drift,
        *dynamics.outputs,
        *flat(dynamics.diffusion),
        *dynamics.sensor_noise,
        *dynamics.jumps,
        *(x for event in dynamics.events if event.dose is None for x in (event.gap, *event.after)),
        *dynamics.initial_mean,
    ]
    along = filter.along(vector, smooth(filter, vector).mean, _ROWS)
    slopes = zip(*jacobian(outputs, [dynamics.parameters[c] for c in columns]), strict=True)
    effects = np.array([dynamics.evaluate(own, *along).ravel() for own in slopes])
    return np.asarray(np.nan_to_num(effects / np.linalg.norm(effects, axis=1, keepdims=True)))
