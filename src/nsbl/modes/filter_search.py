"""Finding the modes of a model given by equations, and settling the filter's details there."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nsbl import limits
from nsbl.arrays import Floats
from nsbl.errors import FitError
from nsbl.execution.engine import Engine
from nsbl.likelihood.filter import Filter, Starts
from nsbl.likelihood.smoother import smooth
from nsbl.mixtures.gaussian import invert
from nsbl.mixtures.student import StudentMixture
from nsbl.model.priors import Parameter
from nsbl.modes.climb import laplace
from nsbl.modes.hints import hinted_parameters
from nsbl.modes.initial_states import recentred
from nsbl.modes.located import Located, climb_all, under_wide_priors
from nsbl.modes.posterior import Expansion, Posterior, vectors_of
from nsbl.modes.slack import Loosened
from nsbl.modes.space import Space, with_heavy_tails
from nsbl.modes.step_length import finite_at, stable_substeps, verify_step, without_aliases
from nsbl.modes.term_sizes import natural_sizes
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
        vectors, steps = _first_search(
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
    modes, twins = _without_twins(posterior, without_aliases(posterior, modes), parameters)
    report("checking the step")
    posterior, modes, error = verify_step(posterior, modes, may_refine=substeps is None)
    assert isinstance(posterior.likelihood, Filter)

    space = posterior.space
    vectors = vectors_of(space, modes)
    around = StudentMixture(laplace(space, modes)).draw(32, rng)
    around = space.vectors(around[np.isfinite(posterior(around))][:6])
    filter = recentred(posterior.likelihood, np.vstack([vectors, around]))
    sizes = _sizes(study, filter, vectors[0])
    return Located(
        *under_wide_priors(parameters, sizes, vectors, filter, engine), parameters, twins, error
    )


def _first_substeps(filter: Filter, study: Study) -> int:
    radians = filter.schedule.spacing * max(channel.frequency for channel in study.scales.channels)
    return int(2 ** math.ceil(math.log2(max(radians / 0.35, 1.0))))


def _attempts(study: Study) -> list[list[Record]]:
    """An excerpt first. It may miss an excursion, on which a model fitted to it then diverges."""
    if study.model.is_static or sum(map(len, study.used)) <= _EXCERPT_ROWS:
        return [study.used]
    return [excerpt(study.used, study.scales.frequency, _EXCERPT_ROWS), study.used]


def _first_search(
    study: Study,
    records: Sequence[Record],
    parameters: Sequence[Parameter],
    substeps: int | None,
    shortening: int,
    engine: Engine,
    rng: np.random.Generator,
    report: Report,
) -> tuple[Floats, int]:
    """The modes, and the substeps with which they were found."""
    filter = study.filter_on(records)
    steps = first = substeps or shortening * _first_substeps(filter, study)
    is_fixed = bool(substeps) or study.model.is_static
    while True:
        filter = replace(filter, substeps=steps)
        loosened = Loosened(filter, parameters, study.scales, engine)
        if len(vectors := loosened.search(rng, report)):
            steps = min(stable_substeps(filter, vector) for vector in vectors)
            if is_fixed or steps == filter.substeps:
                return vectors, filter.substeps
        elif loosened.has_followed and (is_fixed or steps > first):
            raise FitError(
                "The model can follow the data only with more process noise than it has. Add "
                "some to each equation (+ sigma*xi), offer the terms it lacks, or give starts."
            )
        else:
            steps *= 4
        if is_fixed or steps > limits.SUBSTEPS:
            break
    if study.model.is_static:
        raise FitError(
            "The model has no finite value at any point tried. Look for a division by zero or the "
            'log or root of a negative number, or give starts: { prior = "free", start = 2.5 }.'
        )
    raise FitError(
        f"The filter diverged or was unstable from every start, with up to {filter.substeps} steps "
        "between samples. The model may be too stiff: replace its fastest state by its "
        "equilibrium, or raise substeps if it is set under [fit]. Otherwise check the units of "
        "time and the known values, give [initial] for hidden states, or add process noise "
        "(+ sigma*xi)."
    )


def _sizes(study: Study, filter: Filter, vector: Floats) -> Floats:
    states = smooth(filter, vector).mean
    if not np.isfinite(states).all():
        return study.scales.parameters
    return natural_sizes(filter, vector, states, study.scales)


def _without_twins(
    posterior: Posterior, modes: list[Expansion], parameters: Sequence[Parameter]
) -> tuple[list[Expansion], list[str]]:
    """Of modes that predict alike and that no prior tells apart, keep one: their mean is useless.

    The one kept is nearest the user's starting values or, without any, the most positive.
    """
    if len(modes) == 1:
        return modes, []
    filter, space = posterior.likelihood, posterior.space
    assert isinstance(filter, Filter)
    vectors = vectors_of(space, modes)
    errors = filter.standardised_errors(vectors)
    wishes = np.array(
        [
            abs(v) if p.start is None else p.start
            for p, v in zip(parameters, vectors[0], strict=True)
        ]
    )
    weights = np.array([0.01 if p.start is None else 1.0 for p in parameters])
    misses = np.abs(vectors - wishes) / (np.abs(vectors) + np.abs(wishes) + 1e-300) @ weights
    kept: list[int] = []
    twins: set[str] = set()
    for index in np.argsort(misses, kind="stable").tolist():
        for other in kept:
            sd = np.sqrt(np.diag(invert(modes[other].curvature)))
            is_apart = np.abs(modes[index].point - modes[other].point) > 2 * sd
            differ = list(itertools.compress(parameters, is_apart))
            is_alike = np.sum((errors[..., index] - errors[..., other]) ** 2) < 1
            if is_alike and differ and all(parameter.kind != "prior" for parameter in differ):
                twins |= {parameter.name for parameter in differ}
                break
        else:
            kept.append(index)
    return [modes[index] for index in sorted(kept)], sorted(twins)
