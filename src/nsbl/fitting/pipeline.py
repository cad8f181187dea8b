"""The stages of a fit, in order."""

from dataclasses import dataclass, replace

import numpy as np

from nsbl.analysis.checks.finding import Finding
from nsbl.analysis.laws.learning import learn_laws
from nsbl.analysis.noise.filtering import as_if_declared
from nsbl.analysis.noise.learning import Learned, handed_on, learn_noise, with_new_laws
from nsbl.analysis.noise.screening import screened
from nsbl.analysis.search.loop import Search
from nsbl.analysis.search.proposers.tails import first_shocks
from nsbl.analysis.search.variant import Fit, Values
from nsbl.fitting import relevance, stages
from nsbl.fitting.origin import from_near_origin
from nsbl.fitting.stages import Full, Job, Sparse, Verdict
from nsbl.inference.modes import numerics
from nsbl.inference.modes.climb import DEPTH
from nsbl.inference.modes.filter_search import locate_filter
from nsbl.inference.modes.found_modes import FoundModes, climb_all
from nsbl.inference.modes.function_search import locate_function
from nsbl.inference.modes.posterior import vectors_of
from nsbl.inference.sampling.convergence import ProgressCallback
from nsbl.output.contents import Analysis
from nsbl.problem.setup import FitSetup
from nsbl.problem.statements import ByFunction, Statement
from nsbl.streams import Stream

Stage = tuple[np.random.Generator, ProgressCallback]

_MOST_TURNS = 3  # of the noise and the laws: each searches for the mode again
_TURN_WORK = 1e11  # flops: a turn that took more is not taken again
_MOST_ROUNDS = 4  # of sampling: each follows a change of scheme, of which there are few


@dataclass(frozen=True)
class FinishedFit:
    job: Job
    learned: Learned | None  # None for a user's likelihood
    full: Full
    verdict: Verdict
    analysis: Analysis | None
    sparse: Sparse
    step_error: float  # how far finer steps would move the answer, in standard deviations


def solve(statement: Statement, job: Job) -> FinishedFit:
    """Find the modes and the noise, sample with every term, weigh the rivals, sample the best."""
    learned, revised = _locate(statement, job)
    for _ in range(_MOST_ROUNDS):
        full = stages.sample_full(job, revised)
        verdict = stages.compare_structures(job, full, learned)
        comparison = verdict.comparison
        sparse = stages.sample_sparse(job, full, comparison, verdict.best)
        job.announce("Checking the fit")
        error, revised = 0.0, full.located
        if learned and not job.engine.is_out_of_budget:
            error = _step_error(full, sparse) / learned.widening
            revised = _revised(job, full, sparse, error)
        if revised is full.located:
            break
    analysis = None
    if len(comparison.columns):
        job.progress("Optimising the evidence", "")
        analysis = stages.analyse(full, comparison, job.settings)
        if threshold := job.settings.threshold:
            wanted = relevance.above(analysis.optima[0].relevance, threshold)
            if wanted != sparse.structure:
                sparse = stages.follow_threshold(job, full, comparison, wanted)
    return FinishedFit(job, learned, full, verdict, analysis, sparse, error)


def _locate(statement: Statement, job: Job) -> tuple[Learned | None, FoundModes]:
    """Find the modes, and for a model given by equations, its noise."""
    stage = job.stage(Stream.MODES, "Finding the mode")
    if isinstance(statement, ByFunction):
        return None, locate_function(statement.function, statement.parameters, job.engine, *stage)
    setup, notices = from_near_origin(statement.setup)
    setup = screened(setup) if job.settings.disturbances == "auto" else setup
    learned = _with_laws(setup, job, stage) if setup.model.sites else _with_noise(setup, job, stage)
    return replace(learned, notices=[*notices, *learned.notices]), learned.located


def _with_laws(setup: FitSetup, job: Job, stage: Stage) -> Learned:
    """Find the laws with slack, and then the noise and the laws by turns, until they settle."""
    loose, located = locate_filter(setup, job.settings, job.engine, *stage)
    fit, title = Fit.at(loose, located.posterior, located.modes[0]), "Finding the laws"
    found = learn_laws(fit, Search(job.announce(title)), True, job.settings.disturbances == "auto")
    for _ in range(_MOST_TURNS):
        stage, spent = job.stage(Stream.MODES, "Finding the mode"), job.engine.budget.work
        learned = _with_noise(found.put_into(setup), job, stage, found.fit.values)
        fit = Fit.at(learned.setup, learned.located.posterior, learned.located.modes[0])
        found = learn_laws(fit, search := Search(job.announce(title)), False, False)
        if (
            not found.is_new
            or job.engine.is_out_of_budget
            or job.engine.budget.work > spent + _TURN_WORK
        ):
            break
    if found.is_new:
        learned = with_new_laws(learned, found.fit, job.settings.substeps is None, stage[0])
    return replace(learned, laws=found, notices=[*learned.notices, *search.skipped])


def _with_noise(setup: FitSetup, job: Job, stage: Stage, near: Values | None = None) -> Learned:
    def locate(setup: FitSetup) -> tuple[FitSetup, FoundModes]:
        return locate_filter(setup, job.settings, job.engine, *stage, near)

    (setup, located), notices = locate(given := setup), list[Finding]()
    if job.settings.disturbances == "auto" and not job.engine.is_out_of_budget:
        setup, located, notices = as_if_declared(setup, located, locate)
    job.engine.glimpse(located.posterior, located.modes[0])
    if not setup.model.is_static:
        stage = job.stage(Stream.NOISE, "Learning the noise")
    plain, search = Fit.at(setup, located.posterior, located.modes[0]), Search(stage[1])
    plain = plain.noted(is_confirmed=located.is_confirmed)
    fit, has_misfit = learn_noise(plain, located.others, job.settings, stage[0], search)
    if shocks := first_shocks(fit, given):
        setup = given.changed([*given.disturbances, *shocks])
        again = _with_noise(setup, job, job.stage(Stream.MODES, "Finding the mode"), near)
        return replace(again, plain=located)
    learned = handed_on(fit, has_misfit, located, job.settings.substeps is None, stage[0])
    learned = learned or Learned(setup, located, located)
    job.engine.glimpse(learned.located.posterior, learned.located.modes[0])
    return replace(learned, notices=[*notices, *learned.notices, *search.skipped])


def _step_error(full: Full, sparse: Sparse) -> float:
    over_draws = numerics.error_over_draws(sparse.posterior, sparse.draws.flat)
    return max(full.located.step_error, over_draws)


def _revised(job: Job, full: Full, sparse: Sparse, error: float) -> FoundModes:
    """The full model's modes, refitted if the sparse one's draws call for another scheme."""
    located = full.located
    if sparse.draws.is_stuck:  # the likelihood is rough, so that any other scheme seems to differ
        return located
    is_known = located.step_error > numerics.TOLERANCE  # then finer steps were tried in vain
    scheme = numerics.after_draws(sparse.posterior, sparse.draws.flat, error * (not is_known))
    if job.settings.substeps or job.engine.is_out_of_budget or not scheme:
        return located
    posterior, space = numerics.using(located.posterior, scheme), located.posterior.space
    best = vectors_of(sparse.posterior.space, sparse.modes[:1])
    modes = climb_all(posterior, np.vstack([vectors_of(space, located.modes), best]))
    is_sound = bool(modes) and modes[0].value > located.modes[0].value - DEPTH
    return replace(located, posterior=posterior, modes=modes) if is_sound else located
