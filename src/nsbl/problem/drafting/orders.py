"""Guessing whether a reading needs a second derivative."""

from collections.abc import Sequence

import numpy as np

from nsbl.arrays import Floats

_EXPLAINED = 0.8  # of the rate's variance, beyond its noise
_LEAST_WINDOWS = 30
_KNOCKED = 0.02  # of the windows, which may hold a shock or a spike, and are left out


def is_first_order(reading: Floats, columns: Sequence[Floats], times: Floats) -> bool:
    """Whether its rate is a function of the `columns`, which hold the readings and the inputs.

    An oscillator passes each place in both directions, so its rate is not. Rates are taken over
    windows, in which the noise is small beside the change.
    """
    table = np.column_stack([times, reading, *columns])
    table = table[~np.isnan(table).any(axis=1)]
    times, reading, values = table[:, 0], table[:, 1], table[:, 2:]
    values = (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300)
    pairs = [values[:, i] * values[:, j] for i in range(values.shape[1]) for j in range(i + 1)]
    terms = np.column_stack([np.ones(len(values)), values, *pairs, values**3])
    if len(table) < 2 * terms.shape[1] + 2:
        return True
    noise = np.median(np.abs(np.diff(reading, 3))) / (0.6745 * 20**0.5)
    width = 1
    while (
        width * _LEAST_WINDOWS < len(table)
        and np.std(reading[width:] - reading[:-width]) < 10 * noise
    ):
        width *= 2
    gaps = np.diff(times)[:, None]
    areas = np.cumsum(np.r_[0 * terms[:1], gaps * (terms[1:] + terms[:-1]) / 2], axis=0)
    breaks = np.cumsum(np.r_[0, gaps[:, 0] < 0])
    is_whole = breaks[width:] == breaks[:-width]  # within one run
    changes, design = ((x[width:] - x[:-width])[is_whole] for x in (reading, areas))
    left = changes - design @ np.linalg.lstsq(design, changes)[0]
    is_usual = np.abs(left) <= np.quantile(np.abs(left), 1 - _KNOCKED)
    changes, design = changes[is_usual], design[is_usual]
    left = changes - design @ np.linalg.lstsq(design, changes)[0]
    return bool(np.mean(left**2) - 2 * noise**2 < (1 - _EXPLAINED) * np.mean(changes**2))
