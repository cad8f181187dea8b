"""Special functions as recorded arithmetic, for the sensors' densities."""

import functools
import math

import numpy as np
from scipy import special

from nsbl.likelihood.compiler.graph import Value

_PIVOT = 4.0  # (x - pivot) / (x + pivot) maps the half-line to (-1, 1), where the series lives
_DEGREE = 20
_ROUNDER = 1.5 * 2.0**52


def nearest_integer(x: Value) -> Value:
    return (x + _ROUNDER) - _ROUNDER


@functools.cache
def _series() -> list[float]:
    def smooth(q: float) -> float:
        x = _PIVOT * (1 + q) / (1 - q)
        return float((1 + 2 * x) * special.erfcx(x))

    chebyshev = np.polynomial.chebyshev
    fitted = chebyshev.chebinterpolate(np.vectorize(smooth), _DEGREE)
    return [float(coefficient) for coefficient in chebyshev.cheb2poly(fitted)]


def _scaled_erfc(x: Value) -> Value:
    """exp(x^2) erfc(x) for x >= 0, to about twelve figures."""
    q, total = (x - _PIVOT) / (x + _PIVOT), x.graph.constant(0.0)
    for coefficient in reversed(_series()):
        total = total * q + coefficient
    return total / (1.0 + 2.0 * x)


def normal_tail(a: Value) -> tuple[Value, Value]:
    """log Phi(a), and its slope phi(a) / Phi(a), with no underflow however negative `a` is."""
    exponent = -0.5 * a * a
    bell, scaled = exponent.apply("exp"), 0.5 * _scaled_erfc(abs(a) * math.sqrt(0.5))
    mass = a.apply("if_less", 0.0, scaled, 1.0 - bell * scaled)
    slope = a.apply("if_less", 0.0, 1.0, bell) / (mass * math.sqrt(2 * math.pi))
    return mass.apply("log") + a.apply("if_less", 0.0, exponent, 0.0), slope


def log_ratio(x: Value) -> Value:
    """log(x) / (x - 1), to full precision near 1."""
    return abs(x - 1.0).apply("if_less", 1e-300, 1.0, x.apply("log") / (x - 1.0))


def stirling_error(x: Value) -> Value:
    """log(x!) less Stirling's formula for it, for any x above 0."""
    steps = 8
    far = x + float(steps)  # where the asymptotic series holds; the recurrence leads back
    rising = math.prod((x + float(step) for step in range(2, steps + 1)), start=x + 1.0)
    back = (far + 0.5) * far.apply("log") - (x + 0.5) * x.apply("log") - rising.apply("log")
    inverse = 1.0 / x.apply("if_less", steps, far, x)
    square = inverse * inverse
    series = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680))))
    return series + x.apply("if_less", steps, back - float(steps), 0.0)


def student_peak(freedom: Value) -> Value:
    """The height of Student's density over the normal's: gamma(x + 1/2) / gamma(x) / sqrt(x)."""
    x, steps = 0.5 * freedom, 8
    far = x + float(steps)  # where the asymptotic series holds; the recurrence leads back
    inverse = 1.0 / (far * far)
    series = (-1 / 8 + inverse * (1 / 192 + inverse * (-1 / 640 + inverse * 17 / 14336))) / far
    peak = series.apply("exp") * (far / x).apply("sqrt")
    for step in range(steps):
        peak = peak * (x + float(step)) / (x + (step + 0.5))
    return peak
