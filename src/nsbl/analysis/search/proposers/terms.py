"""Terms that the user did not offer.

Such a term competes with the disturbances, which would otherwise mimic it, and is never kept.
"""

from collections.abc import Iterator

import numpy as np

from nsbl.analysis.checks.shares import unit_force_share
from nsbl.analysis.laws.omissions import omissions
from nsbl.analysis.search.variant import Fit
from nsbl.equations.disturbances import Disturbance, Unknown, numbered

_LARGE = 3.0  # times its equation: terms offset each other, so one may be this large
_MOST_ADDED, _TRIED = 2, 3  # the test is local, and a refit may rank the best few otherwise
_HELD = 0.03  # the sd of a logarithm that is all but fixed


def propose(fit: Fit) -> Iterator[Fit]:
    """Refit with each of the terms that score best."""
    has_room = sum(d.form == "term" for d in fit.disturbances) < _MOST_ADDED
    for found in [one for one in omissions(fit) if one.term][:_TRIED] if has_room else ():
        size = _LARGE * _equation_size(fit, found.place) / found.size
        unknowns = {"coefficient": Unknown(0.0, -size, size, spread=None)}
        term = Disturbance("term", found.place, unknowns, {"term": found.term, "score": found})
        yield fit.adding(numbered(term, fit.disturbances))


def withdrawn(fit: Fit, start: Fit) -> Fit:
    """Refit without the terms that won, and say what is missing. No disturbance swells for them."""
    if not (won := [d.facts["score"] for d in fit.disturbances if d.form == "term"]):
        return fit
    rest = [fit.held(d, _HELD) for d in fit.disturbances if d.form not in ("term", "slack")]
    rest[:0] = [d for d in start.disturbances if d.form == "slack"]
    without = fit.having(rest, {}, start.values)
    without = start if without.has_diverged else without
    lags = [found for found in omissions(without)[:1] if not found.term]
    return without.noted(max(lags or won, key=lambda found: found.score).finding)


def _equation_size(fit: Fit, place: str) -> float:
    model = fit.setup.model
    if place in model.leads:
        return 1 / unit_force_share(fit.filter, fit.vector, fit.path.mean, place)
    return float(
        np.nanstd(np.vstack([r.observed for r in fit.setup.used])[:, model.columns.index(place)])
    )
