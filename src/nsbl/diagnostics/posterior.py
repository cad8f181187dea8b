"""Checks on the draws, the modes and the rival structures."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from nsbl.arrays import Floats
from nsbl.diagnostics.finding import Finding
from nsbl.errors import listing
from nsbl.execution.engine import Engine
from nsbl.likelihood.function import Function
from nsbl.mixtures.gaussian import Mixture
from nsbl.model.priors import Parameter
from nsbl.modes.located import Located
from nsbl.modes.posterior import Expansion, Posterior
from nsbl.modes.space import Space
from nsbl.modes.step_length import STEP_TOLERANCE, error_over_draws
from nsbl.sampling.convergence import Draws
from nsbl.selection.surrogate import Structure, Surrogate, as_flags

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


def check_verdicts(
    names: Sequence[str], chosen: Structure, probabilities: Floats, by_threshold: bool
) -> Iterator[Finding]:
    support = np.where(as_flags(chosen, len(names)), probabilities, 1 - probabilities)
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


def check_modes(
    space: Space, modes: Sequence[Expansion], shape: Mixture, own: int
) -> Iterator[Finding]:
    """`shape` is the final model's Laplace fit. The first `own` parameters are the user's."""
    names = np.array([parameter.name for parameter in space.parameters])[space.active]
    sd, is_serious = np.sqrt(np.diag(shape.covariances[0])), shape.weights > 0.01
    differ = np.ptp(shape.means[is_serious], axis=0) > sd
    if (differ := differ & (np.flatnonzero(space.active) < own)).any():
        shares = listing((f"{share:.0%}" for share in shape.weights[is_serious]), 5)
        yield Finding(
            "several-modes",
            f"The posterior has {is_serious.sum()} modes (about {shares}), which differ in "
            f"{listing(names[differ])}. Means and intervals span them all.",
            "Look at the marginals, and narrow a prior if you can rule a mode out.",
        )
    spread = np.where(space.is_log, sd * space.vectors(modes[0].point)[space.active], sd)
    if len(loose := names[spread > 0.2 * space.widths[space.active]]):
        yield Finding(
            "parameters-unidentified",
            f"The data do not determine {listing(loose)}, or only in combination with others.",
            "Fix one of them at a known value, give it a prior, or remove it.",
        )


def check_search(located: Located, pruned: Collection[str]) -> Iterator[Finding]:
    if twins := [name for name in located.twins if name not in pruned]:
        yield Finding(
            "equivalent-modes",
            f"Other values of {listing(twins)} predict exactly the same; one set is reported.",
            'Choose among them with "positive", a prior or a start.',
        )


def check_step(
    located: Located, posterior: Posterior, draws: Draws, widening: float
) -> Iterator[Finding]:
    error = max(located.step_error, error_over_draws(posterior, draws.flat)) / widening
    if error > 4 * STEP_TOLERANCE:
        yield Finding(
            "model-stiff",
            "The model is too stiff, or jumps too sharply, for the step: halving it still moves "
            f"the estimates by {error:.2g} sd.",
            "Raise substeps under [fit], soften a sign or a step with tanh, or replace the fastest "
            "state by its equilibrium.",
        )


def check_terms(
    names: Sequence[str], structures: Mapping[Structure, float], surrogate: Surrogate
) -> Iterator[Finding]:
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
    if tangled:
        yield Finding(
            "terms-inseparable",
            f"The data cannot separate {listing(names[term] for term in sorted(tangled))}: one can "
            "stand in for another.",
            "Treat the rival models as open. A run at another amplitude or frequency, or with a "
            "transient, can tell them apart.",
        )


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
