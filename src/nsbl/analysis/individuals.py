"""The posterior of each record's own parameters (its random effects), under a fitted population."""

from functools import partial
from typing import Any

import numpy as np

from nsbl.analysis.fitted_model import FittedModel
from nsbl.arrays import Floats
from nsbl.likelihood.population import PopulationFilter
from nsbl.streams import fixed_stream

# Draws of the population, each of which costs a search, and the cheap draws of a record's values
# under each.
_VECTORS, _REPEATS = 200, 10


def own_values(fitted: FittedModel, draws: Floats) -> dict[str, list[dict[str, Any]]]:
    """Summarise each record's value of each parameter, allowing for the population's doubt."""
    filter, rng = fitted.filter, fixed_stream()
    if not isinstance(filter, PopulationFilter):
        return {}
    vectors = np.vstack([fitted.estimate, draws[:: max(1, len(draws) // _VECTORS)]])
    found, values_of = filter.individuals(vectors), partial(filter.own_values, vectors)
    values = np.concatenate([values_of(found.drawn(rng)) for _ in range(_REPEATS)])
    table, likeliest = {}, values_of(found.random_effects)[0]
    for own, rows, best in zip(fitted.written.each, values.T, likeliest.T, strict=True):
        rows, best = (np.exp(rows), np.exp(best)) if own.is_log else (rows, best)
        table[own.name] = [
            {
                "record": record.name,
                "estimate": estimate,
                "mean": row.mean(),
                "sd": row.std(ddof=1),
                "interval": np.quantile(row, [0.025, 0.975]).tolist(),
            }
            for record, row, estimate in zip(filter.schedule.records, rows, best, strict=True)
        ]
    return table
