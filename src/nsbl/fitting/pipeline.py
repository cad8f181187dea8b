"""The stages of a fit, in order."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.diagnostics import posterior as checks
from nsbl.diagnostics.finding import Finding
from nsbl.diagnostics.innovations import check_innovations
from nsbl.diagnostics.omissions import check_omissions
from nsbl.diagnostics.shares import term_shares
from nsbl.errors import FitError
from nsbl.execution.engine import Engine
from nsbl.fitting import relevance
from nsbl.fitting.drawing import draw
from nsbl.fitting.horizon import lengthen_horizon
from nsbl.likelihood.filter import Filter
from nsbl.mixtures.estimation import em_by_bic, estimate
from nsbl.modes.climb import laplace
from nsbl.modes.filter_search import locate_filter
from nsbl.modes.function_search import locate_function
from nsbl.modes.located import Located, climb_all
from nsbl.problem.problem import Problem
from nsbl.problem.schema import FitSettings
from nsbl.results.contents import Analysis, Contents, Fitted
from nsbl.results.summary import as_plain_json, equation_texts, summarise
from nsbl.sampling.convergence import Draws, Report
from nsbl.selection.confirmation import Contest
from nsbl.selection.search import probabilities
from nsbl.selection.surrogate import Structure
from nsbl.version import __version__

Progress = Callable[[str, str], None]  # the stage, and how far it has come

_ENSEMBLE = 200
_ENOUGH_IMPORTANCE_DRAWS = 150


class Pipeline:
    """Each stage has a random stream of its own, and those that sample ignore the settings that
    only decide (`threshold`, `mixture`, `hyperprior`). Changing these therefore repeats the same
    evaluations, which the checkpoint already holds.
    """

    def __init__(
        self, problem: Problem, settings: FitSettings, engine: Engine, progress: Progress
    ) -> None:
        self.problem, self.settings, self.engine, self.progress = (
            problem,
            settings,
            engine,
            progress,
        )

        self.study = problem._study
        self.notices: list[Finding] = []

    def _stage(self, number: int, title: str) -> tuple[np.random.Generator, Report]:
        self.progress(title, "")
        return np.random.default_rng([self.settings.seed, number]), partial(self.progress, title)

    def run(self) -> Contents:
        self.located = self._locate()
        stage = self._stage(2, "Sampling the full model")
        self.before = draw(self.located.posterior, self.located.modes, self.settings, *stage)
        if self.settings.sampler == "tmcmc":
            self._add_modes_of_draws()
        self._compare_structures()
        self._draw_sparse(next(iter(self.structures)))
        self.analysis = self._analyse() if len(self.contest.columns) else None
        if self.analysis and self.settings.threshold:
            self._follow_threshold(
                relevance.above(self.analysis.optima[0].relevance, self.settings.threshold)
            )
        self.progress("Checking the fit", "")
        return self._contents()

    def _locate(self) -> Located:
        problem, stage = self.problem, self._stage(0, "Finding the mode")
        if problem._function is not None:
            return locate_function(problem._function, problem._parameters, self.engine, *stage)
        assert self.study is not None
        located = locate_filter(self.study, self.settings.substeps, self.engine, *stage)
        self.study, located, self.notices = lengthen_horizon(self.study, located)
        return located

    def _add_modes_of_draws(self) -> None:
        """TMCMC starts from the prior, and may have found modes that the search did not."""
        posterior, known = self.located.posterior, [mode.point for mode in self.located.modes]
        centres = em_by_bic(self.before.flat, self.before.effective).means
        modes = climb_all(posterior, posterior.space.vectors(np.vstack([known, centres])))
        self.located = replace(self.located, modes=modes)

    def _compare_structures(self) -> None:
        self.contest = Contest(self.located, self.settings.seed)
        columns = self.contest.columns
        scores: dict[Structure, float] = {(): 0.0}
        if len(columns):
            _, report = self._stage(3, "Comparing rival models")
            plain = self._analysis_by(FitSettings(mixture="gaussian"))
            seeds = [relevance.above(optimum.relevance, 0.9) for optimum in plain.optima]
            scores = self.contest.run(dict.fromkeys(seeds), report)
        self.structures, self.term_probabilities = probabilities(scores, len(columns))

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
            self.modes = climb_all(self.posterior, self.contest.confirm(structure).modes)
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
            or weighted.effective < _ENOUGH_IMPORTANCE_DRAWS
        ):
            self._draw_sparse(structure)
            return
        self._settle_on(structure)
        rng = np.random.default_rng([self.settings.seed, 5])
        points = self.posterior.space.points(rng.permutation(weighted.resampled(512, rng)))
        self.after = Draws(points.reshape(4, -1, points.shape[1]), weighted.effective, np.nan, True)

    def _contents(self) -> Contents:
        parameters = self.located.declared
        after = self.posterior.space.vectors(self.after.points)
        before = self.located.posterior.space.vectors(self.before.points)
        summary = summarise(
            parameters,
            after,
            before,
            self.chosen,
            self.structures,
            self.term_probabilities,
            self.analysis,
        )
        for listed, structure in zip(summary["models"], self.structures, strict=False):
            if structure in self.contest.confirmed:
                listed["log_evidence"] = self.contest.confirmed[structure].log_evidence
        flat = after.reshape(-1, len(parameters))
        findings = [*self.notices, *self._findings(flat)]
        fitted = self._fitted(flat)
        if fitted:
            summary["equations"] = equation_texts(fitted.study.model, fitted.estimate)
            shares = term_shares(fitted.filter, fitted.estimate, fitted.path.mean, summary["kept"])
            for name, share in shares.items():
                summary["parameters"][name]["size"] = share
            mode = self.posterior.space.vectors(self.modes[0].point)
            # On a record without noise, the errors are those of rounding and say nothing.
            floors = [p.lower if p.kind == "positive" else 0.0 for p in parameters]
            if not any(0 < value < 1.2 * floor for value, floor in zip(mode, floors, strict=True)):
                omissions = check_omissions(self.posterior, self.modes[0], fitted.study.scales)
                findings = [*check_innovations(fitted.filter, mode), *omissions, *findings]
        summary["warnings"] = [finding.as_json() for finding in findings]
        return Contents(
            as_plain_json(summary | {"run": self._provenance(fitted)}),
            after,
            before,
            self.analysis,
            fitted,
        )

    def _fitted(self, draws: Floats) -> Fitted | None:
        filter, study = self.posterior.likelihood, self.study
        if not isinstance(filter, Filter) or study is None:
            return None
        rng = np.random.default_rng([self.settings.seed, 6])
        ensemble = draws[rng.integers(len(draws), size=_ENSEMBLE)]
        position = 0
        for structure, entry in self.contest.confirmed.items():
            count = int(_ENSEMBLE * self.structures.get(structure, 0.0) + 0.5)
            if structure != self.chosen and (count := min(count, _ENSEMBLE - position)):
                ensemble[position : position + count] = entry.draws.resampled(count, rng)
                position += count
        # Between modes, or off a curved ridge, the mean is a model that fits badly.
        space, mean = self.posterior.space, draws.mean(axis=0)
        is_typical = self.posterior(space.points(mean[None]))[0] > self.modes[0].value - 5 - len(
            space.scale
        )
        best = mean if is_typical else space.vectors(self.modes[0].point)
        return Fitted(study, filter.starts, filter.substeps, best, rng.permutation(ensemble))

    def _findings(self, draws: Floats) -> Iterator[Finding]:
        parameters, space, wanted = self.located.declared, self.posterior.space, self.settings.draws
        if self.analysis:
            names = [parameter.name for parameter in parameters if parameter.is_questionable]
            yield from checks.check_terms(names, self.structures, self.contest.surrogate)
            yield from checks.check_verdicts(names, self.chosen, self.term_probabilities)
            if self.settings.mixture == "kde":
                kernels = len(self.analysis.evidence.mixture.means)
                yield from checks.check_kernels(self.analysis.optima[0].effective_kernels, kernels)
        yield from checks.check_bounds(parameters, draws)
        if space.active.any():
            yield from checks.check_modes(space, self.modes, laplace(space, self.modes))
        yield from checks.check_search(self.located)
        if self.after is not self.before:
            yield from checks.check_sampler(self.before, wanted, "the full model, before pruning,")
        yield from checks.check_sampler(self.after, wanted, "the final model")
        if self.engine.first_failure is not None and self.problem._function is not None:
            yield checks.failures(self.engine, self.problem._function)

    def _provenance(self, fitted: Fitted | None) -> dict[str, Any]:
        def sampling(draws: Draws) -> dict[str, Any]:
            facts = {
                "effective_draws": draws.effective,
                "r_hat": draws.r_hat,
                "converged": draws.is_converged,
            }
            return facts | (
                {} if draws.log_evidence is None else {"log_evidence": draws.log_evidence}
            )

        facts = {"version": __version__, **self.settings.model_dump(exclude_none=True)}
        facts |= {
            "evaluations": self.engine.evaluations,
            "failed_evaluations": self.engine.failures,
        }
        facts |= {"before": sampling(self.before), "after": sampling(self.after)}
        if fitted:
            facts |= {
                "substeps": fitted.substeps,
                "observations": fitted.filter.schedule.observations,
            }
            facts["data_sha256"] = fitted.study.checksum
        return facts
