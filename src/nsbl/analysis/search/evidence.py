"""The judge's first measure: the evidence for a set of disturbances, by Laplace's method."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nsbl.analysis.search.sandwich import inflation
from nsbl.analysis.search.variant import Fit
from nsbl.equations.disturbances import Disturbance

_LOG_ODDS_AGAINST = 5.0  # most records have none of any one kind, and ten kinds are looked for
_EQUAL, _TIE = 0.5, 3.0  # in log probability: a climb's own error, and too close to call
_MOVED, _RESIZED = 0.7, 0.15  # an estimate by this many sds, or its sd's logarithm: a user sees it
_LARGE = 0.005  # of the signal: an error of the sensor that a user would want to know of


def log_probability(fit: Fit) -> float:
    """The log posterior probability of its disturbances, with their unknowns integrated out.

    The user's parameters are left at their best. Integrating them out would reward a disturbance
    for making the terms vague, most of which are about to be pruned.
    """
    own = len(fit.variant.sizes) - len(fit.variant.pruned)
    volume = 0.5 * np.linalg.slogdet(2 * np.pi * fit.covariance[own:, own:])[1]
    cost = sum(
        prior_cost(disturbance, len(fit.filter.schedule.times)) for disturbance in fit.disturbances
    )
    return float(np.nan_to_num(fit.mode.value + volume - cost, nan=-np.inf, neginf=-np.inf))


def prior_cost(disturbance: Disturbance, rows: int) -> float:
    """Minus the log prior. Where a term or a disturbance would serve, the term comes first."""
    steps = sum(len(entry["times"]) for entry in disturbance.facts.get("steps", ()))
    if disturbance.form == "term":
        return max(0.0, float(disturbance.facts["omission"].cost) - _LOG_ODDS_AGAINST)
    return _LOG_ODDS_AGAINST + steps * step_cost(rows, steps)


def step_cost(rows: int, steps: int) -> float:
    """Minus the log prior of one step's time, which the record seldom fixes to under three rows."""
    return math.log(max(rows / 3 / max(steps, 1), 1.0)) + 2


def most_probable(fit: Fit, rivals: Sequence[Fit]) -> Fit:
    """Choose by the evidence, among the rivals whose change matters."""
    scores = {one: log_probability(one) for one in (fit, *rivals)}
    better = [r for r in rivals if scores[r] > scores[fit] + _EQUAL and _matters(r, fit)]
    if not better:
        return fit
    # The first of equals: a periodic input, for one, fits as well whole periods later.
    best = next(r for r in better if scores[r] >= max(scores[one] for one in better) - _EQUAL)
    forms = [new.form for r in rivals if scores[r] > scores[best] - _TIE if (new := _added(r, fit))]
    if (new := _added(best, fit)) and (others := [form for form in forms if form != new.form]):
        noted = replace(new, facts={**new.facts, "rival": others[0]})
        return best.noted(setup=best.setup.changed([*fit.disturbances, noted]))
    return best


def _added(rival: Fit, fit: Fit) -> Disturbance | None:
    """The disturbance that the rival adds. None if it adds a term, or swaps or removes one."""
    added = rival.disturbances[len(fit.disturbances) :]
    return added[0] if added and added[0].form != "term" else None


def _matters(rival: Fit, fit: Fit) -> bool:
    """Whether an added disturbance is large or moves the answer: every record has small ones."""
    if (new := _added(rival, fit)) is None:
        return True
    widening = np.sqrt(inflation(rival, rival.has_correlated_errors))
    # The misfit that would remain softens its evidence, as it does a term's.
    if log_probability(rival) - log_probability(fit) < 2 * _LOG_ODDS_AGAINST * (widening**2 - 1):
        return False
    now, before = (np.diag(one.covariance)[one.is_acting] for one in (rival, fit))
    is_resized = np.abs(np.log(now / before)) / 2 > _RESIZED + np.log(widening)
    if np.any(is_resized | (rival.moves_from(fit) > _MOVED * widening)):
        return True
    if new.form != "sensor":
        return bool(widening == 1)
    readings = rival.filter.schedule.measured[:, rival.setup.model.columns.index(new.place)]
    return bool(rival.values[new.name("size")] > _LARGE * np.nanstd(readings))
