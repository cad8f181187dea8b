"""Fitting a warp to values of the log density, by weighted least squares.

Values, unlike the moments of draws, carry no sampling noise, so a few hundred are enough.
"""

from dataclasses import dataclass, replace

import numpy as np

from nsbl.arrays import Floats
from nsbl.inference.sampling.warp import Warp

_GOOD_ERROR = 0.25  # in the log density
_RIDGE = 0.3  # towards Laplace's fit, against errors in the log density of about 1
_MOST_STEPS = 15


def fit_warp(warp: Warp, points: Floats, values: Floats, weights: Floats) -> Warp:
    """If the present order of the axes fits badly, another is tried."""
    target = _Target(points, values - values.max(), weights)
    warp = target.descend(warp)
    if target.cost(warp) < _GOOD_ERROR**2 * weights.sum():
        return warp
    return min(warp, target.descend(target.steepest_first(warp)), key=target.cost)


@dataclass(frozen=True)
class _Target:
    points: Floats
    values: Floats
    weights: Floats

    def _weighted(self, table: Floats) -> Floats:
        """Less its mean, for the density's constant is unknown."""
        centred = table - self.weights @ table / self.weights.sum()
        return np.transpose(centred.T * np.sqrt(self.weights))

    def cost(self, warp: Warp) -> float:
        errors = self._weighted(self.values + _energy(warp, self.points))
        return float(errors @ errors + _RIDGE * np.sum(warp.coefficients**2))

    def steepest_first(self, warp: Warp) -> Warp:
        """A straight line leaves a bent ridge, so along it the density falls too fast."""
        along = warp.along(self.points)
        shortfall = np.arcsinh(-self.values - 0.5 * np.sum(along**2, axis=1))
        rows, columns = np.triu_indices(size := along.shape[1])
        squares = np.column_stack([along[:, rows] * along[:, columns], np.ones(len(along))])
        form = np.zeros((size, size))
        form[rows, columns] = np.linalg.lstsq(squares, shortfall)[0][:-1]
        turned = warp.turned(np.linalg.eigh(form + form.T)[1][:, ::-1])
        return replace(turned, coefficients=np.zeros_like(warp.coefficients))

    def descend(self, warp: Warp) -> Warp:
        cost = self.cost(warp)
        for _ in range(_MOST_STEPS):
            change, tilt = self._gauss_newton_step(warp)
            former = cost
            for fraction in (1.0, 0.4, 0.1):
                trial = replace(warp, coefficients=warp.coefficients + fraction * change)
                trial = trial.turned(np.eye(len(tilt)) + fraction * tilt)
                if (lower := self.cost(trial)) < cost:
                    warp, cost = trial, lower
                    break
            if former - cost < 0.01 * self.weights.sum():
                break
        return warp

    def _gauss_newton_step(self, warp: Warp) -> tuple[Floats, Floats]:
        """In the coefficients, and in each leading axis's tilt towards the later ones.

        A sharp bend can be followed only if the axis that it lies along is exact.
        """
        along, energy = warp.along(self.points), _energy(warp, self.points)
        normals, log_scales = warp.straighten(self.points)
        terms, axes = np.nonzero(warp.is_used)
        by_scale, by_shift = 1 - normals**2, -normals * np.exp(-log_scales)
        own = np.where(terms <= warp.leaders, by_scale[:, axes], by_shift[:, axes])
        later, leading = np.tril_indices(len(warp.axes), -1, warp.leaders)
        nudged = [_energy(warp, self.points + 1e-5 * axis) for axis in warp.axes[: warp.leaders]]
        pulls = (np.reshape(nudged, (warp.leaders, len(energy))) - energy).T / 1e-5
        slopes = np.hstack([own * warp.terms(along)[:, terms], along[:, later] * pulls[:, leading]])
        slopes, errors = self._weighted(slopes), self._weighted(self.values + energy)
        penalty = _RIDGE * np.r_[warp.coefficients[terms, axes], np.zeros(len(later))]
        matrix = slopes.T @ slopes
        matrix += np.diag(_RIDGE + 1e-12 * np.diag(matrix))
        step = -np.linalg.solve(matrix, slopes.T @ errors + penalty)
        change, tilt = np.zeros_like(warp.coefficients), np.zeros_like(warp.axes)
        change[terms, axes], tilt[later, leading] = np.split(step, [len(terms)])
        return change, tilt


def _energy(warp: Warp, points: Floats) -> Floats:
    """Minus the log density of bent normal draws, but for a constant."""
    normals, log_scales = warp.straighten(points)
    return np.asarray(np.sum(0.5 * normals**2 + log_scales, axis=1))
