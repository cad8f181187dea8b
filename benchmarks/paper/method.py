"""The method as published: DRAM on likelihood x known prior, KDEs, and multistart Newton."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from benchmarks.paper.cases import TRUTH, Case
from nsbl.arrays import Floats
from nsbl.inference.evidence.closed_form import Evidence, Hyperprior
from nsbl.inference.evidence.newton import find_optima
from nsbl.inference.mixtures.estimation import kde
from nsbl.inference.mixtures.gaussian import Mixture, invert
from nsbl.inference.sampling.dram import Dram
from nsbl.output.contents import Analysis
from nsbl.problem.setup import FitSetup

INSTANCES = 10
KERNELS = 50
_THINNING = 10
_CHAINS = 16  # as many as the filter runs at the price of one
_BURN_IN = 300


@dataclass(frozen=True)
class Sampled:
    case: Case
    names: tuple[str, ...]
    chains: Floats  # (chains, thinned draws, parameters)

    def draws(self, kernels: int = KERNELS) -> Floats:
        """Enough for ten KDEs: the start of each chain, joined end to end like one long chain."""
        return np.concatenate(self.chains[:, : _length(kernels)])[: INSTANCES * kernels]

    def analysis(self, draws: Floats) -> Analysis:
        columns = np.array([self.names.index(term) for term in self.case.terms])
        evidence = Evidence(kde(draws), columns, Hyperprior.of_paper(len(columns)))
        return Analysis(evidence, find_optima(evidence, np.array(self.case.starts, dtype=float)))

    def instances(self, kernels: int = KERNELS) -> list[Analysis]:
        return [self.analysis(part) for part in np.split(self.draws(kernels), INSTANCES)]

    @cached_property
    def pooled(self) -> Analysis:
        """One KDE of the 500 draws that the ten of 50 share out."""
        return self.analysis(self.draws())


def sample(case: Case, kernels: int = KERNELS, data: Any = None, seed: int = 0) -> Sampled:
    """In the parameters' own coordinates, with a flat prior on the questionable ones."""
    setup = case.setup(data)

    def log_density(points: Floats) -> Floats:
        values = _log_prior(setup, points)
        inside = np.isfinite(values)
        values[inside] += setup.filter(points[inside])
        return values

    dram = Dram(log_density, _first_proposal(setup), np.random.default_rng(seed), _CHAINS)
    dram.burn_in(_BURN_IN)
    draws = np.stack([dram.sweep() for _ in range(_length(kernels) * _THINNING)], axis=1)
    return Sampled(case, setup.model.parameter_names, draws[:, ::_THINNING])


def _length(kernels: int) -> int:
    return math.ceil(INSTANCES * kernels / _CHAINS)


def _log_prior(setup: FitSetup, points: Floats) -> Floats:
    total = np.zeros(len(points))
    for parameter, values in zip(setup.model.parameters, points.T, strict=True):
        if parameter.distribution is not None:
            inside = (values > parameter.lower) & (values < parameter.upper)
            total[inside] += parameter.distribution.log_density(values[inside])
            total[~inside] = -np.inf
    return total


def _first_proposal(setup: FitSetup) -> Mixture:
    """A Gaussian at the true values, with the filter's Fisher information. Burn-in forgets it."""
    centre = np.array([TRUTH[name] for name in setup.model.parameter_names])
    steps = np.where(centre == 0, 10.0, 1e-3 * np.abs(centre))
    errors, log_variances = setup.filter.innovations(np.vstack([centre, centre + np.diag(steps)]))[
        1
    ]
    shifts = (errors[:, 1:] - errors[:, :1]) * np.exp(-log_variances[:, :1] / 2) / steps
    widenings = (log_variances[:, 1:] - log_variances[:, :1]) / steps
    information = shifts.T @ shifts + widenings.T @ widenings / 2
    return Mixture(np.zeros(1), centre[None], invert(information)[None])
