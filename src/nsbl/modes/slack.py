"""The first search of a dynamic model, with the filter loosened.

A model with the wrong parameters soon leaves the data, and its likelihood is then a maze. Extra
process noise, the slack, keeps the filter on the data whatever the parameters, so that the fit
is close to a regression. The slack is estimated along with them, and then taken away in stages.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nsbl.arrays import Floats
from nsbl.execution.engine import Engine
from nsbl.likelihood.filter import Filter
from nsbl.likelihood.scales import Scales, observed_states
from nsbl.model.priors import LogNormal, Parameter
from nsbl.modes.climb import climb, distinct
from nsbl.modes.forcing import retuned, waves
from nsbl.modes.located import centre_of
from nsbl.modes.multistart import (
    DEPTH,
    Persistence,
    candidate_starts,
    climb_from,
    with_mirror_images,
)
from nsbl.modes.posterior import Posterior
from nsbl.modes.space import Space, with_heavy_tails
from nsbl.sampling.convergence import Report

_STAGES = (0.4, 0.15, 0.05, 0.015, 0.004, 0.001, 0.0)
_MOST_MODES = 8


class Loosened:
    """Vectors hold the parameters, then each state's slack, then its shift (see `Filter`)."""

    def __init__(
        self, filter: Filter, parameters: Sequence[Parameter], scales: Scales, engine: Engine
    ) -> None:
        model, self.filter = filter.dynamics.model, filter
        self.has_followed = False  # whether, with slack, the search could follow the data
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

    def search(self, rng: np.random.Generator, report: Report) -> Floats:
        """Vectors at the modes, with no slack left, the best first. Empty if all starts diverge."""
        posterior, space = self.posterior, self.posterior.space
        effort = self._effort()
        starts = candidate_starts(posterior, space.points(self.centre), effort.most, rng)
        modes = climb_from(posterior, starts, effort, report)
        self.has_followed = bool(modes)
        for wave in waves(self.filter.dynamics.model) if modes else ():
            for vector in retuned(self.filter, space.vectors(modes[0].point), wave):
                if np.isfinite(posterior(point := space.points(vector[None]))[0]):
                    reached = climb(posterior, point[0], effort.tolerance, effort.most_steps)
                    modes = distinct(posterior, [*modes, reached], DEPTH)
        if modes:
            modes = with_mirror_images(posterior, modes, effort)[:_MOST_MODES]
        tightened = [self.tighten(space.vectors(mode.point)) for mode in modes]
        tightened.sort(key=lambda pair: -pair[0])
        return np.array([vector for value, vector in tightened if np.isfinite(value)])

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
        for fraction in _STAGES:
            is_near = tight(point[None])[0] > value - 3 * len(point) - 20
            stage = tight if is_near else with_slack(fraction)
            if not np.isfinite(stage(point[None])[0]):
                return -np.inf, vector
            mode = climb(stage, point, tolerance=0.05, most_steps=60)
            point, value = mode.point, mode.value
            if is_near:
                break
        return float(value), tight.space.vectors(point)
