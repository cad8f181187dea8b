"""Everything that a result holds."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from nsbl.arrays import Floats
from nsbl.likelihood.filter import Filter, Starts
from nsbl.likelihood.scheme import Scheme
from nsbl.likelihood.smoother import Path, smooth
from nsbl.model.system import Model
from nsbl.problem.study import Study
from nsbl.sparse.evidence import Evidence
from nsbl.sparse.newton import Optimum


@dataclass(frozen=True)
class Analysis:
    """The paper's NSBL. The mixture is over the sampler's coordinates: logarithms for scales."""

    evidence: Evidence
    optima: list[Optimum]


@dataclass(frozen=True)
class Fitted:
    """A model given by equations, with its data and all that is needed to run it again."""

    study: Study
    starts: Starts
    scheme: Scheme
    estimate: Floats  # the posterior mean; with several modes, the best of them
    ensemble: Floats  # draws from the rival structures in proportion to their probabilities
    widening: float = 1.0  # of the intervals, for the misfit that remains
    # Each row's record, time and innovations, as they were before disturbances were added.
    plain_errors: Floats | None = None

    @property
    def written(self) -> Model:
        """The user's model. `estimate` and `ensemble` go on with the disturbances' unknowns."""
        return self.study.specification.model

    @property
    def own_estimate(self) -> Floats:
        return self.estimate[: len(self.written.parameters)]

    @cached_property
    def filter(self) -> Filter:
        return replace(self.study.filter, starts=self.starts, scheme=self.scheme)

    @cached_property
    def path(self) -> Path:
        return smooth(self.filter, self.estimate)


@dataclass(frozen=True)
class Contents:
    summary: dict[str, Any]
    after: Floats  # (chains, draws, parameters), in the order of summary["parameters"]
    before: Floats
    analysis: Analysis | None  # None if nothing is questionable
    fitted: Fitted | None  # None for a user's likelihood or draws

    @property
    def names(self) -> list[str]:
        return list(self.summary["parameters"])
