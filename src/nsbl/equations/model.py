"""A checked model: what every later stage knows of the user's equations."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nsbl import limits
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import ZERO, Expression
from nsbl.equations.language.parser import Line
from nsbl.equations.laws import Law, Site
from nsbl.equations.priors import Parameter

TIME = "t"
NO_LIMITS = (-math.inf, math.inf)
COUNTS = ("poisson", "negative_binomial")


def is_noise(name: str) -> bool:
    return re.fullmatch(r"xi(_[0-9]+)?", name) is not None


def is_own(name: str) -> bool:
    """The user's, and not one that nsbl added under a name that nobody can write."""
    return not name.startswith("<")


@dataclass(frozen=True)
class Equation:
    """`residual = 0`, with the helpers and the known parameters written out."""

    lead: str  # the highest derivative that this equation is for
    residual: Expression
    place: str
    force: Expression = ZERO  # a disturbance, added to the right side


@dataclass(frozen=True)
class Channel:
    """An observed column, with the helpers and the known parameters written out."""

    column: str
    value: Expression
    noise: Expression
    is_log: bool
    freedom: Expression | None = None  # the shape of a distribution that has one
    limits: tuple[float, float] = NO_LIMITS
    period: float | None = None
    margin: float = 0.0  # a reading this near a limit counts as at it
    error: Expression = ZERO  # a disturbance, added on the scale at which the column is compared
    distribution: str = "normal"
    is_total: bool = False  # then `value` is a state, which gathers the rate that was written

    @property
    def is_count(self) -> bool:
        return self.distribution in COUNTS

    @property
    def thresholds(self) -> tuple[float, float]:
        """On that scale: a reading at or past one only says "at least this far"."""
        low, high = self.limits[0] + self.margin, self.limits[1] - self.margin
        if self.is_log:
            return float(np.log(low)) if low > 0 else -math.inf, float(np.log(high))
        return low, high


@dataclass(frozen=True)
class Delay:
    signal: str
    length: Expression  # in the data's time
    jumps: bool  # the signal is constant between its samples


def delay_of(signal: str, length: Expression, smoothness: int) -> Delay:
    """`smoothness` is the number of derivatives that the input's hold has."""
    return Delay(signal, length, jumps=signal.count("'") == smoothness < 2)


@dataclass(frozen=True)
class Process:
    """A random process of unit variance: first-order or, if it has a frequency, second-order.

    With a `pace` it is a random walk instead, whose variance grows at the rate of that signal.
    """

    states: tuple[str, ...]
    rate: Expression = ZERO  # at which it forgets
    frequency: Expression | None = None  # at which it rings, in radians
    pace: str = ""


@dataclass(frozen=True)
class Initial:
    mean: Expression
    sd: float


@dataclass(frozen=True)
class Each:
    """A parameter with one value for each record, from a normal or a lognormal population."""

    name: str
    centre: Expression  # the mean, or the median
    spread: Expression  # the sd, or that of the logarithm
    is_log: bool

    @property
    def random_effect(self) -> str:
        """A state that never moves: how many sds this record lies from the centre."""
        return f"<deviate {self.name}>"

    def value(self, random_effect: Expression) -> Expression:
        offset = tree.multiply(self.spread, random_effect)
        if self.is_log:
            return tree.multiply(self.centre, tree.call("exp", offset))
        return tree.add(self.centre, offset)


def clearing(channel: Channel) -> str:
    """The signal that is 1 at each row after which this total begins again."""
    return f"<clear {channel.column}>"


