"""Multistart optimisation, with basin hopping (Wales and Doye 1997) where modes are hard to hit."""

import math
from dataclasses import dataclass, field

import numpy as np

from nsbl.arrays import Floats
from nsbl.inference.modes.climb import DEPTH, FINE, MOST_STEPS, climb, distinct
from nsbl.inference.modes.posterior import Expansion, Posterior
from nsbl.inference.modes.space import Space
from nsbl.inference.sampling.convergence import ProgressCallback

_DRAWS_FOR_A_START = 8  # a value costs far less than a climb, so only the better draws are climbed
_SCREENING_WORK = 1e9  # flops, as for a few climbs: draws over many decades are mostly useless
_OUTER_SHARE = 0.01  # of each prior's tails, which are left out: a Cauchy's are wild
_AT_FULL_SIZE, _SHRUNK_DECADES = 0.25, (-3, -1)  # the share of draws; the others' factor
_SIGNED_SDS = 3  # a parameter nearer to zero than this has no sign to flip
_MOST_FLIPPED, _MOST_IMAGES = 20, 6  # parameters, whose pairs are tried; and images climbed
_IMAGE_DEPTH = 5 * DEPTH  # an image starts off its own top, so it is allowed to be lower
_REDRAWN, _HOPS = 3, 8  # parameters on average, in each of the trials for one hop


@dataclass(frozen=True)
class StoppingRule:
    patience: int  # starts in a row that find nothing new
    most: int  # starts
    tolerance: float = FINE
    most_steps: int = MOST_STEPS
    agreeing: int = 2  # independent starts that must have reached the best mode
    most_modes: int = 50  # that are kept: one more is no news


