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

# Costs are minus log prior odds. Most laws are monomials, so all other shapes together have odds of
# about a twentieth.
TERM_COST, NESTING_COST, PRODUCT_COST = 0.5, 1.5, 1.5  # the last for any product but a monomial
CONSTANT_COST = 1.0  # more than a linear term's: most laws vanish with their arguments
_ABOUT_ZERO = 0.05  # of an argument's reach: noise takes it this far over to the other sign
_SHARP_ENDS = {"tanh(a*v)": 1.0, "v/(a + abs(v))": 0.0, "max(min(v, a), -a)": -0.1}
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

    @property
    def sharpened(self) -> "Factor":
        """The sign, if this is a saturation that is nearly as sharp as its range allows."""
        end = _SHARP_ENDS.get(self.shape)
        if end is None or abs(self.constants[0].level - end) > 0.2:
            return self
        return Factor("sign(v)", self.argument, (), self.cost)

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
    nests: str = ""  # whether its argument may be one of the "sums" and differences, or "any"


POWERS = ("v", "v^2", "v^3", "v^4", "v^5")
SHAPES = (
    Shape("v", "", 0.3),
    Shape("v^2", "", 2.0),
    Shape("v^3", "", 3.3, nests="sums"),
    Shape("v^4", "", 5.0),
    Shape("v^5", "", 5.0),
    Shape("sqrt(v)", "a root", 4.5, "unsigned", nests="any"),
    Shape("v^a", "a power", 6.5, "unsigned", ("exponent",)),
    Shape("sign(v)*abs(v)^a", "a power", 7.0, "signed", ("exponent",)),
    Shape("1/v", "a reciprocal", 5.0, "positive", nests="any"),
    Shape("1/v^2", "an inverse square", 7.0, "positive"),
    Shape("1/v^a", "an inverse power", 7.5, "positive", ("exponent",)),
    Shape("v/(a + v)", "a saturation", 6.0, "unsigned", ("knee",), nests="any"),
    Shape("1/(a + v)", "a ratio", 6.5, "unsigned", ("knee",)),
    Shape("v/(a + abs(v))", "a saturation", 7.0, "signed", ("width",)),
    Shape("v^2/(a^2 + v^2)", "a Hill law", 6.5, constants=("width",)),
    Shape("1/(a^2 + v^2)", "a ratio", 7.0, constants=("width",)),
    Shape("v^b/(a^b + v^b)", "a Hill law", 6.5, "unsigned", ("width", "steepness")),
    Shape("a^b/(a^b + v^b)", "a Hill law", 6.5, "unsigned", ("width", "steepness")),
    Shape("exp(a*v)", "an exponential", 6.5, constants=("growth",), nests="any"),
    Shape("exp(-a*v)", "an exponential", 6.5, constants=("growth",), nests="any"),
    Shape("exp(-a/v)", "Arrhenius's law", 7.0, "positive", ("activation",)),
    Shape("exp(-(v/a)^2)", "a bell", 7.5, constants=("width",)),
    Shape("log(v)", "a logarithm", 5.0, "positive"),
    Shape("log(1 + v/a)", "a logarithm", 7.0, "unsigned", ("knee",), nests="any"),
    Shape("tanh(a*v)", "a saturation", 6.0, constants=("sharpness",), nests="any"),
    Shape("tanh(a*(v - b))", "a sigmoid", 7.0, constants=("slope", "centre")),
    Shape("sin(v)", "a sine", 4.5, "angle", nests="sums"),
    Shape("cos(v)", "a cosine", 4.5, "angle", nests="sums"),
    Shape("sin(a*v)", "a sine", 8.0, constants=("wavenumber",), nests="any"),
    Shape("cos(a*v)", "a cosine", 8.0, constants=("wavenumber",)),
    Shape("abs(v)", "a magnitude", 5.0, "signed", nests="sums"),
    Shape("sign(v)", "dry friction, or a switch", 4.5, "signed", nests="sums"),
    Shape("v*abs(v)", "drag", 4.5, "signed", nests="sums"),
    Shape("max(abs(v) - a, 0)*sign(v)", "a dead zone", 7.5, "signed", ("gap",), nests="sums"),
    Shape("max(min(v, a), -a)", "a limit", 8.0, "signed", ("gap",)),
    Shape("max(v - a, 0)", "a stop", 7.5, constants=("place",), nests="sums"),
    Shape("min(v - a, 0)", "a stop", 7.5, constants=("place",), nests="sums"),
    Shape("min(v, a)", "a limit", 8.0, constants=("place",)),
    Shape("max(v - a, 0)^b", "a soft stop", 9.0, constants=("centre", "exponent")),
    Shape("step(v - a)", "a step", 8.0, constants=("place",)),
)
# What a curve may have besides its smooth part. They are dear, since its band takes them as given.
BREAKS = (
    Shape("max(v - a, 0)", "a kink", 2.5, constants=("break",)),
    Shape("step(v - a)", "a step", 4.0, constants=("break",)),
)
# A few shapes, of which any law that a model lacks resembles one.
_PLAIN = (*POWERS, "abs(v)", "sign(v)", "v*abs(v)")
SCOUTS = (
    *(shape for shape in SHAPES if shape.text in _PLAIN),
    Shape("max(v - a, 0)", "a stop", 0.0, constants=("centre",)),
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
        "activation": (0.7 * low * high / span, min(30 * high / span, 200) * low, True, 7),
        "wavenumber": (1.5 / span, min(25 / span, 50 / reach), True, 12),
        "gap": (0.02 * reach, 0.95 * reach, False, 8),
        "place": (low + 0.02 * span, high - 0.02 * span, False, 9),
        "centre": (low + 0.02 * span, high - 0.02 * span, False, 5),
        "break": (low + 0.01 * span, high - 0.01 * span, False, 60),
    }