@dataclass(frozen=True)
class Model:
    lines: tuple[Line, ...]  # as written, with candidates expanded: for showing
    readings: tuple[Expression, ...]  # and likewise each channel's value
    equations: tuple[Equation, ...]  # none in a static regression
    states: tuple[str, ...]  # the user's, the totals', and then those of the processes
    noises: tuple[str, ...]
    signals: tuple[str, ...]  # inputs, their derivatives and the records' constants
    channels: tuple[Channel, ...]
    initial: dict[str, Initial]  # a state that is not here is inferred
    known: dict[str, float]
    parameters: tuple[Parameter, ...]  # the unknown ones, in the order of every vector
    delays: tuple[Delay, ...] = ()
    processes: tuple[Process, ...] = ()
    input_noises: tuple[tuple[str, Expression], ...] = ()  # white noise of a size on a signal
    slacks: tuple[tuple[str, Expression], ...] = ()  # and on a state
    initial_roots: tuple[tuple[Expression, ...], ...] = ()  # of the covariance of the own states
    each: tuple[Each, ...] = ()  # their random effects are the first of the processes
    impulses: tuple[str, ...] = ()  # signals that act at their rows, and not between them
    resets: tuple[tuple[str, Expression], ...] = ()  # a state's value once a row has been read
    settling: str = ""  # a signal: after a row where it is 1, the state runs until it is steady
    held: tuple[str, ...] = ()  # signals that are known to be constant between rows
    is_imported: bool = False
    sites: tuple[
        Site, ...
    ] = ()  # a curve, or a law not yet found, is a name in `lines` and `readings`

    @property
    def stated(self) -> tuple[Parameter, ...]:
        """The parameters that are in no law. They come first."""
        inner = {name for site in self.sites for names in site.names for name in names}
        return tuple(parameter for parameter in self.parameters if parameter.name not in inner)

    def law_values(self, laws: Sequence[Law]) -> dict[str, float]:
        """The values of these laws' parameters, if they have the forms of the sites' own."""
        return {
            name: value or 0.0
            for site, law in zip(self.sites, laws, strict=True)
            for names, term in zip(site.names, law, strict=True)
            for name, value in zip(
                names, (term.coefficient, *(c.value for c in term.constants)), strict=True
            )
        }

    @property
    def named_states(self) -> tuple[str, ...]:
        return tuple(filter(is_own, self.states))

    @property
    def covariates(self) -> tuple[str, ...]:
        used = tree.names(*(part for own in self.each for part in (own.centre, own.spread)))
        return tuple(name for name in self.signals if name in used)

    @property
    def has_events(self) -> bool:
        return bool(self.impulses or self.resets or self.settling)

    @property
    def is_certain(self) -> bool:
        """Whether its parameters fix its path, so that no covariance is needed to follow it."""
        starts = [self.initial.get(state) for state in self.own_states]
        has_noise = self.noises or self.slacks or len(self.processes) > len(self.each)
        return not has_noise and all(start and not start.sd for start in starts)

    @property
    def is_large(self) -> bool:
        """Too large, or with its rates too far apart, for a covariance to help the search."""
        return self.is_imported or len(self.own_states) > limits.STATES

    @property
    def typical(self) -> "Model":
        """The user's equations alone, for a record at the centre of its population."""
        zeros = dict.fromkeys((own.random_effect for own in self.each), ZERO)
        equations = tuple(
            replace(equation, residual=tree.substitute(equation.residual, zeros))
            for equation in self.equations
            if is_own(equation.lead)
        )
        return Model(
            self.lines,
            (),
            equations,
            self.named_states,
            self.noises,
            tuple(filter(is_own, self.signals)),
            (),
            {},
            self.known,
            self.parameters,
            self.delays,
            impulses=self.impulses,
        )

    @property
    def own_states(self) -> tuple[str, ...]:
        return self.states[: len(self.states) - sum(len(p.states) for p in self.processes)]

    @property
    def is_static(self) -> bool:
        return not self.equations

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(channel.column for channel in self.channels)

    @property
    def leads(self) -> tuple[str, ...]:
        return tuple(equation.lead for equation in self.equations)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def uses_time(self) -> bool:
        parts = [part for channel in self.channels for part in (channel.value, channel.noise)]
        return not self.is_static or TIME in tree.names(*parts)
