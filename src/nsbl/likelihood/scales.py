"""The rough size of every state and parameter, in whatever units the user chose.

This is dimensional analysis with the data as the yardstick. Terms that are added should be alike
in size, and the argument of a function like exp should be near 1. In logarithms these wishes are
linear, and least squares meets them as well as it can. A change of units shifts the answer exactly.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nsbl.arrays import Floats
from nsbl.data.record import Record
from nsbl.data.statistics import Magnitudes, magnitudes, rms
from nsbl.equations.language import algebra
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import (
    Call,
    Expression,
    Lookup,
    Name,
    Number,
    Power,
    Product,
    Sum,
)
from nsbl.equations.model import TIME, Model, infusion_of, is_own, origin_of
from nsbl.equations.priors import Normal
from nsbl.likelihood.filter import Starts

_FIRM = 100.0  # the weight of what is measured or declared, against 1 for a wish
_DOUBT = (
    2.0  # the sd of the logarithm of a weight that is drawn: one wish in ten is all but dropped
)
_HIDDEN = 5.0  # likewise of a hidden state's size: one in six is three decades away
_USUAL_SPREAD = 0.3  # of a population, or of the means of counts, over its centre


@dataclass(frozen=True)
class Scales:
    parameters: Floats
    states: Floats  # root mean square
    spreads: Floats  # standard deviation
    frequency: float
    channels: tuple[Magnitudes, ...]  # on the scale at which each is compared
    wishes: Floats  # a row for each: its weighted coefficients on the log sizes, and its miss

    def rivals(self, count: int, rng: np.random.Generator) -> Floats:
        """Other sizes, as logarithms of factors on the parameters' and then the states'.

        Where wishes conflict, least squares meets none, and may be out by decades. With their
        weights drawn at random, each solution keeps some and breaks others. Each hidden state is
        also wished a size at random, which the parameters follow.
        """
        first, end = len(self.parameters), len(self.parameters) + len(self.states)
        wishes = np.vstack([self.wishes, 3 * np.eye(self.wishes.shape[1])[first:end]])
        is_open, logs = np.abs(wishes[:, :-1]).max(axis=1) < _FIRM, []
        for _ in range(count):
            wishes[len(self.wishes) :, -1] = 3 * _HIDDEN * rng.standard_normal(len(self.states))
            weights = np.exp(_DOUBT * rng.standard_normal(len(wishes)) * is_open)
            logs.append(_least_squares(np.minimum(weights, _FIRM / 10)[:, None] * wishes)[:end])
        return np.array(logs)


def estimate_scales(model: Model, records: Sequence[Record]) -> Scales:
    model = _plain(model)
    raw = [magnitudes(records, index) for index in range(len(model.channels))]
    compared = [
        magnitudes(records, index, logs=True) if channel.is_log else raw[index]
        for index, channel in enumerate(model.channels)
    ]
    frequency = math.exp(np.mean([math.log(channel.frequency) for channel in raw]))
    balance = _Balance(model, frequency, max(float(np.ptp(record.times)) for record in records))
    direct = {state: raw[channel] for state, channel in observed_states(model).items()}
    for state in model.own_states:
        if state in direct:
            balance.wish(balance.unknown(state), direct[state].rms, _FIRM)
        slope = balance.unknown(state + "'")
        if not is_own(state):  # a total, gathered over one interval
            balance.wish(slope, direct[state].rms / (max(records, key=len).spacing or 1.0), _FIRM)
        elif state in direct:
            balance.wish(slope, direct[state].sd * direct[state].frequency, _FIRM)
        else:
            balance.wish(slope - balance.unknown(state), frequency, _FIRM / 10)
    signals = np.concatenate([record.signals[:, :, 0] for record in records])
    for name, values in zip(model.signals, signals.T, strict=True):
        size = rms(values) or 1.0
        if name in model.impulses:  # as the rate that would deliver it in a radian
            size = (np.abs(values).max() or 1.0) * frequency
        balance.wish(balance.unknown(name), size, _FIRM)
    for own in model.each:
        balance.wish(balance.unknown(own.random_effect), 1 / _USUAL_SPREAD, _FIRM)
        for _, correlation in own.correlations:
            balance.wish(balance.size(correlation), _USUAL_SPREAD, _FIRM)
    balance.wish(
        balance.unknown(TIME), rms(np.concatenate([r.times for r in records])) or 1.0, _FIRM
    )
    for parameter in model.parameters:
        if parameter.start and not (
            parameter.is_added and isinstance(parameter.distribution, Normal)
        ):
            balance.wish(balance.unknown(parameter.name), abs(parameter.start), 3.0)
        elif parameter.distribution:
            low, middle, high = parameter.distribution.quantile(np.array([0.25, 0.5, 0.75]))
            balance.wish(balance.unknown(parameter.name), max(abs(middle), (high - low) / 2), 1.0)
    for delay in model.delays:
        balance.wish(balance.size(delay.length), 1 / (frequency * records[0].time_scale), 1.0)
    for length in (*(past.length for past in model.pasts), *(lag for _, lag in model.lags)):
        balance.wish(balance.size(length), 1 / frequency, 1.0)
    for past in model.pasts:
        balance.wish(balance.unknown(past.level) - balance.unknown(past.source), 1.0, _FIRM)
    for state in model.origins:
        balance.wish(balance.unknown(origin_of(state)) - balance.unknown(state), 1.0, _FIRM)
    for event in model.events:
        balance.size(event.gap)
        for state, value in event.jumps:
            balance.alike([Name(state), value])
    for equation in (*model.equations, *model.constraints):
        balance.size(equation.residual)
    for channel, measured, seen in zip(model.channels, raw, compared, strict=True):
        if isinstance(channel.value, Sum) and not model.is_static:
            # A known offset says nothing of how far the rest moves.
            moving = [term for term in algebra.terms(channel.value) if tree.names(term)]
            balance.wish(balance.alike(moving), measured.sd, 10.0)
        else:
            balance.wish(balance.size(channel.value), measured.rms, 10.0)
        balance.wish(balance.size(channel.noise), seen.sd if model.is_static else seen.noise, 1.0)
        if channel.is_count and channel.freedom:
            balance.wish(balance.size(channel.freedom), _USUAL_SPREAD**2, 1.0)
    for state, initial in model.initial.items():
        if not isinstance(initial.mean, Number):
            balance.wish(balance.size(initial.mean) - balance.unknown(state), 1.0, 1.0)
        elif size := math.hypot(initial.mean.value, initial.sd):
            balance.wish(balance.unknown(state), size, 0.1)

    wishes = np.array(balance.rows)
    logs = _least_squares(wishes)
    wishes[:, -1] += wishes[:, :-1] @ logs
    sizes = dict(zip(balance.names, np.exp(np.clip(logs, -300, 300)).tolist(), strict=True))
    states = np.array([sizes[state] for state in model.states])
    spreads = np.array([direct[s].sd if s in direct else sizes[s] for s in model.states])
    parameters = np.array([sizes[name] for name in model.parameter_names])
    return Scales(parameters, states, spreads, frequency, tuple(compared), wishes)


def _plain(model: Model) -> Model:
    """Without what is added to a term only to make room for it, and has no size of its own."""
    spare = [*map(infusion_of, model.impulses), *(s for past in model.pasts for s in past.slopes)]
    zeros = dict.fromkeys(spare, tree.ZERO)
    return model.mapped(lambda e, _: tree.substitute(e, zeros)) if spare else model


def _least_squares(wishes: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(wishes[:, :-1], -wishes[:, -1], rcond=1e-10)[0])


def observed_states(model: Model) -> dict[str, int]:
    """The states that a channel reads as they are, with that channel's index."""
    return {
        channel.value.text: index
        for index, channel in reversed(list(enumerate(model.channels)))
        if isinstance(channel.value, Name) and channel.value.text in model.states
    }


