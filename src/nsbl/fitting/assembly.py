"""From what the stages found to the contents of a result."""

from dataclasses import asdict
from typing import Any

import numpy as np

from nsbl.analysis.checks import estimates as checks
from nsbl.analysis.checks.computation import check_budget
from nsbl.analysis.checks.finding import Finding, Skipped
from nsbl.analysis.checks.innovations import standardised
from nsbl.analysis.checks.ordering import ordered
from nsbl.analysis.checks.shares import term_shares
from nsbl.analysis.fitted_model import FittedModel
from nsbl.analysis.individuals import own_values
from nsbl.analysis.noise.words.descriptions import describe
from nsbl.analysis.noise.words.effect import effect
from nsbl.analysis.noise.words.final_fit import FinalFit
from nsbl.analysis.search.sandwich import widened
from nsbl.arrays import Floats
from nsbl.fitting.checking import check_model, check_posterior
from nsbl.fitting.pipeline import FinishedFit
from nsbl.fitting.stages import Sparse
from nsbl.inference.modes.climb import laplace
from nsbl.likelihood.verified import verified
from nsbl.output import laws
from nsbl.output.contents import Contents
from nsbl.output.summary import as_plain_json, derived, equation_texts, summarise, supported_digits
from nsbl.streams import Stream
from nsbl.version import __version__

_ENSEMBLE = 200  # draws kept for predictions and dynamics: five lie beyond each end of a 95% band


def assemble(finished: FinishedFit) -> Contents:
    """Summarise and check a finished fit, to give the contents of its result."""
    full, verdict, sparse, own = finished.full, finished.verdict, finished.sparse, _own(finished)
    parameters, space = full.located.declared, sparse.posterior.space
    widening, located = finished.learned.widening if finished.learned else 1.0, full.located
    after = widened(sparse.posterior, sparse.modes[0], sparse.draws.points, widening)
    flat, after = after.reshape(-1, len(parameters)), after[..., :own]
    before = widened(located.posterior, located.modes[0], full.draws.points, widening)[..., :own]
    verdicts = (sparse.structure, verdict.structures, verdict.terms)
    summary = summarise(parameters[:own], after, before, *verdicts, finished.analysis)
    for listed, structure in zip(summary["models"], verdict.structures, strict=False):
        if structure in verdict.comparison.confirmed:
            listed["log_evidence"] = verdict.comparison.log_evidence(structure)
    if space.active.any():
        summary["solutions"] = checks.solutions(space, laplace(space, sparse.modes), own)
    mean = space.vectors(sparse.draws.flat).mean(axis=0)  # before any widening
    mode, table = _mode_in_place_of(mean, sparse, summary["solutions"]), summary["parameters"]
    estimate = mean if mode is None else mode
    for entry, value in zip(table.values(), estimate, strict=False):
        entry["estimate"] = value
    findings: list[Finding | Skipped] = [
        *verdict.notices,
        *check_posterior(finished, flat, summary),
    ]
    if fitted := _fitted(finished, flat, estimate):
        summary["equations"] = equation_texts(
            fitted.written, fitted.own_estimate, supported_digits(table)
        )
        shares = term_shares(fitted.filter, fitted.estimate, fitted.path.mean, summary["kept"])
        for name, share in shares.items():
            table[name]["size"] = share
        summary |= _noise(finished, fitted, flat, table) | {"each": own_values(fitted, flat)}
        summary["derived"] = derived(fitted.written, after, mode)
        if finished.learned and (found := finished.learned.laws):
            summary |= laws.entries(fitted, flat, found, table)
        findings = [*check_model(finished, fitted), *laws.check_rivals(summary["laws"]), *findings]
    budget = finished.job.engine.budget
    summary["provisional"] = budget.reason is not None
    warnings = [*(f for f in findings if isinstance(f, Finding)), *check_budget(budget)]
    if any(finding.code == "search-unconfirmed" for finding in warnings):
        _doubt(summary)
    summary["warnings"] = [finding.as_json() for finding in ordered(warnings)]
    summary["skipped"] = [asdict(f) for f in dict.fromkeys(findings) if isinstance(f, Skipped)]
    summary["run"] = _provenance(finished, fitted)
    rest = (finished.analysis, fitted, flat.reshape(*after.shape[:2], -1)[..., own:])
    return Contents(as_plain_json(summary), after, before, *rest)


def _doubt(summary: dict[str, Any]) -> None:
    """Give half the probability to solutions not found, in which any term has even odds."""
    for model in summary["models"]:
        model["probability"] /= 2
    for name in (*summary["kept"], *summary["pruned"]):
        summary["parameters"][name]["probability"] = (
            summary["parameters"][name]["probability"] / 2 + 0.25
        )


