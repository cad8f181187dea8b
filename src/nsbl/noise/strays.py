"""Barring a structure that cannot run freely on its own record, while a rival can."""

import numpy as np

from nsbl.diagnostics.finding import Finding
from nsbl.errors import listing
from nsbl.likelihood.filter import Filter
from nsbl.noise.bench import path_on_every_row
from nsbl.noise.free_runs import course_for
from nsbl.problem.study import Study
from nsbl.selection.confirmation import Contest
from nsbl.selection.surrogate import Structure, log_structure_prior

_STRAYED = 0.3  # of the signal
_BETTER = 3.0  # times nearer, so that the rival's success is no chance
_MOST_RIVALS = 12


def without_strays(
    study: Study, contest: Contest, scores: dict[Structure, float]
) -> tuple[dict[Structure, float], list[Finding]]:
    """For a model that is known to misfit, whose evidence may then miss what acts slowly."""
    posterior, count = contest.located.posterior, len(contest.columns)
    filter, full = posterior.likelihood, posterior.space.vectors(contest.located.modes[0].point)
    assert isinstance(filter, Filter)
    course = course_for(study, path_on_every_row(study, filter, full))
    if course is None:
        return scores, []
    winner = max(scores, key=scores.__getitem__)

    def error_of(structure: Structure) -> float:
        assert course is not None and isinstance(filter, Filter)
        return float(course.errors(study, filter, contest.confirm(structure).modes[:1])[0])

    errors = {winner: error_of(winner)}
    if errors[winner] < _STRAYED:
        return scores, []
    others = sorted(set(scores) - {winner}, key=lambda structure: -scores[structure])
    richer = [structure for structure in others if set(structure) > set(winner)]
    rivals = dict.fromkeys([*others[: _MOST_RIVALS // 2], *richer[: _MOST_RIVALS // 2]])
    if min(course.errors(study, filter, contest.forecasts([*rivals, tuple(range(count))]))) > _STRAYED:
        return scores, []
    errors |= {structure: error_of(structure) for structure in [*rivals, tuple(range(count))]}
    bar = min(_STRAYED, errors[winner] / _BETTER)
    if not min(errors.values()) < bar:
        return scores, []
    able = {
        structure: contest.confirmed[structure].log_evidence
        + float(log_structure_prior(len(structure), count))
        for structure, error in errors.items()
        if error < min(_STRAYED, _BETTER * min(errors.values()))
    }
    names = [p.name for p in contest.located.declared if p.is_questionable]
    heir = max(able, key=able.__getitem__)
    notice = Finding(
        "model-barred",
        "The most probable choice of terms could not run freely on the record, so only choices "
        f"that can were compared. This changed the verdict on "
        f"{listing(names[term] for term in np.setxor1d(winner, heir).astype(int))}.",
        "Something in the record is not in the model: offer more terms, or a hidden state.",
    )
    return able, [notice]
