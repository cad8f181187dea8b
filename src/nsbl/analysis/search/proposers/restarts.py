"""Another mode under the same noise, from the first search's lower modes and from fresh starts.

A large disturbance may hide the true mode from the first search, or stand in for it.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from nsbl.analysis.search.variant import Fit, Variant
from nsbl.arrays import Floats
from nsbl.inference.modes.climb import MOST_STEPS, ROUGH
from nsbl.inference.modes.found_modes import centre_of
from nsbl.inference.modes.multistart import Multistart, StoppingRule, candidate_starts
from nsbl.inference.modes.posterior import Posterior
from nsbl.inference.modes.space import Space, with_heavy_tails

_RULE = StoppingRule(patience=8, most=16, tolerance=ROUGH, most_steps=40)
_MOST_WORK = 3e10  # flops, as for the first search's own doubts


def propose(others: Sequence[Floats], rng: np.random.Generator, fit: Fit) -> Iterator[Fit]:
    """Refit from other values of the user's parameters, with the disturbances as they are."""
    own = len(fit.variant.sizes)
    held = dict(list(fit.values.items())[own:]) | fit.noise_scaled(1.0) | fit.noise_scaled(1.0, 0)
    yield from searched(fit.variant, fit, others, held, _RULE, _MOST_WORK, rng)


def searched(
    variant: Variant,
    like: Fit,
    known: Sequence[Floats],
    held: dict[str, float],
    rule: StoppingRule,
    most_work: float,
    rng: np.random.Generator,
) -> Iterator[Fit]:
    """The best mode of a multistart from the user's parameters in these vectors, and from draws.

    The fit that it is `like` gives the draws' sizes and the other unknowns. The `held` values go
    into every start.
    """
    model, sizes, own = variant.setup.model, like.setup.scales.parameters, len(variant.sizes)
    known = [np.r_[vector[:own], like.vector[own:]] for vector in known]
    loose = Space(with_heavy_tails(model.parameters, sizes), sizes)
    posterior = Posterior(loose, variant.posterior.filter, variant.engine)
    centre = loose.points(centre_of(model.parameters, sizes))
    starts = np.vstack([*known, loose.vectors(candidate_starts(posterior, centre, rule.most, rng))])
    starts[:, list(map(model.parameter_names.index, held))] = list(held.values())
    search = Multistart(posterior, rule, lambda _: None)
    search.climb_from(loose.points(starts), rng, variant.engine.budget.work + most_work)
    for vector in (loose.vectors(mode.point) for mode in search.modes[:1]):
        near = dict(zip(model.parameter_names, vector, strict=True))
        fit = variant.fit([near], most_steps=MOST_STEPS)
        yield fit.noted(is_confirmed=search.agreeing > 1) if rule.most else fit
