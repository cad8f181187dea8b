"""A checked model: what every later stage knows of the user's equations."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nsbl import limits
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import ZERO, Expression
from nsbl.equations.language.lines import Line
from nsbl.equations.laws import Law, Site
from nsbl.equations.priors import Parameter
from nsbl.errors import listing

TIME = "t"
INTERVAL = "<interval>"  # a map's signal: the time to the next row
RESET = "<reset>"  # a dosing record's signal: 1 at a row where the states begin anew
RUN_IN = "<run-in>"  # and this is 1 halfway to a steady state, and 2 at its dose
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
class Event:
    """As `gap` rises through zero, these states jump. If it `is_strict`, zero is not yet true."""

    gap: Expression
    jumps: tuple[tuple[str, Expression], ...]
    is_strict: bool
    place: str


@dataclass(frozen=True)
class Past:
    """The value of `source` some time before: `level`, plus `slopes` times the origins."""

    source: str
    length: Expression  # in the model's time
    level: str
    slopes: tuple[str, ...]
    place: str

    @property
    def states(self) -> tuple[str, ...]:
        return (self.level, *self.slopes)


def origin_of(state: str) -> str:
    """A state that never moves, and begins equal to this one."""
    return f"<origin {state}>"


def infusion_of(impulse: str) -> str:
    """The signal for the rate of those doses that take time."""
    return f"<infusion {impulse}>"


def censoring_of(column: str) -> str:
    """The signal that is 0 at a plain reading, and else says how far from it the value may lie."""
    return f"<censoring {column}>"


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
    correlations: tuple[tuple[str, Expression], ...] = ()  # with others' values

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

    events: tuple[Event, ...] = ()
    constraints: tuple[Equation, ...] = ()  # their `lead` is an algebraic unknown
    guesses: dict[str, Initial] = field(default_factory=dict)  # from which those are sought
    pasts: tuple[Past, ...] = ()
    origins: tuple[str, ...] = ()  # the states whose starts the past depends on
    lags: tuple[tuple[str, Expression], ...] = ()  # of impulses, in the data's time
    is_map: bool = False
    derived: tuple[tuple[str, Expression], ...] = ()  # functions of the parameters, to be reported

    def mapped(self, change: Callable[[Expression, str], Expression]) -> "Model":
        """With each expression that is computed along the path changed, given it and its place."""

        def equation(old: Equation) -> Equation:
            return replace(old, residual=change(old.residual, old.place))

        def channel(old: Channel) -> Channel:
            place = f"[observe] {old.column}"
            return replace(old, value=change(old.value, place), noise=change(old.noise, place))

        def event(old: Event) -> Event:
            jumps = tuple((state, change(value, old.place)) for state, value in old.jumps)
            return replace(old, gap=change(old.gap, old.place), jumps=jumps)

        def site(old: Site) -> Site:
            copies = tuple(tuple(change(a, old.name) for a in own) for own in old.copies)
            return replace(old, copies=copies)

        return replace(
            self,
            equations=tuple(map(equation, self.equations)),
            constraints=tuple(map(equation, self.constraints)),
            channels=tuple(map(channel, self.channels)),
            events=tuple(map(event, self.events)),
            sites=tuple(map(site, self.sites)),
        )

    def title(self, name: str) -> str:
        """As the user would write it."""
        return f"next({name[:-1]})" if self.is_map and name in self.leads else name

    @property
    def algebraic(self) -> tuple[str, ...]:
        return tuple(constraint.lead for constraint in self.constraints)

    @property
    def told(self) -> tuple[str, ...]:
        """The states that the filter is told, and has no covariance for."""
        recalled = (state for past in self.pasts for state in past.states)
        return (*(own.random_effect for own in self.each), *recalled)

    @property
    def has_process_noise(self) -> bool:
        still = len(self.told) + len(self.origins)
        return bool(self.noises or self.slacks or self.input_noises or self.processes[still:])

    @property
    def has_shocks(self) -> bool:
        return any(channel.distribution == "shocks" for channel in self.channels)

    @property
    def beyond_a_flow(self) -> str:
        """What it has that a plain differential equation cannot hold, if anything."""
        parts = {"is a map": self.is_map, "has events": self.events, "has delay(...)": self.pasts}
        return next((words for words, has in parts.items() if has), "")

    @property
    def suspects(self) -> str:
        """Sentences on the parts that can end a run, for a message that one has ended."""
        parts: dict[str, Sequence[Event | Equation | Past]] = {
            f"an event fires for ever (over {limits.FIRINGS} times between two rows)": self.events,
            "a constraint has no solution": self.constraints,
            "a delay is negative": self.pasts,
        }
        places = {fault: dict.fromkeys(p.place for p in own) for fault, own in parts.items()}
        return "".join(f" Or {fault}: {listing(own, 3)}." for fault, own in places.items() if own)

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
    def acts_at_rows(self) -> bool:
        return bool(self.impulses or self.resets or self.settling)

    @property
    def is_certain(self) -> bool:
        """Whether its parameters fix its path, so that no covariance is needed to follow it."""
        starts = [self.initial.get(state) for state in self.own_states]
        return not self.has_process_noise and all(start and not start.sd for start in starts)

    @property
    def is_large(self) -> bool:
        """Too large, or with its rates too far apart, for a covariance to help the search."""
        return self.is_imported or len(self.own_states) > limits.STATES

    @property
    def typical(self) -> "Model":
        """The user's equations alone, for a record at the centre of its population."""
        zeros = dict.fromkeys((own.random_effect for own in self.each), ZERO)
        zeros |= dict.fromkeys(map(infusion_of, self.impulses), ZERO)
        centre = self.mapped(lambda expression, _: tree.substitute(expression, zeros))
        equations = tuple(equation for equation in centre.equations if is_own(equation.lead))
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
            constraints=centre.constraints,
            guesses={
                name: Initial(tree.substitute(guess.mean, zeros), 0.0)
                for name, guess in self.guesses.items()
            },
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
