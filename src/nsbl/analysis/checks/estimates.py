"""Checks on what a fit found: its estimates, its modes and its verdicts."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from nsbl.analysis.checks.finding import Finding
from nsbl.arrays import Floats
from nsbl.equations.priors import Parameter
from nsbl.errors import listing
from nsbl.inference.mixtures.gaussian import Mixture
from nsbl.inference.modes.climb import covariance_at
from nsbl.inference.modes.found_modes import FoundModes
from nsbl.inference.modes.posterior import Expansion
from nsbl.inference.modes.space import Space
from nsbl.inference.selection.surrogate import Structure, Surrogate, as_flags

_UNINFORMED_SD = 0.4  # an sd of this many natural sizes is a term as large as its equation
_CONFOUNDED_SD = 100  # natural sizes: beside the kept terms, such a term adds nothing new
_SEARCH_AGAIN = "Compare the fits from other seeds, or narrow the bounds, or give starting values."
_HOLD_IT = "To hold a value that you know, give it a prior or bounds: a start is only a hint."
_ADD_A_PART = (
    "Look first for a state or a term that the model lacks: it misfits, and such a model has many "
    "solutions that are about as poor."
)
_ABSURD = 1e6  # times the record's scale, which has itself been out by a thousand
_HEMMED_IN = 10  # draws this much narrower than the curvature says are held by something else
_OPEN = 0.1  # of an interval's length: an end this near a bound was set by the bound
_CLEAR_VERDICT = 2 / 3  # odds of two to one; a verdict with less support is called uncertain
_CLOSE_RIVAL = 0.25  # of the best structure's probability: such a rival is still open


def check_bounds(parameters: Sequence[Parameter], draws: Floats) -> Iterator[Finding]:
    """Warn of each parameter whose draws pile up against a bound of its prior."""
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


def check_ranges(parameters: Sequence[Parameter], draws: Floats) -> Iterator[Finding]:
    """Warn of each scale parameter whose 95% interval reaches an end of its prior's range."""
    for parameter, values in zip(parameters, draws.T, strict=True):
        low, high, name = parameter.lower, parameter.upper, parameter.name
        if not (parameter.is_scale and 0 < low < high < np.inf and np.ptp(values)):
            continue
        first, last = np.quantile(np.log(values), [0.025, 0.975])
        # Where the density is level up to a bound, the interval ends a fortieth short of it.
        is_open = np.array([first - np.log(low), np.log(high) - last]) < _OPEN * (last - first)
        if is_open.all():
            fault = f"The data do not bound {name} within its range."
        elif is_open[1]:
            fault = f"{name} is bounded only from below, at about {np.exp(first):.2g}."
        elif is_open[0]:
            fault = f"{name} is bounded only from above, at about {np.exp(last):.2g}."
        if is_open.any():
            remedy = (
                "Such an interval ends at the prior's bound, and its mean means little. "
                "A rate that may be zero can be made questionable."
            )
            yield Finding("parameters-unbounded", fault, remedy)


def _check_verdicts(
    names: Sequence[str],
    chosen: Structure,
    probabilities: Floats,
    by_threshold: bool,
    explained: Collection[int],
) -> Iterator[Finding]:
    """Warn of the terms whose inclusion probability gives their verdict little support."""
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
    """List the Laplace mixture's modes, the most probable first, if the user's values differ."""
    sd, is_serious = np.sqrt(np.diag(shape.covariances[0])), shape.weights > 0.01
    differ = np.flatnonzero(space.active)[np.ptp(shape.means[is_serious], axis=0) > sd]
    if not (differ < own).any():
        return []
    names = [parameter.name for parameter in space.parameters[:own]]
    found = [
        {
            "probability": weight,
            "differs_in": [names[column] for column in differ[differ < own]],
            "parameters": dict(zip(names, vector, strict=False)),
        }
        for weight, vector in zip(
            shape.weights[is_serious], space.vectors(shape.means[is_serious]), strict=True
        )
    ]
    return sorted(found, key=lambda solution: -solution["probability"])


def check_solutions(found: Sequence[Mapping[str, Any]]) -> Iterator[Finding]:
    """Warn that the posterior is multimodal, given the result of `solutions`."""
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


