"""From the modes under the user's noise to the modes under the noise that the record has."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from nsbl.analysis.checks.finding import Finding
from nsbl.analysis.checks.innovations import is_noiseless
from nsbl.analysis.checks.omissions import Omission
from nsbl.analysis.noise import solver_error
from nsbl.analysis.noise.bench import Bench, benches
from nsbl.analysis.noise.dispersion import overdispersion
from nsbl.analysis.noise.horizon import Rung, best_horizon, cannot_run
from nsbl.analysis.noise.population import LEAST_RECORDS, Population, with_population
from nsbl.analysis.noise.proposals import holds
from nsbl.analysis.noise.screening import is_idle
from nsbl.analysis.noise.search import (
    LEAST_ROWS,
    behind_slack,
    completed,
    omitted_terms,
    search,
    without_needless,
)
from nsbl.analysis.noise.trials import Trial, slowest_of_signal
from nsbl.analysis.noise.widening import inflation
from nsbl.equations.disturbances import Disturbance
from nsbl.inference.modes.climb import ROUGH
from nsbl.inference.modes.filter_search import settled
from nsbl.inference.modes.found_modes import FoundModes, climb_all, reweighted
from nsbl.inference.modes.posterior import vectors_of
from nsbl.inference.sampling.convergence import ProgressCallback
from nsbl.likelihood.filter import Starts
from nsbl.problem.schema import FitSettings
from nsbl.problem.setup import FitSetup

# Of a found disturbance's unknowns, in logarithms. It holds those that the record leaves open,
# such as the width of a pure tone, whose long tails would only slow the sampler.
_FINAL_SPREAD = 0.5
_OFFSET = 3.0  # times its size; a random walk from zero is seldom further off on average
_PLAIN = 2.2  # times the widening: a term with this score explains half of the errors
_ROOM = 10.0  # given back to the initial states, which were narrowed under the wrong noise


@dataclass(frozen=True)
class Learned:
    setup: FitSetup
    located: FoundModes
    plain: FoundModes  # before anything was learned
    notices: list[Finding] = field(default_factory=list)
    omissions: list[Omission] = field(default_factory=list)  # found on the way, best first
    has_misfit: bool = False
    widening: float = 1.0  # of the intervals, for that misfit
    is_thinned: bool = False


def learn_noise(
    setup: FitSetup,
    located: FoundModes,
    settings: FitSettings,
    rng: np.random.Generator,
    report: ProgressCallback,
) -> Learned:
    """Without disturbances, all that can change is the horizon of a driven model."""
    unchanged, may_add = Learned(setup, located, located), settings.disturbances == "auto"
    plain = Trial(setup, located.posterior, located.modes[0])
    if not setup.is_a_signal:
        widening, notices = overdispersion(plain) if may_add else (1.0, [])
        return replace(unchanged, notices=notices, widening=widening)
    if setup.model.is_static or located.posterior.engine.is_hurried:
        return unchanged
    is_exact = solver_error.is_solver_output(plain)
    is_short = plain.filter.schedule.observations < LEAST_ROWS
    if not (may_add or setup.specification.inputs or is_exact):
        return unchanged
    has_many = len(setup.records) >= LEAST_RECORDS
    if is_short and not is_exact and not (may_add and (has_many or setup.specification.inputs)):
        return unchanged
    whole, quick = benches(setup, located, may_coarsen=settings.substeps is None)
    if (start := quick.fitted(setup.disturbances, [plain.values])) is None:
        return unchanged
    if lacking := behind_slack(quick, start):
        return replace(unchanged, omissions=lacking)
    if is_exact:
        return _without_noise(unchanged, whole, plain, settings, rng)
    if is_noiseless(located.declared, plain.vector):
        return unchanged

    trial, lacking = search(quick, start, report) if may_add else (start, [])
    rung, notices = Rung(quick, trial), list[Finding]()
    has_misfit = bool(lacking) or trial.has_correlated_errors or inflation(trial, False) > 1
    is_open = not is_short and not quick.engine.is_hurried
    if has_misfit := has_misfit and is_open:
        lacking = lacking or omitted_terms(trial)  # a longer horizon would dull this test
        rung, notices = best_horizon(quick, trial, start, rng, report)
    elif is_open and may_add and cannot_run(rung):
        # Enough noise whitens the errors of any model. That was misfit if another fit can run.
        other = best_horizon(quick, trial, start, rng, report)
        if has_misfit := other[0].trial is not trial and not cannot_run(other[0]):
            (rung, notices), lacking = other, omitted_terms(trial)
    if notices:  # a longer horizon steps over much that a short one had to model
        added = rung.trial.disturbances[len(setup.disturbances) :]
        rung = replace(rung, trial=without_needless(rung.bench, rung.trial, added))
    is_same = rung.trial.disturbances == setup.disturbances and not notices
    bench, trial = rung.bench, plain if is_same else rung.trial
    if quick.windows:
        report("on all the data")
        bench = replace(bench, windows=(), starts=whole.starts)
        starts = [trial.values, trial.values | plain.values]
        if (on_all := plain if is_same else bench.fitted(trial.disturbances, starts)) is None:
            return unchanged
        trial = completed(bench, on_all) if may_add else on_all
    population = with_population(bench, trial) if may_add else Population(bench, trial)
    bench, trial = population.bench, population.trial

    widening = inflation(trial, has_misfit) ** 0.5 if may_add and not is_short else 1.0
    has_misfit = may_add and (has_misfit or widening > 1)
    chosen = [holds.notice(d) for d in trial.disturbances if d.form == "hold"]
    if population.widening > widening:
        widening, chosen = population.widening, [*chosen, *population.notices()]
    learned = Learned(
        setup, located, located, [*notices, *chosen], lacking, has_misfit, widening, bool(notices)
    )
    final = [_final(d, trial) for d in trial.disturbances if not is_idle(d, trial)]
    is_too_fine = widening > 1 and bench.scheme != located.posterior.filter.scheme
    if trial is plain and len(final) == len(setup.disturbances) and not is_too_fine:
        return learned
    report("refitting")
    return _refitted(learned, bench, trial, final, rng) or unchanged


def _without_noise(
    unchanged: Learned, bench: Bench, plain: Trial, settings: FitSettings, rng: np.random.Generator
) -> Learned:
    trial = solver_error.with_slack(bench, plain) if settings.disturbances == "auto" else plain
    widening = solver_error.widening_for(plain)
    lacking = [term for term in omitted_terms(trial)[:1] if term.score > _PLAIN * widening]
    notices = [solver_error.notice(widening)]
    learned = replace(unchanged, notices=notices, omissions=lacking, widening=widening)
    if trial is plain:
        return learned
    final = [trial.held(disturbance, _FINAL_SPREAD) for disturbance in trial.disturbances]
    return _refitted(learned, bench, trial, final, rng) or learned


def _final(disturbance: Disturbance, trial: Trial) -> Disturbance:
    """A zero that wanders is off on average too.

    The full model's even terms can mimic that offset, so its fit does not show it. Without room
    for one, those terms would then be kept.
    """
    final = trial.held(disturbance, _FINAL_SPREAD)
    if final.form != "sensor":
        return final
    estimates = {key: unknown.start for key, unknown in final.unknowns.items()}
    corner = math.hypot(estimates["rate"], estimates.get("frequency", 0.0))
    if corner > slowest_of_signal(trial.setup, final.place):
        return final
    return replace(final, facts={**final.facts, "offset": _OFFSET * estimates["size"]})


def _refitted(
    learned: Learned,
    bench: Bench,
    trial: Trial,
    disturbances: list[Disturbance],
    rng: np.random.Generator,
) -> Learned | None:
    """With the step and the initial states settled again, as the first search settled them."""
    plain, narrow, setup = learned.plain, bench.starts, bench.setup.changed(disturbances)
    room = np.clip(learned.setup.filter.starts.sd, narrow.sd, _ROOM * narrow.sd)
    starts = narrow if narrow.is_population else Starts(narrow.mean, room)
    posterior = replace(bench, starts=starts).posterior(setup)
    # The step need be no finer than the widened intervals can show.
    posterior = replace(posterior, weight=learned.widening**-2)
    own = len(bench.parameters)
    best = np.array([trial.values[name] for name in setup.model.parameter_names])
    others = vectors_of(plain.posterior.space, plain.modes[: 1 if learned.is_thinned else None])[1:]
    vectors = np.array([best, *(np.r_[other[:own], best[own:]] for other in others)])
    if not (modes := climb_all(posterior, vectors, ROUGH)):
        return None
    declared = [*bench.parameters, *setup.model.parameters[own:]]
    located = reweighted(settled(setup, posterior, modes, declared, bench.may_coarsen, rng), 1.0)
    return replace(learned, setup=setup, located=replace(located, twins=plain.twins))
