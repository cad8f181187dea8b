"""From what the stages found to the contents of a result, with its warnings."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.diagnostics import posterior as checks
from nsbl.diagnostics.finding import Finding
from nsbl.diagnostics.innovations import check_innovations, is_noiseless, standardised
from nsbl.diagnostics.omissions import omissions
from nsbl.diagnostics.shares import term_shares
from nsbl.likelihood.filter import Filter
from nsbl.likelihood.function import Function
from nsbl.modes.climb import laplace
from nsbl.modes.located import Located
from nsbl.modes.posterior import Expansion, Posterior
from nsbl.modes.space import Space
from nsbl.noise.learning import Learned
from nsbl.noise.suspicion import check_disturbances
from nsbl.noise.trials import Trial
from nsbl.noise.widening import spread
from nsbl.noise.words.descriptions import describe
from nsbl.noise.words.effect import effect
from nsbl.noise.words.final_fit import FinalFit
from nsbl.problem.schema import FitSettings
from nsbl.results.contents import Analysis, Contents, Fitted
from nsbl.results.summary import as_plain_json, equation_texts, summarise
from nsbl.sampling.convergence import Draws
from nsbl.selection.confirmation import Contest
from nsbl.selection.surrogate import Structure
from nsbl.version import __version__

_ENSEMBLE = 200


@dataclass(frozen=True)
class Outcome:
    settings: FitSettings
    learned: Learned | None  # None for a user's likelihood
    located: Located
    before: Draws
    contest: Contest
    structures: dict[Structure, float]
    term_probabilities: Floats
    analysis: Analysis | None
    chosen: Structure
    posterior: Posterior  # this, the modes and `after` are of the chosen structure
    modes: list[Expansion]
    after: Draws
    notices: list[Finding]


def assemble(outcome: Outcome) -> Contents:
    parameters, structures, own = outcome.located.declared, outcome.structures, _own(outcome)
    after = _widened(outcome, outcome.posterior.space, outcome.after)
    flat, after = after.reshape(-1, len(parameters)), after[..., :own]
    before = _widened(outcome, outcome.located.posterior.space, outcome.before)[..., :own]
    verdict = (outcome.chosen, structures, outcome.term_probabilities)
    summary = summarise(parameters[:own], after, before, *verdict, outcome.analysis)
    for listed, structure in zip(summary["models"], structures, strict=False):
        if structure in outcome.contest.confirmed:
            listed["log_evidence"] = outcome.contest.confirmed[structure].log_evidence
    findings = [*outcome.notices, *_check_posterior(outcome, flat, summary["pruned"])]
    if fitted := _fitted(outcome, flat):
        summary["equations"] = equation_texts(fitted.written, fitted.own_estimate)
        shares = term_shares(fitted.filter, fitted.estimate, fitted.path.mean, summary["kept"])
        for name, share in shares.items():
            summary["parameters"][name]["size"] = share
        summary |= _noise(outcome, fitted, flat, summary["parameters"])
        findings = [*_check_model(outcome, fitted), *findings]
    summary["warnings"] = [finding.as_json() for finding in findings]
    summary["run"] = _provenance(outcome, fitted)
    return Contents(as_plain_json(summary), after, before, outcome.analysis, fitted)


def _widening(outcome: Outcome) -> float:
    return outcome.learned.widening if outcome.learned else 1.0


def _widened(outcome: Outcome, space: Space, draws: Draws) -> Floats:
    return space.vectors(spread(space, draws.points, _widening(outcome)))


def _own(outcome: Outcome) -> int:
    """How many of the parameters are the user's. Those of the disturbances follow them."""
    return len((outcome.learned.plain if outcome.learned else outcome.located).declared)


def _noise(outcome: Outcome, fitted: Fitted, draws: Floats, table: Any) -> dict[str, Any]:
    learned, study = outcome.learned, fitted.study
    assert learned is not None
    found = describe(FinalFit(study, fitted.filter, fitted.estimate, draws, fitted.path.mean))
    noise: dict[str, Any] = {"widening": fitted.widening}
    if fitted.plain_errors is not None:
        noises = Trial(study, outcome.posterior, outcome.modes[0]).noise_names
        noise["effect"] = effect(
            learned.plain, outcome.chosen, table, noises, outcome.settings.seed
        )
    return {"disturbances": found, "noise": noise}


