"""The checks that a finished fit goes through."""

from collections.abc import Iterator, Mapping
from typing import Any

from nsbl.analysis.checks import computation
from nsbl.analysis.checks import estimates as checks
from nsbl.analysis.checks.approximations import check_counts, check_population
from nsbl.analysis.checks.assumptions import beyond_tables, check_run_in
from nsbl.analysis.checks.finding import Finding, Skipped
from nsbl.analysis.checks.innovations import check_innovations, is_noiseless
from nsbl.analysis.fitted_model import FittedModel
from nsbl.analysis.laws.omissions import obstacle
from nsbl.analysis.noise.suspicion import astray, check_disturbances
from nsbl.analysis.search.proposers import terms
from nsbl.analysis.search.variant import Fit
from nsbl.arrays import Floats
from nsbl.fitting.pipeline import FinishedFit
from nsbl.fitting.stages import contradicted
from nsbl.inference.modes.given_starts import STRAYED
from nsbl.likelihood.function import Function


def check_model(finished: FinishedFit, fitted: FittedModel) -> Iterator[Finding | Skipped]:
    """Check the sparse model against its record."""
    posterior, learned = finished.sparse.posterior, finished.learned
    assert learned is not None
    fit = Fit.at(fitted.setup, posterior, finished.sparse.modes[0])
    yield from learned.notices
    records = fitted.setup.records
    yield from (Finding(*note) for note in dict.fromkeys(n for r in records for n in r.notes))
    yield from beyond_tables(fitted, fitted.filter.schedule, fitted.path.mean)
    yield from check_run_in(fitted)
    draws, declared = (
        posterior.space.vectors(finished.sparse.draws.flat),
        finished.full.located.declared,
    )
    yield from checks.check_sizes(declared, draws, fit.setup.scales.parameters)
    if not _has_errors_to_judge(finished):
        yield Skipped(
            "misfit",
            "the fit was cut short"
            if posterior.engine.budget.reason
            else "the record has no noise",
        )
        return
    yield from check_counts(fit.filter, fit.vector)
    yield from check_population(fit.filter, draws)
    for finding in check_innovations(fit.filter, fit.vector):
        # At a long horizon the errors are smooth, whether or not the record was filtered.
        is_smooth = isinstance(finding, Finding) and finding.code == "record-filtered"
        if not (is_smooth and learned.says("record-thinned", "record-filtered")):
            yield finding
    if _is_astray(finished):
        yield astray()
    yield from check_disturbances(fit)
    if skipped := obstacle(fit):
        yield skipped
    elif not learned.says("term-missing"):
        yield from terms.missing(fit)
    if learned.widening > 1 and not learned.says("intervals-widened"):
        yield Finding(
            "intervals-widened",
            "Stretches of the record disagree about the parameters more than the noise explains. "
            f"So the intervals were widened {learned.widening:.2g} times, and the record's "
            f"evidence on each term was divided by {learned.widening**2:.2g}.",
            "They allow for the misfit seen here, not for conditions that the record lacks.",
        )


def _has_errors_to_judge(finished: FinishedFit) -> bool:
    """Whether the innovations are worth testing: not without noise, nor in a fit cut short."""
    posterior, learned = finished.sparse.posterior, finished.learned
    if not learned or learned.says("record-noiseless"):
        return False
    vector = posterior.space.vectors(finished.sparse.modes[0].point)
    return not (
        is_noiseless(finished.full.located.declared, vector) or posterior.engine.budget.reason
    )


def _is_astray(finished: FinishedFit) -> bool:
    """Whether the search needed extra process noise, and it remains or the fit is still poor."""
    if not (learned := finished.learned) or not _has_errors_to_judge(finished):
        return False
    is_poor = learned.has_misfit or finished.step_error > computation.MOST_STEP_ERROR
    needed_slack = bool(learned.plain.posterior.filter.dynamics.model.slacks)
    return bool(learned.setup.model.slacks) or (needed_slack and is_poor)


def _is_conclusive(finished: FinishedFit) -> bool:
    """Whether the errors are white once the record's dirt is allowed for, with no process noise."""
    if not (learned := finished.learned) or learned.setup.model.is_large:
        return False
    has_room = learned.has_misfit or learned.setup.model.noises or learned.setup.model.slacks
    return learned.says("record-noiseless") or not has_room


def _strayed(finished: FinishedFit, table: Mapping[str, Any]) -> list[str]:
    """The parameters whose intervals lie well away from the starts that the user gave."""
    learned, declared = finished.learned, finished.full.located.declared
    return [
        p.name
        for p in (learned.setup.specification.model.stated if learned else declared)
        if p.start and not p.is_questionable and p.name in table
        if min(abs(end / p.start - 1) for end in table[p.name]["interval"]) > STRAYED
        if not table[p.name]["interval"][0] < p.start < table[p.name]["interval"][1]
    ]


def check_posterior(
    finished: FinishedFit, draws: Floats, summary: Mapping[str, Any]
) -> Iterator[Finding]:
    """Check the verdicts, the estimates, and the search and sampling that gave them."""
    full, verdict, sparse = finished.full, finished.verdict, finished.sparse
    settings, posterior, own = finished.job.settings, sparse.posterior, len(summary["parameters"])
    if analysis := finished.analysis:
        names = [p.name for p in full.located.declared if p.is_questionable]
        verdicts = (
            sparse.structure,
            verdict.structures,
            verdict.terms,
            verdict.comparison.surrogate,
        )
        yield from checks.check_terms(names, *verdicts, bool(settings.threshold), verdict.ties)
        yield from checks.check_contradictions([names[t] for t in contradicted(verdict, sparse)])
        if settings.mixture == "kde":
            kernels = len(analysis.evidence.mixture.means)
            yield from computation.check_kernels(analysis.optima[0].effective_kernels, kernels)
    yield from checks.check_bounds(full.located.declared[:own], draws[:, :own])
    yield from checks.check_ranges(full.located.declared[:own], draws[:, :own])
    yield from checks.check_solutions(summary["solutions"])
    if posterior.space.active.any():
        points = sparse.draws.flat[: None if sparse.draws.is_converged else 0]
        yield from checks.check_identified(posterior.space, sparse.modes[0], points)
    strayed = _strayed(finished, summary["parameters"])
    has_misfit = bool(finished.learned and finished.learned.has_misfit)
    yield from checks.check_search(
        full.located, summary["pruned"], _is_conclusive(finished), strayed, has_misfit
    )
    if settings.threshold and sparse.draws is not full.draws:  # only then does the verdict use them
        yield from computation.check_sampler(
            full.draws, settings.draws, "the full model, before pruning,"
        )
    yield from computation.check_sampler(sparse.draws, settings.draws, "the final model")
    if isinstance(likelihood := posterior.likelihood, Function):
        yield from computation.check_function(posterior.engine, likelihood)
    else:
        has_switches = bool(posterior.filter.dynamics.switches or posterior.filter.dynamics.stairs)
        if settings.substeps or not _is_astray(finished):  # a wrong mode is rough at any step
            yield from computation.check_step(
                finished.step_error, settings, has_switches, has_misfit
            )
        yield from computation.check_integrator(sparse.draws.failures)
