"""The forms that `discover` builds its terms from, and what each costs under the prior.

A term is a product of factors, and a factor is one shape of one argument. The ranges of a shape's
constants follow from the range of its argument, so the same record in other units gives the same
law. They stop short of where the shape would be a straight line, which a cheaper term gives.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression
from nsbl.equations.language.parser import parse_expression

# Costs are minus log prior odds. Those of all the terms of one factor add up to odds of about 1/2.
TERM_COST, NESTING_COST, PRODUCT_COST = 1.5, 1.5, 1.5  # the last for any product but a monomial
_ABOUT_ZERO = 0.05  # of an argument's reach: noise takes it this far over to the other sign
_MOST_TURNS = 50.0  # radians: over a wider range, an argument is not an angle


@dataclass(frozen=True)
class Constant:
    """An inner constant, with a prior that is flat in its `level`, from 0 at `low` to 1."""

    low: float
    high: float
    is_log: bool
    level: float = 0.5

    @property
    def value(self) -> float:
        if self.is_log:
            return float(self.low * (self.high / self.low) ** self.level)
        return self.low + (self.high - self.low) * self.level

    def at(self, value: float) -> "Constant":
        scale = math.log if self.is_log else float
        level = (scale(value) - scale(self.low)) / (scale(self.high) - scale(self.low))
        return replace(self, level=min(max(level, 0.0), 1.0))


@dataclass(frozen=True)
class Factor:
    """`shape` is a text in v and the constants a and b. v is `argument`, a text in v0, v1, ..."""

    shape: str
    argument: str = "v0"
    constants: tuple[Constant, ...] = ()
    cost: float = 0.0

    @property
    def is_power(self) -> bool:
        """Whether it is a whole power of one of the arguments themselves."""
        return self.shape in POWERS and self.argument.isalnum()

    def expression(self, constants: Sequence[Expression]) -> Expression:
        values = dict(zip("ab", constants, strict=False)) | {"v": parsed(self.argument)}
        return tree.substitute(parsed(self.shape), values)


@dataclass(frozen=True)
class Shape:
    text: str
    title: str
    cost: float
    domain: str = "any"  # see `_domains`
    constants: tuple[str, ...] = ()  # see `_ranges`
    nests: bool = False  # whether its argument may itself be a difference, a product or the like


POWERS = ("v", "v^2", "v^3", "v^4", "v^5")
SHAPES = (
    Shape("v", "", 0.3),
    Shape("v^2", "", 1.3),
    Shape("v^3", "", 2.3, nests=True),
    Shape("v^4", "", 4.0),
    Shape("v^5", "", 4.0),
    Shape("sqrt(v)", "a root", 2.5, "unsigned", nests=True),
    Shape("v^a", "a power", 3.5, "unsigned", ("exponent",)),
    Shape("sign(v)*abs(v)^a", "a power", 4.0, "signed", ("exponent",)),
    Shape("1/v", "a reciprocal", 3.0, "positive", nests=True),
    Shape("1/v^2", "an inverse square", 4.0, "positive"),
    Shape("1/v^a", "an inverse power", 4.5, "positive", ("exponent",)),
    Shape("v/(a + v)", "a saturation", 3.0, "unsigned", ("knee",), nests=True),
    Shape("1/(a + v)", "a ratio", 3.5, "unsigned", ("knee",)),
    Shape("v/(a + abs(v))", "a saturation", 4.0, "signed", ("width",)),
    Shape("v^2/(a^2 + v^2)", "a Hill law", 3.5, constants=("width",)),
    Shape("1/(a^2 + v^2)", "a ratio", 4.0, constants=("width",)),
    Shape("v^b/(a^b + v^b)", "a Hill law", 3.5, "unsigned", ("width", "steepness")),
    Shape("a^b/(a^b + v^b)", "a Hill law", 3.5, "unsigned", ("width", "steepness")),
    Shape("exp(a*v)", "an exponential", 3.5, constants=("growth",), nests=True),
    Shape("exp(-a*v)", "an exponential", 3.5, constants=("growth",), nests=True),
    Shape("log(v)", "a logarithm", 3.0, "positive"),
    Shape("log(1 + v/a)", "a logarithm", 4.0, "unsigned", ("knee",), nests=True),
    Shape("tanh(a*v)", "a saturation", 3.0, constants=("sharpness",), nests=True),
    Shape("tanh(a*(v - b))", "a sigmoid", 4.0, constants=("slope", "centre")),
    Shape("sin(v)", "a sine", 2.5, "angle", nests=True),
    Shape("cos(v)", "a cosine", 2.5, "angle", nests=True),
    Shape("sin(a*v)", "a sine", 4.0, constants=("wavenumber",), nests=True),
    Shape("cos(a*v)", "a cosine", 4.0, constants=("wavenumber",)),
    Shape("abs(v)", "a magnitude", 3.5, "signed", nests=True),
    Shape("sign(v)", "dry friction, or a switch", 3.0, "signed", nests=True),
    Shape("v*abs(v)", "drag", 2.5, "signed", nests=True),
    Shape("max(abs(v) - a, 0)*sign(v)", "a dead zone", 3.5, "signed", ("gap",), nests=True),
    Shape("max(min(v, a), -a)", "a limit", 3.5, "signed", ("gap",)),
    Shape("max(v - a, 0)", "a stop", 3.5, constants=("place",), nests=True),
    Shape("min(v - a, 0)", "a stop", 3.5, constants=("place",), nests=True),
    Shape("min(v, a)", "a limit", 4.0, constants=("place",)),
    Shape("max(v - a, 0)^b", "a soft stop", 5.0, constants=("centre", "exponent")),
    Shape("step(v - a)", "a step", 4.0, constants=("place",)),
)
# What a curve may have besides its smooth part.
BREAKS = (
    Shape("max(v - a, 0)", "a kink", 1.0, constants=("break",)),
    Shape("step(v - a)", "a step", 2.0, constants=("break",)),
)
TITLES = {shape.text: shape.title for shape in SHAPES}


@lru_cache(maxsize=1024)
def parsed(text: str) -> Expression:
    return parse_expression(text, "a stored law")


def nested_arguments(count: int) -> list[str]:
    """The expressions of so many arguments that a shape may be nested round."""
    names = [f"v{index}" for index in range(count)]
    pairs = list(itertools.combinations(names, 2))
    texts = [f"{x} - {y}" for x, y in pairs] + [f"{x}^2" for x in names] + [f"1/{x}" for x in names]
    for x, y in pairs if count <= 3 else ():
        texts += [f"{x} + {y}", f"{x}*{y}", f"{x}/{y}", f"{y}/{x}", f"{x}^2 + {y}^2"]
    return texts


def grid(shape: Shape, argument: str, low: float, high: float, cost: float) -> Iterator[Factor]:
    """The shape with its constants on a grid, for an argument of this range and this cost."""
    if shape.domain in _domains(low, high):
        ranges = [_ranges(low, high)[kind] for kind in shape.constants]
        grids = [
            [Constant(first, last, is_log, (k + 0.5) / n) for k in range(n) if first < last]
            for first, last, is_log, n in ranges
        ]
        for constants in itertools.product(*grids):
            yield Factor(shape.text, argument, constants, shape.cost + cost)


def _domains(low: float, high: float) -> list[str]:
    holds = {
        "any": True,
        "unsigned": low > -_ABOUT_ZERO * high,
        "positive": low > 1e-3 * high,
        "signed": min(-low, high) > _ABOUT_ZERO * max(-low, high),
        "angle": 1 < high - low < _MOST_TURNS,
    }
    return [domain for domain, is_met in holds.items() if is_met]


def _ranges(low: float, high: float) -> dict[str, tuple[float, float, bool, int]]:
    """For each kind of constant: its ends, whether it is a scale, and the points on its grid."""
    reach, span = max(-low, high), high - low
    least = max(0.01 * reach, 0.05 * low)  # beyond it, the record sees only the shape's tail
    return {
        "exponent": (0.1, 5.0, True, 7),
        "steepness": (1.2, 12.0, True, 3),
        "knee": (max(least, -3 * low), 5 * reach, True, 7),  # clear of the pole
        "width": (least, 3 * reach, True, 8),
        "sharpness": (0.4 / reach, 1 / least, True, 7),
        "slope": (1 / span, 60 / span, True, 3),
        "growth": (0.7 / span, min(30 / span, 60 / reach), True, 6),
        "wavenumber": (1.5 / span, min(25 / span, 50 / reach), True, 12),
        "gap": (0.02 * reach, 0.95 * reach, False, 8),
        "place": (low + 0.02 * span, high - 0.02 * span, False, 9),
        "centre": (low + 0.02 * span, high - 0.02 * span, False, 5),
        "break": (low + 0.01 * span, high - 0.01 * span, False, 60),
    }
