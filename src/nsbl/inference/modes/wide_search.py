"""The first search of a large model: multistart with basin hopping.

Its rates may each lie anywhere within many decades, and there is no slack to straighten its
valleys. So it gets many climbs: from the priors, and from the best mode with a few parameters drawn
afresh.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from nsbl.arrays import Floats
from nsbl.equations.priors import InLogs, Parameter, Uniform
from nsbl.inference.execution.engine import Engine
from nsbl.inference.modes.climb import ROUGH
from nsbl.inference.modes.found_modes import centre_of
from nsbl.inference.modes.multistart import Multistart, StoppingRule, candidate_starts
from nsbl.inference.modes.posterior import Posterior, vectors_of
from nsbl.inference.modes.slack import RoughModes
from nsbl.inference.modes.space import Space, with_heavy_tails
from nsbl.inference.sampling.convergence import ProgressCallback
from nsbl.likelihood.filter import Filter

_MOST_STARTS, _MOST_STEPS, _MOST_MODES = 600, 100, 4  # the budget usually ends it first
_PATIENCE, _PATIENCE_EACH = 40, 6  # fruitless climbs, and more for each parameter
_CONFIRMATIONS = 3  # independent starts that reach the best mode: two may be luck


def wide_search(
    filter: Filter,
    parameters: Sequence[Parameter],
    sizes: Floats,
    ranges: Mapping[str, Sequence[float]],
    engine: Engine,
    rng: np.random.Generator,
    report: ProgressCallback,
) -> RoughModes:
    sought = [
        _within(p, ranges[p.name]) if p.is_questionable and p.name in ranges else p
        for p in parameters
    ]
    space = Space(with_heavy_tails(sought, sizes), sizes)
    posterior = Posterior(space, filter, engine)
    centre = np.clip(space.points(centre_of(sought, sizes)), space.lower, space.upper)
    starts = candidate_starts(posterior, centre, _MOST_STARTS, rng)
    # As elsewhere, most starts leave the questionable terms small.
    is_term = np.array([p.is_questionable for p in parameters]) & space.is_log
    is_small = is_term & (rng.random((len(starts), 1)) < 0.75)
    starts = np.where(is_small, space.lower, starts)
    patience = _PATIENCE + _PATIENCE_EACH * len(centre)
    rule = StoppingRule(patience, _MOST_STARTS, ROUGH, _MOST_STEPS, _CONFIRMATIONS, _MOST_MODES)
    search = Multistart(posterior, rule, report)
    search.climb_from(starts, rng)
    modes = search.modes
    if not modes:
        return RoughModes(filter, np.empty(0), [])
    vectors = np.pad(vectors_of(space, modes), ((0, 0), (0, 2 * len(filter.dynamics.state))))
    return RoughModes(
        filter,
        vectors,
        [filter.starts] * len(modes),
        modes[0].value,
        False,
        is_confirmed=search.agreeing > 1,
    )


def _within(term: Parameter, ends: Sequence[float]) -> Parameter:
    """The term as a rate that is sought by its logarithm, as the others are."""
    low, high = ends
    flat = InLogs(Uniform(math.log(low), math.log(high)))
    return replace(term, kind="prior", distribution=flat, lower=low, upper=high, is_scale=True)
