"""Learning the laws: from a polynomial at each `discover` and `curve` to the record's own."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from nsbl.analysis.laws.curves import closed_forms
from nsbl.analysis.laws.linearised import Linearised
from nsbl.analysis.search.evidence import most_probable
from nsbl.analysis.search.loop import Search
from nsbl.analysis.search.proposers import growth
from nsbl.analysis.search.proposers.laws import Laws
from nsbl.analysis.search.sandwich import inflation
from nsbl.analysis.search.variant import Fit
from nsbl.equations.laws import Law
from nsbl.problem.setup import FitSetup

# The rows that are searched. A dictionary holds thousands of columns, and a curve a hundred.
_ROWS_FOR_TERMS, _ROWS_FOR_CURVES = 5000, 50_000


@dataclass(frozen=True)
class FoundLaws:
    fit: Fit  # with the first of the laws
    rivals: list[tuple[list[Law], float]]  # a law for each site, and their probability
    is_new: bool
    resembling: list[list[Law]]  # for each site that is a curve, the closed forms that fit as well

    def put_into(self, setup: FitSetup) -> FitSetup:
        """With the noise's growth too, which no slack could stand in for during the search."""
        growing = [d for d in self.fit.disturbances if d.form == "growth"]
        return setup.changed([*setup.disturbances, *growing]).with_laws(self.rivals[0][0])


def learn_laws(fit: Fit, search: Search, is_first: bool, may_add: bool) -> FoundLaws:
    """Exchange laws until none is better. The first search has slack, and the smoothed path.

    What misfit is then left softens the evidence, as it does for any term, and may undo some.
    """
    model = fit.setup.model
    has_terms = not all(site.is_curve for site in model.sites)
    rows = _ROWS_FOR_TERMS if has_terms else _ROWS_FOR_CURVES
    variant = fit.excerpt(rows / len(fit.filter.schedule.times))
    if is_first:  # slack elsewhere would only let a hidden state drift to mimic the law
        places = {place for site in model.sites for place in site.places}
        variant = variant.having(
            [d for d in fit.disturbances if d.form != "slack" or model.title(d.place) in places]
        )
    start = variant.fit([fit.values], most_steps=0)
    start, laws = fit if start.has_diverged else start, Laws(is_first)
    if is_first and may_add:  # or the noisiest readings would shape the law
        start = search.best(start, [growth.propose], most_probable, rounds=1)
    # A curve can follow any shape from its first round on, so only terms need the full weight.
    best = search.best(
        start, [laws.propose], laws.choose, **({} if has_terms else {"rounds": is_first})
    )
    if (variance := inflation(best, best.has_correlated_errors)) > 1 or not has_terms:
        laws = replace(laws, weight=1 / variance)
        # A whole run's errors are one slow drift, to which each further break would seem to speak.
        if has_terms or not any(d.form == "quiet" for d in fit.disturbances):
            best = search.best(best, [laws.propose], laws.choose)
    scores = {best: laws.scores.get(best, 0.0)} | laws.scores
    shares = special.softmax(np.nan_to_num(list(scores.values()), neginf=-1e300))
    found = ([site.law_at(one.values) for site in one.setup.model.sites] for one in scores)
    is_last = not is_first and any(site.is_curve for site in model.sites)
    linear = Linearised(best, False, laws.weight) if is_last else None
    resembling = [
        closed_forms(linear, k) if linear and site.is_curve else []
        for k, site in enumerate(model.sites)
    ]
    return FoundLaws(
        best, list(zip(found, shares.tolist(), strict=True)), best is not start, resembling
    )
