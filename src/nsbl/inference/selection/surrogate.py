"""The evidence of any structure, in closed form, from a quadratic log-likelihood.

A kept term has a Cauchy prior of its natural size. That is the ARD prior with a Gamma(1/2,
size^2 / 2) hyperprior, so the evidence is NSBL's with the precision of each pruned term infinite
and that of each kept term at its optimum, which two fixed-point steps all but reach.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, log_ndtr

from nsbl.arrays import Flags, Floats, Integers
from nsbl.inference.mixtures.gaussian import Mixture, invert

Structure = tuple[int, ...]  # the kept terms, as sorted positions among the questionable ones


def log_structure_prior(kept: int | Integers, count: int) -> Floats:
    """The log prior of a structure, beta-binomial(1, count): more terms must prove more."""
    return np.asarray(betaln(kept + 1, 2 * count - kept) - betaln(1, count) if count else 0.0)


def as_flags(structure: Structure, count: int) -> Flags:
    return np.isin(np.arange(count), structure)


@dataclass(frozen=True)
class Quadratic:
    """Likelihood x known prior around `point`, as in `Expansion`."""

    point: Floats
    value: float
    gradient: Floats
    curvature: Floats


def quadratics_of(mixture: Mixture) -> list[Quadratic]:
    covariances = np.broadcast_to(
        mixture.covariances, (*mixture.means.shape, mixture.means.shape[1])
    )
    peaks = mixture.log_weights - 0.5 * np.linalg.slogdet(2 * np.pi * covariances)[1]
    parts = zip(mixture.means, peaks, invert(covariances), strict=True)
    return [
        Quadratic(mean, peak, np.zeros_like(mean), precision) for mean, peak, precision in parts
    ]


class Surrogate:
    """The evidence of structures. `sides` is 1 or -1 for a term limited to that sign, or 0."""

    def __init__(
        self, quadratics: Sequence[Quadratic], columns: Integers, sizes: Floats, sides: Floats
    ) -> None:
        self.count = len(columns)
        self._parts = [_Part(quadratic, columns, sizes, sides) for quadratic in quadratics]

    def log_evidence(self, structures: Sequence[Structure]) -> Floats:
        values = np.empty(len(structures))
        lengths = np.array([len(structure) for structure in structures])
        for length in np.unique(lengths):
            rows = np.flatnonzero(lengths == length)
            kept = np.array([structures[row] for row in rows.tolist()], dtype=np.int64).reshape(
                len(rows), length
            )
            values[rows] = np.logaddexp.reduce([part.solve(kept)[0] for part in self._parts])
        return values

    def optima(self, structure: Structure) -> Floats:
        """Where each quadratic puts the best point of this structure, over all the coordinates."""
        kept = np.array([structure], dtype=np.int64)
        return np.array([part.whole_point(part.solve(kept)[1][0]) for part in self._parts])

    def forecasts(self, structure: Structure) -> tuple[Floats, Floats, Floats]:
        """Roughly, the gain from removing each kept term, from adding each term, and from both."""
        kept = np.array(structure, dtype=np.int64)
        solved = [part.solve(kept[None]) for part in self._parts]
        best = int(np.argmax([value[0] for value, _ in solved]))
        part, [terms] = self._parts[best], solved[best][1]
        alpha = np.diag(2 / (1 + terms[kept] ** 2))
        covariance = invert(part.curvature[np.ix_(kept, kept)] + alpha)
        variance, response = np.diag(covariance)[:, None], covariance @ part.curvature[kept]
        slope = part.gradient - (terms - part.centre) @ part.curvature
        bend = np.diag(part.curvature) - np.sum(response * part.curvature[kept], axis=0)
        bend = np.where(as_flags(structure, self.count), np.inf, np.abs(bend) + 1)

        def gain(slope: Floats, bend: Floats) -> Floats:
            is_allowed = part.sides * slope >= 0
            return np.asarray(0.5 * (is_allowed * slope**2 / bend - np.log(bend)))

        score = terms[kept, None] / variance
        removed = -0.5 * (score**2 * variance + np.log(variance))
        swapped = removed + gain(slope + response * score, bend + response**2 / variance)
        return removed[:, 0], gain(slope, bend), swapped

    def errors_if_added(self, structure: Structure) -> Floats:
        """Each term's sd from the data alone, in units of its size, beside the kept terms."""
        curvature = self._parts[0].curvature + 1e-8 * np.eye(self.count)
        together = (
            [term, *(other for other in structure if other != term)] for term in range(self.count)
        )
        return np.sqrt([invert(curvature[np.ix_(terms, terms)])[0, 0] for terms in together])


