"""Inferring each record's initial state, where [initial] does not give it.

The filter integrates the initial state out under a normal prior. A very wide one would be
honest, but makes the first steps linearise far from the truth, an error that a model with little
process noise never forgets. So the prior is centred on the smoothed estimate, and made ten times
as wide as that estimate's error: the data are then counted twice by one part in a hundred.
"""

from dataclasses import replace

import numpy as np

from nsbl.arrays import Floats
from nsbl.likelihood.filter import Filter, Starts
from nsbl.likelihood.schedule import Schedule
from nsbl.likelihood.smoother import smooth

_INFLATION = 10.0  # times the estimate's error, as above
_HEAD_OBSERVATIONS = 300  # later ones say little about the start


def recentred(filter: Filter, vectors: Floats) -> Filter:
    """Centre the starts' prior on the first vector's estimate. Given more, narrow it too."""
    model, schedule = filter.dynamics.model, filter.schedule
    if filter.starts.is_population or all(state in model.initial for state in model.own_states):
        return filter
    length = _HEAD_OBSERVATIONS * len(schedule.times) // int(schedule.is_observed.sum())
    heads = replace(filter, schedule=Schedule(model, [r.part(0, length) for r in schedule.records]))
    firsts = heads.schedule.bounds[:-1]
    path = smooth(heads, vectors[0])
    if not (np.isfinite(path.mean).all() and np.isfinite(path.sd).all()):
        return filter
    mean = path.mean[firsts]
    sd = np.maximum(filter.starts.sd, path.mean.std(axis=0))
    others = [smooth(heads, vector).mean[firsts] for vector in vectors[1:]]
    if others := [other for other in others if np.isfinite(other).all()]:
        variance = path.sd[firsts] ** 2 + np.mean((np.array(others) - mean) ** 2, axis=0)
        sd = np.clip(_INFLATION * np.sqrt(variance), 1e-6 * sd, sd)
    moved = replace(filter, starts=replace(filter.starts, mean=mean, sd=sd))
    # A wider prior is lower at its peak. That must not keep one that pins the start in place.
    with np.errstate(all="ignore"):
        allowed = 1 + np.log(np.fmax(sd / filter.starts.sd, 1.0)).sum(axis=1)
    if moved(vectors[:1])[0] > (least := filter(vectors[:1])[0] - allowed.sum()):
        return moved
    # The smoother is linear, and on a wild record its estimate can be the worse start.
    is_better = np.c_[
        _by_record(heads, moved.starts, vectors[0])
        > _by_record(heads, filter.starts, vectors[0]) - allowed
    ]
    mean, sd = (
        np.where(is_better, mean, filter.starts.mean),
        np.where(is_better, sd, filter.starts.sd),
    )
    mixed = replace(filter, starts=replace(filter.starts, mean=mean, sd=sd))
    return mixed if mixed(vectors[:1])[0] > least else filter


def _by_record(filter: Filter, starts: Starts, vector: Floats) -> Floats:
    """Each record's own log-likelihood from these starts."""
    values = []
    for record, mean, sd in zip(filter.schedule.records, starts.mean, starts.sd, strict=True):
        schedule = Schedule(filter.dynamics.model, [record])
        alone = replace(filter, schedule=schedule, starts=Starts(mean[None], sd[None]))
        values.append(alone(vector[None])[0])
    return np.array(values)