def check_identified(space: Space, mode: Expansion, points: Floats) -> Iterator[Finding]:
    """Warn of the parameters whose posterior is not much narrower than their prior.

    The curvature tells. But cliffs may hem in a flat stretch, which converged `points` then show.
    """
    names = np.array([parameter.name for parameter in space.parameters])[space.active]
    sd = np.sqrt(np.diag(covariance_at(space, mode)))
    sd = np.minimum(sd, _HEMMED_IN * points.std(axis=0)) if len(points) else sd
    spread = np.where(space.is_log, sd * space.vectors(mode.point)[space.active], sd)
    if len(loose := names[spread > 0.2 * space.widths[space.active]]):
        yield Finding(
            "parameters-unidentified",
            f"The data do not determine {listing(loose)}, or only in combination with others.",
            "Fix one of them at a known value, give it a prior, or remove it.",
        )


def check_search(
    located: FoundModes,
    pruned: Collection[str],
    is_conclusive: bool,
    strayed: Sequence[str],
    has_misfit: bool,
) -> Iterator[Finding]:
    """Warn if one start alone reached the best mode, or if a symmetry gives equivalent modes.

    A fit `is_conclusive` if its errors show by themselves that no other mode could be better.
    `strayed` are the parameters that ended far from the user's starts.
    """
    if not (located.is_confirmed or is_conclusive):
        left = f" It left the starts of {listing(strayed)} far behind." if strayed else ""
        remedy = _HOLD_IT if strayed else _SEARCH_AGAIN
        yield Finding(
            "search-unconfirmed",
            f"Few of the search's many starts led to this solution, so a better one may exist."
            f"{left} Every probability was moved halfway to even odds for that.",
            f"{_ADD_A_PART} {remedy}" if has_misfit else remedy,
        )
    if twins := [name for name in located.twins if name not in pruned]:
        yield Finding(
            "equivalent-modes",
            f"Other values of {listing(twins)} predict exactly the same; one set is reported.",
            "To get another set, give starts near it, or priors that rule this one out.",
        )


def check_sizes(parameters: Sequence[Parameter], draws: Floats, sizes: Floats) -> Iterator[Finding]:
    """Warn of values that are absurd beside the record's scales, and that it hardly determines."""
    low, high = np.quantile(np.abs(draws), [0.16, 0.84], axis=0)
    is_absurd = (low > _ABSURD * sizes) & (high > 1.5 * low) & [p.may_run_off for p in parameters]
    if names := [parameter.name for parameter in compress(parameters, is_absurd)]:
        yield Finding(
            "search-unconfirmed",
            f"The search took {listing(names)} over a million times beyond the record's scales, "
            "and the data do not hold it there. That is a failed search, and no estimate.",
            _SEARCH_AGAIN,
        )


def check_contradictions(names: Sequence[str]) -> Iterator[Finding]:
    """Warn of terms that the model comparison keeps, although their intervals span zero."""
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
    """Warn of terms that are uninformed by the data, confounded with others, or in doubt.

    `terms` has the probability of each, and `ties` the groups that are identical.
    """
    (best, share), *rivals = structures.items()
    errors = surrogate.errors_if_added(best)
    alone = surrogate.errors_if_added(())
    if uninformed := [
        name for name, error in zip(names, alone, strict=True) if error > _UNINFORMED_SD
    ]:
        yield Finding(
            "terms-uninformed",
            f"The data say almost nothing about {listing(uninformed)}: such a term could be as "
            "large as its whole equation and not be seen, or a needed parameter can take its "
            "place.",
            "Take its verdict as unknown. Remove it, or record a run that exercises it: "
            "nsbl design ranks such runs.",
        )
    confounded = {
        term
        for term in range(len(names))
        if errors[term] > _CONFOUNDED_SD and alone[term] <= _UNINFORMED_SD
    }
    for term in list(confounded):  # an exact copy of kept terms: find which
        for kept in best:
            if (
                surrogate.errors_if_added(tuple(k for k in best if k != kept))[term]
                < _CONFOUNDED_SD
            ):
                confounded.add(kept)
    for rival, probability in rivals:
        if probability > _CLOSE_RIVAL * share and set(best) - set(rival) and set(rival) - set(best):
            confounded |= set(best) ^ set(rival)
    same = [group for group in ties if set(group) & set(best)]
    for group in same:
        yield Finding(
            "terms-inseparable",
            f"On this record {listing(names[term] for term in group)} are the same function, so "
            "they share their probability, and the first is shown.",
            "Only a run in which they differ, as with an input at a third level, can choose: "
            "nsbl design ranks such runs.",
        )
    if confounded := confounded.difference(*ties):
        yield Finding(
            "terms-inseparable",
            f"The data cannot separate {listing(names[term] for term in sorted(confounded))}: "
            "one can stand in for another.",
            "Treat the rival models as open. A run at another amplitude or frequency, or with a "
            "transient, can tell them apart: nsbl design ranks such runs.",
        )
    yield from _check_verdicts(names, chosen, terms, by_threshold, confounded.union(*same))
