"""A normal sensor on a system that takes shocks: a share of its innovations are far out.

Under a normal density, a few such errors pay a model to all but blow up where they occur, since
that widens its predictions there. Here they come from a wide Student's t, which leaves the noises
their sizes between the shocks. The sensors' `freedom` is that share.
"""

import math

import numpy as np
from scipy import special

from nsbl.arrays import Floats
from nsbl.likelihood.compiler.graph import Value, greater
from nsbl.likelihood.sensors.normal import Normal
from nsbl.likelihood.sensors.observation import PseudoObservation

SWELLING = "swelling"  # the kernel's variable for the factor on this row's covariance
_SCALE = 3.0  # of a shock, in sds: it begins where normal errors end. It has two degrees of freedom
_PEAK = math.sqrt(math.pi) / 2 / _SCALE  # of its density, over the normal's
_MOST_SWELLING = 1e6  # of a covariance, which then still has ten good digits
_SCORES = np.r_[0, np.geomspace(1e-2, 1e9, 2000)]  # at which the deviance is inverted


class Shocks(Normal):
    def swelling(self, seen: PseudoObservation, spread: Value, share: Value) -> Value:
        """The factor at which `spread`, the state's part of the variance, covers a likely shock.

        The state then follows the reading, and is in doubt for the next ones, much as in the
        Student-t filter (Roth, Ozkan and Gustafsson, ICASSP 2013).
        """
        square = seen.error * seen.error
        usual, shock = _heights(square * seen.precision, share)
        extra = square * shock / (usual + shock)
        return 1.0 + extra / (spread + extra / _MOST_SWELLING + 1e-300)

    def linearised(
        self, error: Value, variance: Value, noise_variance: Value, freedom: Value
    ) -> PseudoObservation:
        """The state moves by the swollen variance, and the density is that from before."""
        before = noise_variance + (variance - noise_variance) / error.graph.input(SWELLING)
        usual, shock = _heights(error * error / before, freedom)
        peak = 1.0 - freedom + freedom * _PEAK
        square = greater(-2.0 * ((usual + shock) / peak).apply("log"), 0.0)
        equivalent = before / (peak * peak)
        size = (square * equivalent).apply("sqrt")
        innovation = error.apply("if_less", 0.0, -size, size)
        return PseudoObservation(error, 1.0 / variance, innovation, equivalent, square)

    def normal_scores(self, innovations: Floats, freedom: float) -> Floats:
        """An innovation is the root of the deviance, which leads back to the error."""
        heights = (1 - freedom) * np.exp(-(_SCORES**2) / 2)
        heights += freedom * _PEAK * (1 + (_SCORES / _SCALE) ** 2 / 2) ** -1.5
        scores = np.interp(np.abs(innovations), np.sqrt(2 * np.log(heights[0] / heights)), _SCORES)
        tails = (1 - freedom) * special.ndtr(-scores) + freedom * special.stdtr(2, -scores / _SCALE)
        return np.asarray(-np.sign(innovations) * special.ndtri(tails + 1e-300))

    def factors(self, shares: Floats, rows: int, rng: np.random.Generator) -> Floats:
        """(rows, n): draws of the factor on a row's process noise, for each of these shares."""
        shape = (rows, len(shares))
        return np.where(rng.random(shape) < shares, _SCALE / np.sqrt(rng.exponential(1, shape)), 1)


def _heights(square: Value, share: Value) -> tuple[Value, Value]:
    """The two parts of the density at this squared score, over the normal's peak."""
    spread = 1.0 + square * (0.5 / _SCALE**2)
    usual = (1.0 - share) * (-0.5 * square).apply("exp")
    return usual, share * _PEAK / (spread * spread.apply("sqrt"))
