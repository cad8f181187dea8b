"""Gradients and curvatures by finite differences, each from one batch of evaluations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nsbl.arrays import Flags, Floats, Integers
from nsbl.inference.modes.space import Space
from nsbl.likelihood.base import HasInnovations

_NUMBERS_AT_ONCE = 20_000_000  # 160 MB of innovations
_CLIFF = 10  # in log density; a step that suits the curvature costs 0.02


def axis_stencil(point: Floats, below: Floats, above: Floats) -> Floats:
    """The point, then one step down each axis, then one step up each."""
    moved = np.eye(len(point), dtype=bool)
    return np.vstack([point, np.where(moved, below, point), np.where(moved, above, point)])


@dataclass(frozen=True)
class Sensitivity:
    """The innovations at a point, each over its sd, and how they change along each axis."""

    value: float
    errors: Floats
    slopes: Floats  # (innovations, axes), over the same sds
    log_variance_slopes: Floats


def by_innovations(
    likelihood: HasInnovations, stencil: Floats, down: Floats, up: Floats
) -> tuple[float, Floats, Floats]:
    """The value, the gradient and the Fisher information, which needs only first derivatives."""
    here, size = sensitivity(likelihood, stencil, down, up), len(down)
    slopes, spreads = here.slopes, here.log_variance_slopes
    with np.errstate(all="ignore"):
        gradient = 0.5 * (here.errors**2 - 1) @ spreads - here.errors @ slopes
        information = slopes.T @ slopes + 0.5 * spreads.T @ spreads
    if not np.isfinite(information).all() or not np.isfinite(gradient).all():
        return here.value, np.zeros(size), np.zeros((size, size))
    return here.value, gradient, information


def sensitivity(
    likelihood: HasInnovations, stencil: Floats, down: Floats, up: Floats
) -> Sensitivity:
    """The innovations' slopes, by differences. A side with no step is not evaluated."""
    size = len(down)
    group = max(7, _NUMBERS_AT_ONCE // (4 * likelihood.innovation_count))
    slopes = np.empty((2, likelihood.innovation_count, size))
    for first in range(0, max(size, 1), group):
        axes = np.arange(first, min(first + group, size))
        steps = np.array([down[axes], up[axes]])
        rows = (1 + axes + [[0], [size]])[steps > 0]
        values, table = likelihood.innovations(stencil[np.r_[0, rows]])
        columns = np.zeros(steps.shape, dtype=int)
        columns[steps > 0] = 1 + np.arange(len(rows))
        # Where one side diverges or lies over a cliff, the centre takes its place.
        lost = ~np.isfinite(values)
        if likelihood.may_jump:
            is_over = _is_over_a_cliff(values[columns], values[0]) & (steps > 0).all(axis=0)
            lost[columns[is_over]] = True
        table[:, :, lost] = table[:, :, :1]
        width = np.where(lost[columns], 0.0, steps).sum(axis=0)
        target = slopes[:, :, first : first + len(axes)]
        below, above = (table[:, :, _as_slice(side)] for side in columns)
        np.subtract(above, below, out=target)
        target *= 1 / np.where(width > 0, width, np.inf)
    with np.errstate(all="ignore"):
        inverse_sd = np.exp(-0.5 * table[1, :, 0])
        slopes[0] *= inverse_sd[:, None]
        return Sensitivity(float(values[0]), table[0, :, 0] * inverse_sd, slopes[0], slopes[1])


def _is_over_a_cliff(sides: Floats, centre: float) -> Flags:
    """Whether a side falls far more than the other moves, as when an event passes a reading."""
    with np.errstate(invalid="ignore"):
        return np.asarray(centre - sides > _CLIFF * (1 + np.abs(centre - sides[::-1])))


def towards(likelihood: HasInnovations, vectors: Floats) -> Sensitivity:
    """The innovations at the first vector, and how far each of the others moves them."""
    steps = np.ones(len(vectors) - 1)
    return sensitivity(likelihood, np.vstack([vectors, vectors[1:]]), 0 * steps, steps)


def orthonormal(slopes: Floats) -> Floats:
    """A basis for what these columns can do. Columns that nearly repeat others add nothing."""
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    axes, sizes, _ = np.linalg.svd(slopes / (np.linalg.norm(slopes, axis=0) + 1e-300), False)
    return np.asarray(axes[:, sizes > 1e-7])


def _as_slice(columns: Integers) -> Integers | slice:
    """The columns as a slice if they are adjacent, since a view spares copying a large table."""
    if not columns.any():
        return slice(0, 1)
    return slice(columns[0], columns[-1] + 1) if (np.diff(columns) == 1).all() else columns


def by_differences(
    function: Callable[[Floats], Floats], point: Floats, below: Floats, above: Floats
) -> tuple[float, Floats, Floats]:
    """The value, the gradient, and the Hessian with the signs of its eigenvalues dropped."""
    size, centre, steps = len(point), (below + above) / 2, (above - below) / 2
    rows, columns = np.triu_indices(size, 1)
    axes = np.diag(steps)
    offsets = np.vstack([axes, axes[rows] + axes[columns]])
    stencil = np.clip(np.vstack([centre, centre + offsets, centre - offsets]), below, above)
    values = function(np.vstack([point, stencil]))
    with np.errstate(invalid="ignore"):
        forward, backward = (values[2:] - values[1]).reshape(2, -1)
    # Beside a region without a value, take the one-sided slope and no cross terms.
    is_whole = np.isfinite(forward) & np.isfinite(backward)
    forward, backward = (np.where(np.isfinite(side), side, 0.0) for side in (forward, backward))
    bends = np.where(is_whole, -(forward + backward), 0.0)
    slope = (forward - backward)[:size] / np.where(is_whole[:size], 2, 1)
    matrix = np.diag(np.where(is_whole[:size], bends[:size], slope**2))
    has_pair = is_whole[size:] & is_whole[rows] & is_whole[columns]
    matrix[rows, columns] = matrix[columns, rows] = (
        has_pair * (bends[size:] - bends[rows] - bends[columns]) / 2
    )
    slope -= matrix @ ((point - centre) / steps)
    norms = np.sqrt(np.abs(matrix).max(axis=1))
    norms[norms == 0] = 1e-150
    eigenvalues, vectors = np.linalg.eigh(matrix / np.outer(norms, norms))
    vectors *= (norms / steps)[:, None]
    return float(values[0]), slope / steps, (vectors * np.abs(eigenvalues)) @ vectors.T


def of_prior(space: Space, point: Floats) -> tuple[float, Floats, Floats]:
    """The log prior, its gradient, and a positive curvature for each coordinate."""
    step = 1e-4 * np.where(space.is_log, 1.0, np.maximum(space.scale, 1e-3 * np.abs(point)))
    centre = np.clip(point, space.lower + 2 * step, space.upper - 2 * step)
    here, low, middle, high = space.log_priors(
        np.array([point, centre - step, centre, centre + step])
    )
    with np.errstate(invalid="ignore"):
        slope = np.nan_to_num((high - low) / (2 * step), posinf=0, neginf=0)
        bend = np.nan_to_num((2 * middle - low - high) / step**2, posinf=0, neginf=0)
    # In a heavy tail the true curvature has the wrong sign; there it is about slope^2 / 2.
    bend = np.where(bend > 0, bend, slope**2 / 2)
    floor = np.maximum(4 / (space.upper - space.lower) ** 2, 0.05 * space.is_log)
    least = 1e-8 / np.maximum(space.scale, np.abs(point)) ** 2
    return float(here.sum()), slope, np.maximum(np.maximum(bend, floor), least)
