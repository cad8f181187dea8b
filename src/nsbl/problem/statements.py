"""The two ways to state a problem: by equations and data, or by a log-likelihood function."""

from dataclasses import dataclass

import numpy as np

from nsbl.arrays import Floats
from nsbl.equations.priors import Parameter
from nsbl.likelihood.function import Function
from nsbl.likelihood.verified import verified
from nsbl.problem.schema import FitSettings
from nsbl.problem.setup import FitSetup


@dataclass(frozen=True)
class ByEquations:
    parameters: tuple[Parameter, ...]  # the unknown ones
    known: dict[str, float]
    settings: FitSettings
    setup: FitSetup

    def log_likelihood(self, vectors: Floats, substeps: int | None, is_single: bool) -> Floats:
        self.setup.specification.require_laws("log_likelihood")
        filter = self.setup.filter
        return filter.using(substeps=substeps)(vectors) if substeps else verified(filter, vectors)


@dataclass(frozen=True)
class ByFunction:
    parameters: tuple[Parameter, ...]
    known: dict[str, float]
    settings: FitSettings
    function: Function

    def log_likelihood(self, vectors: Floats, substeps: int | None, is_single: bool) -> Floats:
        """A single point shows the function's own exception."""
        values = self.function.unguarded(vectors) if is_single else self.function(vectors)
        return np.where(np.isnan(values), -np.inf, values)


Statement = ByEquations | ByFunction
