"""The ladder: terms are taken away one at a time, and each model is refitted and run freely."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nsbl.analysis.fitted_model import FittedModel
from nsbl.analysis.ladder.folds import Fold, folds
from nsbl.analysis.noise.bench import Bench
from nsbl.analysis.noise.free_runs import WORST, Course, course_for, is_lost
from nsbl.analysis.refitting import covariance_of, with_terms
from nsbl.arrays import Floats
from nsbl.errors import FitError, InputError
from nsbl.inference.modes.climb import climb
from nsbl.inference.modes.posterior import Expansion
from nsbl.inference.sampling.convergence import ProgressCallback

_TRIED = 3  # terms at each rung, of those that the likelihood would miss least
_FOLLOWS, _NEAR_FLOOR = 0.2, 1.5  # of the signal; or times the error of the shortest horizon
_TOLERANCE, _MOST_STEPS = 0.1, 25
_LEAST_ROWS = 6
_STRAY = 0.1  # of the signal, beyond the whole model's: less is chance in a chaotic record


@dataclass(frozen=True)
class Rung:
    kept: tuple[str, ...]
    vectors: Floats  # one for each fold
    modes: list[Expansion | None]  # None where the model could not be fitted
    errors: Floats  # by channel: the root mean square on the rows that were held out
    stray: float = 0.0  # of the signal: how far the values of its longest runs are spread otherwise


@dataclass(frozen=True)
class Ladder:
    rungs: list[Rung]  # from no terms to all
    signal: Floats  # each channel's sd
    course: Course
    most_stray: float


@dataclass(frozen=True)
class _Judge:
    fitted: FittedModel
    folds: list[Fold]
    course: Course
    signal: Floats
    longest: Course

    def strays(self, vectors: Sequence[Floats]) -> Floats:
        """A short horizon cannot show that a cycle is lost. Sorted values ignore the phase."""
        if self.course.length == self.longest.length:
            return np.zeros(len(vectors))
        runs = self.longest.runs(self.fitted.setup, self.fitted.filter, np.vstack(vectors))
        worst = WORST * self.signal
        values = runs.measured + np.clip(np.nan_to_num(runs.misses, nan=np.inf), -worst, worst)
        gaps = (np.sort(values, axis=1) - np.sort(runs.measured, axis=0)) / self.signal
        by_fold = np.sqrt(np.nanmean(gaps**2, axis=1)).reshape(len(vectors), -1)
        return np.asarray(by_fold.max(axis=1))

    def errors(self, vectors: Sequence[Floats]) -> Floats:
        """(models, channels), from each model's (folds, parameters)."""
        runs = self.course.runs(self.fitted.setup, self.fitted.filter, np.vstack(vectors))
        squares = np.fmin(np.abs(runs.misses), WORST * self.signal) ** 2
        is_scored = np.array([fold.is_held_out[runs.rows] for fold in self.folds])[..., None]
        is_scored = is_scored & ~np.isnan(runs.measured)
        totals = (squares.reshape(len(vectors), *is_scored.shape) * is_scored).sum(axis=(1, 2))
        return np.asarray(np.sqrt(totals / np.maximum(is_scored.sum(axis=(0, 1)), 1)))

    def refitted(self, kept: tuple[str, ...], starts: Sequence[Floats]) -> Rung:
        """From the best of each fold's starts. The errors are left to be filled in."""
        vectors, modes = [], list[Expansion | None]()
        for fold, own in zip(self.folds, starts, strict=True):
            posterior = with_terms(fold.posterior, kept)
            space = posterior.space
            points = np.clip(space.points(own), space.lower, space.upper)
            values = posterior(points)
            point, mode = points[np.argmax(values)], None
            if np.isfinite(values.max()) and len(point):
                point = (mode := climb(posterior, point, _TOLERANCE, _MOST_STEPS)).point
            vectors.append(space.vectors(point))
            modes.append(mode)
        return Rung(kept, np.array(vectors), modes, np.empty(0))

    def below(self, rung: Rung, most_stray: float) -> Rung:
        forecasts = {term: self._without(rung, term) for term in rung.kept}
        tried = [
            self.refitted(tuple(other for other in rung.kept if other != term), forecasts[term][1])
            for term in sorted(forecasts, key=lambda term: forecasts[term][0])[:_TRIED]
        ]
        vectors = [one.vectors for one in tried]
        errors, strays = self.errors(vectors), self.strays(vectors)
        best = int(np.lexsort([((errors / self.signal) ** 2).sum(axis=1), strays > most_stray])[0])
        return replace(tried[best], errors=errors[best], stray=strays[best])

    def _without(self, rung: Rung, term: str) -> tuple[float, list[Floats]]:
        """What the likelihood would lose, by its quadratic, and each fold's starts."""
        loss, starts = 0.0, []
        for fold, vector, mode in zip(self.folds, rung.vectors, rung.modes, strict=True):
            space, own = with_terms(fold.posterior, rung.kept).space, [vector]
            if mode is not None:
                names = [p.name for p, on in zip(space.parameters, space.active, strict=True) if on]
                column, along = names.index(term), covariance_of(mode)[names.index(term)]
                loss += mode.point[column] ** 2 / along[column]
                own.append(space.vectors(mode.point - along * mode.point[column] / along[column]))
            starts.append(np.array(own))
        return loss, starts


