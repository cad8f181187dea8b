"""Checks on the draws, the modes and the rival structures."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from nsbl.analysis.checks.finding import Finding
from nsbl.arrays import Floats
from nsbl.equations.priors import Parameter
from nsbl.errors import listing
from nsbl.inference.execution.budget import Budget
from nsbl.inference.execution.engine import Engine
from nsbl.inference.mixtures.gaussian import Mixture
from nsbl.inference.modes.found_modes import FoundModes
from nsbl.inference.modes.numerics import TOLERANCE
from nsbl.inference.modes.posterior import Expansion
from nsbl.inference.modes.space import Space
from nsbl.inference.sampling.convergence import Draws
from nsbl.inference.selection.surrogate import Structure, Surrogate, as_flags
from nsbl.likelihood.function import Function
from nsbl.problem.schema import FitSettings

_LEAST_KERNELS = 5
_MOST_ROUGHNESS = 0.2
_LEAST_DRAWS = 100
_BLIND = 0.4  # an sd of this many natural sizes is a term as large as its equation
_CLEAR_VERDICT = 2 / 3
_CLOSE_RIVAL = 0.25  # of the best structure's probability


def check_sampler(draws: Draws, wanted: int, what: str) -> Iterator[Finding]:
    if not draws.is_converged:
        yield Finding(
            "sampler-unconverged",
            f"Sampling {what} did not converge: {draws.effective:.0f} effective draws of {wanted}, "
            f"R-hat {draws.r_hat:.3f}. Its means and intervals are rough.",
            "Raise draws under [fit], which raises the budget; or offer "
            "fewer terms, or give priors.",
        )


def check_kernels(effective: float, count: int) -> Iterator[Finding]:
    if effective < min(_LEAST_KERNELS, count / 4):
        yield Finding(
            "few-kernels",
            f"After pruning, the mixture rests on {effective:.1f} of its "
            f"{count} kernels, so log alpha "
            "and the relevance are rough.",
            'Use mixture = "auto" under [fit], or raise draws.',
        )


def check_bounds(parameters: Sequence[Parameter], draws: Floats) -> Iterator[Finding]:
    for parameter, values in zip(parameters, draws.T, strict=True):
        if parameter.is_scale or parameter.is_ranked or not np.ptp(values):
            continue
        mean, sd = values.mean(), values.std()
        # Piled against a wall the mean is 1 to 1.3 sd from it; for a flat posterior, 1.7.
        for bound in (parameter.lower, parameter.upper):
            if abs(mean - bound) < 1.35 * sd:
                yield Finding(
                    "prior-bound",
                    f"The posterior of {parameter.name} piles up against its bound at {bound:g}.",
                    "Widen the prior, unless the bound is a physical one.",
                )


def _check_verdicts(
    names: Sequence[str],
    chosen: Structure,
    probabilities: Floats,
    by_threshold: bool,
    explained: Collection[int],
) -> Iterator[Finding]:
    support = np.where(as_flags(chosen, len(names)), probabilities, 1 - probabilities)
    support[list(explained if not by_threshold else ())] = 1.0
    if len(doubtful := np.flatnonzero(support < _CLEAR_VERDICT)):
        terms = listing(f"{names[term]} ({probabilities[term]:.2f})" for term in doubtful.tolist())
        remedy = "A longer record, or one that exercises the term, settles it."
        if by_threshold and support.min() < 0.5:
            remedy = "The threshold overrules these probabilities; leave it out to follow them."
        yield Finding(
            "verdict-uncertain",
            "The verdict is in doubt for these terms, each with its "
            f"probability of being real: {terms}.",
            f"Do not act on it alone. {remedy}",
        )


def solutions(space: Space, shape: Mixture, own: int) -> list[dict[str, Any]]:
    """The weighty modes of Laplace's fit, if they differ in the first `own` parameters."""
    sd, is_serious = np.sqrt(np.diag(shape.covariances[0])), shape.weights > 0.01
    differ = np.flatnonzero(space.active)[np.ptp(shape.means[is_serious], axis=0) > sd]
    if not (differ < own).any():
        return []
    names = [parameter.name for parameter in space.parameters[:own]]
    return [
        {
            "probability": weight,
            "differs_in": [names[column] for column in differ[differ < own]],
            "parameters": dict(zip(names, vector, strict=False)),
        }
        for weight, vector in zip(
            shape.weights[is_serious], space.vectors(shape.means[is_serious]), strict=True
        )
    ]


def check_solutions(found: Sequence[Mapping[str, Any]]) -> Iterator[Finding]:
    if found:
        texts = (
            listing((f"{n} = {one['parameters'][n]:.3g}" for n in one["differs_in"]), 4)
            + f" ({one['probability']:.0%})"
            for one in found[:4]
        )
        yield Finding(
            "several-modes",
            f"{len(found)} solutions fit the record: {'; or '.join(texts)}. The equation shows the "
            "first, and the intervals span them all.",
            "If you can rule one out, say so with a prior. Measuring another state may choose.",
        )


def check_identified(space: Space, modes: Sequence[Expansion], shape: Mixture) -> Iterator[Finding]:
    names = np.array([parameter.name for parameter in space.parameters])[space.active]
    sd = np.sqrt(np.diag(shape.covariances[0]))
    spread = np.where(space.is_log, sd * space.vectors(modes[0].point)[space.active], sd)
    if len(loose := names[spread > 0.2 * space.widths[space.active]]):
        yield Finding(
            "parameters-unidentified",
            f"The data do not determine {listing(loose)}, or only in combination with others.",
            "Fix one of them at a known value, give it a prior, or remove it.",
        )


