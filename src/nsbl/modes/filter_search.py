"""Finding the modes of a model given by equations, and settling the filter's details there."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nsbl.arrays import Floats
from nsbl.errors import FitError
from nsbl.execution.engine import Engine
from nsbl.likelihood.filter import Filter, Starts
from nsbl.likelihood.smoother import smooth
from nsbl.mixtures.student import StudentMixture
from nsbl.model.priors import Parameter
from nsbl.modes.climb import laplace
from nsbl.modes.first_search import first_search
from nsbl.modes.hints import hinted_parameters
from nsbl.modes.initial_states import recentred
from nsbl.modes.located import Located, climb_all, under_wide_priors
from nsbl.modes.posterior import Expansion, Posterior, vectors_of
from nsbl.modes.space import Space, with_heavy_tails
from nsbl.modes.step_length import finite_at, verify_step, without_aliases
from nsbl.modes.term_sizes import natural_sizes
from nsbl.modes.twins import without_twins
from nsbl.problem.study import Study
from nsbl.records.excerpt import excerpt
from nsbl.records.record import Record
from nsbl.sampling.convergence import Report

_EXCERPT_ROWS = 2500


def locate_filter(
    study: Study, substeps: int | None, engine: Engine, rng: np.random.Generator, report: Report
) -> Located:
    """A model that fits badly can gain by letting the filter all but diverge at an outlier.

    Such a mode does not survive a shorter step, so the search begins again with shorter ones.
    """
    for shortening in (1,) if substeps else (1, 2, 4):
        located = _locate_once(study, substeps, shortening, engine, rng, report)
        if math.isfinite(located.step_error):
            break
    return located


def _locate_once(
    study: Study,
    substeps: int | None,
    shortening: int,
    engine: Engine,
    rng: np.random.Generator,
    report: Report,
) -> Located:
    model = study.model
    parameters, count = hinted_parameters(study), len(model.parameters)
    for records in _attempts(study):
        vectors, steps = first_search(
            study, records, parameters, substeps, shortening, engine, rng, report
        )
        filter = finite_at(replace(study.filter, substeps=steps), vectors[0], substeps)
        if np.isfinite(filter(vectors[:1])[0]):
            break
    report("on all the data")
    # The modes may need different initial states, and all of them must stay possible.
    vectors, shifts = vectors[:, :count], vectors[:, count + len(model.states) :]
    sd = np.maximum(filter.starts.sd, np.ptp(shifts, axis=0))
    filter = replace(filter, starts=Starts(filter.starts.mean + shifts[0], sd))
    if len(vectors) == 1:
        filter = recentred(filter, vectors)

    sizes = _sizes(study, filter, vectors[0])
    posterior = Posterior(Space(with_heavy_tails(parameters, sizes), sizes), filter, engine)
    modes = climb_all(posterior, vectors, tolerance=0.05)
    if not modes:
        raise FitError(
            "The model fits a part of the data, but the filter diverges on the whole. Add process "
            "noise (+ sigma*xi), or look for a gap or a jump in the record."
        )
    modes, twins = without_twins(posterior, without_aliases(posterior, modes), parameters)
    report("checking the step")
    return replace(settled(study, posterior, modes, parameters, substeps is None, rng), twins=twins)


def settled(
    study: Study,
    posterior: Posterior,
    modes: list[Expansion],
    parameters: Sequence[Parameter],
    may_refine: bool,
    rng: np.random.Generator,
) -> Located:
    """With the step, the initial states and the wide priors fixed to suit these modes."""
    posterior, modes, error = verify_step(posterior, modes, may_refine)
    assert isinstance(posterior.likelihood, Filter)

    space = posterior.space
    vectors = vectors_of(space, modes)
    around = StudentMixture(laplace(space, modes)).draw(32, rng)
    around = space.vectors(around[np.isfinite(posterior(around))][:6])
    filter = recentred(posterior.likelihood, np.vstack([vectors, around]))
    sizes = _sizes(study, filter, vectors[0])
    wide = under_wide_priors(parameters, sizes, vectors, filter, posterior.engine, posterior.weight)
    return Located(*wide, parameters, step_error=error)


def _attempts(study: Study) -> list[list[Record]]:
    """An excerpt first. It may miss an excursion, on which a model fitted to it then diverges."""
    if study.model.is_static or sum(map(len, study.used)) <= _EXCERPT_ROWS:
        return [study.used]
    return [excerpt(study.used, study.scales.frequency, _EXCERPT_ROWS), study.used]


def _sizes(study: Study, filter: Filter, vector: Floats) -> Floats:
    states = smooth(filter, vector).mean
    if not np.isfinite(states).all():
        return study.scales.parameters
    return natural_sizes(filter, vector, states, study.scales)
