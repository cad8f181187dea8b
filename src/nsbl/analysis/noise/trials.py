"""The full model fitted with one set of disturbances, and the score of that set."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nsbl.analysis.checks.innovations import has_correlated_errors, standardised
from nsbl.arrays import Floats
from nsbl.data.statistics import main_frequency, rounding_step
from nsbl.equations.disturbances import Disturbance, Unknown
from nsbl.inference.mixtures.gaussian import invert
from nsbl.inference.modes.climb import walled
from nsbl.inference.modes.curvature import Sensitivity
from nsbl.inference.modes.posterior import Expansion, Posterior
from nsbl.likelihood.compiler.graph import Value, in_order
from nsbl.likelihood.filter import Filter
from nsbl.likelihood.smoother import Path, smooth
from nsbl.problem.setup import FitSetup

Values = Mapping[str, float]

# Most records have none of any one kind, and a record is searched for about ten kinds.
LOG_ODDS_AGAINST = 5.0
_SLOW = 0.4  # of the signal's frequency
_SKIRT = 12.0  # half-widths on either side of a line


@dataclass(frozen=True)
class Proposal:
    """A disturbance to add, and other values for the parameters to start from, as choices."""

    disturbance: Disturbance
    starts: Sequence[Values] = field(default_factory=lambda: [{}])


@dataclass(frozen=True)
class Trial:
    setup: FitSetup
    posterior: Posterior
    mode: Expansion

    @property
    def disturbances(self) -> tuple[Disturbance, ...]:
        return self.setup.disturbances

    @property
    def filter(self) -> Filter:
        return self.posterior.filter

    @cached_property
    def vector(self) -> Floats:
        return self.posterior.space.vectors(self.mode.point)

    @cached_property
    def values(self) -> dict[str, float]:
        return dict(zip(self.setup.model.parameter_names, self.vector.tolist(), strict=True))

    @cached_property
    def errors(self) -> Floats:
        return standardised(self.filter, self.vector)

    @cached_property
    def has_correlated_errors(self) -> bool:
        return has_correlated_errors(self.filter, self.vector)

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
        own = len(self.setup.specification.model.parameters)
        covariance = invert(walled(self.posterior.space, self.mode)[1])[own:, own:]
        volume = 0.5 * np.linalg.slogdet(2 * np.pi * covariance)[1]
        return float(self.mode.value + volume + sum(map(self._log_prior, self.disturbances)))

    def _log_prior(self, disturbance: Disturbance) -> float:
        if disturbance.form == "term":  # when either would serve, a term comes first
            return 0.0
        steps = sum(len(entry["times"]) for entry in disturbance.facts.get("steps", ()))
        return -LOG_ODDS_AGAINST - steps * step_cost(len(self.filter.schedule.times), steps)

    @cached_property
    def noise_names(self) -> set[str]:
        """The user's parameters that act on nothing but the size or the tails of a noise."""
        names, is_acting = (
            self.setup.specification.model.parameter_names,
            self.filter.dynamics.is_acting,
        )
        return {name for name, acts in zip(names, is_acting, strict=False) if not acts}

    @cached_property
    def answer(self) -> tuple[Floats, Floats]:
        """The estimates of the user's other parameters, and their sds."""
        names = self.setup.specification.model.parameter_names
        columns = [index for index, name in enumerate(names) if name not in self.noise_names]
        covariance = invert(walled(self.posterior.space, self.mode)[1])
        return self.mode.point[columns], np.sqrt(np.diag(covariance))[columns]

    def is_rounding(self, channel: int) -> bool:
        """Whether its errors are no more than a quantised reading's, which is no disturbance."""
        schedule = self.filter.schedule
        if not (step := rounding_step(schedule.measured[:, channel])):
            return False
        errors = self.filter.innovations(self.vector[None])[1][0].reshape(-1, self.errors.shape[1])
        errors = errors[np.isfinite(self.errors[schedule.is_observed, channel]), channel]
        return bool(np.quantile(np.abs(errors), 0.9) < 0.6 * step)

    def has_line_at(self, column: str, frequency: float | None) -> bool:
        """Then another process there would only reshape that line, at twice the cost."""
        for old in self.disturbances if frequency else ():
            if (old.form, old.place) == ("sensor", column) and "frequency" in old.unknowns:
                rate, centre = (self.values[old.name(key)] for key in ("rate", "frequency"))
                if abs((frequency or 0) - centre) < _SKIRT * rate < centre:
                    return True
        return False

    def held(self, disturbance: Disturbance, spread: float) -> Disturbance:
        """With its priors centred on these estimates, and no wider than `spread`."""
        values = {key: self.values[disturbance.name(key)] for key in disturbance.unknowns}
        unknowns = {
            key: Unknown(values[key], spread=min(spread, unknown.spread))
            if unknown.spread
            else replace(unknown, start=values[key])
            for key, unknown in disturbance.unknowns.items()
        }
        return replace(disturbance, unknowns=unknowns)

    def scales_of(self, noises: Sequence[Value]) -> set[str]:
        """Those of `noise_names` that these noises depend on."""
        used, names = set(in_order(noises)), self.setup.model.parameter_names
        pairs = zip(names, self.filter.dynamics.parameters, strict=True)
        return self.noise_names & {name for name, value in pairs if value in used}

    @cached_property
    def process_scales(self) -> set[str]:
        return self.scales_of([entry for row in self.filter.dynamics.diffusion for entry in row])

    def with_noise_scaled(self, channel: int, sensor: float, process: float) -> dict[str, float]:
        own = self.scales_of([self.filter.dynamics.sensor_noise[channel]])
        factors = dict.fromkeys(own, sensor) | dict.fromkeys(self.process_scales, process)
        return {name: factor * self.values[name] for name, factor in factors.items()}


def slowest_of_signal(setup: FitSetup, column: str) -> float:
    """The frequency, in radians, below which an error of this column is a wandering zero."""
    channel = setup.model.columns.index(column)
    return _SLOW * (main_frequency(setup.used, channel) or setup.scales.channels[channel].frequency)


def step_cost(rows: int, steps: int) -> float:
    """Minus the log prior of one step's time, which the record seldom fixes to under three rows."""
    return math.log(max(rows / 3 / max(steps, 1), 1.0)) + 2