def ladder(
    fitted: FittedModel, bench: Bench, kept: Sequence[str], report: ProgressCallback
) -> Ladder:
    measured, channels = fitted.filter.schedule.measured, fitted.written.channels
    signal = np.fmin(np.nanstd(measured, axis=0), [(c.period or np.inf) / 4 for c in channels])
    course = longest_course(bench)
    judge = _Judge(fitted, folds(bench), course, np.where(signal > 0, signal, 1.0), course)
    top = judge.refitted(tuple(kept), [fitted.estimate[None]] * len(judge.folds))
    if kept:
        _check_fitted(top)
    judge, errors = _at_a_fair_horizon(judge, top)
    rungs = [replace(top, errors=errors, stray=judge.strays([top.vectors])[0])]
    most_stray = rungs[0].stray + _STRAY
    while rungs[0].kept:
        report(f"{len(rungs[0].kept) - 1} of {len(kept)} terms")
        rungs.insert(0, judge.below(rungs[0], most_stray))
    return Ladder(rungs, judge.signal, judge.course, most_stray)


def _check_fitted(top: Rung) -> None:
    if any(mode is None for mode in top.modes):
        raise FitError(
            "The model cannot be fitted to half of the record, so no simpler one can be judged. "
            "Mend what the fit warns of, or supply a longer record."
        )


def longest_course(bench: Bench) -> Course:
    if course := course_for(bench.setup, bench.path):
        return course
    if (longest := max(map(len, bench.setup.records))) < _LEAST_ROWS:
        fault = f"no record has {_LEAST_ROWS} rows, so none can test a free run"
        raise InputError("simplify", fault, "Supply a longer record.")
    own = bench.path[:, : len(bench.setup.model.own_states)]
    return Course(own, max(2, longest // 5), longest)


def _at_a_fair_horizon(judge: _Judge, top: Rung) -> tuple[_Judge, Floats]:
    """The longest over which the whole model follows the record: beyond, all models are alike."""
    judges, course = [judge], judge.course
    while (free := (judges[-1].course.length - course.warmup) // 2) >= course.warmup / 2:
        judges.append(replace(judge, course=replace(course, length=course.warmup + free)))
    floor = judges[-1].errors([top.vectors])[0]
    if is_lost((floor / judge.signal).max()):  # noise drives it, and it forgets within a cycle
        while free >= judge.fitted.setup.records[0].stride:
            brief = replace(course, length=course.warmup + free, hop=free)
            judges, free = [*judges, replace(judge, course=brief)], free // 2
        floor = judges[-1].errors([top.vectors])[0]
    near_floor = np.clip((floor + judge.signal) / 2, floor, _NEAR_FLOOR * floor)
    enough = np.maximum(_FOLLOWS * judge.signal, near_floor)
    scored = ((one, one.errors([top.vectors])[0]) for one in judges)
    return next(pair for pair in scored if (pair[1] <= enough).all())
