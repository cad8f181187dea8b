"""The log-likelihood term by term at the posterior draws, as leave-one-out validation needs it.

The terms are those of the prediction error decomposition (Harvey, Forecasting, Structural Time
Series Models and the Kalman Filter, 1989): each row's log density, given its record's earlier rows.
"""

import math
from dataclasses import dataclass

import numpy as np

from nsbl.analysis.fitted_model import FittedModel
from nsbl.arrays import Floats, Integers
from nsbl.likelihood.filter import Filter
from nsbl.likelihood.lanes import thread_count
from nsbl.output.contents import Contents
from nsbl.problem.setup import FitSetup

_BLOCKS = 200  # enough for the standard error of a sum, and few enough for a small file
_MOST_WORK = 1e9  # operations: some hundredths of a second. Beyond it, the least draws are used
_MOST_TERMS = 1_000_000  # over all draws: a few megabytes
_LEAST_DRAWS = 400  # for Pareto smoothing to have a tail to fit
_ERRORS_AT_ONCE = 250_000  # so that their table stays in the processor's cache


@dataclass(frozen=True)
class Pointwise:
    """The log-likelihood of each block of consecutive rows. No block spans two records."""

    values: Floats  # (chains, draws, blocks)
    draws: Integers  # their positions in the posterior's chains
    records: Integers  # of each block
    readings: Integers  # how many the fit used in each block


def pointwise(contents: Contents, fitted: FittedModel) -> Pointwise:
    """At every posterior draw or, if that would be slow or large, at evenly spaced ones."""
    filter, schedule = fitted.filter, fitted.filter.schedule
    rows = np.flatnonzero(schedule.is_observed)
    firsts = np.unique(_blocks(fitted.setup)[rows], return_index=True)[1]
    chains, length, own = contents.after.shape
    is_quick = chains * length * filter.cost < _MOST_WORK
    count = max(_MOST_TERMS / len(firsts) if is_quick else 0, _LEAST_DRAWS)
    draws = np.linspace(0, length - 1, min(math.ceil(count / chains), length)).round().astype(int)
    vectors = np.tile(fitted.estimate, (chains, len(draws), 1))
    vectors[..., :own] = contents.after[:, draws]
    if contents.unknowns is not None:  # an earlier release kept only their estimate
        vectors[..., own:] = contents.unknowns[:, draws]
    distinct, copies = np.unique(vectors.reshape(-1, vectors.shape[2]), axis=0, return_inverse=True)
    lanes = filter.lanes * thread_count()
    step = lanes * max(1, _ERRORS_AT_ONCE // (lanes * filter.innovation_count))
    parts = [
        _terms(filter, distinct[at : at + step], firsts) for at in range(0, len(distinct), step)
    ]
    values = np.vstack(parts)[copies.reshape(chains, -1)]
    values += np.add.reduceat(schedule.log_constants[rows], firsts)
    # A draw that was widened may diverge, and one such value would spoil every sum.
    is_sound = np.isfinite(values).all(axis=(0, 2))
    records = np.searchsorted(schedule.bounds, rows[firsts], side="right") - 1
    readings = np.add.reduceat(schedule.present[rows].sum(axis=1), firsts)
    return Pointwise(values[:, is_sound], draws[is_sound], records, readings)


def _terms(filter: Filter, vectors: Floats, firsts: Integers) -> Floats:
    """(vectors, blocks), without their constants. `firsts` counts in observed rows."""
    with np.errstate(all="ignore"):
        totals, (errors, logs) = filter.innovations(vectors)
        misfits = errors**2 * np.exp(-logs) + logs
        sums = np.add.reduceat(misfits, firsts * len(filter.dynamics.outputs))
    return np.where(np.isfinite(totals), -0.5 * sums, np.nan).T


def _blocks(setup: FitSetup) -> Integers:
    """The block of each row that the filter runs over. In a population it is the record.

    They are counted on the rows as they were read, so that fits of the same data agree on them.
    """
    read = [~np.isnan(record.observed).all(axis=1) for record in setup.records]
    total = sum(int(is_read.sum()) for is_read in read)
    size = total if setup.model.each else math.ceil(total / _BLOCKS)
    blocks, first = [], 0
    for record, used, is_read in zip(setup.records, setup.used, read, strict=True):
        own = first + np.maximum(np.cumsum(is_read) - 1, 0) // size
        blocks.append(own if len(used) == len(record) else own[:: setup.prepared(record).stride])
        first = own[-1] + 1
    return np.concatenate(blocks)
