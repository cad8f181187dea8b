"""Free runs as a check on the verdict, for a model that is known to misfit.

Its evidence may then miss what acts slowly, and so may the widening that allows for the misfit.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from nsbl.analysis.checks.finding import Finding
from nsbl.analysis.checks.innovations import has_correlated_errors, standardised
from nsbl.analysis.search.forecasts import LOST, Forecasts, Judge
from nsbl.analysis.search.variant import Fit
from nsbl.errors import listing
from nsbl.inference.modes.found_modes import reweighted
from nsbl.inference.sampling.convergence import ProgressCallback
from nsbl.inference.selection.comparison import ModelComparison
from nsbl.inference.selection.surrogate import Structure
from nsbl.problem.setup import FitSetup

_STRAYED = 0.3  # of the signal: such a run is of no use
_FAR_BETTER = 3.0  # times nearer, so that the rival's success is no chance
_AS_WELL = 1.02  # times the error: less is within a refit's own scatter
_MOST_RIVALS = 6  # of each kind, since each is refitted

_NO_BETTER = Finding(
    "verdict-overruled",
    "The evidence keeps some questionable terms, but the model misfits, and runs as well with none "
    "of them. So it was given even odds against all the others.",
    "Something in the record is not in the model: offer other terms, or a hidden state.",
)

Scores = dict[Structure, float]


def by_free_runs(
    setup: FitSetup,
    comparison: ModelComparison,
    scores: Scores,
    has_misfit: bool,
    report: ProgressCallback,
) -> tuple[Scores, list[Finding]]:
    """Correct the structures' scores where their free runs contradict them.

    `has_misfit` is of the full model. The most probable one may misfit where that does not.
    """
    located, leader = comparison.located, max(scores, key=scores.__getitem__)
    full = Fit.at(setup, located.posterior, located.modes[0])
    errors = standardised(full.filter, comparison.confirm(leader).modes[0])
    if not (has_misfit or has_correlated_errors(errors)):
        return scores, []
    judge = Judge(full)

    @cache
    def run(structure: Structure) -> Forecasts:
        return judge.forecasts(full.variant, comparison.confirm(structure).modes[:1])

    # Widening prunes the terms that the misfit could have faked, which may be real all the same.
    # Unless the model runs as well without them, they stay, and the odds are softened directly.
    if (weight := located.posterior.weight) < 1:
        strict = ModelComparison(reweighted(located, 1.0), comparison.seed)
        if (rival := strict.first_guess()[0]) != leader:
            pair = (run(leader), run(rival))
            rows = judge.fair_horizon(lambda n: min(judge.error(r, n) for r in pair), _STRAYED)
            if judge.error(pair[0], rows) > _AS_WELL * judge.error(pair[1], rows):
                scores = {s: weight * score for s, score in strict.run([rival], report).items()}
    ranked = sorted(scores, key=lambda structure: -scores[structure])

    def error(structure: Structure) -> float:
        return judge.error(run(structure), judge.longest)

    if not (able := _able(comparison, ranked, error)):
        # A random process lets terms mend the next step at the cost of the whole run.
        is_helped = any(d.form in ("force", "sensor") for d in setup.disturbances)
        if is_helped and ranked[0] and _STRAYED / 2 < error(ranked[0]) >= error(()) < LOST:
            even = float(np.logaddexp.reduce(list(scores.values())))
            return scores | {(): even + 1e-3}, [_NO_BETTER]
        return scores, []
    changed = sorted(set(ranked[0]) ^ set(max(able, key=able.__getitem__)))
    notice = Finding(
        "verdict-overruled",
        "The most probable choice of terms could not run freely on the record, so only choices "
        "that can were compared. This changed the verdict on "
        f"{listing(located.declared[column].name for column in comparison.columns[changed])}.",
        "Something in the record is not in the model: offer more terms, or a hidden state.",
    )
    return able, [notice]


def _able(
    comparison: ModelComparison, ranked: list[Structure], error: Callable[[Structure], float]
) -> Scores:
    """The scores of the structures that run well, if one does so far better than the leader."""
    if (leading := error(ranked[0])) < _STRAYED:
        return {}
    richer = [structure for structure in ranked if set(structure) > set(ranked[0])]
    rivals = [
        *ranked[1:_MOST_RIVALS],
        *richer[:_MOST_RIVALS],
        tuple(range(len(comparison.columns))),
    ]
    errors = {structure: error(structure) for structure in rivals}
    if not (least := min(errors.values())) < min(_STRAYED, leading / _FAR_BETTER):
        return {}
    return {
        s: comparison.score(s) for s in rivals if errors[s] < min(_STRAYED, _FAR_BETTER * least)
    }
