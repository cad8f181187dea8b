"""A fitted model, which predictions, figures and exports all start from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nsbl.arrays import Floats
from nsbl.equations.model import Model
from nsbl.likelihood.filter import Filter, Starts
from nsbl.likelihood.schedule import Schedule
from nsbl.likelihood.scheme import Scheme
from nsbl.likelihood.smoother import Path, smooth
from nsbl.problem.setup import FitSetup


@dataclass(frozen=True)
class FittedModel:
    """A model given by equations, with its data and all that is needed to run it again."""

    setup: FitSetup
    starts: Starts
    scheme: Scheme
    estimate: Floats  # the posterior mean; with several modes, the best of them
    ensemble: Floats  # draws from the rival structures in proportion to their probabilities
    widening: float = 1.0  # of the intervals, for the misfit that remains
    # Each row's record, time and innovations, as they were before disturbances were added.
    plain_errors: Floats | None = None
    sizes: Floats | None = None  # of each parameter, which set the priors of the terms
    widths: Floats | None = None  # of the wide priors. A result of an early release has neither

    @property
    def written(self) -> Model:
        """The user's model. `estimate` and `ensemble` go on with the disturbances' unknowns."""
        return self.setup.specification.model

    @property
    def own_estimate(self) -> Floats:
        """The estimate of the user's parameters, without the disturbances'."""
        return self.estimate[: len(self.written.parameters)]

    @cached_property
    def filter(self) -> Filter:
        return replace(self.setup.filter, starts=self.starts, scheme=self.scheme)

    @cached_property
    def path(self) -> Path:
        """The smoothed states under the estimate."""
        return smooth(self.filter, self.estimate)

    @cached_property
    def arguments(self) -> list[Floats]:
        """For each `discover` and `curve`, its arguments along the path, (rows, arguments)."""
        return self.arguments_on(self.filter.schedule, self.path.mean)

    def arguments_on(self, schedule: Schedule, states: Floats) -> list[Floats]:
        dynamics = self.setup.dynamics
        at = (self.estimate, schedule.times, states, schedule.signals_for(dynamics, self.estimate))
        return [
            np.vstack([dynamics.evaluate(list(map(dynamics.trace, own)), *at) for own in s.copies])
            for s in self.written.sites
        ]
