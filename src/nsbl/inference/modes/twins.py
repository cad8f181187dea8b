"""Other solutions that fit as well: with signs flipped, or with parameters that trade places."""

from collections.abc import Sequence

import numpy as np

from nsbl.equations.disturbances import HELD
from nsbl.equations.priors import Parameter
from nsbl.equations.waves import in_angles
from nsbl.inference.modes.climb import ROUGH, apart, climb
from nsbl.inference.modes.found_modes import climb_all
from nsbl.inference.modes.posterior import Expansion, Posterior, vectors_of
from nsbl.inference.modes.restarts import trades
from nsbl.likelihood.filter import Filter
from nsbl.likelihood.scales import observed_states

_MOST_TRADES = 15  # all the pairs of six parameters
_WORK = 5e9  # floating-point operations, after which no further trade is tried
_MOST_STEPS = 40  # of a climb: a true trade starts near its top
# A trade fits about as well. One that is 100 times less likely is some other slope of the
# landscape, such as the ridge on which a*x/(1 + b*x) tends to a constant, and which has no end.
_AS_WELL = np.log(100)
_SAME_SIZE = 0.05  # relative: then only its sign differs
_UNWISHED = 0.01  # the weight of being positive, against 1 for being near a start


def with_trades(posterior: Posterior, modes: list[Expansion]) -> list[Expansion]:
    """Add the modes in which two parameters have traded places, as rates in series can."""
    if not posterior.has_equations or posterior.filter.dynamics.model.is_large:
        return modes
    # With its noise held, an unstable model would keep the filter on the data, and so seem better.
    if has_one_solution(posterior.filter) or any(
        p.text == HELD for p in posterior.space.parameters
    ):
        return modes
    space, budget = posterior.space, posterior.engine.budget
    traded = trades(posterior.filter, space.vectors(modes[0].point))
    values, found, spent = posterior(points := space.points(traded)), list(modes), budget.work
    for index in np.argsort(-values, kind="stable")[:_MOST_TRADES]:
        if not np.isfinite(values[index]) or budget.work > spent + _WORK or budget.has_ended():
            break
        reached = climb(posterior, points[index], ROUGH, _MOST_STEPS, found)
        if reached.value > modes[0].value - _AS_WELL and not any(reached is m for m in found):
            found.append(reached)
    if len(found) == len(modes):
        return modes
    found = climb_all(posterior, vectors_of(space, found))
    return without_twins(posterior, found, space.parameters)[0]


def has_one_solution(filter: Filter) -> bool:
    """Whether every state is seen and the parameters enter linearly, as in a regression."""
    dynamics, model = filter.dynamics, filter.dynamics.model
    is_seen = all(state.rstrip("'") in observed_states(model) for state in model.own_states)
    is_own = [not parameter.is_added for parameter in model.parameters]
    return is_seen and not np.any(dynamics.is_nonlinear_in[is_own])


def without_twins(
    posterior: Posterior, modes: list[Expansion], parameters: Sequence[Parameter]
) -> tuple[list[Expansion], list[str]]:
    """Of modes that predict alike and differ only by a convention, a sign or a turn, keep one.

    The one kept is nearest the user's starting values or, without any, the most positive.
    Other twins, such as rates that trade places, mean different things: both stay
    unless a start chooses.
    """
    if len(modes) == 1:
        return modes, []
    filter, space = posterior.filter, posterior.space
    vectors = vectors_of(space, modes)
    errors = filter.standardised_errors(vectors)
    wishes = np.array(
        [
            abs(v) if p.start is None else p.start
            for p, v in zip(parameters, vectors[0], strict=True)
        ]
    )
    weights = np.array([_UNWISHED if p.start is None else 1.0 for p in parameters])
    misses = np.abs(vectors - wishes) / (np.abs(vectors) + np.abs(wishes) + 1e-300) @ weights
    angles = in_angles(filter.dynamics.model)
    kept: list[int] = []
    twins: set[str] = set()
    for index in np.argsort(misses, kind="stable").tolist():
        for other in kept:
            columns = np.flatnonzero(space.active)[apart(modes[other], modes[index].point)]
            differ = [parameters[column] for column in columns]
            is_alike = np.sum((errors[..., index] - errors[..., other]) ** 2) < 1
            sizes = np.abs(vectors[[index, other]][:, columns])
            is_mirrored = np.isclose(sizes[0], sizes[1], rtol=_SAME_SIZE, atol=0)
            is_convention = all(
                m or p.name in angles for m, p in zip(is_mirrored, differ, strict=True)
            )
            is_chosen = is_convention or any(parameter.start is not None for parameter in differ)
            if is_alike and is_chosen and differ and all(p.kind != "prior" for p in differ):
                twins |= {parameter.name for parameter in differ}
                break
        else:
            kept.append(index)
    return [modes[index] for index in sorted(kept)], sorted(twins)
