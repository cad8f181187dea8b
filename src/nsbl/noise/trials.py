"""Fitting the full model with one set of disturbances, and scoring that set."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nsbl.arrays import Floats
from nsbl.compiler.graph import Value, in_order
from nsbl.diagnostics.innovations import standardised
from nsbl.execution.engine import Engine
from nsbl.likelihood.filter import Filter, Starts
from nsbl.likelihood.smoother import Path, smooth
from nsbl.mixtures.gaussian import invert
from nsbl.model.disturbances import Disturbance, Unknown
from nsbl.model.priors import Parameter
from nsbl.modes.climb import climb, walled
from nsbl.modes.curvature import Sensitivity
from nsbl.modes.posterior import Expansion, Posterior
from nsbl.modes.space import Space, with_heavy_tails
from nsbl.problem.study import Study
from nsbl.records.record import Record

Values = Mapping[str, float]
Window = tuple[int, int, int]  # a record's position, its first row and its end

# Most records have none of any one kind, and a record is searched for about ten kinds.
LOG_ODDS_AGAINST = 5.0
_TOLERANCE, _MOST_STEPS = 0.05, 40


@dataclass(frozen=True)
class Proposal:
    """A disturbance to add, and other values for the parameters to start from, as choices."""

    disturbance: Disturbance
    starts: Sequence[Values] = field(default_factory=lambda: [{}])
    climbs: int = 1  # how many of them to climb from


@dataclass(frozen=True)
class Trial:
    study: Study
    posterior: Posterior
    mode: Expansion

    @property
    def disturbances(self) -> tuple[Disturbance, ...]:
        return self.study.disturbances

    @property
    def filter(self) -> Filter:
        assert isinstance(self.posterior.likelihood, Filter)
        return self.posterior.likelihood

    @cached_property
    def vector(self) -> Floats:
        return self.posterior.space.vectors(self.mode.point)

    @cached_property
    def values(self) -> dict[str, float]:
        return dict(zip(self.study.model.parameter_names, self.vector.tolist(), strict=True))

    @cached_property
    def errors(self) -> Floats:
        return standardised(self.filter, self.vector)

    @cached_property
    def path(self) -> Path:
        return smooth(self.filter, self.vector)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        return self.posterior.sensitivity(self.mode)

    @cached_property
    def score(self) -> float:
        """The log probability of these disturbances, by Laplace's method over their unknowns.

        The user's parameters are left at their best. Integrating them out would reward a
        disturbance for making the terms vague, most of which are about to be pruned.
        """
        own = len(self.study.specification.model.parameters)
        covariance = invert(walled(self.posterior.space, self.mode)[1])[own:, own:]
        volume = 0.5 * np.linalg.slogdet(2 * np.pi * covariance)[1]
        return float(self.mode.value + volume + sum(map(self._log_prior, self.disturbances)))

    def _log_prior(self, disturbance: Disturbance) -> float:
        if disturbance.form == "term":  # when either would serve, a term comes first
            return 0.0
        steps = sum(len(entry["times"]) for entry in disturbance.facts.get("steps", ()))
        return -LOG_ODDS_AGAINST - steps * step_cost(len(self.filter.schedule.times), steps)

    def with_noise_scaled(self, channel: int, sensor: float, process: float) -> dict[str, float]:
        """Values for those of the user's parameters that scale nothing but these noises."""
        dynamics, written = self.filter.dynamics, self.study.specification.model
        others = set(in_order([*dynamics.drift, *dynamics.outputs]))

        def scaled(noises: Sequence[Value], factor: float) -> dict[str, float]:
            used = set(in_order(noises)) - others
            pairs = zip(written.parameters, dynamics.parameters, strict=False)
            return {p.name: factor * self.values[p.name] for p, value in pairs if value in used}

        pushes = [entry for row in dynamics.diffusion for entry in row]
        return scaled([dynamics.sensor_noise[channel]], sensor) | scaled(pushes, process)


def step_cost(rows: int, steps: int) -> float:
    """Minus the log prior of one step's time, which the record seldom fixes to under three rows."""
    return math.log(max(rows / 3 / max(steps, 1), 1.0)) + 2


@dataclass(frozen=True)
class Bench:
    """What all trials share, so that their scores can be compared."""

    study: Study
    parameters: Sequence[Parameter]  # the user's
    sizes: Floats
    starts: Starts
    substeps: int
    engine: Engine
    windows: Sequence[Window] | None = None  # None for all the data

    def records(self, study: Study) -> list[Record]:
        if self.windows is None:
            return study.used
        return [study.used[index].part(first, end) for index, first, end in self.windows]

    def posterior(self, study: Study) -> Posterior:
        added = study.model.parameters[len(self.parameters) :]
        sizes = np.r_[self.sizes, [1.0 if p.is_scale else (p.upper - p.lower) / 8 for p in added]]
        space = Space(with_heavy_tails([*self.parameters, *added], sizes), sizes)
        filter = study.filter_on(self.records(study), self.starts, self.substeps)
        return Posterior(space, filter, self.engine)

    def fitted(
        self, disturbances: Sequence[Disturbance], starts: Sequence[Values], climbs: int = 1
    ) -> Trial | None:
        """From the best `climbs` of the starts. What one leaves out starts at its prior's centre."""
        study = self.study.changed(disturbances)
        posterior = self.posterior(study)
        space = posterior.space
        vectors = [[start.get(p.name, p.start) for p in study.model.parameters] for start in starts]
        points = np.clip(space.points(np.array(vectors, dtype=float)), space.lower, space.upper)
        values = posterior(points)
        chosen = np.sort(np.argsort(-values, kind="stable")[:climbs])
        best: Expansion | None = None
        for point in points[chosen[np.isfinite(values[chosen])]]:
            mode = climb(posterior, point, _TOLERANCE, _MOST_STEPS, [best] if best else [])
            if best is None or mode.value > best.value + 2:  # among equals, the earlier start
                best = mode
        return best and Trial(study, posterior, best)

    def tried(self, base: Trial, proposal: Proposal) -> Trial | None:
        starts = [base.values | dict(start) for start in proposal.starts]
        return self.fitted([*base.disturbances, proposal.disturbance], starts, proposal.climbs)


def recentred_priors(trial: Trial, spread: float) -> list[Disturbance]:
    """The disturbances with each prior centred on its estimate."""

    def moved(unknown: Unknown, value: float) -> Unknown:
        return replace(unknown, start=value, spread=unknown.spread and spread)

    return [
        replace(d, unknowns={k: moved(u, trial.values[d.name(k)]) for k, u in d.unknowns.items()})
        for d in trial.disturbances
    ]
