"""The search: greedy forward selection, whatever is being selected.

In each round every proposer offers refitted variants of the present fit, and a judge chooses one
or keeps the fit. Adding a disturbance, lengthening the horizon and dropping a term are all this.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from nsbl.analysis.checks.finding import Skipped
from nsbl.analysis.search.variant import Fit
from nsbl.inference.sampling.convergence import ProgressCallback

Proposer = Callable[[Fit], Iterable[Fit | Skipped]]
Choice = Callable[[Fit, Sequence[Fit]], Fit]

_MOST_ROUNDS = 8  # a record with more flaws than this needs a better model instead


@dataclass(frozen=True)
class Search:
    report: ProgressCallback
    skipped: list[Skipped] = field(default_factory=list)  # what the proposers could not do

    def steps(
        self,
        fit: Fit,
        proposers: Sequence[Proposer],
        choose: Choice,
        rounds: int = _MOST_ROUNDS,
        most_work: float = math.inf,
    ) -> Iterator[Fit]:
        """Yield the fit, and then each that is chosen over the last. Work is counted in flops."""
        budget = fit.posterior.engine.budget
        limit = budget.work + most_work
        yield fit
        for _ in range(rounds):
            if budget.work > limit or budget.has_ended():
                self.skipped.append(
                    Skipped("further changes to the model", "the search's budget was spent")
                )
                return
            if (best := choose(fit, list(self._rivals(fit, proposers)))) is fit:
                return
            yield (fit := best)

    def best(self, fit: Fit, proposers: Sequence[Proposer], choose: Choice, **limits: Any) -> Fit:
        """The last of the steps."""
        return list(self.steps(fit, proposers, choose, **limits))[-1]

    def _rivals(self, fit: Fit, proposers: Sequence[Proposer]) -> Iterator[Fit]:
        for offer in (offer for propose in proposers for offer in propose(fit)):
            if isinstance(offer, Skipped):
                self.skipped.append(offer)
            else:
                self.report(_change(offer, fit))
                yield offer
            if fit.posterior.engine.is_out_of_budget:
                return


def _change(rival: Fit, fit: Fit) -> str:
    new = [f"{d.form} {d.place}".strip() for d in rival.disturbances if d not in fit.disturbances]
    gone = [f"without {name}" for name in rival.variant.pruned - fit.variant.pruned]
    if rival.setup.specification is not fit.setup.specification:
        new = [
            site.text_of(site.law, 3) for site in rival.setup.model.sites if not site.is_curve
        ] or ["a curve"]
    return f"tried {', '.join([*new, *gone]) or 'a simpler noise, or fewer rows'}"