def guess_starts(model: Model, records: Sequence[Record], scales: Scales) -> Starts:
    """Wide initial states, centred on the first samples of what is observed and their slope."""
    mean = np.zeros((len(records), len(model.states)))
    nodes = [node for equation in model.equations for node in tree.walk(equation.residual)]
    roots = [n.arguments[0] for n in nodes if isinstance(n, Call) and n.function == "sqrt"]
    rooted = [Name(state) in roots for state in model.states]
    mean[:, rooted] = scales.states[rooted]  # at zero, the slope of a root is no guide
    for state, channel in observed_states(model).items():
        for row, record in zip(mean, records, strict=True):
            present = np.flatnonzero(~np.isnan(record.observed[:2000, channel]))
            if not len(present):
                continue
            phases = (record.times[present] - record.times[0]) * scales.frequency
            values = record.observed[present, channel]
            row[model.states.index(state)] = values[0]
            near = max(3, int(np.searchsorted(phases, 0.7)))
            if state + "'" in model.states and len(values) >= 3 and phases[2] < 2:
                slope = np.polynomial.polynomial.polyfit(phases[:near], values[:near], 2)[1]
                row[model.states.index(state + "'")] = slope * scales.frequency
    widths = np.array([3.0 if state in observed_states(model) else 1.0 for state in model.states])
    return Starts(mean, np.broadcast_to(widths * scales.spreads, mean.shape))


