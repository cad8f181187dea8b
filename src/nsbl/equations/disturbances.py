"""What nsbl may add to the noise that the user wrote, and the model with it added."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression, Name, Number
from nsbl.equations.model import Initial, Model, Process, delay_of
from nsbl.equations.priors import Distribution, LogNormal, Parameter, Uniform
from nsbl.equations.readings import clipping, wrapping

Form = Literal[
    "sensor",
    "force",
    "load",
    "delay",
    "input-noise",
    "tails",
    "shocks",
    "growth",
    "glitches",
    "filter",
    "limits",
    "period",
    "term",
    "slack",
    "hold",
    "population",
    "quiet",
]
_ASIDE = ("steps", "settling", "rival", "omission")  # facts that the arithmetic does not depend on
HELD = "held near 0"  # the prior of a noise that is quietened
_QUIET_SPREAD = 0.01  # in the logarithm: all but fixed, and yet a sampler can move


@dataclass(frozen=True)
class Unknown:
    """A lognormal prior about `start`, whose logarithm has the sd `spread`; without one, flat."""

    start: float
    lower: float = 0.0
    upper: float = 1e300
    spread: float | None = 2.0


@dataclass(frozen=True)
class Disturbance:
    """Something in a record that the user's noise does not cover.

    form         place                 unknowns                 facts
    sensor       a column              size, rate, [frequency]  [is_band_pass], [offset]
    force        a highest derivative  size, rate, [frequency]
    load         a highest derivative  size                     steps, starts_at_zero
    delay        an input              delay                    smoothness, settling
    input-noise  an input              [size]                   sd
    tails        a column              freedom
    shocks       a column              share
    growth       a column              share                    floor
    glitches     a column
    filter       a column                                       cutoff
    limits       a column                                       [low], [high], margin
    period       a column                                       period
    term         a highest derivative  coefficient              term, omission
    slack        a highest derivative  size
    hold         an input                                       hold
    population   nothing               centres, roots           states
    quiet        nothing                                        values

    The fact `rival` is the form of another that would have done about as well.
    A term is one that the user did not offer. It competes in the search, and is never kept.
    "quiet" holds the sizes of the user's process noise at `values` near zero.
    """

    form: Form
    place: str
    unknowns: Mapping[str, Unknown] = field(default_factory=dict)
    facts: Mapping[str, Any] = field(default_factory=dict)
    number: int = 0  # tells apart those of one form and place

    def name(self, part: str) -> str:
        """No name of the user's can begin so."""
        return f"<{self.form} {self.number} {self.place}: {part}>"

    @property
    def shape(self) -> tuple[Any, ...]:
        """Disturbances of one shape give the same arithmetic."""
        if self.form in ("hold", "quiet"):
            return ()
        facts = {k: v for k, v in self.facts.items() if k not in _ASIDE}
        return self.name(""), tuple(self.unknowns), repr(facts)


def numbered(new: Disturbance, others: Sequence[Disturbance]) -> Disturbance:
    taken = {d.number for d in others if (d.form, d.place) == (new.form, new.place)}
    return replace(new, number=min(set(range(len(taken) + 1)) - taken))


def disturbed(model: Model, disturbances: Sequence[Disturbance]) -> Model:
    """What is added comes after the user's parameters, states and signals."""
    for disturbance in disturbances:
        added = [_parameter(disturbance.name(k), u) for k, u in disturbance.unknowns.items()]
        model = _added(model, disturbance)
        model = replace(model, parameters=(*model.parameters, *added))
    return model


def _parameter(name: str, unknown: Unknown) -> Parameter:
    prior: Distribution = Uniform(unknown.lower, unknown.upper)
    if unknown.spread:
        prior = LogNormal(unknown.start, unknown.spread)
    limits = (unknown.lower, unknown.upper)
    return Parameter(name, "prior", "", prior, *limits, bool(unknown.spread), unknown.start)


