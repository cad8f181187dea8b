"""Other laws for each `discover` and `curve` of a model.

Thousands are screened on the linearised filter, and the few that could win are refitted. Each is
then judged by its true likelihood, less the penalty that the screening gave it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nsbl.analysis.laws.curves import best_curve, present_curve
from nsbl.analysis.laws.linearised import Linearised
from nsbl.analysis.search.variant import Fit
from nsbl.equations.laws import Law, Term
from nsbl.inference.selection.stepwise import Regression, form_of

_WINDOW = 4.0  # in log probability: a law that is screened this far behind may still be a rival
_MOST_REFITS = 4  # in a round that brings no gain: each compiles a kernel
_GAIN = 0.5  # in log probability: a climb's own error
_CURVE_GAIN = 3.0  # any less would not show in its band


@dataclass(frozen=True)
class Laws:
    """Proposes and chooses laws, under a likelihood that is raised to `weight`."""

    is_smoothed: bool
    weight: float = 1.0
    scores: dict[Fit, float] = field(default_factory=dict)  # of the last round's fit and rivals
    _refits: dict[tuple[object, ...], Fit] = field(default_factory=dict)

    def propose(self, fit: Fit) -> Iterator[Fit]:
        """Refit with the best law at every site and, if that gains nothing, with the next best."""
        linear = Linearised(fit, self.is_smoothed, self.weight)
        now, best, singles = [], list[Regression](), []
        for site in range(len(linear.laws)):
            present, others = self._screened(
                fit, linear, [*(r.law for r in best), *linear.laws[site:]], site
            )
            now.append(present)
            best.append(max([present, *others], key=lambda regression: regression.score))
            singles += [(other.score - present.score, site, other) for other in others]
        singles.sort(key=lambda single: -single[0])
        trials = [now, best, *([*now[:k], other, *now[k + 1 :]] for _, k, other in singles)]
        distinct = {_key([r.law for r in trial]): trial for trial in trials}
        self.scores.clear()
        for key, trial in list(distinct.items())[: 1 + _MOST_REFITS]:
            if not self.scores:
                self._refits[key] = fit
            elif key not in self._refits:
                self._refits[key] = self._refit(fit, linear, [r.law for r in trial])
            rival = self._refits[key]
            self.scores[rival] = self._score(rival, trial)
            yield from [rival] * (rival is not fit)
            if self.scores[rival] > self.scores[fit] + _WINDOW:
                return

    def choose(self, fit: Fit, rivals: Sequence[Fit]) -> Fit:
        best = max([fit, *rivals], key=self.scores.__getitem__)
        return best if self.scores[best] > self.scores[fit] + _GAIN else fit

    def _screened(
        self, fit: Fit, linear: Linearised, laws: Sequence[Law], site: int
    ) -> tuple[Regression, list[Regression]]:
        """The regression on the present law at this site, and those on others that could win."""
        if fit.setup.model.sites[site].is_curve:
            now, other = present_curve(linear, site, laws), best_curve(linear, site, laws)
            is_new = not any(term.sd for term in now.law)  # a bare line has no band to speak of
            now = (
                replace(now, score=-np.inf, penalty=np.inf)
                if is_new and other.law != now.law
                else now
            )
            return now, [other] if other.score > now.score + _CURVE_GAIN else []
        search = linear.stepwise(site, linear.others([*laws[:site], (), *laws[site + 1 :]]))
        search.search(laws[site])
        now = search.fit(laws[site])
        others = [r for r in search.ranked[: 1 + _MOST_REFITS] if r.score > now.score - _WINDOW]
        # Where a state sticks, the path cannot show the force that a sign gives. Only a refit can.
        sharp = tuple(Term(tuple(factor.sharpened for factor in term.factors)) for term in now.law)
        if form_of(sharp) != form_of(now.law):
            others.append(replace(search.fit(sharp), score=np.inf))
        return now, others

    def _refit(self, fit: Fit, linear: Linearised, laws: Sequence[Law]) -> Fit:
        """From the regression's answer: with the user's parameters moved, or else held."""
        (moved, shifts), (held, _) = (linear.solved(laws, may_move) for may_move in (True, False))
        variant = fit.variant.with_laws(moved)
        own = {name: fit.values[name] + shift for name, shift in shifts.items()}
        starts = [variant.setup.model.law_values(laws) for laws in (moved, held)]
        return variant.fit([fit.values | own | starts[0], fit.values | starts[1]])

    def _score(self, fit: Fit, regressions: Sequence[Regression]) -> float:
        """The penalties hold the priors of the laws' parameters, but for a ramp's misfit."""
        space, sites = fit.posterior.space, fit.setup.model.sites
        names = np.array(fit.setup.model.parameter_names)[space.active]
        is_inner = ~np.isin(names, [parameter.name for parameter in fit.setup.model.stated])
        is_linear = np.isin(names, [own[0] for site in sites for own in site.names])
        priors = space.log_priors(np.where(is_linear, 0.0, fit.mode.point)[None])[0, is_inner]
        penalty = sum(regression.penalty for regression in regressions)
        return float(self.weight * (fit.mode.value - priors.sum()) - penalty)


def _key(laws: Sequence[Law]) -> tuple[object, ...]:
    return tuple((form_of(law), max([0.0, *(term.sd for term in law)])) for law in laws)
