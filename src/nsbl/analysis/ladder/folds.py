"""Two halves of the data, interleaved, so that each holds every amplitude that was recorded."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from nsbl.analysis.noise.bench import Bench, Window
from nsbl.arrays import Flags
from nsbl.inference.modes.posterior import Posterior

_STRETCHES = 8  # of all the data
_LEAST_OBSERVATIONS = 40  # in a stretch, whose start must be inferred anew
_MOST_OBSERVATIONS = 6000  # in a half: more would not change which terms matter


@dataclass(frozen=True)
class Fold:
    posterior: Posterior
    is_held_out: Flags  # of every row of the records


def folds(bench: Bench) -> list[Fold]:
    records = bench.setup.records
    counts = [int(np.isfinite(r.observed[:: r.stride]).any(axis=1).sum()) for r in records]
    # With few stretches, one half may hold all that happens.
    if min(np.median(counts) / 2, sum(counts) / _STRETCHES) < _LEAST_OBSERVATIONS:
        return [_alternate_rows(bench, half) for half in (0, 1)]
    length = np.clip(sum(counts) / _STRETCHES, _LEAST_OBSERVATIONS, _MOST_OBSERVATIONS / 4)
    halves: tuple[list[Window], list[Window]] = ([], [])
    for index, (record, count) in enumerate(zip(records, counts, strict=True)):
        edges = np.linspace(0, len(record), max(2, round(count / length)) + 1).astype(int)
        edges[:-1] -= edges[:-1] % record.stride
        for number, (first, end) in enumerate(itertools.pairwise(edges.tolist()), start=index):
            halves[number % 2].append((index, first, end))
    every = max(1, round(sum(counts) / (2 * _MOST_OBSERVATIONS)))
    return [_stretches(bench, [w for w in half[::every] if w[2] > w[1]]) for half in halves]


def _stretches(bench: Bench, windows: list[Window]) -> Fold:
    firsts = np.cumsum([0, *map(len, bench.setup.records)])
    is_held_out = np.ones(firsts[-1], dtype=bool)
    for index, first, end in windows:
        is_held_out[firsts[index] + first : firsts[index] + end] = False
    return Fold(bench.on(windows).posterior(bench.setup), is_held_out)


def _alternate_rows(bench: Bench, half: int) -> Fold:
    """Short records cannot spare the rows that new starts would take."""
    setup, whole = bench.setup, bench.posterior(bench.setup)
    records, flags = [], []
    for record, used in zip(setup.records, setup.used, strict=True):
        is_seen = np.isfinite(used.observed).any(axis=1)
        is_fitted = is_seen & (np.cumsum(is_seen) % 2 == half)
        records.append(replace(used, observed=np.where(is_fitted[:, None], used.observed, np.nan)))
        flags.append(~np.isin(record.times, used.times[is_fitted]))
    filter = setup.filter_on(records, bench.starts, whole.filter.scheme)
    return Fold(replace(whole, likelihood=filter), np.concatenate(flags))