def candidate_starts(
    posterior: Posterior, centre: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Starts of finite density: the centre, then good and arbitrary prior draws by turns."""
    points = np.vstack([centre, _draws(posterior.space, centre, _DRAWS_FOR_A_START * count, rng)])
    values = posterior(points)
    finite = np.flatnonzero(np.isfinite(values))
    by_turns = np.column_stack([finite, finite[np.argsort(-values[finite], kind="stable")]])
    return points[list(dict.fromkeys(by_turns.ravel().tolist()))[:count]]


def rescaled_starts(
    posterior: Posterior, centre: Floats, factors: Floats, rng: np.random.Generator
) -> Floats:
    """For each row of log factors on the coordinates' values, the best of some draws so scaled.

    What no row scales, as a noise, stays at the centre, so that the draws are ranked by their fit.
    """
    space, affordable = posterior.space, _SCREENING_WORK / len(factors) / posterior.likelihood.cost
    each = int(np.clip(affordable, _DRAWS_FOR_A_START, 20 * _DRAWS_FOR_A_START))
    draws, logs = _draws(space, centre, each * len(factors), rng), np.repeat(factors, each, axis=0)
    draws = np.where(space.is_log, draws + logs, draws * np.exp(logs))
    draws = np.where(factors.any(axis=0), draws, centre)
    best = posterior(draws).reshape(-1, each).argmax(axis=1)
    return np.asarray(draws[best + each * np.arange(len(factors))])


def _draws(space: Space, centre: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Points from the prior, on a Latin hypercube."""
    strata = np.argsort(rng.random((size, len(centre))), axis=0)
    levels = (1 - 2 * _OUTER_SHARE) * (strata + rng.random(strata.shape)) / size
    draws = space.quantiles(_OUTER_SHARE + levels)
    own = [p for p, is_on in zip(space.parameters, space.active, strict=True) if is_on]
    # Many terms of full size at once make a wild model, so most draws shrink the questionable ones.
    is_whole = rng.random((size, 1)) < _AT_FULL_SIZE
    shrink = np.where(is_whole, 1.0, 10 ** rng.uniform(*_SHRUNK_DECADES, (size, 1)))
    draws = np.where([parameter.is_questionable for parameter in own], shrink * draws, draws)
    # A starting value is followed in half of the draws.
    is_given = np.array([parameter.start is not None for parameter in own])
    return np.where(is_given & (rng.random(draws.shape) < 0.5), centre, draws)


@dataclass
class Multistart:
    """The distinct modes so far, best first, and how many independent starts reached the best."""

    posterior: Posterior
    rule: StoppingRule
    report: ProgressCallback
    modes: list[Expansion] = field(default_factory=list)
    agreeing: int = 0
    ends: list[Expansion] = field(default_factory=list)  # of every climb, however low

    @property
    def best(self) -> float:
        return self.modes[0].value if self.modes else -math.inf

    def climb_from(
        self, starts: Floats, hops: np.random.Generator | None = None, most_work: float = math.inf
    ) -> None:
        """Climb from each start until the rule says stop. With `hops`, every other one is a hop."""
        posterior, rule, since_news = self.posterior, self.rule, 0
        for number, start in enumerate(starts):
            if posterior.engine.budget.work > most_work and self.modes:
                break
            is_hop = hops is not None and bool(self.modes) and number % 2 == 1
            known, best = len(self.modes), self.best
            self._climb(self._hops(starts, hops) if hops and is_hop else start[None], not is_hop)
            since_news = 0 if self.best > best + 1 or len(self.modes) > known else since_news + 1
            is_settled = since_news >= rule.patience and self.agreeing >= rule.agreeing
            if is_settled or posterior.engine.is_out_of_budget:
                break

    def restart_from(self, vectors: Floats) -> None:
        """Climb from the best of these vectors, which were derived from a mode.

        Any start that reached that mode would have come this way too, so it still agrees.
        """
        space, agreeing = self.posterior.space, self.agreeing
        if not self.posterior.engine.is_out_of_budget:
            self._climb(np.clip(space.points(vectors), space.lower, space.upper), False)
        self.agreeing = agreeing

    def add_mirror_images(self) -> None:
        """Add the modes with one or two signs flipped, which are too narrow to hit by chance."""
        posterior, best = self.posterior, self.modes[0]
        is_signed = best.point**2 * np.diag(best.curvature) > _SIGNED_SDS**2
        flippable = np.flatnonzero(is_signed & ~posterior.space.is_log)[:_MOST_FLIPPED]
        pairs = [(i, j) for i in flippable for j in flippable if i <= j]
        images = np.tile(best.point, (len(pairs), 1))
        for image, pair in zip(images, pairs, strict=True):
            image[list(pair)] = -best.point[list(pair)]
        values = posterior(images)
        for index in np.argsort(-values, kind="stable")[:_MOST_IMAGES]:
            if values[index] > best.value - _IMAGE_DEPTH:
                self.restart_from(posterior.space.vectors(images[[index]]))

    def _climb(self, points: Floats, is_independent: bool) -> None:
        posterior, rule, before = self.posterior, self.rule, self.best
        self.report(f"start {len(self.ends) + 1}")
        if np.isfinite(values := posterior(points)).any():
            start = points[np.argmax(values)]
            reached = climb(posterior, start, rule.tolerance, rule.most_steps, self.modes)
            self.ends.append(reached)
            self.modes = distinct(posterior, [*self.modes, reached])[: rule.most_modes]
            # A hop often falls back to where it came from, which proves nothing.
            agrees = is_independent and reached.value > before - 1
            self.agreeing = self.agreeing * (reached.value < before + 1) + agrees
            posterior.engine.glimpse(posterior, self.modes[0])

    def _hops(self, starts: Floats, rng: np.random.Generator) -> Floats:
        """The best mode, with a few parameters taken from other starts."""
        best = self.modes[0].point
        donors = starts[rng.integers(len(starts), size=_HOPS)]
        is_redrawn = rng.random(donors.shape) < min(_REDRAWN / len(best), 0.5)
        is_redrawn[np.arange(_HOPS), rng.integers(len(best), size=_HOPS)] = True
        trials = np.where(is_redrawn, donors, best)
        return trials[[np.argmax(np.isfinite(self.posterior(trials)))]]
