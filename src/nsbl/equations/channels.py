"""An observed column: what the user stated of it, and the checked channel that this becomes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from nsbl.equations.declarations import declare_all
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression, Name, Number, Table
from nsbl.equations.language.lines import Line
from nsbl.equations.language.parser import Tables, parse_expression
from nsbl.equations.model import COUNTS, NO_LIMITS, Channel
from nsbl.equations.priors import Parameter
from nsbl.equations.readings import wrapping
from nsbl.errors import InputError

# For each distribution that has a shape: the key that gives it, and its prior if it is left out.
SHAPES = {
    "student": ("freedom", "lognormal(median=5, sigma=1.2)"),
    "negative_binomial": ("dispersion", "positive"),
}


@dataclass(frozen=True)
class Observed:
    column: str
    value: str
    noise: float | str | None = None
    is_log: bool = False
    shape: float | str | None = None
    limits: tuple[float, float] = NO_LIMITS
    period: float | str | None = None
    distribution: str = "normal"
    is_total: bool = False


def line_of(value: float | str, place: str, tables: Mapping[str, Table] = {}) -> Line:
    return Line(tree.ZERO, parse_expression(str(value), place, tables), place)


def noise_line(
    channel: Observed, declared: Collection[str], unknown: list[Parameter], tables: Tables
) -> Line:
    """The sensor's sd. If it is left out, a parameter for it is added to `unknown`."""
    place = f"[observe] {channel.column}, noise"
    if channel.noise is not None or channel.distribution in COUNTS:
        return line_of(channel.noise or 0, place, tables)
    name = f"noise_{channel.column}"
    if name not in declared:
        unknown.append(Parameter(name, "positive", "positive", lower=0.0, is_scale=True))
    return Line(tree.ZERO, Name(name), place)


def shape_line(channel: Observed, declared: Collection[str], unknown: list[Parameter]) -> Line:
    """Its freedom or its dispersion. If that is left out, a parameter is added to `unknown`."""
    key, prior = SHAPES[channel.distribution]
    place, name = f"[observe] {channel.column}, {key}", f"{key}_{channel.column}"
    if channel.shape is not None:
        return line_of(channel.shape, place)
    if name not in declared:
        unknown += declare_all({name: prior})[1]
    return Line(tree.ZERO, Name(name), place)


def channel_of(
    observed: Observed, value: Expression, noise: Expression, shape: Expression | None
) -> Channel:
    place, (low, high) = f"[observe] {observed.column}", observed.limits
    is_count = observed.distribution in COUNTS
    if not low < high or ((observed.is_log or is_count) and high <= 0):
        remedy = "Write limits = [low, high], with inf or -inf where there is none."
        raise InputError(f"{place} limits", f"[{low:g}, {high:g}] leaves no readings", remedy)
    if isinstance(shape, Number) and shape.value <= 0 and not (is_count and shape.value == 0):
        remedy = "Give a number above 0, or leave it out to have it estimated."
        key = SHAPES[observed.distribution][0]
        raise InputError(f"{place} {key}", f"{shape.value:g} is not allowed", remedy)
    if is_count and (observed.noise is not None or observed.is_log or observed.period):
        remedy = 'Remove it. For more scatter, use distribution = "negative_binomial".'
        raise InputError(place, "a count has no noise, scale or period of its own", remedy)
    channel = Channel(
        observed.column,
        value,
        noise,
        observed.is_log,
        shape,
        observed.limits,
        distribution=observed.distribution,
        is_total=observed.is_total,
    )
    if observed.period is None:
        return channel
    period = parse_expression(str(observed.period), f"{place} period")
    if not isinstance(period, Number) or period.value <= 0:
        remedy = 'Give a number above 0, such as 360 or "2*pi".'
        raise InputError(f"{place} period", f"{observed.period!r} is not allowed", remedy)
    if observed.is_log or observed.limits != NO_LIMITS or observed.is_total:
        fault = "a reading that wraps can have neither limits nor a log scale, and is no total"
        raise InputError(place, fault, "Remove one of them.")
    return wrapping(channel, period.value)