class _Part:
    """One quadratic, the known parameters integrated out and each term in units of its size."""

    def __init__(
        self, quadratic: Quadratic, columns: Integers, sizes: Floats, sides: Floats
    ) -> None:
        self.quadratic, self.columns, self.sizes, self.sides = quadratic, columns, sizes, sides
        self.known = known = np.setdiff1d(np.arange(len(quadratic.point)), columns)
        whole, slope = quadratic.curvature, quadratic.gradient
        covariance = invert(whole[np.ix_(known, known)])
        self.drift = covariance @ slope[known]
        self.response = covariance @ whole[np.ix_(known, columns)]
        curvature = whole[np.ix_(columns, columns)] - whole[np.ix_(columns, known)] @ self.response
        self.curvature = (curvature + curvature.T) / 2 * np.outer(sizes, sizes)
        # Rounding in that difference must not leave a direction of negative curvature.
        self.curvature += np.diag(1e-13 * np.diag(whole)[columns] * sizes**2)
        norms = np.sqrt(np.maximum(np.diag(self.curvature), 1e-300))
        values, axes = np.linalg.eigh(np.nan_to_num(self.curvature / np.outer(norms, norms)))
        self.root = norms[:, None] * axes * np.sqrt(np.maximum(values, 0.0))
        self.gradient = (slope[columns] - self.response.T @ slope[known]) * sizes
        self.centre = quadratic.point[columns] / sizes
        volume = 0.5 * np.linalg.slogdet(2 * np.pi * covariance)[1]
        self.value = quadratic.value + volume + 0.5 * slope[known] @ self.drift

    def solve(self, kept: Integers) -> tuple[Floats, Floats]:
        """The log evidence and the best terms, for structures (n, k) of one length."""
        rows, identity = np.arange(len(kept))[:, None], np.eye(kept.shape[1])
        step = np.tile(-self.centre, (len(kept), 1))
        step[rows, kept] = 0.0
        curvature = self.curvature[kept[:, :, None], kept[:, None, :]]
        centre, slope = self.centre[kept], (self.gradient - step @ self.curvature)[rows, kept]
        second_moment = centre**2
        for _ in range(2):
            alpha = 2 / (1 + second_moment)
            precision = curvature + alpha[:, :, None] * identity
            # A chaotic record fixes some directions so tightly that an inverse would lose the rest.
            score = (slope - alpha * centre)[:, :, None]
            sides = np.concatenate([score, np.broadcast_to(identity, precision.shape)], axis=2)
            solved = np.linalg.solve(precision, sides)
            move, variance = solved[:, :, 0], np.abs(np.einsum("nii->ni", solved[:, :, 1:]))
            second_moment = (centre + move) ** 2 + variance
        step[rows, kept], best = move, centre + move
        value = self.value + step @ self.gradient - 0.5 * np.sum((step @ self.root) ** 2, axis=1)
        # The Gaussian that touches the Cauchy density from below at this precision.
        priors = np.log(alpha / np.sqrt(2 * np.pi)) + 1 - alpha * (1 + best**2) / 2
        within = np.log(2) + log_ndtr(self.sides[kept] * best / np.sqrt(variance))
        value += np.sum(priors + (self.sides[kept] != 0) * within, axis=1)
        return value - 0.5 * np.linalg.slogdet(precision)[1], step + self.centre

    def whole_point(self, terms: Floats) -> Floats:
        point = self.quadratic.point.copy()
        point[self.known] += self.drift - self.response @ ((terms - self.centre) * self.sizes)
        point[self.columns] = terms * self.sizes
        return point
