"""Refitting the leading structures on the true likelihood, and searching again from the best.

The full model's quadratic can be poor as far away as a sparse model lies. Expanded at the best
sparse model instead, it is accurate just where the comparison is.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nsbl.arrays import Flags, Floats
from nsbl.inference.modes.climb import laplace, stiffened, tamed, walled
from nsbl.inference.modes.found_modes import FoundModes, climb_all
from nsbl.inference.modes.posterior import Expansion, Posterior, vectors_of
from nsbl.inference.modes.space import Space, side_of, with_heavy_tails
from nsbl.inference.modes.straightening import straightened
from nsbl.inference.sampling.convergence import ProgressCallback
from nsbl.inference.sampling.guided import learned_guide
from nsbl.inference.sampling.importance import Weighted, improving
from nsbl.inference.selection.search import search
from nsbl.inference.selection.surrogate import Quadratic, Structure, Surrogate, log_structure_prior
from nsbl.streams import Stream

_IMPORTANCE_DRAWS, _FEW_DRAWS = 512, 10  # about 0.1 of error in a log evidence; and too few
_GOOD_EFFICIENCY = 0.2  # adapting the proposal further would gain little
_LEARNING, _LEARNING_SHARE = 20_000, 0.03  # evaluations, and at most this much of the budget
_MOST_CONFIRMED = 24  # each costs a climb and its importance draws
_WINDOW = 4.5  # a structure this near the best in log probability is confirmed


@dataclass(frozen=True)
class Confirmed:
    by_laplace: float  # the log evidence
    by_sampling: float | None  # likewise, if enough draws count
    modes: Floats  # as vectors
    draws: Weighted  # likewise


def evidence_from(draws: Weighted) -> float | None:
    """The log evidence by importance sampling, unless few draws count: their mean is far too low.

    Laplace's value, which then stands in, knows no bounds. So one stray weight must not be enough.
    """
    clipped = draws.clipped()
    return clipped.log_evidence if clipped.effective > _FEW_DRAWS else None


class ModelComparison:
    """Bayesian model selection among the sets of questionable terms, each refitted once."""

    def __init__(self, located: FoundModes, seed: int) -> None:
        self.located, self.seed = located, seed
        wide, declared = located.posterior.space, located.declared
        self.columns = np.flatnonzero([parameter.is_questionable for parameter in declared])
        self.sides = np.array([side_of(p) for p in declared if p.is_questionable], np.float64)
        self.confirmed: dict[Structure, Confirmed] = {}
        self._full_modes = vectors_of(wide, located.modes)
        self._centres = self._full_modes
        if len(self.columns):
            self.surrogate = self._surrogate_at(self._centres)

    @cached_property
    def _slab_space(self) -> Space:
        located, sizes = self.located, self.located.posterior.space.sizes
        # A climb does better by the logarithm of a vague scale.
        straight = straightened(located.posterior, located.modes[0], with_vague=False)
        slabs = zip(with_heavy_tails(located.declared, sizes), straight.parameters, strict=True)
        return Space([a if a.is_questionable else b for a, b in slabs], sizes)

    def active(self, structure: Structure) -> Flags:
        active = np.ones(len(self.located.declared), dtype=bool)
        active[np.delete(self.columns, structure)] = False
        return active

    def run(self, seeds: Iterable[Structure], report: ProgressCallback) -> dict[Structure, float]:
        """Search the structures, and return their unnormalised log probabilities.

        The leaders' are confirmed on the true likelihood, and the others' are the surrogate's.
        """
        scores = search(self.surrogate, seeds)
        best: Structure | None = None
        while True:
            floor = max(scores.values()) - _WINDOW
            waiting = [
                s for s, value in scores.items() if value > floor and s not in self.confirmed
            ]
            room = min(4, _MOST_CONFIRMED - len(self.confirmed))
            leaders = sorted(waiting, key=lambda s: -scores[s])[:room]
            if not leaders:
                return scores
            for structure in leaders:
                report(f"model {len(self.confirmed) + 1}")
                self.confirm(structure)
            exact = {structure: self.score(structure) for structure in self.confirmed}
            leader = max(exact, key=exact.__getitem__)
            if leader != best:
                best, self._centres = leader, self.confirmed[leader].modes
                self.surrogate = self._surrogate_at(self._centres)
                scores = search(self.surrogate, [best, *leaders])
                offset = exact[best] - scores[best]
                scores = {structure: value + offset for structure, value in scores.items()}
            scores |= exact
            if (
                len(self.confirmed) >= _MOST_CONFIRMED
                or self.located.posterior.engine.is_out_of_budget
            ):
                ceiling = exact[leader] - 1  # an unconfirmed claim cannot take the lead
                return {
                    s: value if s in exact else min(value, ceiling) for s, value in scores.items()
                }

    def first_guess(self) -> tuple[Structure, Floats]:
        """The likely winner and its mode, from quadratics alone."""
        near: Structure = tuple(range(len(self.columns)))
        vector, scores = self._full_modes[0], search(self.surrogate) if near else {near: 0.0}
        winner = max(scores, key=scores.__getitem__)
        for _ in range(3 if near else 0):
            if not len(modes := self.mode_of(winner)):
                break
            near, vector = winner, modes[0]
            self.surrogate = self._surrogate_at(vector[None])
            scores = search(self.surrogate, [winner])
            if (winner := max(scores, key=scores.__getitem__)) == near:
                break
        return near, vector

    def mode_of(self, structure: Structure) -> Floats:
        """The structure's modes as vectors: none, if it had no likelihood wherever it was tried."""
        posterior, modes = self._climbed(structure)
        return vectors_of(posterior.space, modes) if modes else self._full_modes[:0]

    def confirm(self, structure: Structure) -> Confirmed:
        """The structure's evidence, modes and draws, on the true likelihood."""
        if structure not in self.confirmed:
            self.confirmed[structure] = self._refit(structure)
        return self.confirmed[structure]

    def log_evidence(self, structure: Structure) -> float:
        """By sampling; or by Laplace's method, corrected as sampling corrects it for the rivals.

        Much of its error lies in the parameters that they share, and must not decide among them.
        """
        if (own := self.confirm(structure)).by_sampling is not None:
            return own.by_sampling
        rivals = self.confirmed.values()
        errors = [r.by_sampling - r.by_laplace for r in rivals if r.by_sampling is not None]
        return own.by_laplace + float(np.median(errors or [0.0]))

    def score(self, structure: Structure) -> float:
        """The structure's confirmed log evidence plus its log prior."""
        prior = float(log_structure_prior(len(structure), len(self.columns)))
        return self.log_evidence(structure) + prior

    def _climbed(self, structure: Structure) -> tuple[Posterior, list[Expansion]]:
        wide = self.located.posterior.space
        space = self._slab_space.only(self.active(structure))
        posterior = replace(self.located.posterior, space=space)
        starts = np.vstack([self._centres, self._full_modes])
        if len(self.columns):
            forecast = np.clip(self.surrogate.optima(structure), wide.lower, wide.upper)
            starts = np.vstack([wide.vectors(forecast), starts])
        # With several modes, one that the leader lacks may suit this structure.
        climbs = 1 if len(self._full_modes) == 1 else None
        modes = climb_all(posterior, starts, 0.02, climbs)
        return posterior, modes or climb_all(posterior, tamed(space, starts[0]), 0.02, 1)

    def _refit(self, structure: Structure) -> Confirmed:
        posterior, modes = self._climbed(structure)
        space = posterior.space
        if not modes:
            nowhere = space.vectors(space.points(self._centres))
            none = Weighted(nowhere, np.full(len(nowhere), -np.inf))
            return Confirmed(-np.inf, None, nowhere, none)
        shape = laplace(space, modes)
        vectors, rough = space.vectors(shape.means), float(np.logaddexp.reduce(shape.log_weights))
        if not space.active.any():
            return Confirmed(rough, modes[0].value, vectors, Weighted(vectors, np.zeros(1)))
        rng = Stream.RIVALS.of(self.seed)  # the same draws for each, so that their errors cancel
        if posterior.engine.is_out_of_budget:
            points = shape.draw(_IMPORTANCE_DRAWS, rng).clip(space.lower, space.upper)
            even = Weighted(space.vectors(points), np.zeros(len(points)))
            return Confirmed(rough, None, vectors, even)
        start, count = shape, _IMPORTANCE_DRAWS
        if posterior.has_equations and posterior.filter.dynamics.model.is_large:
            affordable = _LEARNING_SHARE * posterior.engine.budget.left / posterior.likelihood.cost
            start = learned_guide(posterior, shape, int(min(affordable, _LEARNING)), rng)
            count *= 8
        for _, draws in improving(posterior, start, count, rng):
            if draws.efficiency > _GOOD_EFFICIENCY:
                break
        as_vectors = replace(draws, points=space.vectors(draws.points))
        return Confirmed(rough, evidence_from(draws), vectors, as_vectors)

    def _surrogate_at(self, vectors: Floats) -> Surrogate:
        posterior, columns = self.located.posterior, self.columns
        space = posterior.space
        widths = space.widths[columns]
        quadratics = []
        for point in np.clip(space.points(vectors), space.lower, space.upper):
            expansion = stiffened(posterior, posterior.expand(point))
            gradient, curvature = walled(space, expansion)
            # Take out the wide prior. A sign limit is not a wall here: the surrogate applies it.
            gradient[columns] = expansion.gradient[columns] + point[columns] / widths**2
            own = np.diag(expansion.curvature)[columns]
            curvature[columns, columns] = own - 0.999 / widths**2
            value = expansion.value - space.log_priors(point[None])[0, columns].sum()
            quadratics.append(Quadratic(point, value, gradient, curvature))
        return Surrogate(quadratics, columns, space.sizes[columns], self.sides)
