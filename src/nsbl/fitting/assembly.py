"""From what the stages found to the contents of a result."""

from dataclasses import asdict
from typing import Any

import numpy as np

from nsbl.analysis.checks import estimates as checks
from nsbl.analysis.checks.innovations import standardised
from nsbl.analysis.checks.ordering import ordered
from nsbl.analysis.checks.shares import term_shares
from nsbl.analysis.fitted_model import Fitted
from nsbl.analysis.noise.trials import Trial
from nsbl.analysis.noise.widening import spread
from nsbl.analysis.noise.words.descriptions import describe
from nsbl.analysis.noise.words.effect import effect
from nsbl.analysis.noise.words.final_fit import FinalFit
from nsbl.arrays import Floats
from nsbl.fitting.checking import check_model, check_posterior
from nsbl.fitting.pipeline import Outcome
from nsbl.fitting.stages import Sparse
from nsbl.inference.modes.climb import laplace
from nsbl.inference.modes.space import Space
from nsbl.inference.sampling.convergence import Draws
from nsbl.likelihood.filter import Filter
from nsbl.output.contents import Contents
from nsbl.output.summary import as_plain_json, equation_texts, summarise, supported_digits
from nsbl.version import __version__

_ENSEMBLE = 200


def assemble(outcome: Outcome) -> Contents:
    full, verdict, sparse, own = outcome.full, outcome.verdict, outcome.sparse, _own(outcome)
    parameters, space = full.located.declared, sparse.posterior.space
    after = _widened(outcome, space, sparse.draws)
    flat, after = after.reshape(-1, len(parameters)), after[..., :own]
    before = _widened(outcome, full.located.posterior.space, full.draws)[..., :own]
    verdicts = (sparse.structure, verdict.structures, verdict.terms)
    summary = summarise(parameters[:own], after, before, *verdicts, outcome.analysis)
    for listed, structure in zip(summary["models"], verdict.structures, strict=False):
        if structure in verdict.contest.confirmed:
            listed["log_evidence"] = verdict.contest.confirmed[structure].log_evidence
    if space.active.any():
        summary["solutions"] = checks.solutions(space, laplace(space, sparse.modes), own)
    estimate, table = _estimate(sparse, summary["solutions"]), summary["parameters"]
    if estimate is not None:
        for entry, value in zip(table.values(), estimate, strict=False):
            entry["estimate"] = value
    findings = [*verdict.notices, *check_posterior(outcome, flat, summary)]
    if fitted := _fitted(outcome, flat, flat.mean(axis=0) if estimate is None else estimate):
        summary["equations"] = equation_texts(
            fitted.written, fitted.own_estimate, supported_digits(table)
        )
        shares = term_shares(fitted.filter, fitted.estimate, fitted.path.mean, summary["kept"])
        for name, share in shares.items():
            table[name]["size"] = share
        summary |= _noise(outcome, fitted, flat, table)
        findings = [*check_model(outcome, fitted), *findings]
    budget = outcome.run.engine.budget
    summary["provisional"] = budget.reason is not None
    summary["warnings"] = [f.as_json() for f in ordered([*findings, *checks.check_budget(budget)])]
    summary["run"] = _provenance(outcome, fitted)
    return Contents(as_plain_json(summary), after, before, outcome.analysis, fitted)


def _estimate(sparse: Sparse, solutions: list[Any]) -> Floats | None:
    """The best mode, where the mean is a model that fits badly: between modes, or off a ridge."""
    posterior, space, best = sparse.posterior, sparse.posterior.space, sparse.modes[0]
    mean = space.points(space.vectors(sparse.draws.flat).mean(axis=0, keepdims=True))
    if solutions or not posterior(mean)[0] > best.value - 5 - len(best.point):
        return space.vectors(best.point)
    return None


def _widening(outcome: Outcome) -> float:
    return outcome.learned.widening if outcome.learned else 1.0


def _widened(outcome: Outcome, space: Space, draws: Draws) -> Floats:
    return space.vectors(spread(space, draws.points, _widening(outcome)))


def _own(outcome: Outcome) -> int:
    """How many of the parameters are the user's. Those of the disturbances follow them."""
    learned = outcome.learned
    return len(
        learned.study.specification.model.parameters if learned else outcome.full.located.declared
    )


def _noise(outcome: Outcome, fitted: Fitted, draws: Floats, table: Any) -> dict[str, Any]:
    learned, study = outcome.learned, fitted.study
    assert learned is not None
    found = describe(FinalFit(study, fitted.filter, fitted.estimate, draws, fitted.path.mean))
    if any(notice.code == "record-noiseless" for notice in learned.notices):
        found = [entry for entry in found if entry["kind"] != "random-force"]  # that says it all
    noise: dict[str, Any] = {"widening": fitted.widening}
    if fitted.plain_errors is not None:
        noises = Trial(study, outcome.sparse.posterior, outcome.sparse.modes[0]).noise_names
        noise["effect"] = effect(
            learned.plain, outcome.sparse.structure, table, noises, outcome.run.settings.seed
        )
    return {"disturbances": found, "noise": noise}


def _fitted(outcome: Outcome, draws: Floats, estimate: Floats) -> Fitted | None:
    filter, learned = outcome.sparse.posterior.likelihood, outcome.learned
    if not isinstance(filter, Filter) or learned is None:
        return None
    rng = np.random.default_rng([outcome.run.settings.seed, 6])
    ensemble = draws[rng.integers(len(draws), size=_ENSEMBLE)]
    position = 0
    for structure, entry in outcome.verdict.contest.confirmed.items():
        count = round(_ENSEMBLE * outcome.verdict.structures.get(structure, 0.0))
        if structure != outcome.sparse.structure and (count := min(count, _ENSEMBLE - position)):
            ensemble[position : position + count] = entry.draws.resampled(count, rng)
            position += count
    study, plain_errors = learned.study, None
    added = [d for d in study.disturbances if d.form not in ("slack", "population")]
    if any(d.unknowns or d.form == "input-noise" for d in added):
        plain = learned.plain.posterior
        assert isinstance(plain.likelihood, Filter)
        errors = standardised(plain.likelihood, plain.space.vectors(learned.plain.modes[0].point))
        schedule = plain.likelihood.schedule
        numbers = np.repeat(np.arange(len(schedule.records)), np.diff(schedule.bounds))
        plain_errors = np.column_stack([numbers, schedule.times, errors])
    ensemble = rng.permutation(ensemble)
    return Fitted(
        study, filter.starts, filter.scheme, estimate, ensemble, learned.widening, plain_errors
    )


def _provenance(outcome: Outcome, fitted: Fitted | None) -> dict[str, Any]:
    engine = outcome.run.engine
    facts = {"version": __version__, **outcome.run.settings.model_dump(exclude_none=True)}
    facts |= {"evaluations": engine.evaluations, "failed_evaluations": engine.failures}
    facts["work"] = engine.budget.work
    if engine.budget.reason:
        facts["stopped_by"] = engine.budget.reason
    for stage, draws in (("before", outcome.full.draws), ("after", outcome.sparse.draws)):
        facts[stage] = {"effective_draws": draws.effective, "r_hat": draws.r_hat}
        facts[stage]["converged"] = draws.is_converged
        if draws.log_evidence is not None:
            facts[stage]["log_evidence"] = draws.log_evidence
    if fitted:
        facts |= asdict(fitted.scheme)
        facts["observations"] = fitted.filter.schedule.observations
        facts["data_sha256"] = fitted.study.checksum
    return facts