def check_search(located: FoundModes, pruned: Collection[str]) -> Iterator[Finding]:
    if twins := [name for name in located.twins if name not in pruned]:
        yield Finding(
            "equivalent-modes",
            f"Other values of {listing(twins)} predict exactly the same; one set is reported.",
            'Choose among them with "positive", a prior or a start.',
        )


def check_step(error: float, settings: FitSettings, has_switches: bool) -> Iterator[Finding]:
    if error > 4 * TOLERANCE:
        remedy = "Replace the fastest state by its equilibrium."
        if settings.substeps:
            remedy = "Leave substeps out of [fit], so that the steps are chosen, or raise it."
        elif has_switches:
            remedy = "Soften a sign or a step with tanh."
        amount = f"by {error:.2g} sd" if np.isfinite(error) else "beyond measure"
        yield Finding(
            "model-stiff",
            "The integrator could not follow the model closely enough: halving its step still "
            f"moves the estimates {amount}.",
            remedy,
        )


def check_budget(budget: Budget) -> Iterator[Finding]:
    causes = {
        "budget": ("its budget of work ran out", "Raise budget under [fit], to 10, say"),
        "time": ("its time limit was reached", "Raise time_limit, or leave it out"),
        "interrupt": ("it was interrupted", "Run it again"),
    }
    if budget.reason:
        cause, remedy = causes[budget.reason]
        yield Finding(
            "provisional",
            f"The fit was cut short, as {cause}. This is the best result so far: a better "
            "solution may exist, and the probabilities and intervals are rough.",
            f"{remedy}. With resume, the work that was done is not repeated.",
        )


def check_integrator(failures: int) -> Iterator[Finding]:
    if failures:
        yield Finding(
            "likelihood-failures",
            f"The integrator gave up at {failures} points near the posterior, where the model "
            "moves too fast to follow. They were left out, so an interval may end too soon.",
            "Give the fastest rate a prior that keeps it within what the record can show.",
        )


def check_contradictions(names: Sequence[str]) -> Iterator[Finding]:
    if names:
        yield Finding(
            "verdict-contradicted",
            f"These terms are all but certain, yet their intervals span zero: {listing(names)}. "
            "The comparison of models and the sampler disagree, so one of them has fallen short.",
            "Take their verdicts as open. Fit again without each, and compare the predictions.",
        )


def check_terms(
    names: Sequence[str],
    chosen: Structure,
    structures: Mapping[Structure, float],
    terms: Floats,
    surrogate: Surrogate,
    by_threshold: bool,
    ties: Sequence[Sequence[int]] = (),
) -> Iterator[Finding]:
    """`terms` has the probability of each, and `ties` the groups that are identical."""
    (best, share), *rivals = structures.items()
    errors = surrogate.errors_if_added(best)
    alone = surrogate.errors_if_added(())
    if blind := [name for name, error in zip(names, alone, strict=True) if error > _BLIND]:
        yield Finding(
            "terms-uninformed",
            f"The data say almost nothing about {listing(blind)}: such a term could be as large as "
            "its whole equation and not be seen, or a needed parameter can take its place.",
            "Take its verdict as unknown. Record a run that exercises it, or remove it.",
        )
    tangled = {term for term in range(len(names)) if errors[term] > 100 and alone[term] <= _BLIND}
    for term in list(tangled):  # an exact copy of kept terms: find which
        for kept in best:
            if surrogate.errors_if_added(tuple(k for k in best if k != kept))[term] < 100:
                tangled.add(kept)
    for rival, probability in rivals:
        if probability > _CLOSE_RIVAL * share and set(best) - set(rival) and set(rival) - set(best):
            tangled |= set(best) ^ set(rival)
    same = [group for group in ties if set(group) & set(best)]
    for group in same:
        yield Finding(
            "terms-inseparable",
            f"On this record {listing(names[term] for term in group)} are the same function, so "
            "they share their probability, and the first is shown.",
            "Only a run in which they differ, as with an input at a third level, can choose.",
        )
    if tangled := tangled.difference(*ties):
        yield Finding(
            "terms-inseparable",
            f"The data cannot separate {listing(names[term] for term in sorted(tangled))}: one can "
            "stand in for another.",
            "Treat the rival models as open. A run at another amplitude or frequency, or with a "
            "transient, can tell them apart.",
        )
    yield from _check_verdicts(names, chosen, terms, by_threshold, tangled.union(*same))


def check_draws(effective: float) -> Iterator[Finding]:
    if effective < _LEAST_DRAWS:
        yield Finding(
            "few-draws",
            f"The draws are worth only {effective:.0f} independent ones once "
            "the priors are divided out.",
            "Check that the chains agree. Sample for longer, or under wider priors on the "
            "questionable parameters.",
        )


def check_function(engine: Engine, function: Function) -> Iterator[Finding]:
    if function.roughness > _MOST_ROUGHNESS:
        yield Finding(
            "likelihood-rough",
            f"Near the mode the log-likelihood scatters by about {function.roughness:.2g} around "
            "a smooth curve, which can mislead the search and the comparison of models.",
            "Tighten the solver's tolerance. If the function draws random numbers, use more of "
            "them, and the same ones at every call.",
        )
    if engine.first_failure is None:
        return
    what = function.failure_at(engine.first_failure)
    where = listing(
        f"{n} = {v:.4g}" for n, v in zip(function.names, engine.first_failure, strict=True)
    )
    yield Finding(
        "likelihood-failures",
        f"The log-likelihood failed at {engine.failures} of {engine.evaluations} points, which "
        f"were given zero likelihood. It first {what} at {where}.",
        "If it should have a value there, fix it; otherwise exclude the region with a prior.",
    )
