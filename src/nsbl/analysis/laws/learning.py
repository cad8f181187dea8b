"""Learning the laws: from a straight line at each `discover` and `curve` to the record's own."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from nsbl.analysis.laws.curves import closed_forms
from nsbl.analysis.laws.linearised import Linearised
from nsbl.analysis.search.loop import Search
from nsbl.analysis.search.proposers.laws import Laws
from nsbl.analysis.search.variant import Fit
from nsbl.equations.laws import Law

# The rows that are searched. A dictionary holds thousands of columns, and a curve a hundred.
_ROWS_FOR_TERMS, _ROWS_FOR_CURVES = 5000, 50_000


@dataclass(frozen=True)
class FoundLaws:
    values: dict[str, float]  # of every parameter, with the first of the laws
    rivals: list[tuple[list[Law], float]]  # a law for each site, and their probability
    is_new: bool
    resembling: list[list[Law]]  # for each site that is a curve, the closed forms that fit as well

    @property
    def laws(self) -> list[Law]:
        return self.rivals[0][0]


def learn_laws(fit: Fit, search: Search, is_first: bool, widening: float = 1.0) -> FoundLaws:
    """Exchange laws until none is better. The first search has slack, and the smoothed path."""
    model = fit.setup.model
    rows = _ROWS_FOR_CURVES if all(site.is_curve for site in model.sites) else _ROWS_FOR_TERMS
    variant = fit.excerpt(rows / len(fit.filter.schedule.times))
    if is_first:  # slack elsewhere would only let a hidden state drift to mimic the law
        places = {place for site in model.sites for place in site.places}
        variant = variant.having(
            [d for d in fit.disturbances if d.form != "slack" or d.place in places]
        )
    start, laws = variant.fit([fit.values], most_steps=0), Laws(is_first, widening**-2)
    if start.has_diverged:
        start = fit
    best = search.best(start, [laws.propose], laws.choose)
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
        best.values, list(zip(found, shares.tolist(), strict=True)), best is not start, resembling
    )
