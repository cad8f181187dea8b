"""Choosing whether a scale is sampled by its logarithm or by its value.

The search takes every scale by its logarithm. That bends any ridge along which the scale trades
with a sum, as a stiffness does with an offset, and chains then crawl. It also gives a scale that
may be zero a long tail, in which they get stuck.
"""

from dataclasses import replace

import numpy as np

from nsbl.arrays import Floats
from nsbl.inference.mixtures.gaussian import Mixture
from nsbl.inference.modes.climb import laplace
from nsbl.inference.modes.posterior import Expansion, Posterior
from nsbl.inference.modes.space import Space
from nsbl.streams import fixed_stream

_VAGUE = 0.35  # the sd of a logarithm: by its value, such a scale takes half the evaluations
_PROBES = 32  # draws, enough for a median
_STRAIGHTER = 0.3  # in log density: a bend that costs a typical draw less does no harm


def straightened(posterior: Posterior, mode: Expansion, with_vague: bool = True) -> Space:
    """The coordinates in which the posterior about this mode is nearer to a Gaussian."""
    space, shape = posterior.space, laplace(posterior.space, [mode])
    is_vague = np.diag(shape.covariances[0]) > _VAGUE**2
    is_flat = np.array([p.kind == "positive" for p in space.parameters])[space.active]
    chosen, is_sharp = space.is_log & is_vague & is_flat & with_vague, space.is_log & ~is_vague
    if is_sharp.any() and not posterior.engine.is_out_of_budget:
        offsets = shape.draw(_PROBES, fixed_stream()) - mode.point
        by_value = np.where(is_sharp, np.log1p(np.maximum(offsets, -0.9)), offsets)
        bent, straight = posterior(mode.point + np.vstack([offsets, by_value])).reshape(2, -1)
        if np.median(straight) > np.median(bent) + _STRAIGHTER:
            chosen |= is_sharp
    columns = np.flatnonzero(space.active)[chosen]
    parameters = [
        replace(p, is_scale=False) if index in columns else p
        for index, p in enumerate(space.parameters)
    ]
    return Space(parameters, space.sizes, space.active, space.held)


def converted(points: Floats, source: Space, target: Space) -> Floats:
    """The same points, in coordinates that differ only in which scales are logarithms."""
    moved = points.copy()
    to_value, to_log = source.is_log & ~target.is_log, target.is_log & ~source.is_log
    moved[..., to_value] = np.exp(points[..., to_value])
    moved[..., to_log] = np.log(np.maximum(points[..., to_log], 1e-300))
    return moved


def linearised(shape: Mixture, source: Space, target: Space) -> Mixture:
    """The mixture in the straightened coordinates, by the delta method."""
    means = converted(shape.means, source, target)
    slopes = np.where(source.is_log & ~target.is_log, means, 1.0)
    covariances = shape.covariances * slopes[:, :, None] * slopes[:, None, :]
    return Mixture(shape.log_weights, means, covariances)
