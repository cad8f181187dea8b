"""Choosing the integrator, its steps and the filter, so that an answer belongs to the model."""

import math
from dataclasses import replace

import numpy as np

from nsbl.arrays import Flags, Floats
from nsbl.inference.modes.climb import DEPTH, ROUGH, covariance_at
from nsbl.inference.modes.found_modes import climb_all
from nsbl.inference.modes.posterior import Expansion, Posterior, vectors_of
from nsbl.likelihood.filter import Filter
from nsbl.likelihood.scales import Scales
from nsbl.likelihood.scheme import Scheme
from nsbl.likelihood.smoother import smooth

TOLERANCE = 0.25  # standard deviations by which a better scheme may move the answer
_SEARCH_TOLERANCE = 8 * TOLERANCE  # the search need only stay in the right basin
_SWITCH_TOLERANCE = 2 * TOLERANCE  # more than for going back, so that no choice flips to and fro
_RADIANS_IN_A_STEP = 0.35  # RK4's error is then about 1e-4 of the motion, over a radian
_FEW_ROWS = 100  # these say little of how fast the state moves, and are cheap at any cost a row
_EXPLICIT_STEPS = 8  # for stability; beyond, the stiff integrator is the cheaper
_MOST_STEPS = 4e6  # in one pass, which then takes about a second
_TIMED_SUBSTEPS, _TIMED_STEPS = 211, 500_000  # a prime, with which no period keeps in phase
_DRAWS_CHECKED, _ROWS_CHECKED = 32, 200  # enough for a spread or a quantile
_BEYOND_DRAWS = 1.2  # times the outermost draws' distance: a cut-off shows only there
_MOST_OF_THE_TIME = 0.98  # a brief instability does no harm
_MOST_SECOND_ORDER_STATES = 8  # its cost grows as their fourth power


def for_search(filter: Filter, scales: Scales, substeps: int | None) -> Scheme:
    """The scheme to start with, chosen from the record alone. `substeps` is the user's choice."""
    if filter.dynamics.model.is_large:
        return Scheme(substeps or 1, "stiff")
    is_noisy = bool(filter.dynamics.model.noises)
    name = "second-order" if _may_bend(filter) and not is_noisy else "extended"
    if substeps or not filter.schedule.has_steps:
        return Scheme(substeps or 1, filter=name)
    if _is_always_stiff(filter):
        return Scheme(1, "stiff")
    return Scheme(_for_signal(filter, scales), filter=name)


def after_search(filter: Filter, vectors: Floats) -> Scheme | None:
    """A scheme to search again with, if this one was unstable at these modes or everywhere."""
    scheme = filter.scheme
    if not scheme.is_explicit or not filter.schedule.has_steps:
        return None
    if not len(vectors):
        return Scheme(1, "stiff")
    needed = min(_needed(filter, vector[None], 0.5) for vector in vectors)
    wanted = _stable(filter, needed)
    return None if wanted == scheme else wanted


def cheapest(filter: Filter, scales: Scales, vector: Floats) -> Scheme:
    """The coarsest scheme that follows the signal and is stable, whatever its precision."""
    if _is_always_stiff(filter) or filter.dynamics.model.is_map:
        return replace(filter.scheme, substeps=1)
    plain = filter.using(integrator="explicit", substeps=_for_signal(filter, scales))
    return _stable(plain, _needed(filter, vector[None]))