class _Balance:
    """A size is a vector: its logarithm's coefficient on each unknown, and last a constant."""

    def __init__(self, model: Model, frequency: float, duration: float) -> None:
        self.model, self.frequency, self.duration = model, frequency, duration
        self.names = [*model.parameter_names, *model.states, *model.leads, *model.signals, TIME]
        self.names += model.algebraic
        self.rows: list[Floats] = []

    def unknown(self, name: str) -> Floats:
        size = self.constant(1.0)
        size[self.names.index(name)] = 1.0
        return size

    def constant(self, value: float) -> Floats:
        return np.append(np.zeros(len(self.names)), math.log(abs(value) or 1.0))

    def wish(self, size: Floats, value: float, weight: float) -> None:
        self.rows.append(weight * (size - self.constant(value)))

    def size(self, expression: Expression) -> Floats:
        match expression:
            case Number(value):
                return self.constant(value)
            case Name(text):
                is_noise = text in self.model.noises
                return self.constant(math.sqrt(self.frequency)) if is_noise else self.unknown(text)
            case Product(coefficient, factors):
                return sum(map(self.size, factors), self.constant(coefficient))
            case Power(base, Number(value)):
                return value * self.size(base)
            case Power(base, exponent):
                self.wish(self.size(exponent), 1.0, 1.0)
                return self.size(base)
            case Sum((Name("t"), Number())):  # the time since some moment
                return self.constant(self.duration)
            case Sum():
                return self.alike(algebra.terms(expression))
            case Lookup(_, (argument,), table):
                self.wish(self.size(argument), rms(np.array(table.x)), 1.0)
                return self.constant(rms(np.array(table.y)))
            case Call("sqrt", (argument,)):
                return 0.5 * self.size(argument)
            case Call("abs" | "min" | "max" | "floor" | "ceil" | "mod", arguments):
                return self.alike(arguments)
            case Call("sign" | "step" | "atan2" | "log", arguments):
                self.alike(arguments)
            case Call("sin" | "cos", (Sum(parts),)) if TIME in tree.names(*parts):
                for part in parts:
                    self.wish(self.size(part), 1.0, 1.0)
            case Call(_, (argument,)):
                self.wish(self.size(argument), 1.0, 1.0)
        return self.constant(1.0)

    def alike(self, terms: Sequence[Expression]) -> Floats:
        """Any term may be small, except one that holds a highest derivative."""
        terms = [term for term in terms if term != tree.ZERO] or [tree.ONE]
        sizes = np.array([self.size(term) for term in terms])
        leading = [any(name in self.model.leads for name in tree.names(term)) for term in terms]
        weights = np.where(np.arange(len(terms)) == np.argmax(leading), 1 + 4 * any(leading), 1.0)
        common: Floats = np.average(sizes, axis=0, weights=weights**2)
        self.rows += list(weights[:, None] * (sizes - common))
        return common
