"""Guessing which columns drive the others, by Granger's test (Econometrica 37, 1969)."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nsbl.arrays import Floats

_LAGS, _ROWS_FOR_A_WEIGHT = 6, 20
_LEADS, _ONE_WAY = 0.5, 5.0  # in log variance; and times what the others tell of it


def drivers_among(columns: Mapping[str, Floats]) -> Iterator[str]:
    """Those whose past tells much of the others, while theirs tells little of it."""
    table = np.column_stack(list(columns.values()))
    table = table[~np.isnan(table).any(axis=1)]
    if not 1 < len(columns) <= len(table) / (_LAGS * _ROWS_FOR_A_WEIGHT):
        return
    windows = sliding_window_view(table - table.mean(axis=0), _LAGS + 1, axis=0)

    def misfit(column: int, sources: list[int]) -> float:
        past, now = windows[:, sources, :-1].reshape(len(windows), -1), windows[:, column, -1]
        return float(np.log(np.var(now - past @ np.linalg.lstsq(past, now)[0]) + 1e-300))

    every = list(range(len(columns)))
    for own, name in enumerate(columns):
        others = [k for k in every if k != own]
        tells = max(misfit(k, others) - misfit(k, every) for k in others)
        if tells > max(_LEADS, _ONE_WAY * (misfit(own, [own]) - misfit(own, every))):
            yield name
