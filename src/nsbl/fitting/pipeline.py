"""The stages of a fit, in order."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from nsbl.diagnostics.finding import Finding
from nsbl.errors import FitError
from nsbl.execution.engine import Engine
from nsbl.fitting import relevance
from nsbl.fitting.assembly import Outcome
from nsbl.fitting.drawing import draw
from nsbl.mixtures.estimation import em_by_bic, estimate
from nsbl.modes.filter_search import locate_filter
from nsbl.modes.function_search import locate_function
from nsbl.modes.located import Located, climb_all, reweighted
from nsbl.noise.filtering import as_if_declared
from nsbl.noise.learning import Learned, learn_noise
from nsbl.noise.screening import screened
from nsbl.noise.strays import by_free_runs
from nsbl.problem.problem import Problem
from nsbl.problem.schema import FitSettings
from nsbl.problem.study import Study
from nsbl.results.contents import Analysis
from nsbl.sampling.convergence import Draws, Report
from nsbl.selection.confirmation import Contest
from nsbl.selection.search import probabilities
from nsbl.selection.surrogate import Structure

Progress = Callable[[str, str], None]  # the stage, and how far it has come

_ENOUGH_IMPORTANCE_DRAWS = 150


class Pipeline:
    """Each stage has a random stream of its own, and those that sample ignore the settings that
    only decide (`threshold`, `mixture`, `hyperprior`). Changing these therefore repeats the same
    evaluations, which the checkpoint already holds.
    """

    def __init__(
        self, problem: Problem, settings: FitSettings, engine: Engine, progress: Progress
    ) -> None:
        self.problem, self.settings = problem, settings
        self.engine, self.progress = engine, progress
        self.study = problem._study
        self.notices: list[Finding] = []
        self.learned: Learned | None = None

    @property
    def widening(self) -> float:
        return self.learned.widening if self.learned else 1.0

    def _stage(self, number: int, title: str) -> tuple[np.random.Generator, Report]:
        self.progress(title, "")
        self.engine.report = partial(self.progress, title)
        return np.random.default_rng([self.settings.seed, number]), self.engine.report

    def run(self) -> Outcome:
        self.located = self._locate()
        self._draw_full()
        self._draw_sparse(self._compare_structures())
        self.analysis = self._analyse() if len(self.contest.columns) else None
        if self.analysis and self.settings.threshold:
            self._follow_threshold(
                relevance.above(self.analysis.optima[0].relevance, self.settings.threshold)
            )
        self._stage(6, "Checking the fit")
        return Outcome(
            settings=self.settings,
            learned=self.learned,
            located=self.located,
            before=self.before,
            contest=self.contest,
            structures=self.structures,
            term_probabilities=self.term_probabilities,
            analysis=self.analysis,
            chosen=self.chosen,
            posterior=self.posterior,
            modes=self.modes,
            after=self.after,
            notices=self.notices,
        )

    def _locate(self) -> Located:
        problem, stage = self.problem, self._stage(0, "Finding the mode")
        if problem._function is not None:
            return locate_function(problem._function, problem._parameters, self.engine, *stage)
        assert self.study is not None
        study = screened(self.study) if self.settings.disturbances == "auto" else self.study

        def locate(study: Study) -> Located:
            return locate_filter(study, self.settings.substeps, self.engine, *stage)

        located = locate(study)
        if self.settings.disturbances == "auto":
            study, located, self.notices = as_if_declared(study, located, locate)
        if not study.model.is_static:
            stage = self._stage(1, "Learning the noise")
        self.learned = learn_noise(study, located, self.settings, *stage)
        self.notices += self.learned.notices
        return self.learned.located

    def _draw_full(self) -> None:
        """The draws may reach modes that the search did not. If one is higher, draw again."""
        stage, posterior = self._stage(2, "Sampling the full model"), self.located.posterior
        has_terms = any(parameter.is_questionable for parameter in self.located.declared)
        for _ in range(3):
            known = self.located.modes
            self.before = draw(posterior, known, self.settings, *stage, is_final=not has_terms)
            some = self.before.flat[:: max(1, len(self.before.flat) // 64)]
            values = posterior(some)
            starts = some[[np.argmax(values)]] if values.max() > known[0].value + 0.5 else some[:0]
            if self.settings.sampler == "tmcmc":
                starts = np.vstack(
                    [starts, em_by_bic(self.before.flat, self.before.effective).means]
                )
            if not len(starts):
                return
            points = np.vstack([[mode.point for mode in known], starts])
            modes = climb_all(posterior, posterior.space.vectors(points))
            self.located = replace(self.located, modes=modes)
            if self.settings.sampler == "tmcmc" or modes[0].value < known[0].value + 5:
                return

    def _compare_structures(self) -> Structure:
        self.contest = Contest(reweighted(self.located, self.widening**-2), self.settings.seed)
        columns = self.contest.columns
        scores: dict[Structure, float] = {(): 0.0}
        if len(columns):
            _, report = self._stage(3, "Comparing rival models")
            plain = self._analysis_by(FitSettings(mixture="gaussian"))
            seeds = [relevance.above(optimum.relevance, 0.9) for optimum in plain.optima]
            scores = self.contest.run(dict.fromkeys(seeds), report)
            learned = self.learned
            if learned and learned.study.model.states and self.settings.disturbances == "auto":
                checked = (self.contest, scores, learned.has_misfit)
                scores, notices = by_free_runs(learned.study, *checked, report)
                self.notices += notices
        self.structures, self.term_probabilities = probabilities(scores, len(columns))
        return next(iter(self.structures))

    def _analyse(self) -> Analysis:
        self.progress("Optimising the evidence", "")
        return self._analysis_by(self.settings)

    def _analysis_by(self, settings: FitSettings) -> Analysis:
        contest, space = self.contest, self.located.posterior.space
        draws = relevance.reflected(self.before.flat, contest.columns, contest.sides)
        mixture = estimate(draws, settings.mixture, self.before.effective)
        mixture = mixture.with_mass(self.before.log_evidence or 0.0)
        mixture = mixture.without_prior(contest.columns, np.zeros(1), space.widths[contest.columns])
        hints = [
            contest.active(structure)[contest.columns] for structure in list(contest.confirmed)[:4]
        ]
        return relevance.analyse(mixture, contest.columns, settings, hints)

    def _settle_on(self, structure: Structure) -> None:
        wide = self.located.posterior
        self.chosen, self.modes = structure, self.located.modes
        self.posterior = replace(wide, space=wide.space.only(self.contest.active(structure)))
        if not self.posterior.space.active.all():
            starts = self.contest.confirm(structure).modes
            if self.widening > 1:  # the softened likelihood may have led to a poorer mode
                starts = np.vstack(
                    [starts, Contest(self.located, self.settings.seed).mode_of(structure)]
                )
            self.modes = climb_all(self.posterior, starts)
        if not self.modes:
            raise FitError(
                "With the pruned terms at zero, the likelihood is zero. Declare the terms that the "
                'model cannot do without as "free", or lower the threshold.'
            )

    def _draw_sparse(self, structure: Structure) -> None:
        self._settle_on(structure)
        self.after = self.before
        if not self.posterior.space.active.all():
            stage = self._stage(4, "Sampling the sparse model")
            self.after = draw(self.posterior, self.modes, self.settings, *stage)

    def _follow_threshold(self, structure: Structure) -> None:
        """Another verdict takes the weighted draws that confirm it, unless they are too few."""
        if structure == self.chosen:
            return
        weighted = self.contest.confirm(structure).draws
        if (
            len(structure) == len(self.contest.columns)
            or self.widening > 1
            or weighted.effective < _ENOUGH_IMPORTANCE_DRAWS
        ):
            self._draw_sparse(structure)
            return
        self._settle_on(structure)
        rng = np.random.default_rng([self.settings.seed, 5])
        # Copies lie side by side, so that ArviZ counts them against the effective size.
        points = self.posterior.space.points(weighted.resampled(512, rng))
        self.after = Draws(points.reshape(4, -1, points.shape[1]), weighted.effective, np.nan, True)
