"""Forecasts: the model runs on its inputs alone, from the state that the filter had reached.

Nothing here asks what kind of problem it is. Doses, totals and conditions are in the record's
signals, and a regression is a model with no state.
"""

from dataclasses import replace

import numpy as np

from nsbl.arrays import Floats
from nsbl.likelihood.filter import Filter
from nsbl.likelihood.population import PopulationFilter
from nsbl.likelihood.schedule import Schedule

_UPDATES = 24  # of a record's own values: each costs a search, so a long record gets no more


def filtered_states(
    filter: Filter,
    vectors: Floats,
    rows: tuple[int, int],
    rng: np.random.Generator | None = None,
    widening: float = 1.0,
) -> Floats:
    """Each row's state given the rows before, (vectors, rows, states). With `rng`, a draw of it.

    `rows` are the first and the last of a record that are wanted. A population's own values are
    inferred anew at rows between those, so that they too know nothing of what is to be forecast.
    """
    schedule, model = filter.schedule, filter.dynamics.model
    positions = np.concatenate([np.arange(len(record)) for record in schedule.records])
    states = np.full((len(vectors), len(positions), len(model.states)), np.nan)
    cuts = np.unique(np.linspace(*rows, _UPDATES if model.each else 1, dtype=int))
    for cut in cuts if model.states else ():
        random_effects = None
        if isinstance(filter, PopulationFilter):
            heads = [record.without(np.arange(len(record)) >= cut) for record in schedule.records]
            found = replace(filter, schedule=Schedule(model, heads)).individuals(vectors)
            random_effects = found.drawn(rng) if rng else found.random_effects
        moments, later = filter.predictions(vectors, random_effects), positions >= cut
        later |= bool(model.pasts) and cut == cuts[0]  # the earlier rows are the forecasts' past
        states[:, later] = moments.mean[:, later]
        if rng:
            known = moments.covariance[:, later] / moments.swelling[:, later, None, None]
            states[:, later] += widening * _normal_offsets(known, rng)
    return states


def _normal_offsets(covariances: Floats, rng: np.random.Generator) -> Floats:
    """A draw for each vector and row, from the row's median covariance, which may be singular."""
    usual = np.median(np.nan_to_num(covariances, posinf=0.0, neginf=0.0), axis=0)
    sizes = np.sqrt(np.maximum(np.einsum("rii->ri", usual), 1e-300))
    values, axes = np.linalg.eigh(np.clip(usual / sizes[:, :, None] / sizes[:, None, :], -1, 1))
    normals = np.sqrt(np.maximum(values, 0.0)) * rng.standard_normal(covariances.shape[:3])
    return np.asarray(sizes * np.einsum("rij,nrj->nri", axes, normals))
