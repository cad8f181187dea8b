"""A record with empty rows between its own, on which to follow the path between them."""

from dataclasses import replace

import numpy as np

from nsbl.arrays import Floats
from nsbl.data.holds import resampled
from nsbl.data.record import Record
from nsbl.equations.model import RESET, RUN_IN, Model


def refined(record: Record, model: Model, count: int) -> Record:
    """With about `count` more rows, if it has fewer than that. A model with totals cannot be."""
    times = record.times
    if len(record) >= count or not np.ptp(times) or model.is_map:
        return record
    grid = times[0] + np.ptp(times) * np.linspace(0, 1, count) ** 1.5  # most happens early
    jumps = times[:-1][
        record.signals[:-1, [model.signals.index(n) for n in model.impulses], 0].any(axis=1)
    ]
    return _with_rows(
        record, model, np.setdiff1d(np.r_[grid[1:-1], jumps + 1e-6 * np.ptp(times)], times)
    )


def subdivided(record: Record, model: Model, longest: float) -> Record:
    """With each interval cut into equal parts of about this length, or less."""
    times = record.times
    parts = np.ceil(np.diff(times) / longest - 0.3).astype(int)
    added = [
        np.linspace(times[r], times[r + 1], parts[r] + 1)[1:-1] for r in np.flatnonzero(parts > 1)
    ]
    return (
        _with_rows(record, model, np.concatenate(added)) if added and not model.is_map else record
    )


def _with_rows(record: Record, model: Model, added: Floats) -> Record:
    times = record.times
    signals = np.zeros((len(added), len(model.signals), 4))
    for index, name in enumerate(model.signals):
        if name not in (*model.impulses, model.settling, RESET, RUN_IN):
            signals[:, index] = resampled(times, record.signals[:, index], added)
    blank = np.full((len(added), record.observed.shape[1]), np.nan)
    order = np.argsort(np.r_[times, added], kind="stable")
    return replace(
        record,
        times=np.r_[times, added][order],
        observed=np.concatenate([record.observed, blank])[order],
        signals=np.concatenate([record.signals, signals])[order],
    )
