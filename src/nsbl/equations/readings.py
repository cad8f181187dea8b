"""A sensor's limits or its wrap, where the user wrote them into the reading's own expression.

Left there, `min(x, 10)` has no slope past 10, and `atan2(sin(a), cos(a))` is a whole turn out
whenever noise carries a reading over the seam.
"""

import math
from dataclasses import replace

from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Call, Expression, Number, Product, Sum
from nsbl.equations.model import NO_LIMITS, Channel


def without_limits(value: Expression) -> tuple[Expression, tuple[float, float]]:
    """What is inside an outer `min` or `max` with a number, and the limits that those set."""
    low, high = NO_LIMITS
    while isinstance(value, Call) and value.function in ("min", "max"):
        bounds = [part.value for part in value.arguments if isinstance(part, Number)]
        others = [part for part in value.arguments if not isinstance(part, Number)]
        if len(others) != 1:
            break
        if value.function == "min":
            high = min(high, *bounds)
        else:
            low = max(low, *bounds)
        value = others[0]
    return value, (low, high)


def without_wrap(value: Expression) -> tuple[Expression, float | None]:
    """With `a` in place of atan2(sin(a), cos(a)), and the period that this gave the reading."""
    match value:
        case Call("atan2", (Call("sin", (angle,)), Call("cos", (same,)))) if angle == same:
            return angle, 2 * math.pi
        case Product(gain, (factor,)):
            inner, period = without_wrap(factor)
            return tree.multiply(Number(gain), inner), period and abs(gain) * period
        case Sum(terms):
            parts = [without_wrap(term) for term in terms]
            if len(periods := [period for _, period in parts if period]) == 1:
                return tree.add(*(inner for inner, _ in parts)), periods[0]
    return value, None


def wrapping(channel: Channel, period: float) -> Channel:
    inner, written = without_wrap(channel.value)
    is_same = written is not None and math.isclose(written, period, rel_tol=1e-4)
    return replace(channel, value=inner if is_same else channel.value, period=period)


def clipping(channel: Channel, limits: tuple[float, float], margin: float) -> Channel:
    inner, written = without_limits(channel.value)
    is_covered = limits[0] >= written[0] and limits[1] <= written[1]
    return replace(
        channel, value=inner if is_covered else channel.value, limits=limits, margin=margin
    )