def verified(
    posterior: Posterior, modes: list[Expansion], may_refine: bool
) -> tuple[Posterior, list[Expansion], float]:
    """Refine the steps until they no longer move the mode. Also returns how far they still do."""
    errors: list[float] = []
    tried = [(posterior, modes)]
    while (filter := posterior.filter).schedule.has_steps and not posterior.engine.is_out_of_budget:
        # A function of time can hide between few steps, so it is checked against many more.
        is_timed = filter.dynamics.is_timed and filter.scheme.is_explicit
        affordable = min(_TIMED_SUBSTEPS, _TIMED_STEPS // filter.schedule.steps) | 1
        errors.append(_shift(posterior, modes[0], _halved(filter, affordable * is_timed)))
        # Where a jump in the model makes the likelihood rough, finer steps only reshuffle it.
        is_rough = filter.dynamics.has_kinks and not is_timed
        has_stalled = is_rough and len(errors) > 3 and errors[-1] > 0.5 * errors[-3]
        vectors = vectors_of(posterior.space, modes)
        if has_stalled:
            return *tried[int(np.argmin(errors))], min(errors)
        if errors[-1] < TOLERANCE or not may_refine:
            break
        if not (scheme := _finer(filter, vectors[:1])):
            break
        finer = using(posterior, scheme)
        if not (moved := climb_all(finer, vectors, ROUGH)):
            break
        posterior, modes = finer, moved
        tried.append((posterior, modes))
    return posterior, modes, errors[-1] if errors else 0.0


def with_adequate_filter(
    posterior: Posterior, modes: list[Expansion]
) -> tuple[Posterior, list[Expansion]]:
    """Change to the second-order filter if it disagrees with the extended one."""
    if not (scheme := other_filter(posterior, modes[0])):
        return posterior, modes
    moved = climb_all(other := using(posterior, scheme), vectors_of(posterior.space, modes), ROUGH)
    return (other, moved) if moved else (posterior, modes)


def other_filter(posterior: Posterior, mode: Expansion) -> Scheme | None:
    """The scheme with the other filter, if this mode calls for it."""
    filter = posterior.filter
    if not _may_bend(filter) or posterior.engine.is_out_of_budget:
        return None
    if filter.scheme.filter != "extended":
        plain = replace(filter.scheme, filter="extended")
        return plain if _shift(posterior, mode, plain) < TOLERANCE else None
    better, acting = replace(filter.scheme, filter="second-order"), filter.dynamics.is_acting
    shift = _shift(posterior, mode, better, acting[posterior.space.active])
    return better if shift > _SWITCH_TOLERANCE else None


def if_too_coarse(posterior: Posterior, mode: Expansion) -> Scheme | None:
    """The scheme with halved steps, if they move this mode out of its basin."""
    filter = posterior.filter
    if not filter.schedule.has_steps or filter.scheme.substeps >= _EXPLICIT_STEPS:
        return None
    if filter.dynamics.has_kinks:  # its slopes forecast moves that never come
        return None
    return (
        _halved(filter)
        if _SEARCH_TOLERANCE < _shift(posterior, mode, _halved(filter)) < math.inf
        else None
    )


def error_over_draws(posterior: Posterior, points: Floats) -> float:
    """How far halving the step would move these draws, which may lie far from the mode.

    Moving a Gaussian by s standard deviations changes its log density with a spread of s.
    """
    if not (filter := posterior.filter).schedule.has_steps:
        return 0.0
    some = points[np.linspace(0, len(points) - 1, _DRAWS_CHECKED).astype(int)]
    change = using(posterior, _halved(filter))(some) - posterior(some)
    change = np.nan_to_num(change, neginf=-1e30)
    return float(np.clip(change - np.median(change), -DEPTH, DEPTH).std())


def after_draws(posterior: Posterior, points: Floats, error: float) -> Scheme | None:
    """A scheme with which to draw again, if this one is off by `error`, or fenced the draws in."""
    filter = posterior.filter
    if not filter.schedule.has_steps or not points.size:
        return None
    # A cut-off shows only beyond the draws, so the outermost are taken a little further.
    outermost = points[np.r_[points.argmin(axis=0), points.argmax(axis=0)]]
    space, centre = posterior.space, np.median(points, axis=0)
    probes = np.clip(centre + _BEYOND_DRAWS * (outermost - centre), space.lower, space.upper)
    vectors = space.vectors(np.vstack([centre, probes]))
    if error > _SWITCH_TOLERANCE and not filter.dynamics.has_kinks:
        return _finer(filter, vectors)
    wanted = _stable(filter, _needed(filter, vectors))
    return None if wanted == filter.scheme else wanted


def using(posterior: Posterior, scheme: Scheme) -> Posterior:
    return replace(posterior, likelihood=replace(posterior.filter, scheme=scheme))


def _may_bend(filter: Filter) -> bool:
    """Whether the second-order filter could differ from the extended one, and is affordable."""
    dynamics = filter.dynamics
    model = dynamics.model
    is_small = len(model.own_states) <= _MOST_SECOND_ORDER_STATES and not model.is_large
    if model.is_map or (model.each and model.is_certain):
        return False
    return is_small and not dynamics.is_linear and not dynamics.has_kinks


def _is_always_stiff(filter: Filter) -> bool:
    # In a population, each record has rates of its own.
    longest = max(map(len, filter.schedule.records))
    is_few = (longest if filter.dynamics.model.each else len(filter.schedule.times)) <= _FEW_ROWS
    # Steps that are chosen by their error grow small at each switch.
    return (is_few or filter.schedule.is_uneven) and not filter.dynamics.switches


def _for_signal(filter: Filter, scales: Scales) -> int:
    radians = filter.schedule.spacing * max(channel.frequency for channel in scales.channels)
    return _power_of_two(radians / _RADIANS_IN_A_STEP)


def _power_of_two(least: float) -> int:
    return 1 << math.ceil(math.log2(min(max(least, 1.0), 1e18)))


def _needed(filter: Filter, vectors: Floats, share: float = _MOST_OF_THE_TIME) -> float:
    """The explicit steps between rows that are stable for this share of the first one's path.

    Measurements can hold an unstable step in check, so a finite likelihood does not show this.
    """
    dynamics, n = filter.dynamics, len(filter.dynamics.state)
    if dynamics.model.is_large:
        return math.inf
    own = vectors[:, : len(dynamics.parameters)]
    if not np.isfinite(states := smooth(filter, vectors[0]).mean).all():
        [states] = filter.predictions(vectors[:1]).mean
    _, *along = filter.along(own[0], states, _ROWS_CHECKED)
    slopes = dynamics.evaluate(dynamics.drift_slopes, own[:, None], *along)
    jacobians = np.nan_to_num(slopes, posinf=0, neginf=0).reshape(len(own), -1, n, n)
    # A root's slope soars as its state runs out, and the step stops at zero by itself.
    share = 0.5 if dynamics.levels else share
    rates = np.quantile(np.abs(np.linalg.eigvals(jacobians)).max(axis=2), share, axis=1)
    explicit = filter.scheme if filter.scheme.is_explicit else Scheme()
    return float(rates.max() * filter.schedule.spacing / explicit.stepper.stable_reach)


def _stable(filter: Filter, needed: float) -> Scheme:
    """The present scheme, or the cheapest that has the stability of `needed` explicit steps."""
    scheme = filter.scheme
    if not scheme.is_explicit or needed <= scheme.substeps:
        return scheme
    if needed <= _EXPLICIT_STEPS:
        return replace(scheme, substeps=_power_of_two(needed))
    return Scheme(1, "stiff")


def _halved(filter: Filter, least: int = 1) -> Scheme:
    """The scheme with half the step, and an odd number if time could keep in phase with it."""
    substeps = max(2 * filter.scheme.substeps + filter.dynamics.is_timed, least)
    return replace(filter.scheme, substeps=substeps)


def _finer(filter: Filter, vectors: Floats) -> Scheme | None:
    """The next more accurate scheme, if one is affordable."""
    scheme = filter.scheme
    if (stable := _stable(filter, _needed(filter, vectors))) != scheme:
        return stable
    is_spent = scheme.is_explicit and filter.schedule.steps * scheme.substeps > _MOST_STEPS
    if is_spent or scheme.substeps >= scheme.stepper.most_substeps:
        return None
    return _halved(filter)


def _shift(
    posterior: Posterior, mode: Expansion, scheme: Scheme, which: Flags | None = None
) -> float:
    """How far this scheme moves the mode, or any one of `which`, in standard deviations."""
    other = using(posterior, scheme)
    if not np.isfinite(other(mode.point[None])[0]):
        return math.inf
    change = other.expand(mode.point, mode.steps).gradient
    change = change - posterior.expand(mode.point, mode.steps).gradient
    covariance = covariance_at(posterior.space, mode)
    if which is None:
        return float(np.sqrt(change @ covariance @ change))
    moves = which * np.abs(covariance @ change) / np.sqrt(np.diag(covariance))
    return float(moves.max(initial=0.0))
