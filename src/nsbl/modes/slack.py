"""The first search of a dynamic model, with the filter loosened.

A model with the wrong parameters soon leaves the data, and its likelihood is then a maze. Extra
process noise, the slack, keeps the filter on the data whatever the parameters, so that the fit
is close to a regression. The slack is estimated along with them, and then taken away in stages.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nsbl.arrays import Floats
from nsbl.execution.engine import Engine
from nsbl.likelihood.filter import Filter
from nsbl.likelihood.scales import Scales, observed_states
from nsbl.model.priors import LogNormal, Parameter
from nsbl.model.waves import Wave, waves
from nsbl.modes.climb import climb, distinct
from nsbl.modes.forcing import lines, retuned
from nsbl.modes.located import centre_of
from nsbl.modes.multistart import (
    DEPTH,
    Persistence,
    candidate_starts,
    climb_from,
    with_mirror_images,
)
from nsbl.modes.posterior import Expansion, Posterior
from nsbl.modes.space import Space, with_heavy_tails
from nsbl.sampling.convergence import Report

_STAGES = (0.4, 0.15, 0.05, 0.015, 0.004, 0.001, 0.0)
_MOST_MODES = 8
_ASTRAY = 0.08  # of a channel's sd: errors this large no longer follow the data
_WORSE = 2.5  # times the errors with slack


@dataclass(frozen=True)
class Found:
    filter: Filter
    vectors: Floats  # at the modes, the best first; with slack only if the model cannot do without
    has_followed: bool  # whether, with slack, the search could follow the data


class Loosened:
    """Vectors hold the parameters, then each state's slack, then its shift (see `Filter`)."""

    def __init__(
        self,
        filter: Filter,
        parameters: Sequence[Parameter],
        scales: Scales,
        engine: Engine,
        may_keep_slack: bool,
    ) -> None:
        model, self.filter = filter.dynamics.model, filter
        self.scales, self.may_keep_slack = scales, may_keep_slack
        slack_sizes = 0.3 * scales.spreads * math.sqrt(scales.frequency)
        slack = [
            Parameter("slack", "prior", "", LogNormal(size, 3.0), 0.0, is_scale=True)
            for size in slack_sizes
        ]
        shift = [Parameter("shift", "free", "")] * len(model.states)
        has_slack = [state + "'" in model.leads for state in model.states]
        is_guessed = {
            *model.initial,
            *observed_states(model),
            *(s + "'" for s in observed_states(model)),
        }
        has_shift = [state not in is_guessed for state in model.states]
        everything = [*parameters, *slack, *shift]
        sizes = np.r_[scales.parameters, slack_sizes, scales.states]
        active = np.array([True] * len(parameters) + has_slack + has_shift)
        self.is_slack = np.array([parameter in slack for parameter in everything])
        self.centre = centre_of(everything, sizes) * active
        self.posterior = Posterior(
            Space(with_heavy_tails(everything, sizes), sizes, active), filter, engine
        )

    def search(self, rng: np.random.Generator, report: Report) -> Found:
        posterior, space = self.posterior, self.posterior.space
        effort = self._effort()
        starts = candidate_starts(posterior, space.points(self.centre), effort.most, rng)
        modes = climb_from(posterior, starts, effort, report)
        for wave in waves(self.filter.dynamics.model) if modes else ():
            modes = self._with_lines(modes, wave, effort)
        if modes:
            modes = with_mirror_images(posterior, modes, effort)[:_MOST_MODES]
        tightened = [self.tighten(space.vectors(mode.point)) for mode in modes]
        tightened.sort(key=lambda pair: -pair[0])
        vectors = [vector for value, vector in tightened if np.isfinite(value)]
        if modes and not vectors and (self.may_keep_slack or posterior.engine.is_hurried):
            vectors = [space.vectors(modes[0].point)]
        return Found(self.filter, np.array(vectors), bool(modes))

    def _with_lines(
        self, modes: list[Expansion], wave: Wave, effort: Persistence
    ) -> list[Expansion]:
        """The best mode may have bent to a wrong line, so each is tried from the centre too."""
        posterior, space = self.posterior, self.posterior.space
        best, names = space.vectors(modes[0].point), self.filter.dynamics.model.parameter_names
        for frequency in lines(self.filter, best, wave):
            for base in () if posterior.engine.is_hurried else (best, self.centre):
                points = space.points(retuned(base, names, wave, frequency))
                if np.isfinite(values := posterior(points)).any():
                    start = points[np.argmax(values)]
                    reached = climb(posterior, start, effort.tolerance, effort.most_steps, modes)
                    modes = distinct(posterior, [*modes, reached], DEPTH)
        return modes

    def _errors(self, vector: Floats) -> Floats:
        """Each channel's usual prediction error, over its sd."""
        errors = self.filter.innovations(vector[None])[1][0].reshape(-1, len(self.scales.channels))
        usual = [np.quantile(np.abs(e[e != 0]), 0.68) if e.any() else 0.0 for e in errors.T]
        return np.asarray(np.divide(usual, [channel.sd for channel in self.scales.channels]))

    def _effort(self) -> Persistence:
        """More starts where they are cheap."""
        cost = self.filter.innovation_count * int(self.posterior.space.active.sum())
        patience = int(np.clip(40_000 // cost, 3, 8 if self.is_slack.any() else 40))
        if not self.is_slack.any():
            return Persistence(patience, most=3 * patience, most_steps=400)
        return Persistence(patience, most=2 * patience + 8, tolerance=0.05, most_steps=80)

    def tighten(self, vector: Floats) -> tuple[float, Floats]:
        """Follow a mode as its slack shrinks to nothing. Returns its log density there, too."""
        slack, loose = vector * self.is_slack, self.posterior.space

        def with_slack(fraction: float) -> Posterior:
            return replace(
                self.posterior, space=loose.only(loose.active & ~self.is_slack, fraction * slack)
            )

        tight = with_slack(0.0)
        point = tight.space.points(vector)
        value = with_slack(1.0)(point[None])[0]
        most_errors = np.maximum(_ASTRAY, _WORSE * self._errors(vector))
        for fraction in _STAGES:
            is_near = tight(point[None])[0] > value - 3 * len(point) - 20
            stage = tight if is_near else with_slack(fraction)
            if not np.isfinite(stage(point[None])[0]):
                return -np.inf, vector
            mode = climb(stage, point, tolerance=0.05, most_steps=60)
            point, value = mode.point, mode.value
            if is_near:
                break
            is_astray = (self._errors(stage.space.vectors(point)) > most_errors).any()
            if (is_astray and self.may_keep_slack) or stage.engine.is_hurried:
                return -np.inf, vector
        return float(value), tight.space.vectors(point)