def _added(model: Model, disturbance: Disturbance) -> Model:
    place, facts = disturbance.place, disturbance.facts
    unknown = {key: Name(disturbance.name(key)) for key in disturbance.unknowns}
    match disturbance.form:
        case "sensor" | "force" | "load":
            model = _with_process(model, disturbance, unknown)
            amount = tree.multiply(unknown["size"], Name(disturbance.name("level")))
            if disturbance.form != "sensor":
                return _forced(model, place, amount)
            if "offset" in facts:
                steady = Process((disturbance.name("offset"),))
                model = _with_states(model, steady, Initial(tree.ZERO, 1.0))
                offset = tree.multiply(Number(facts["offset"]), Name(steady.states[0]))
                amount = tree.add(amount, offset)
        case "term":
            return _forced(model, place, tree.multiply(unknown["coefficient"], facts["term"]))
        case "slack":
            return replace(model, slacks=(*model.slacks, (place[:-1], unknown["size"])))
        case "hold":
            return model
        case "quiet":
            return _quietened(model, facts["values"])
        case "population":
            return _with_population(model, facts["states"], unknown)
        case "delay":
            late = [signal for signal in model.signals if signal.rstrip("'") == place]
            delays = [delay_of(signal, unknown["delay"], facts["smoothness"]) for signal in late]
            model = replace(model, delays=(*model.delays, *delays))
            if place not in late:
                return model
            doubt = disturbance.name("doubt")
            noises = (*model.input_noises, (place, Name(doubt)))
            return replace(model, signals=(*model.signals, doubt), input_noises=noises)
        case "input-noise":
            noises = (*model.input_noises, *((place, size) for size in unknown.values()))
            return replace(model, input_noises=noises)
    channels = list(model.channels)
    index = model.columns.index(place)
    channel = channels[index]
    match disturbance.form:
        case "sensor":
            channels[index] = replace(channel, error=tree.add(channel.error, amount))
        case "tails":
            channels[index] = replace(channel, distribution="student", freedom=unknown["freedom"])
        case "shocks":
            channels[index] = replace(channel, distribution="shocks", freedom=unknown["share"])
        case "growth":
            sizes = (
                tree.multiply(unknown["share"], x) for x in (channel.value, Number(facts["floor"]))
            )
            squares = (tree.power(part, Number(2.0)) for part in (channel.noise, *sizes))
            channels[index] = replace(channel, noise=tree.call("sqrt", tree.add(*squares)))
        case "limits":
            limits = (facts.get("low", channel.limits[0]), facts.get("high", channel.limits[1]))
            channels[index] = clipping(channel, limits, facts["margin"])
        case "period":
            channels[index] = wrapping(channel, facts["period"])
    return replace(model, channels=tuple(channels))


def _with_population(model: Model, states: Sequence[str], unknown: Mapping[str, Name]) -> Model:
    """The records' initial states are draws from one normal distribution."""
    centres = {state: Initial(unknown[f"centre {state}"], 0.0) for state in states}
    roots = tuple(
        tuple(unknown.get(f"root {row} {column}", tree.ZERO) for row in model.own_states)
        for column in states
    )
    return replace(model, initial=model.initial | centres, initial_roots=roots)


def _quietened(model: Model, values: Mapping[str, float]) -> Model:
    priors = {name: LogNormal(value, _QUIET_SPREAD) for name, value in values.items()}
    parameters = tuple(
        replace(p, kind="prior", text=HELD, distribution=priors[p.name], start=None)
        if p.name in priors
        else p
        for p in model.parameters
    )
    return replace(model, parameters=parameters)


def _forced(model: Model, lead: str, force: Expression) -> Model:
    """With this added to the equation for `lead` or, if there is none, to that column's value."""
    if lead not in model.leads:
        channels = tuple(
            replace(c, value=tree.add(c.value, force)) if c.column == lead else c
            for c in model.channels
        )
        return replace(model, channels=channels)
    equations = tuple(
        replace(equation, force=tree.add(equation.force, force))
        if equation.lead == lead
        else equation
        for equation in model.equations
    )
    return replace(model, equations=equations)


def _with_process(model: Model, disturbance: Disturbance, unknown: Mapping[str, Name]) -> Model:
    parts = ("level", "speed") if "frequency" in unknown else ("level",)
    if disturbance.facts.get("is_band_pass"):  # then it is the oscillator's speed that is seen
        parts = ("travel", "level")
    states = tuple(map(disturbance.name, parts))
    if disturbance.form == "load":
        process = Process(states, pace=disturbance.name("pace"))
        model = replace(model, signals=(*model.signals, process.pace))
    else:
        process = Process(states, unknown["rate"], unknown.get("frequency"))
    start = Initial(tree.ZERO, 0.0 if disturbance.facts.get("starts_at_zero") else 1.0)
    return _with_states(model, process, start)


def _with_states(model: Model, process: Process, start: Initial) -> Model:
    return replace(
        model,
        states=(*model.states, *process.states),
        initial=model.initial | dict.fromkeys(process.states, start),
        processes=(*model.processes, process),
    )