def _fitted(outcome: Outcome, draws: Floats) -> Fitted | None:
    posterior, best = outcome.posterior, outcome.modes[0]
    filter, space, learned = posterior.likelihood, posterior.space, outcome.learned
    if not isinstance(filter, Filter) or learned is None:
        return None
    rng = np.random.default_rng([outcome.settings.seed, 6])
    ensemble = draws[rng.integers(len(draws), size=_ENSEMBLE)]
    position = 0
    for structure, entry in outcome.contest.confirmed.items():
        count = round(_ENSEMBLE * outcome.structures.get(structure, 0.0))
        if structure != outcome.chosen and (count := min(count, _ENSEMBLE - position)):
            ensemble[position : position + count] = entry.draws.resampled(count, rng)
            position += count
    # Between modes, or off a curved ridge, the mean is a model that fits badly.
    mean = space.vectors(outcome.after.flat).mean(axis=0)
    shortfall = best.value - posterior(space.points(mean[None]))[0]
    estimate = mean if shortfall < 5 + len(best.point) else space.vectors(best.point)
    study, plain_errors = learned.study, None
    if any(d.unknowns or d.form == "input-noise" for d in study.disturbances):
        plain = learned.plain.posterior
        assert isinstance(plain.likelihood, Filter)
        errors = standardised(plain.likelihood, plain.space.vectors(learned.plain.modes[0].point))
        schedule = plain.likelihood.schedule
        numbers = np.repeat(np.arange(len(schedule.records)), np.diff(schedule.bounds))
        plain_errors = np.column_stack([numbers, schedule.times, errors])
    ensemble = rng.permutation(ensemble)
    return Fitted(
        study, filter.starts, filter.substeps, estimate, ensemble, learned.widening, plain_errors
    )


def _check_model(outcome: Outcome, fitted: Fitted) -> Iterator[Finding]:
    posterior, mode, learned = outcome.posterior, outcome.modes[0], outcome.learned
    assert learned is not None
    vector = posterior.space.vectors(mode.point)
    if is_noiseless(outcome.located.declared, vector):
        return
    for finding in check_innovations(fitted.filter, vector):
        # At a long horizon the errors are smooth, whether or not the record was filtered.
        if not (learned.notices and finding.code == "record-filtered"):
            yield finding
    yield from check_disturbances(Trial(fitted.study, posterior, mode))
    lacking = learned.omissions or omissions(posterior, mode, fitted.written, fitted.study.scales)
    yield from (omission.finding() for omission in lacking[:1])
    if learned.widening > 1:
        yield Finding(
            "intervals-widened",
            "Stretches of the record disagree about the parameters more than the noise explains. "
            f"So the intervals were widened {learned.widening:.2g} times, and the record's "
            f"evidence on each term was divided by {learned.widening**2:.2g}.",
            "They allow for the misfit seen here, not for conditions that the record lacks.",
        )


def _check_posterior(outcome: Outcome, draws: Floats, pruned: list[str]) -> Iterator[Finding]:
    parameters, posterior = outcome.located.declared, outcome.posterior
    if analysis := outcome.analysis:
        names = [parameter.name for parameter in parameters if parameter.is_questionable]
        yield from checks.check_terms(names, outcome.structures, outcome.contest.surrogate)
        verdict = (outcome.chosen, outcome.term_probabilities, bool(outcome.settings.threshold))
        yield from checks.check_verdicts(names, *verdict)
        if outcome.settings.mixture == "kde":
            kernels = len(analysis.evidence.mixture.means)
            yield from checks.check_kernels(analysis.optima[0].effective_kernels, kernels)
    yield from checks.check_bounds(parameters[: _own(outcome)], draws[:, : _own(outcome)])
    if posterior.space.active.any():
        shape = laplace(posterior.space, outcome.modes)
        yield from checks.check_modes(posterior.space, outcome.modes, shape, _own(outcome))
    yield from checks.check_search(outcome.located, pruned)
    yield from checks.check_step(outcome.located, posterior, outcome.after, _widening(outcome))
    wanted = outcome.settings.draws
    if outcome.after is not outcome.before:
        yield from checks.check_sampler(outcome.before, wanted, "the full model, before pruning,")
    yield from checks.check_sampler(outcome.after, wanted, "the final model")
    if isinstance(posterior.likelihood, Function):
        yield from checks.check_function(posterior.engine, posterior.likelihood)


def _provenance(outcome: Outcome, fitted: Fitted | None) -> dict[str, Any]:
    engine = outcome.posterior.engine
    facts = {"version": __version__, **outcome.settings.model_dump(exclude_none=True)}
    facts |= {"evaluations": engine.evaluations, "failed_evaluations": engine.failures}
    for stage, draws in (("before", outcome.before), ("after", outcome.after)):
        facts[stage] = {"effective_draws": draws.effective, "r_hat": draws.r_hat}
        facts[stage]["converged"] = draws.is_converged
        if draws.log_evidence is not None:
            facts[stage]["log_evidence"] = draws.log_evidence
    if fitted:
        facts["substeps"] = fitted.substeps
        facts["observations"] = fitted.filter.schedule.observations
        facts["data_sha256"] = fitted.study.checksum
    return facts
