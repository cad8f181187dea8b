"""A triangular map that makes a bent or funnel-shaped posterior standard normal.

Along the axes of Laplace's fit, widest first, each coordinate is shifted by a quadratic in those
before it and scaled by the exponential of a linear form in them. The map is fitted to values of
the log density, not to draws. Values carry no sampling noise, so a few hundred are enough.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from nsbl.arrays import Flags, Floats
from nsbl.mixtures.gaussian import Mixture
from nsbl.mixtures.student import StudentMixture

_MOST_COEFFICIENTS = 330
_MOST_LOG_SCALE = 3.0
_RIDGE = 0.3  # towards Laplace's fit, against errors in the log density of about 1


@dataclass(frozen=True)
class Warp:
    centre: Floats
    axes: Floats  # (d, d): a row for each, one standard deviation long
    whiten: Floats  # their inverse
    leaders: int  # only so many axes bend and scale the later ones
    coefficients: Floats  # (terms, d)

    @classmethod
    def around(cls, laplace: Mixture) -> "Warp | None":
        """Laplace's fit itself. None for several modes, or too many dimensions to fit."""
        size = laplace.means.shape[1]
        small = [k for k in range(size) if _is_used(size, k).sum() <= _MOST_COEFFICIENTS]
        if len(laplace.means) > 1 or not small:
            return None
        sd = np.sqrt(np.diag(laplace.covariances[0]))
        variances, axes = np.linalg.eigh(laplace.covariances[0] / np.outer(sd, sd))
        widths, axes = np.sqrt(np.maximum(variances[::-1], 1e-15)), axes[:, ::-1]
        zeros = np.zeros(_is_used(size, small[-1]).shape)
        whiten = axes / np.outer(sd, widths)
        return cls(laplace.means[0], np.outer(widths, sd) * axes.T, whiten, small[-1], zeros)

    @property
    def unknowns(self) -> int:
        return int(_is_used(len(self.centre), self.leaders).sum())

    def _terms(self, along: Floats) -> Floats:
        """(n, terms): those of the log scale, and then those of the shift."""
        rows, columns = np.triu_indices(self.leaders)
        one = np.ones((len(along), 1))
        squares = along[:, rows] * along[:, columns]
        return np.hstack([one, along[:, : self.leaders], one, along, squares])

    def _log_scales_and_shifts(self, terms: Floats) -> tuple[Floats, Floats]:
        split = 1 + self.leaders
        log_scales = terms[:, :split] @ self.coefficients[:split]
        shifts = terms[:, split:] @ self.coefficients[split:]
        return np.clip(log_scales, -_MOST_LOG_SCALE, _MOST_LOG_SCALE), shifts

    def bend(self, normals: Floats) -> Floats:
        along = np.zeros_like(normals)
        for axis in range(normals.shape[1]):
            log_scales, shifts = self._log_scales_and_shifts(self._terms(along))
            along[:, axis] = normals[:, axis] * np.exp(log_scales[:, axis]) + shifts[:, axis]
        return self.centre + along @ self.axes

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Bent Student-t draws, and their log density but for a constant."""
        size = len(self.centre)
        student = StudentMixture(Mixture(np.zeros(1), np.zeros((1, size)), np.eye(size)[None]))
        points = self.bend(straight := student.draw(count, rng))
        return points, student.log_density(straight) - self.straighten(points)[1].sum(axis=1)

    def straighten(self, points: Floats) -> tuple[Floats, Floats]:
        """The inverse of `bend`, and the log of the factor by which that stretches each axis."""
        along = (points - self.centre) @ self.whiten
        log_scales, shifts = self._log_scales_and_shifts(self._terms(along))
        return (along - shifts) * np.exp(-log_scales), log_scales

    def fitted(self, points: Floats, values: Floats, weights: Floats) -> "Warp":
        """Gauss-Newton on the weighted errors of the log density, with its constant left free."""
        terms = self._terms((points - self.centre) @ self.whiten)
        used = np.nonzero(_is_used(len(self.centre), self.leaders))
        is_scale = used[0] <= self.leaders

        def centred(table: Floats) -> Floats:
            return np.transpose((table - weights @ table / weights.sum()).T * np.sqrt(weights))

        def misfit(warp: Warp) -> tuple[float, Floats]:
            normals, log_scales = warp.straighten(points)
            errors = centred(values + np.sum(0.5 * normals**2 + log_scales, axis=1))
            return float(errors @ errors + _RIDGE * np.sum(warp.coefficients**2)), errors

        warp, (cost, errors) = self, misfit(self)
        for _ in range(10):
            normals, log_scales = warp.straighten(points)
            by_scale, by_shift = normals**2 - 1, normals * np.exp(-log_scales)
            slopes = np.where(is_scale, by_scale[:, used[1]], by_shift[:, used[1]])
            slopes = centred(slopes * terms[:, used[0]])
            step = np.zeros_like(warp.coefficients)
            step[used] = scipy.linalg.solve(
                slopes.T @ slopes + _RIDGE * np.eye(len(is_scale)),
                slopes.T @ errors - _RIDGE * warp.coefficients[used],
                assume_a="pos",
            )
            former = cost
            for fraction in (1.0, 0.4, 0.1):
                trial = replace(warp, coefficients=warp.coefficients + fraction * step)
                if (outcome := misfit(trial))[0] < cost:
                    warp, (cost, errors) = trial, outcome
                    break
            if former - cost < 0.01 * weights.sum():
                break
        return warp


def _is_used(size: int, leaders: int) -> Flags:
    """(terms, d): an axis takes the terms that hold only axes before it."""
    last_axes = np.r_[-1:leaders, -1:size, np.triu_indices(leaders)[1]]
    return np.asarray(last_axes[:, None] < np.arange(size))
