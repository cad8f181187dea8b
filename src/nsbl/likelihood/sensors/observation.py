"""Gaussian pseudo-observations: any sensor's reading, restated as a Gaussian one.

The filter, the smoother and the search then need know no other kind of sensor.
"""

import math
from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np

from nsbl.arrays import Floats
from nsbl.likelihood.compiler.graph import Value, greater, lesser
from nsbl.likelihood.special import nearest_integer, normal_tail

_FAR = 1e3  # sds short of a limit, beyond which the tail's moments are lost to rounding


@dataclass(frozen=True)
class PseudoObservation:
    """The Gaussian reading, of this `error` and `precision`, that moves the state as the real one.

    The log-likelihood is that of a Gaussian `innovation` of this `variance`, and `square` is
    innovation^2 / variance.
    """

    error: Value
    precision: Value
    innovation: Value
    variance: Value
    square: Value


class Sensor(Protocol):
    """A symmetric distribution of a reading's error, whose scale is the channel's `noise`.

    `freedom` is its shape, from the key of that name; it is 0 if the distribution has none.
    """

    def linearised(
        self, error: Value, variance: Value, noise_variance: Value, freedom: Value
    ) -> PseudoObservation:
        """The pseudo-observation for a reading that is `error` from its prediction.

        `variance` is the noise's scale squared, plus the variance of the predicted value.
        """

    def tail(self, score: Value, freedom: Value) -> tuple[Value, Value]:
        """The normal score with the tail that `score` has here, and its slope. For limits."""

    def errors(self, normals: Floats, freedom: Floats, rng: np.random.Generator) -> Floats:
        """Draws at unit scale, made from these standard normal ones or afresh."""

    def reach(self, freedom: float) -> float:
        """The error at unit scale that 95% of errors stay within."""

    def normal_scores(self, innovations: Floats, freedom: float) -> Floats:
        """From each observation's innovation over its sd, scores that are standard normal."""


def either(
    left: Value, right: Value | float, then: PseudoObservation, otherwise: PseudoObservation
) -> PseudoObservation:
    """`then` where left < right."""
    pairs = ((getattr(then, f.name), getattr(otherwise, f.name)) for f in fields(PseudoObservation))
    return PseudoObservation(*(left.apply("if_less", right, *pair) for pair in pairs))


def wrapped(error: Value, period: float) -> Value:
    return error - period * nearest_integer(error * (1 / period))


def clipped(
    excess: Value, side: Value, variance: Value, sensor: Sensor, freedom: Value
) -> PseudoObservation:
    """A reading that only says "at least this far". `excess` is the prediction's, past the limit.

    The likelihood is the chance of that, and the state takes the moments that it then has.
    """
    sd = variance.apply("sqrt")
    score, stretch = sensor.tail(excess / sd, freedom)
    log_chance, slope = normal_tail(score)
    shift = score.apply("if_less", -_FAR, -score, 1.0 / (slope + score))
    square = abs(2.0 * log_chance)
    return PseudoObservation(
        error=side * sd * shift / stretch,
        precision=slope / shift * stretch * stretch / variance,
        innovation=side * (square * (0.5 / math.pi)).apply("sqrt"),
        variance=excess.graph.constant(0.5 / math.pi),  # which cancels the normal's constant
        square=square,
    )


def within(
    one: Value, other: Value, variance: Value, sensor: Sensor, freedom: Value
) -> PseudoObservation:
    """A reading that only says that its error lies between these two.

    The chance of that is the difference of two tails, taken on the side where both are small.
    """
    side = (one + other).apply("if_less", 0.0, -1.0, 1.0)
    ends = (-side * one, -side * other)
    near, far = (clipped(f(*ends), side, variance, sensor, freedom) for f in (greater, lesser))
    ratio = (0.5 * (near.square - far.square)).apply("exp")
    slopes = [tail.error * tail.precision for tail in (near, far)]
    bends = [slope * slope - t.precision for slope, t in zip(slopes, (near, far), strict=True)]
    slope, bend = ((a - ratio * b) / (1.0 - ratio) for a, b in (slopes, bends))
    precision = greater(slope * slope - bend, 1e-12 / variance)
    square = near.square - 2.0 * (1.0 - ratio).apply("log")
    innovation = side * (square * (0.5 / math.pi)).apply("sqrt")
    both = PseudoObservation(slope / precision, precision, innovation, near.variance, square)
    return either(-ratio, -1e-15, both, near)
