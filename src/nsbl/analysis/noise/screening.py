"""Sensors that clip, wrap or drop out: seen in the readings alone, before any fit."""

import math
from collections.abc import Iterator

import numpy as np

from nsbl.analysis.search.variant import Fit
from nsbl.arrays import Flags, Floats
from nsbl.data.glitches import after_an_input_jump, dropouts, glitches
from nsbl.data.statistics import magnitudes, rounding_step
from nsbl.data.wraps import find_period
from nsbl.equations.disturbances import Disturbance
from nsbl.equations.language import expression as tree
from nsbl.equations.model import NO_LIMITS, Channel, censoring_of
from nsbl.equations.readings import without_limits, without_wrap
from nsbl.problem.setup import FitSetup

_LEAST_PILE = 4  # equal readings: fewer happen by rounding alone
_LEAST_ROWS = 20  # fewer cannot show what is usual


def screened(setup: FitSetup) -> FitSetup:
    """The setup with the clipping, wraps and glitches that its readings show."""
    if setup.model.is_static or setup.model.is_imported:
        return setup
    # Counts pile up at zero, and leap, by their nature.
    channels = [i for i, channel in enumerate(setup.model.channels) if not channel.is_count]
    found = [disturbance for index in channels for disturbance in _of_channel(setup, index)]
    return setup.changed(found) if found else setup


def _of_channel(setup: FitSetup, index: int) -> Iterator[Disturbance]:
    model, channel = setup.model, setup.model.channels[index]
    present = [~np.isnan(record.observed[:, index]) for record in setup.records]
    if (name := censoring_of(channel.column)) in model.signals:  # those pile up, and say so
        for rows, record in zip(present, setup.records, strict=True):
            rows &= record.signals[:, model.signals.index(name), 0] == 0
    series = [
        record.observed[rows, index] for record, rows in zip(setup.records, present, strict=True)
    ]
    if sum(map(len, series)) < _LEAST_ROWS:
        return
    # A leap that follows one of an input is the system's answer to it.
    is_driven = np.concatenate(
        [after_an_input_jump(r)[rows] for r, rows in zip(setup.records, present, strict=True)]
    )
    period = channel.period or without_wrap(channel.value)[1]
    may_wrap = not channel.is_log and channel.limits == NO_LIMITS
    is_dropped = [dropouts(values) for values in series]
    steps = np.abs(np.diff(np.concatenate(series), prepend=np.concatenate(series)[:1]))
    leaps = model.events or model.is_map  # by its own equations
    if may_wrap and not period and not leaps and not is_driven[steps > 0.6 * steps.max()].all():
        period = find_period([values[~bad] for values, bad in zip(series, is_dropped, strict=True)])
    marks = [glitches(values, channel.is_log) for values in series]
    # A state leaps at a first dose, and a fast one from a start that was given.
    for mark in marks if model.initial or model.impulses else ():
        mark[:1] = False
    # Noise carries an angle back and forth over its seam, which looks like a spike.
    is_bad = np.concatenate(is_dropped if period else marks)
    is_direct = not set(tree.names(channel.value)).isdisjoint((*model.signals, *model.leads))
    if is_bad.any() and not (is_direct or model.is_map) and is_driven[is_bad].mean() < 0.5:
        yield Disturbance("glitches", channel.column)
        series = [values[~bad] for values, bad in zip(series, marks, strict=True)]
        is_driven = is_driven[~np.concatenate(marks)]
    if period and may_wrap and not channel.period:
        yield Disturbance("period", channel.column, facts={"period": period})
    elif not period and channel.limits == NO_LIMITS:
        yield from _limits(channel, series, is_driven, magnitudes(setup.records, index).noise)


def _limits(
    channel: Channel, series: list[Floats], is_driven: Flags, noise: float
) -> Iterator[Disturbance]:
    values, written = np.concatenate(series), without_limits(channel.value)[1]
    facts = {"margin": 0.0}
    for key, side, bound in (("low", -1, written[0]), ("high", 1, written[1])):
        edge = float(side * np.max(side * values))
        if math.isfinite(bound):
            facts[key] = bound
            if side * (edge - bound) > 1e-9 * abs(bound):  # noise is added after this limit
                facts["margin"] = 3 * noise
        elif _is_piled(series, is_driven, edge):
            facts[key] = edge
    low, high, margin = facts.get("low", -math.inf), facts.get("high", math.inf), facts["margin"]
    if values.min() <= low + margin < high - margin or values.max() >= high - margin > low + margin:
        yield Disturbance("limits", channel.column, facts=facts)


def _is_piled(series: list[Floats], is_driven: Flags, edge: float) -> bool:
    """Whether far more readings lie at the very edge than just inside, as clipping leaves them."""
    values = np.concatenate(series)
    levels, counts = np.unique(np.abs(values - edge), return_counts=True)
    if len(levels) < 8 or counts[0] < max(_LEAST_PILE, 2 * counts[1:4].max()):
        return False
    steps = np.concatenate([np.abs(np.diff(part, prepend=part[:1])) for part in series])
    turns = np.concatenate(
        [np.diff(1 * (part == edge), prepend=part[:1] == edge) for part in series]
    )
    others = steps[(turns == 0) & (steps > 0)]
    if not (turns > 0).any() or not len(others):
        return False
    # A signal at rest piles up too, but creeps there; and a dropout leaps there with no dose.
    arrival, is_pushed = np.median(steps[turns > 0]), is_driven[turns > 0].mean() >= 0.5
    is_gradual = arrival <= 2 * np.quantile(others, 0.95)
    return bool(arrival > 0.02 * np.median(others) and (is_gradual or is_pushed))


def is_idle(disturbance: Disturbance, fit: Fit) -> bool:
    """Whether it is a limit that the fit never passes: a signal at rest piles up too."""
    if disturbance.form != "limits":
        return False
    filter, setup = fit.filter, fit.setup
    index, dynamics = setup.model.columns.index(disturbance.place), filter.dynamics
    channel, schedule = setup.model.channels[index], filter.schedule
    if channel.value != setup.specification.model.channels[index].value:  # the user wrote it
        return False
    signals, measured = schedule.signals_for(dynamics, fit.vector), schedule.measured[:, index]
    along = (fit.vector, schedule.times, fit.path.mean, signals)
    fitted, noise = dynamics.evaluate(
        [dynamics.outputs[index], dynamics.sensor_noise[index]], *along
    ).T
    low, high = channel.thresholds
    excess = np.maximum(low - fitted, fitted - high) - np.abs(noise) - rounding_step(measured)
    return not np.any(excess[schedule.is_clipped[:, index]] > 0)
