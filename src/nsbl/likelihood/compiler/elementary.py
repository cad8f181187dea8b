"""exp, log, sin, cos and atan without calls or branches, so that they fill the vector lanes.

Each reduces its argument to a short interval and sums a Taylor series there.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from llvmlite import ir

from nsbl.likelihood.compiler.vectors import Vectors

_LOG_TWO = Fraction("0.6931471805599453094172321214581765680755")
_HALF_PI = Fraction("1.5707963267948966192313216916397514420986")
_MANTISSA_BITS, _BIAS = 52, 1023
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS  # adding it leaves the nearest integer in the low bits


def _series(v: Vectors, x: Any, coefficients: Sequence[float]) -> Any:
    """Estrin's scheme, whose chain of dependent operations is much shorter than Horner's."""
    parts = [v.constant(coefficient) for coefficient in coefficients]
    while len(parts) > 1:
        pairs = [v.add(a, v.multiply(b, x)) for a, b in zip(parts[::2], parts[1::2], strict=False)]
        parts, x = pairs + parts[2 * len(pairs) :], v.multiply(x, x)
    return parts[0]


def _reduce(v: Vectors, x: Any, period: Fraction) -> tuple[Any, Any]:
    """The integer k and remainder r with x = k*period + r."""
    shifted = v.add(v.multiply(x, float(1 / period)), _ROUNDER)
    count = v.subtract(shifted, _ROUNDER)
    for bits in (25, 50, 120):  # short pieces, so that their products with k are exact
        piece = float(Fraction(round(period * 2**bits), 2**bits))
        x, period = v.subtract(x, v.multiply(count, piece)), period - Fraction(piece)
    return v.builder.sub(v.bits(shifted), v.bits(v.constant(_ROUNDER))), x


def _power_of_two(v: Vectors, k: Any) -> Any:
    biased = v.builder.add(k, v.integer(_BIAS))
    return v.builder.bitcast(v.builder.shl(biased, v.integer(_MANTISSA_BITS)), v.type)


def _exp_parts(v: Vectors, x: Any) -> tuple[Any, Any]:
    """2^k and expm1(r)."""
    k, r = _reduce(v, v.if_less(x, -708.0, -708.0, x), _LOG_TWO)
    tail = _series(v, r, [1 / math.factorial(n) for n in range(1, 14)])
    return _power_of_two(v, k), v.multiply(r, tail)


def exp(v: Vectors, x: Any) -> Any:
    scale, rest = _exp_parts(v, x)
    value = v.add(scale, v.multiply(scale, rest))
    return v.if_less(709.0, x, math.inf, v.if_less(x, -708.0, 0.0, value))


def expm1(v: Vectors, x: Any) -> Any:
    scale, rest = _exp_parts(v, x)
    return v.if_less(709.0, x, math.inf, v.add(v.subtract(scale, 1.0), v.multiply(scale, rest)))


def log(v: Vectors, x: Any) -> Any:
    builder = v.builder
    above_root = builder.sub(v.bits(x), v.bits(v.constant(math.sqrt(0.5))))
    k = builder.ashr(above_root, v.integer(_MANTISSA_BITS))
    mantissa_bits = builder.sub(v.bits(x), builder.shl(k, v.integer(_MANTISSA_BITS)))
    mantissa = builder.bitcast(mantissa_bits, v.type)
    s = v.divide(v.subtract(mantissa, 1.0), v.add(mantissa, 1.0))
    tail = _series(v, v.multiply(s, s), [2 / (2 * n + 1) for n in range(11)])
    value = v.add(v.multiply(builder.sitofp(k, v.type), float(_LOG_TWO)), v.multiply(s, tail))
    not_positive = v.if_less(x, 0.0, math.nan, -math.inf)
    return v.if_less(x, math.inf, v.if_less(0.0, x, value, not_positive), x)


def mantissa(v: Vectors, x: Any) -> Any:
    fraction = v.builder.and_(v.bits(x), v.integer(2**_MANTISSA_BITS - 1))
    return v.builder.bitcast(v.builder.or_(fraction, v.bits(v.constant(1.0))), v.type)


def exponent(v: Vectors, x: Any) -> Any:
    biased = v.builder.lshr(v.bits(x), v.integer(_MANTISSA_BITS))
    shifted = v.builder.bitcast(v.builder.or_(biased, v.bits(v.constant(_ROUNDER))), v.type)
    return v.subtract(shifted, _ROUNDER + _BIAS)


def _sine(v: Vectors, x: Any, quarter_turns: int) -> Any:
    k, r = _reduce(v, x, _HALF_PI)
    k = v.builder.add(k, v.integer(quarter_turns))
    square = v.multiply(r, r)
    odd = _series(v, square, [(-1) ** n / math.factorial(2 * n + 1) for n in range(8)])
    even = _series(v, square, [(-1) ** n / math.factorial(2 * n) for n in range(9)])
    is_odd = v.builder.trunc(k, ir.VectorType(ir.IntType(1), v.type.count))
    value = v.builder.select(is_odd, even, v.multiply(r, odd))
    sign = v.builder.shl(v.builder.and_(k, v.integer(2)), v.integer(62))
    signed = v.builder.bitcast(v.builder.xor(v.bits(value), sign), v.type)
    return v.if_less(v.abs(x), 1e14, signed, math.nan)  # beyond, a double holds no phase


def sin(v: Vectors, x: Any) -> Any:
    return _sine(v, x, 0)


def cos(v: Vectors, x: Any) -> Any:
    return _sine(v, x, 1)


def atan(v: Vectors, x: Any) -> Any:
    size = v.abs(x)
    low, high = math.tan(math.pi / 8), math.tan(3 * math.pi / 8)

    def by_range(small: Any, middle: Any, large: Any) -> Any:
        return v.if_less(high, size, large, v.if_less(low, size, middle, small))

    r = v.divide(by_range(size, v.subtract(size, 1.0), -1.0), by_range(1.0, v.add(size, 1.0), size))
    tail = _series(v, v.multiply(r, r), [(-1) ** n / (2 * n + 1) for n in range(20)])
    value = v.add(by_range(0.0, math.pi / 4, math.pi / 2), v.multiply(r, tail))
    return v.if_less(x, 0.0, v.negate(value), value)


FUNCTIONS = {f.__name__: f for f in (exp, expm1, log, mantissa, exponent, sin, cos, atan)}
