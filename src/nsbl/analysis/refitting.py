"""Fitting a finished model again, with other terms or on part of its data."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from nsbl.analysis.fitted_model import FittedModel
from nsbl.analysis.noise.bench import Bench, path_on_every_row
from nsbl.arrays import Floats
from nsbl.inference.execution.engine import Engine
from nsbl.inference.modes.posterior import Expansion, Posterior


def bench_of(fitted: FittedModel) -> Bench:
    """With the disturbances, the step and the initial states that the fit ended with."""
    setup, own = fitted.setup, fitted.written.parameters
    # Where a guess at a parameter's size was far too small, its prior must not pull on it now.
    sizes = np.maximum(setup.scales.parameters[: len(own)], np.abs(fitted.own_estimate))
    path = path_on_every_row(setup, fitted.filter, fitted.estimate)
    spacing = fitted.filter.schedule.spacing
    return Bench(setup, own, sizes, path, fitted.starts, fitted.scheme, spacing, Engine(), False)


def with_terms(posterior: Posterior, kept: Collection[str]) -> Posterior:
    """Every other questionable term is held at zero."""
    active = [p.name in kept or not p.is_questionable for p in posterior.space.parameters]
    return replace(posterior, space=posterior.space.only(np.array(active)))


def covariance_of(mode: Expansion) -> Floats:
    """Laplace's. It is inverted with a unit diagonal, since the parameters' units differ widely."""
    sizes = np.sqrt(np.maximum(np.diag(mode.curvature), 1e-300))
    units = np.outer(sizes, sizes)
    return np.asarray(np.linalg.inv(mode.curvature / units + 1e-10 * np.eye(len(sizes))) / units)
