"""Free runs as a check on the verdict, for a model that is known to misfit.

Its evidence may then miss what acts slowly, and so may the widening that allows for the misfit.
"""

from dataclasses import dataclass, replace

import numpy as np

from nsbl.analysis.checks.finding import Finding
from nsbl.analysis.checks.innovations import has_correlated_errors
from nsbl.analysis.noise.bench import path_on_every_row
from nsbl.analysis.noise.free_runs import Course, course_for
from nsbl.errors import listing
from nsbl.inference.modes.found_modes import reweighted
from nsbl.inference.sampling.convergence import ProgressCallback
from nsbl.inference.selection.comparison import ModelComparison
from nsbl.inference.selection.surrogate import Structure, log_structure_prior
from nsbl.likelihood.filter import Filter
from nsbl.problem.setup import FitSetup

_STRAYED = 0.3  # of the signal
_FAR_BETTER = 3.0  # times nearer, so that the rival's success is no chance
_AS_WELL = 1.02
_MOST_RIVALS = 6

Scores = dict[Structure, float]


@dataclass(frozen=True)
class _Runner:
    setup: FitSetup
    filter: Filter
    comparison: ModelComparison
    course: Course

    def errors(self, structures: list[Structure]) -> Scores:
        vectors = np.array(
            [self.comparison.confirm(structure).modes[0] for structure in structures]
        )
        errors = self.course.errors(self.setup, self.filter, vectors)
        return dict(zip(structures, errors.tolist(), strict=True))


def by_free_runs(
    setup: FitSetup,
    comparison: ModelComparison,
    scores: Scores,
    has_misfit: bool,
    report: ProgressCallback,
) -> tuple[Scores, list[Finding]]:
    """`has_misfit` is of the full model. The most probable one may misfit where that does not."""
    posterior = comparison.located.posterior
    filter, full = posterior.filter, posterior.space.vectors(comparison.located.modes[0].point)
    leader = comparison.confirm(max(scores, key=scores.__getitem__)).modes[0]
    if not (has_misfit or has_correlated_errors(filter, leader)):
        return scores, []
    if (course := course_for(setup, path_on_every_row(setup, filter, full))) is None:
        return scores, []
    runner = _Runner(setup, filter, comparison, course)
    scores = _keeping_what_runs(runner, scores, report)
    ranked = sorted(scores, key=lambda structure: -scores[structure])
    errors = runner.errors(ranked[:1])
    if errors[ranked[0]] < _STRAYED or not (able := _able(runner, ranked, errors)):
        return scores, []
    names = [
        parameter.name for parameter in comparison.located.declared if parameter.is_questionable
    ]
    changed = set(ranked[0]) ^ set(max(able, key=able.__getitem__))
    notice = Finding(
        "verdict-overruled",
        "The most probable choice of terms could not run freely on the record, so only choices "
        "that can were compared. This changed the verdict on "
        f"{listing(names[term] for term in sorted(changed))}.",
        "Something in the record is not in the model: offer more terms, or a hidden state.",
    )
    return able, [notice]


def _keeping_what_runs(runner: _Runner, scores: Scores, report: ProgressCallback) -> Scores:
    """Widening prunes the terms that the misfit could have faked, which may be real all the same.

    Unless the model runs as well without them, they stay, and the odds are softened directly.
    """
    located, leader = runner.comparison.located, max(scores, key=scores.__getitem__)
    if (weight := located.posterior.weight) == 1:
        return scores
    strict = ModelComparison(reweighted(located, 1.0), runner.comparison.seed)
    if (rival := strict.first_guess()[0]) == leader:
        return scores
    errors = runner.errors([leader, rival])
    while min(errors.values()) > _STRAYED and (shorter := runner.course.shorter()):
        runner = replace(runner, course=shorter)
        errors = runner.errors([leader, rival])
    if errors[leader] <= _AS_WELL * errors[rival]:
        return scores
    return {structure: weight * score for structure, score in strict.run([rival], report).items()}


def _able(runner: _Runner, ranked: list[Structure], errors: Scores) -> Scores:
    """The scores of the structures that run well, if one does so far better than the leader."""
    comparison, leader = runner.comparison, ranked[0]
    count = len(comparison.columns)
    richer = [structure for structure in ranked if set(structure) > set(leader)]
    rivals = [*ranked[1:_MOST_RIVALS], *richer[:_MOST_RIVALS], tuple(range(count))]
    errors = errors | runner.errors(rivals)
    least = min(errors.values())
    if not least < min(_STRAYED, errors[leader] / _FAR_BETTER):
        return {}
    return {
        structure: comparison.confirmed[structure].log_evidence
        + float(log_structure_prior(len(structure), count))
        for structure, error in errors.items()
        if error < min(_STRAYED, _FAR_BETTER * least)
    }
