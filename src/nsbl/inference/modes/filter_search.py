"""Finding the modes of a model given by equations, and settling the filter's details there."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from nsbl.arrays import Floats
from nsbl.data.excerpt import excerpt
from nsbl.data.record import Record
from nsbl.equations.disturbances import Disturbance, Unknown
from nsbl.equations.priors import Parameter
from nsbl.errors import FitError, listing
from nsbl.inference.execution.engine import Engine
from nsbl.inference.mixtures.student import StudentMixture
from nsbl.inference.modes import numerics
from nsbl.inference.modes.climb import ROUGH, laplace
from nsbl.inference.modes.found_modes import FoundModes, centre_of, climb_all, under_wide_priors
from nsbl.inference.modes.hints import hinted_parameters
from nsbl.inference.modes.individuals import some_of, with_individuals
from nsbl.inference.modes.initial_states import recentred
from nsbl.inference.modes.posterior import Expansion, Posterior, vectors_of
from nsbl.inference.modes.slack import RoughModes, SlackSearch
from nsbl.inference.modes.space import Space, with_heavy_tails
from nsbl.inference.modes.term_sizes import natural_sizes
from nsbl.inference.modes.twins import without_twins
from nsbl.inference.modes.wide_search import wide_search
from nsbl.inference.sampling.convergence import ProgressCallback
from nsbl.likelihood.filter import Filter, Starts
from nsbl.likelihood.population import PopulationFilter
from nsbl.likelihood.smoother import smooth
from nsbl.problem.schema import FitSettings
from nsbl.problem.setup import FitSetup

_EXCERPT_ROWS = 2500  # some tens of cycles, which show every large term
_SHARE = 0.5  # of the budget, so that the rest is left for the noise and for sampling
_VANISHED = 1e-9  # of the usual noise: no sensor is so much better at some readings
_NEARBY_DRAWS, _NEARBY_KEPT = 32, 6  # their initial states show how wide that prior must stay


def locate_filter(
    setup: FitSetup,
    settings: FitSettings,
    engine: Engine,
    rng: np.random.Generator,
    report: ProgressCallback,
    near: Mapping[str, float] | None = None,
) -> tuple[FitSetup, FoundModes]:
    """Find the modes of the full model, with no starts but any that are `near`.

    If the model follows the data only with slack, the setup that is returned has that. So it has
    while its laws are still to be found.
    """
    starts, may_refine = near or {}, settings.substeps is None and not setup.is_sketch
    parameters = [replace(p, start=starts.get(p.name, p.start)) for p in hinted_parameters(setup)]
    for records in _attempts(setup):
        with engine.budget.at_most(_SHARE * engine.budget.left):
            found = _search(setup, records, parameters, settings, engine, rng, report)
        if setup.model.each:
            found = _as_a_population(setup, found, parameters, engine, report)
        loose, vectors, filter = _on_all_rows(setup, found)
        if may_refine and not np.isfinite(filter(vectors[:1])[0]):
            filter = replace(
                filter, scheme=numerics.after_search(filter, vectors[:0]) or filter.scheme
            )
        if np.isfinite(filter(vectors[:1])[0]):
            break
    report("on all the data")
    setup, parameters = loose, [*parameters, *loose.model.parameters[len(parameters) :]]
    if len(vectors) == 1:  # the records that the excerpt left out have only a guess at their start
        filter = recentred(filter, vectors)

    sizes = _sizes(setup, filter, vectors[0])
    posterior = Posterior(Space(with_heavy_tails(parameters, sizes), sizes), filter, engine)
    modes = climb_all(posterior, vectors, ROUGH)
    if not modes:
        _blame_records(filter, vectors[0])
        raise FitError(
            "The model fits a part of the data, but the filter diverges on the whole. Add process "
            "noise (+ sigma*xi), or look for a gap or a jump in the record."
        )
    _refuse_vanishing_noise(filter, posterior.space.vectors(modes[0].point))
    modes, twins = without_twins(posterior, modes, parameters)
    report("checking the step and the filter")
    located = settled(setup, posterior, modes, parameters, may_refine, rng)
    return setup, replace(
        located, twins=twins, is_confirmed=found.is_confirmed, others=found.others
    )


def settled(
    setup: FitSetup,
    posterior: Posterior,
    modes: list[Expansion],
    parameters: Sequence[Parameter],
    may_refine: bool,
    rng: np.random.Generator,
) -> FoundModes:
    """Fix the scheme, the initial states and the wide priors to suit these modes."""
    posterior, modes, error = numerics.verified(posterior, modes, may_refine)
    space = posterior.space
    around = StudentMixture(laplace(space, modes)).draw(_NEARBY_DRAWS, rng)
    around = space.vectors(around[np.isfinite(posterior(around))][:_NEARBY_KEPT])
    vectors = vectors_of(space, modes)
    filter = recentred(posterior.filter, np.vstack([vectors, around]))
    if isinstance(filter, PopulationFilter):
        filter = filter.anchored(vectors)
    sizes = _sizes(setup, filter, vectors[0])
    wide = under_wide_priors(parameters, sizes, vectors, filter, posterior.engine, posterior.weight)
    return FoundModes(*numerics.with_adequate_filter(*wide), parameters, step_error=error)


def _attempts(setup: FitSetup) -> list[list[Record]]:
    """The records to search on in turn: an excerpt, and all if its fit diverges on the rest."""
    if setup.model.each:
        return [some_of(setup.used)]
    model = setup.model
    if model.is_static or model.is_large or model.pasts:  # an excerpt has no past
        return [setup.used]
    part = excerpt(setup.used, setup.scales.frequency, _EXCERPT_ROWS)
    return [setup.used] if sum(map(len, part)) == sum(map(len, setup.used)) else [part, setup.used]


def _search(
    setup: FitSetup,
    records: Sequence[Record],
    parameters: Sequence[Parameter],
    settings: FitSettings,
    engine: Engine,
    rng: np.random.Generator,
    report: ProgressCallback,
) -> RoughModes:
    """Run the first search, again with a better scheme for as long as one is unstable."""
    filter, imported = setup.filter_on(records), setup.specification.imported
    if isinstance(filter, PopulationFilter):  # for which slack stands in, until it is let loose
        filter, settings = filter.pooled, settings.model_copy(update={"disturbances": "auto"})
    scheme, best = numerics.for_search(filter, setup.scales, settings.substeps), None
    while True:
        filter = replace(filter, scheme=scheme)
        if setup.model.is_large:
            sizes, ranges = setup.scales.parameters, imported.ranges if imported else {}
            found = wide_search(filter, parameters, sizes, ranges, engine, rng, report)
        else:
            found = SlackSearch(filter, parameters, setup.scales, engine, settings).search(
                rng, report, setup.is_sketch
            )
        if best is None or not len(best.vectors) or not best.is_far_off or found.value > best.value:
            best = found if len(found.vectors) or best is None else best
        if settings.substeps or (len(best.vectors) and engine.is_out_of_budget):
            break
        # Steps that are stable at a poor mode may have hidden the true one.
        shown = found.vectors[: 0 if found.is_far_off else None]
        if not (better := numerics.after_search(found.filter, shown)):
            break
        scheme = better
    if len(best.vectors):
        return best
    _blame_records(filter, centre_of(parameters, setup.scales.parameters))
    if setup.model.is_static:
        raise FitError(
            "The model has no finite value at any point tried. Look for a division by zero or the "
            'log or root of a negative number, or give starts: { prior = "free", start = 2.5 }.'
        )
    if np.isfinite(found.value):
        raise FitError(
            "The model can follow the data only with more process noise than it has. Add "
            "some to each equation (+ sigma*xi), offer the terms it lacks, or give starts."
        )
    stiff = "It may be too stiff for substeps: leave that out of [fit]. " * bool(settings.substeps)
    raise FitError(
        f"The model diverged from every start. {stiff}Check the units of time and the known "
        "values, look for a log or a root of a negative number, give [initial] for hidden states, "
        f"or give starts.{setup.model.suspects}"
    )


def _blame_records(filter: Filter, vector: Floats) -> None:
    """Raise an error that names the few records without a likelihood, if most have one."""
    names = [record.name for record in filter.schedule.records]
    runs = (filter.run(vector[None], records=np.array([index])) for index in range(len(names)))
    lost = [name for name, run in zip(names, runs, strict=True) if np.isinf(run.log_likelihood[0])]
    if 0 < len(lost) < len(names) / 2:
        raise FitError(
            f"The model has no value in {listing(lost, 5)}, though it has in the other records. "
            "Look there for a missing dose, a code for a missing value, a gap or a jump."
        )


def _refuse_vanishing_noise(filter: Filter, vector: Floats) -> None:
    """Raise an error if the noise has shrunk to nothing at a few readings that are met exactly."""
    schedule, model = filter.schedule, filter.dynamics.model
    tables = filter.innovations(vector[None])[1].reshape(2, -1, len(model.channels))
    rows = np.flatnonzero(schedule.is_observed)
    for index, column in enumerate(model.columns):
        is_read = schedule.present[rows, index] & ~schedule.is_clipped[rows, index]
        errors, logs = tables[:, is_read, index]
        if model.channels[index].is_count or not is_read.any():
            continue
        if (is_exact := (errors == 0) & (logs < np.median(logs) + 2 * np.log(_VANISHED))).any():
            row = rows[is_read][np.argmax(is_exact)]
            record = schedule.records[np.searchsorted(schedule.bounds, row, "right") - 1]
            raise FitError(
                f"The noise of {column} can shrink to nothing at {is_exact.sum()} readings that "
                f"the model meets exactly, the first in {record.name} at time "
                f"{schedule.times[row] / record.time_scale:g}. The likelihood then has no maximum. "
                "Empty those cells if they are no readings, as a zero beside a dose is not; "
                "otherwise give the noise a known floor."
            )


def _as_a_population(
    setup: FitSetup,
    pooled: RoughModes,
    parameters: Sequence[Parameter],
    engine: Engine,
    report: ProgressCallback,
) -> RoughModes:
    """Go from the pooled fit to the one in which each record has its own values."""
    report("each record's own values")
    sizes = setup.scales.parameters
    filter = _on_all_rows(setup, replace(pooled, vectors=0 * pooled.vectors))[2]
    posterior = Posterior(Space(with_heavy_tails(parameters, sizes), sizes), filter, engine)
    filter, vectors = with_individuals(posterior, pooled.vectors)
    vectors = np.pad(vectors, ((0, 0), (0, 2 * len(setup.model.states))))
    return replace(pooled, filter=filter, vectors=vectors, starts=[filter.starts])


def _on_all_rows(setup: FitSetup, found: RoughModes) -> tuple[FitSetup, Floats, Filter]:
    """Carry the modes from an excerpt to the whole record, with any slack as a disturbance."""
    model = setup.model
    count, n = len(model.parameters), len(model.states)
    vectors, slacks, _ = np.split(found.vectors, [count, count + n], axis=1)
    if slacks.any():
        loose = np.flatnonzero(slacks[0])
        added = [
            Disturbance("slack", model.states[index] + "'", {"size": Unknown(slacks[0, index])})
            for index in loose
        ]
        setup = setup.changed([*setup.disturbances, *added])
        vectors = np.hstack([vectors, slacks[:, loose]])
    # An excerpt holds the beginnings of some records, and the others keep their first guess.
    guess, means = setup.filter.starts, np.array([starts.mean for starts in found.starts])
    starts = Starts(guess.mean.copy(), guess.sd.copy(), anchors=found.starts[0].anchors)
    sd = np.maximum(found.starts[0].sd, np.ptp(means, axis=0))
    positions = {record.name: index for index, record in enumerate(setup.used)}
    for row, record in enumerate(found.filter.schedule.records):
        if record.is_from_start:
            starts.mean[positions[record.name]], starts.sd[positions[record.name]] = (
                means[0, row],
                sd[row],
            )
    return setup, vectors, replace(setup.filter, starts=starts, scheme=found.filter.scheme)


def _sizes(setup: FitSetup, filter: Filter, vector: Floats) -> Floats:
    states = smooth(filter, vector).mean
    if not np.isfinite(states).all():
        return setup.scales.parameters
    return natural_sizes(filter, vector, states, setup.scales)