def _mode_in_place_of(mean: Floats, sparse: Sparse, solutions: list[Any]) -> Floats | None:
    """The best mode, if the mean is between modes or off a ridge, and so no estimate.

    A PEtab problem always gets the mode: the mean of a rate that spans decades says little.
    """
    posterior, space, best = sparse.posterior, sparse.posterior.space, sparse.modes[0]
    is_imported = posterior.has_equations and posterior.filter.dynamics.model.is_imported
    if solutions:  # the highest peak may be the narrowest, and hold the least
        best = sparse.modes[np.argmax(laplace(space, sparse.modes).log_weights)]
    floor = best.value - 5 - len(best.point)
    if solutions or is_imported or not posterior(space.points(mean[None]))[0] > floor:
        return space.vectors(best.point)
    return None


def _own(finished: FinishedFit) -> int:
    """How many of the parameters are the user's. Those of curves and disturbances follow them."""
    declared = finished.full.located.declared
    return sum(not p.is_added for p in declared) if finished.learned else len(declared)


def _noise(finished: FinishedFit, fitted: FittedModel, draws: Floats, table: Any) -> dict[str, Any]:
    """The summary's entries on the disturbances, and on what allowing for them changed."""
    learned, setup = finished.learned, fitted.setup
    assert learned is not None
    found = describe(FinalFit(setup, fitted.filter, fitted.estimate, draws, fitted.path.mean))
    if learned.says("record-noiseless"):
        found = [entry for entry in found if entry["kind"] != "random-force"]  # that says it all
    noise: dict[str, Any] = {"widening": fitted.widening}
    plain_names = [parameter.name for parameter in learned.plain.declared if not parameter.is_added]
    if fitted.plain_errors is not None and plain_names == list(table):  # or a law has changed since
        noises = {
            name for name, acts in zip(table, setup.dynamics.is_acting, strict=False) if not acts
        }
        seed, structure = finished.job.settings.seed, finished.sparse.structure
        early = ("limits", "period", "glitches", *["growth"] * bool(learned.laws))
        has_screened = any(d.form in early for d in setup.disturbances)
        noise["effect"] = effect(learned.plain, structure, table, noises, seed, has_screened)
    return {"disturbances": found, "noise": noise}


def _fitted(finished: FinishedFit, draws: Floats, estimate: Floats) -> FittedModel | None:
    """The fitted model, with an ensemble averaged over the structures. None for a function."""
    if (learned := finished.learned) is None:
        return None
    filter, space = finished.sparse.posterior.filter, finished.sparse.posterior.space
    rng = Stream.ENSEMBLE.of(finished.job.settings.seed)
    ensemble = draws[rng.integers(len(draws), size=_ENSEMBLE)]
    position = 0
    for structure, entry in finished.verdict.comparison.confirmed.items():
        count = round(_ENSEMBLE * finished.verdict.structures.get(structure, 0.0))
        if structure != finished.sparse.structure and (count := min(count, _ENSEMBLE - position)):
            ensemble[position : position + count] = entry.draws.resampled(count, rng)
            position += count
    setup, plain_errors = learned.setup, None
    added = [d for d in setup.disturbances if d.form not in ("slack", "population")]
    if any(d.unknowns or d.form == "input-noise" for d in added):
        plain = learned.plain.posterior
        errors = standardised(plain.filter, plain.space.vectors(learned.plain.modes[0].point))
        schedule = plain.filter.schedule
        numbers = np.repeat(np.arange(len(schedule.records)), np.diff(schedule.bounds))
        plain_errors = np.column_stack([numbers, schedule.times, errors])
    return FittedModel(
        setup,
        filter.starts,
        filter.scheme,
        estimate,
        rng.permutation(ensemble),
        learned.widening,
        plain_errors,
        space.sizes,
        space.widths,
    )


def _provenance(finished: FinishedFit, fitted: FittedModel | None) -> dict[str, Any]:
    """The summary's record of the run: its settings, its work and its diagnostics."""
    engine = finished.job.engine
    facts = {
        "version": __version__,
        **finished.job.settings.model_dump(exclude_none=True),
        "evaluations": engine.evaluations,
        "failed_evaluations": engine.failures,
        "work": engine.budget.work,
    }
    if engine.budget.reason:
        facts["stopped_by"] = engine.budget.reason
    for stage, draws in (("before", finished.full.draws), ("after", finished.sparse.draws)):
        facts[stage] = {
            "effective_draws": draws.effective,
            "r_hat": draws.r_hat,
            "converged": draws.is_converged,
        }
        if draws.is_laplace:
            facts[stage]["laplace"] = True
        if draws.log_evidence is not None:
            facts[stage]["log_evidence"] = draws.log_evidence
    if fitted:
        facts |= asdict(fitted.scheme)
        facts["observations"] = fitted.filter.schedule.observations
        if fitted.written.is_imported:  # the figure by which that field compares its fits
            facts["log_likelihood"] = verified(fitted.filter, fitted.estimate[None])[0]
        facts["data_sha256"] = fitted.setup.checksum
    return facts
