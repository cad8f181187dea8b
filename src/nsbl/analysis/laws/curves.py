"""The law of a `curve`: a penalised spline (Eilers and Marx 1996), with any kinks and steps.

The spline is a straight line plus ramps, over each of which the slope changes evenly. Those changes
have one normal prior, whose sd the evidence sets. Kinks and steps are terms, which must earn their
place as any other does.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nsbl.analysis.laws.linearised import Linearised
from nsbl.arrays import Floats
from nsbl.equations.forms import BREAKS
from nsbl.equations.laws import Law
from nsbl.equations.splines import beyond, knots_for, line, ramps
from nsbl.inference.selection.stepwise import Regression

_RATIOS = np.geomspace(1e-1, 1e7, 65)  # of the ramps' sd, over the least that could be seen
_STARTS = (1.0, 0.2, 0.0)  # of the best ratio: a loose spline hides kinks, a stiff one fakes them
_ROUNDS = 4  # of the kinks and the ratio, by turns
_MOST_FORMS, _MOST_TERMS = 3, 4  # closed forms that are listed, and the terms of one
_NEAR, _LINE = 3.0, 15.0  # in log evidence: about as good; and about what a straight line costs
_AS_GOOD = 0.5  # in log evidence: the loosest such spline is taken, for a band that holds


class Spline:
    """The curve at one site as a ridge regression, beside the laws at the others."""

    def __init__(self, linear: Linearised, site: int, laws: Sequence[Law], law: Law) -> None:
        self.linear, self.site, self._ramps = linear, site, [term for term in law if term.sd]
        straight = tuple(term for term in law if not (term.sd or term.constants))
        self._fixed = linear.others([*laws[:site], straight, *laws[site + 1 :]])
        self._stiff = linear.stepwise(site, self._fixed)
        columns = self._stiff.columns(self._ramps) * [term.sd for term in self._ramps]
        self._axes, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        self._largest = sizes.max(initial=1e-300)
        self._kept = (1 + np.outer(_RATIOS, sizes / self._largest) ** 2) ** -0.5

    def evidence(self, breaks: Law) -> tuple[Floats, Floats]:
        """At each ratio, the log evidence with these breaks, and the factor on the ramps' sd."""
        columns = np.c_[self._stiff.fit(breaks).columns, self._stiff.target]
        inside, freedom = self._axes.T @ columns, self.linear.readings - self._fixed.shape[1]
        outside = np.tile(np.linalg.qr(columns - self._axes @ inside, "r"), (len(_RATIOS), 1, 1))
        both = np.concatenate([self._kept[..., None] * inside, outside], axis=1)
        variances = np.asarray(np.linalg.qr(both, "r"))[:, -1, -1] ** 2 / max(freedom, 1) + 1e-300
        values = np.log(self._kept).sum(axis=1) - self.linear.weight * freedom / 2 * np.log(
            variances
        )
        return values, _RATIOS * np.sqrt(variances) / self._largest

    def at(self, ratio: int, breaks: Law, may_change: bool) -> Regression:
        """The regression on these breaks, or on better ones, with the ramps integrated out."""
        removed = np.r_[np.ones(self._fixed.shape[1]), 1 - self._kept[ratio]]
        search = self.linear.stepwise(self.site, np.c_[self._fixed, self._axes], removed, BREAKS)
        blocks = [search.block(search.dictionary.singles)] * may_change
        fit = search.descend(breaks, blocks) if may_change else search.fit(breaks)
        occam = -np.log(self._kept[ratio]).sum()
        return replace(fit, score=fit.score - occam, penalty=fit.penalty + occam)


def present_curve(linear: Linearised, site: int, laws: Sequence[Law]) -> Regression:
    """The score and the penalty of the curve that stands at this site."""
    spline, breaks = Spline(linear, site, laws, laws[site]), _breaks(laws[site])
    ratio = np.argmin(np.abs(np.log(spline.evidence(breaks)[1])))
    return replace(spline.at(int(ratio), breaks, False), law=laws[site])


def best_curve(linear: Linearised, site: int, laws: Sequence[Law]) -> Regression:
    """The curve with the best smoothness and breaks, on knots that suit the present path."""
    if not (knots := knots_for(linear.arguments[site][:, 0], linear.readings)):
        return present_curve(linear, site, laws)
    straight: Law = ()
    for term in line(knots):  # unless a parameter or another curve does its job already
        others = linear.others([*laws[:site], straight, *laws[site + 1 :]])
        straight += (term,) * bool(linear.stepwise(site, others).columns([term]).any())
    spline, found = Spline(linear, site, laws, (*straight, *ramps(knots, 1.0))), []
    first, known = _RATIOS[np.argmax(spline.evidence(())[0])], _breaks(laws[site])
    starts: list[tuple[int, Law]] = [(int(_RATIOS.searchsorted(s * first)), ()) for s in _STARTS]
    for ratio, breaks in dict.fromkeys(
        [*starts, (int(np.argmax(spline.evidence(known)[0])), known)]
    ):
        for _ in range(_ROUNDS):
            found.append(spline.at(ratio, breaks, True))
            if ratio == (ratio := int(np.argmax(spline.evidence(breaks := found[-1].law)[0]))):
                break
    values, sds = spline.evidence(breaks := max(found, key=lambda fit: fit.score).law)
    ratio = int(np.flatnonzero(values > values.max() - _AS_GOOD)[-1])
    fit, sd = spline.at(ratio, breaks, False), float(sds[ratio])
    return replace(fit, law=(*straight, *ramps(knots, sd), *fit.law, *beyond(knots, sd, fit.law)))


def closed_forms(linear: Linearised, site: int) -> list[Law]:
    """The short laws that `discover` would find here, and that fit about as well as the curve."""
    laws = linear.laws
    search = linear.stepwise(site, linear.others([*laws[:site], (), *laws[site + 1 :]]))
    search.search((), _MOST_TERMS)
    ranked = search.ranked
    bar = max(present_curve(linear, site, laws).score - _LINE, ranked[0].score) - _NEAR
    return [fit.law for fit in ranked[:_MOST_FORMS] if fit.score > bar]


def _breaks(law: Law) -> Law:
    return tuple(term for term in law if term.constants)
