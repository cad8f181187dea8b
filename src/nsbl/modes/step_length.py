"""Making sure that an answer belongs to the model, and not to the filter's step."""

import math
from dataclasses import replace

import numpy as np

from nsbl.arrays import Floats
from nsbl.likelihood.filter import Filter
from nsbl.likelihood.scales import Scales
from nsbl.mixtures.gaussian import invert
from nsbl.modes.climb import walled
from nsbl.modes.located import climb_all
from nsbl.modes.multistart import DEPTH
from nsbl.modes.posterior import Expansion, Posterior, vectors_of

STEP_TOLERANCE = 0.25  # standard deviations by which halving the step may move the mode
_MOST_AUTOMATIC_SUBSTEPS = 128
_DRAWS_CHECKED, _ROWS_CHECKED = 32, 100
_RADIANS_IN_A_STEP = 0.35
_STABLE_STEP = 2.0  # the rate times the step; RK4 is unstable beyond 2.8


def finite_at(filter: Filter, vector: Floats, fixed: int | None) -> Filter:
    trial = filter
    while not fixed and trial.substeps <= _MOST_AUTOMATIC_SUBSTEPS and filter.schedule.spacing:
        if np.isfinite(trial(vector[None])[0]):
            return trial
        trial = replace(trial, substeps=2 * trial.substeps)
    return filter


def stable_substeps(filter: Filter, vector: Floats) -> int:
    """Enough for the model's fastest rate along most of the record, and no fewer than now.

    Measurements can hold an unstable step in check, so a finite likelihood does not show this.
    """
    dynamics, n = filter.dynamics, len(filter.dynamics.state)
    if not filter.schedule.spacing:
        return filter.substeps
    [states], _ = filter.predictions(vector[None])
    along = filter.along(vector[: len(dynamics.parameters)], states, _ROWS_CHECKED)
    jacobians = np.nan_to_num(dynamics.evaluate(dynamics.drift_slopes, *along), posinf=0, neginf=0)
    rates = np.abs(np.linalg.eigvals(jacobians.reshape(-1, n, n))).max(axis=1)
    needed = np.median(rates) * filter.schedule.spacing / _STABLE_STEP
    return filter.substeps << math.ceil(math.log2(max(needed / filter.substeps, 1.0)))


def substeps_for_signal(filter: Filter, scales: Scales) -> int:
    radians = filter.schedule.spacing * max(channel.frequency for channel in scales.channels)
    return int(2 ** math.ceil(math.log2(max(radians / _RADIANS_IN_A_STEP, 1.0))))


def least_substeps(filter: Filter, scales: Scales, vector: Floats) -> int:
    """Enough to follow the signal and to be stable, with no regard to the estimates' precision."""
    return stable_substeps(replace(filter, substeps=substeps_for_signal(filter, scales)), vector)


def _filter_of(posterior: Posterior) -> Filter:
    assert isinstance(posterior.likelihood, Filter)
    return posterior.likelihood


def _halved(posterior: Posterior, least: int = 1) -> Posterior:
    """A function of time could keep in phase with doubled steps, so it gets an odd number."""
    filter = _filter_of(posterior)
    substeps = max(2 * filter.substeps + filter.dynamics.is_timed, least)
    return replace(posterior, likelihood=replace(filter, substeps=substeps))


def without_aliases(posterior: Posterior, modes: list[Expansion]) -> list[Expansion]:
    """Near the edge of its stability, RK4 makes a fast decay pass for a slow one.

    That gives a true mode a false twin, which a shorter step leads back to it.
    """
    if len(modes) == 1 or not _filter_of(posterior).schedule.spacing:
        return modes
    finer = climb_all(_halved(posterior), vectors_of(posterior.space, modes), tolerance=0.05)
    return climb_all(posterior, vectors_of(posterior.space, finer or modes), 0.05) or modes


def verify_step(
    posterior: Posterior, modes: list[Expansion], may_refine: bool
) -> tuple[Posterior, list[Expansion], float]:
    """Halve the step until that no longer moves the mode. Returns how far it still does."""
    errors: list[float] = []
    while True:
        filter, space, best = _filter_of(posterior), posterior.space, modes[0]
        if not filter.schedule.spacing:
            return posterior, modes, 0.0
        # A function of time can hide between few steps, so it is checked against many more.
        is_timed = filter.dynamics.is_timed
        affordable = min(211, 500_000 // filter.schedule.steps) | 1
        finer, finest = _halved(posterior), _halved(posterior, affordable * is_timed)
        if not np.isfinite(finer(best.point[None])[0]):
            return posterior, modes, math.inf
        change = finest.expand(best.point, best.steps).gradient
        change = change - posterior.expand(best.point, best.steps).gradient
        errors.append(float(np.sqrt(change @ invert(walled(space, best)[1]) @ change)))
        # Where a jump in the model makes the likelihood rough, finer steps only reshuffle it.
        is_rough = filter.dynamics.has_kinks and not is_timed
        has_stalled = is_rough and len(errors) > 3 and errors[-1] > 0.5 * errors[-3]
        is_spent = (
            filter.substeps >= _MOST_AUTOMATIC_SUBSTEPS
            or filter.schedule.steps * filter.substeps > 4e6
        )
        if errors[-1] < STEP_TOLERANCE or has_stalled or is_spent or not may_refine:
            return posterior, modes, errors[-1]
        posterior, modes = finer, climb_all(finer, vectors_of(space, modes), tolerance=0.05)


def error_over_draws(posterior: Posterior, points: Floats) -> float:
    """How far halving the step would move these draws, which may lie far from the mode.

    Moving a Gaussian by s standard deviations changes its log density with a spread of s.
    """
    if not isinstance(posterior.likelihood, Filter) or not posterior.likelihood.schedule.spacing:
        return 0.0
    some = points[np.linspace(0, len(points) - 1, _DRAWS_CHECKED).astype(int)]
    change = np.nan_to_num(_halved(posterior)(some) - posterior(some), neginf=-1e30)
    return float(np.clip(change - np.median(change), -DEPTH, DEPTH).std())
