"""Terms that the user did not offer.

Such a term competes with the disturbances, which would otherwise mimic it, and is never kept.
"""

from collections.abc import Iterator

import numpy as np

from nsbl.analysis.checks.finding import Finding
from nsbl.analysis.checks.shares import unit_force_share
from nsbl.analysis.laws.omissions import finding, omissions
from nsbl.analysis.search.evidence import log_probability
from nsbl.analysis.search.variant import Fit
from nsbl.equations.disturbances import Disturbance, Unknown, numbered

_LARGE = 3.0  # times its equation: terms offset each other, so one may be this large
_MOST_ADDED, _TRIED = 2, 3  # the test is local, and a refit may rank the best few otherwise
_HELD = 0.03  # the sd of a logarithm that is all but fixed


def propose(fit: Fit) -> Iterator[Fit]:
    """Refit with each of the terms that score best."""
    found = omissions(fit) if sum(d.form == "term" for d in fit.disturbances) < _MOST_ADDED else []
    for one in [one for one in found if one.term][:_TRIED]:
        size = _LARGE * _equation_size(fit, one.place) / one.size
        unknowns = {"coefficient": Unknown(0.0, -size, size, spread=None)}
        # A lag cannot be refitted, so the term stands in for it.
        facts = {"term": one.term, "omission": one if found[0].term else found[0]}
        yield fit.adding(
            numbered(Disturbance("term", one.place, unknowns, facts), fit.disturbances)
        )


def withdrawn(fit: Fit, start: Fit) -> Fit:
    """Refit without the terms that won, and say what is missing. No disturbance swells for them."""
    if not any(d.form == "term" for d in fit.disturbances):
        return fit
    rest = [fit.held(d, _HELD) for d in fit.disturbances if d.form not in ("term", "slack")]
    rest[:0] = [d for d in start.disturbances if d.form == "slack"]
    without = fit.having(rest, {}, start.values)
    return (start if without.has_diverged else without).noted(_named(fit))


def missing(fit: Fit) -> Iterator[Finding]:
    """Say what the model lacks, if anything."""
    for first in omissions(fit)[:1]:
        rivals = [rival for rival in propose(fit) if not rival.has_diverged] if first.term else []
        yield _named(max(rivals, key=log_probability)) if rivals else finding(first)


def _named(fit: Fit) -> Finding:
    """Test again in place of the strongest term: with it, the path is far nearer to the truth."""
    term = max(
        (d for d in fit.disturbances if d.form == "term"), key=lambda d: d.facts["omission"].score
    )
    first = term.facts["omission"]
    return finding(((first.term and omissions(fit, term.place)) or [first])[0], first.peers)


def _equation_size(fit: Fit, place: str) -> float:
    model = fit.setup.model
    if place in model.leads:
        return 1 / unit_force_share(fit.filter, fit.vector, fit.path.mean, place)
    return float(
        np.nanstd(np.vstack([r.observed for r in fit.setup.used])[:, model.columns.index(place)])
    )
