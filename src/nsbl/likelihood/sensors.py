"""What one reading says, for each kind of sensor.

Each function takes the error of a prediction and returns a `Lesson`, in which the reading is
restated as a Gaussian one. The filter, the smoother and the search then need know no other kind.
"""

import math
from dataclasses import dataclass, fields

from nsbl.likelihood.compiler.graph import Value
from nsbl.likelihood.special import nearest_integer, normal_tail, student_peak

_OUTLYING = 3.5  # sds, beyond which a heavy tail explains an error better than the state can
_FAR = 1e3  # sds short of a limit, beyond which the tail's moments are lost to rounding


@dataclass(frozen=True)
class Lesson:
    """The state moves as for a Gaussian reading with this `error` and `precision`.

    The log-likelihood is that of a Gaussian `innovation` of this `variance`, and `square` is
    innovation^2 / variance.
    """

    error: Value
    precision: Value
    innovation: Value
    variance: Value
    square: Value


def either(left: Value, right: Value | float, then: Lesson, otherwise: Lesson) -> Lesson:
    """`then` where left < right."""
    pairs = ((getattr(then, f.name), getattr(otherwise, f.name)) for f in fields(Lesson))
    return Lesson(*(left.apply("if_less", right, *pair) for pair in pairs))


def wrapped(error: Value, period: float) -> Value:
    return error - period * nearest_integer(error * (1 / period))


def normal(error: Value, variance: Value) -> Lesson:
    precision = 1.0 / variance
    return Lesson(error, precision, error, variance, error * error * precision)


def student(error: Value, variance: Value, noise_variance: Value, freedom: Value) -> Lesson:
    """The error of the prediction is taken as Student's t, which is exact if the state is known.

    A far reading then counts as one with a large noise, and hardly moves the state. A near one is
    blamed on the sensor only by the sensor's share of the variance.
    """
    square = (freedom + 1.0) * (1.0 + error * error / (freedom * variance)).apply("log")
    peak = student_peak(freedom)
    equivalent = variance / (peak * peak)
    innovation = _with_sign_of(error, (square * equivalent).apply("sqrt"))
    distance = error * error / (_OUTLYING**2 * variance)
    doubt = 1.0 / (1.0 + distance * distance * distance)
    blame = 1.0 - doubt * (1.0 - noise_variance / variance)
    inflated = variance + blame * (error * error - noise_variance) / (freedom + 1.0)
    return Lesson(error, 1.0 / inflated, innovation, equivalent, square)


def clipped(excess: Value, side: Value, variance: Value, freedom: Value | None) -> Lesson:
    """A reading that only says "at least this far". `excess` is the prediction's, past the limit.

    The likelihood is the chance of that, and the state takes the moments that it then has.
    """
    sd = variance.apply("sqrt")
    score, stretch = excess / sd, excess.graph.constant(1.0)
    if freedom is not None:  # the normal score with about the same tail, and its slope
        spread = 1.0 + score * score / freedom
        gain = (freedom + 0.125) / (freedom + 0.375)
        square = gain * gain * freedom * spread.apply("log")
        ratio = square.apply("if_less", 1e-8, gain, (square / (score * score)).apply("sqrt"))
        score, stretch = score * ratio, gain * gain / (ratio * spread)
    log_chance, slope = normal_tail(score)
    pull = score.apply("if_less", -_FAR, -score, 1.0 / (slope + score))
    square = abs(2.0 * log_chance)
    return Lesson(
        error=side * sd * pull / stretch,
        precision=slope / pull * stretch * stretch / variance,
        innovation=side * (square * (0.5 / math.pi)).apply("sqrt"),
        variance=excess.graph.constant(0.5 / math.pi),  # which cancels the normal's constant
        square=square,
    )


def _with_sign_of(source: Value, size: Value) -> Value:
    return source.apply("if_less", 0.0, -size, size)
