"""Log-likelihoods that belong to the model, with the steps refined for each vector in turn."""

import warnings

import numpy as np

from nsbl import limits
from nsbl.arrays import Floats, Integers
from nsbl.likelihood.filter import Filter, Totals

_TOLERANCE = 0.1
_PATIENCE = 16  # substeps: a vector that still diverges is stiff, or has no likelihood
_MOST_STIFF_SUBSTEPS = 16
_LARGE, _ONE_IN, _CLOSE = 64, 8, 0.25  # vectors; the share checked; their range for each reading


def verified(filter: Filter, vectors: Floats) -> Floats:
    """Each vector's log-likelihood with the step halved until that no longer changes it."""
    if not filter.schedule.has_steps:
        return filter(vectors)
    values, pending = np.full(len(vectors), -np.inf), np.arange(len(vectors))
    if not filter.schedule.is_uneven:
        # A function of time can hide between few steps, or keep in phase with doubled ones.
        explicit = filter.using(substeps=15 if filter.dynamics.is_timed else 1)
        pending = _refine(explicit, vectors, values, pending, limits.SUBSTEPS)
    # Without a covariance, fine steps cost little.
    stiff = filter.using(integrator="stiff", substeps=2 if filter.is_certain else 1)
    if unsettled := len(_refine(stiff, vectors, values, pending, _MOST_STIFF_SUBSTEPS)):
        message = (
            f"The log-likelihood of {unsettled} of {len(values)} vectors is unreliable: the model "
            "moves too fast there to be followed from one sample to the next."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return values


def _halved(filter: Filter) -> Filter:
    return filter.using(substeps=2 * filter.scheme.substeps + filter.dynamics.is_timed)


def _outermost_agree(filter: Filter, vectors: Floats, first: Totals) -> bool:
    """In a large batch that lies close together, the step's error is greatest at the edges."""
    if (
        len(vectors) < _LARGE
        or not np.ptp(first.parts, axis=0).sum() < _CLOSE * filter.schedule.observations
    ):
        return False
    table = np.column_stack([vectors, first.parts])
    offsets = np.abs(table - table.mean(axis=0)) / (np.ptp(table, axis=0) + 1e-300)
    # The furthest in each parameter and in each part of the value, and then the next furthest.
    ranked = np.argsort(-offsets, axis=0).ravel()
    count = max(table.shape[1], len(vectors) // _ONE_IN)
    edges = list(dict.fromkeys(ranked.tolist()))[: -(-count // filter.lanes) * filter.lanes]
    change = np.abs(_halved(filter).totals(vectors[edges]).parts - first.parts[edges]).sum(axis=1)
    return bool(change.max() < _TOLERANCE / 2)


def _refine(
    filter: Filter, vectors: Floats, values: Floats, pending: Integers, most: int
) -> Integers:
    """Sets `values` at `pending`, and returns those that this integrator could not settle."""
    is_explicit, schedule = filter.scheme.is_explicit, filter.schedule
    first, given_up = filter.totals(vectors[pending]), []
    parts = first.parts
    if is_explicit and _outermost_agree(filter, vectors, first):
        values[:] = first.log_likelihood
        return pending[:0]
    while len(pending) and (substeps := filter.scheme.substeps) < most:
        filter = _halved(filter)
        finer = filter.totals(vectors[pending])
        is_finite = np.isfinite(finer.log_likelihood)
        values[pending[is_finite]] = finer.log_likelihood[is_finite]
        with np.errstate(invalid="ignore"):
            # Part by part, for their errors can cancel in the sum. A vector that fits badly
            # needs its large misfit to three figures only.
            change = np.abs(finer.parts - parts).sum(axis=1)
            excess = np.maximum(finer.parts[:, 0] - schedule.observations, 0)
            agrees = (change <= _TOLERANCE + 1e-3 * excess) & np.isfinite(change)
        is_lost = ~is_finite & (2 * substeps >= _PATIENCE or not is_explicit)
        given_up.append(pending[is_lost & (is_explicit | finer.is_abandoned)])
        values[pending[is_lost]] = -np.inf
        pending, parts = pending[~agrees & ~is_lost], finer.parts[~agrees & ~is_lost]
    return np.concatenate([pending, *given_up])
