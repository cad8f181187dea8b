"""Restarts that no climb reaches and chance seldom hits, proposed from the best mode so far.

Each is a batch of vectors, and the search climbs from the best one of each batch.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from nsbl.arrays import Floats
from nsbl.equations.waves import waves
from nsbl.inference.modes.spectral_lines import lines
from nsbl.likelihood.filter import Filter

_PHASES = np.arange(-3, 5) * np.pi / 4  # one lies within the basin of any phase
_SCANS = (np.geomspace(1e-7, 1e7, 112), np.geomspace(0.7, 1.4, 112))  # factors, coarse and fine
_BANDS = 8  # of delays, each within a factor of about two
_MOST_SCANNED = 8  # parameters, each of which costs two climbs
_ALIKE = 1e3  # in size: parameters further apart than this are of different kinds


def to_lines(filter: Filter, best: Floats, centre: Floats) -> Iterator[Floats]:
    """Put each unknown frequency on a spectral line, from the best mode and from the centre."""
    model = filter.dynamics.model
    for wave in waves(model):
        for frequency, base in itertools.product(lines(filter, best, wave), (best, centre)):
            copies = np.tile(base, (len(_PHASES) if wave.phase else 1, 1))
            copies[:, model.parameter_names.index(wave.frequency)] = frequency
            if wave.phase:
                copies[:, model.parameter_names.index(wave.phase)] = _PHASES
            yield copies


def across_delays(filter: Filter, best: Floats, centre: Floats) -> Iterator[Floats]:
    """Scan each unknown delay over the record, a band at a time: each cycle back is a mode."""
    dynamics, schedule = filter.dynamics, filter.schedule
    longest = max(float(np.ptp(record.times)) for record in schedule.records)
    bands = np.split(np.geomspace(schedule.spacing / 2 or 1, longest / 2 or 1, 16 * _BANDS), _BANDS)
    for length in dict.fromkeys(x for x in dynamics.lengths if x in dynamics.parameters):
        for band, base in itertools.product(bands, (best, centre)):
            copies = np.tile(base, (len(band), 1))
            copies[:, dynamics.parameters.index(length)] = band
            yield copies


def across_decades(filter: Filter, best: Floats) -> Iterator[Floats]:
    """Scan each parameter over many decades, for a stiff model, whose sizes mislead."""
    dynamics = filter.dynamics
    is_own = [p.kind in ("free", "positive") for p in dynamics.model.parameters]
    columns = np.flatnonzero(dynamics.is_acting & is_own)[:_MOST_SCANNED]
    for column, factors in itertools.product(columns, _SCANS):
        copies = np.tile(best, (len(factors), 1))
        copies[:, column] *= factors
        yield copies


def trades(filter: Filter, best: Floats) -> Floats:
    """Copies of `best` in which two of the user's parameters have exchanged their sizes."""
    dynamics = filter.dynamics
    is_own = [not parameter.is_added for parameter in dynamics.model.parameters]
    own = np.flatnonzero(dynamics.is_acting & is_own & (best[: len(is_own)] != 0))
    pairs = [
        (i, j)
        for i, j in itertools.combinations(own, 2)
        if 1 / _ALIKE < abs(best[i] / best[j]) < _ALIKE
    ]
    traded = np.tile(best, (len(pairs), 1))
    for vector, (i, j) in zip(traded, pairs, strict=True):
        vector[[i, j]] = np.copysign(best[[j, i]], best[[i, j]])
    return traded
