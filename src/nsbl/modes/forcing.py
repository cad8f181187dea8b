"""Starts for an unknown frequency, whose likelihood is a needle that no climb finds.

A wave that the model misses shows as a line in the spectrum of the prediction errors.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nsbl.arrays import Floats
from nsbl.language import algebra
from nsbl.language.expression import Call, Name, Product, names, walk
from nsbl.likelihood.filter import Filter
from nsbl.model.system import TIME, Model

_PADDING = 8
_LEAST_ROWS = 16


@dataclass(frozen=True)
class Wave:
    """sin(gain * parameter * axis + ...), where the axis is time or a regression's input."""

    position: int
    gain: float
    axis: str


def waves(model: Model) -> list[Wave]:
    hosts = [*(eq.residual for eq in model.equations), *(c.value for c in model.channels)]
    calls = (node for host in hosts for node in walk(host) if isinstance(node, Call))
    found = (
        Wave(model.parameter_names.index(name), abs(term.coefficient), axis)
        for call in calls
        if call.function in ("sin", "cos")
        for term in algebra.terms(call.arguments[0])
        if isinstance(term, Product) and len(term.factors) == 2
        for axis in (TIME, *(model.signals if model.is_static else ()))
        for name in names(term)
        if name in model.parameter_names and set(term.factors) == {Name(name), Name(axis)}
    )
    return list(dict.fromkeys(found))


def retuned(filter: Filter, vector: Floats, wave: Wave) -> Iterator[Floats]:
    """Copies of `vector` with the frequency moved to the strongest line of each channel."""
    schedule, model = filter.schedule, filter.dynamics.model
    table = filter.standardised_errors(vector[None])[..., 0]
    longest = int(np.argmax(np.diff(schedule.bounds)))
    rows = np.flatnonzero(schedule.is_observed)
    inside = (rows >= schedule.bounds[longest]) & (rows < schedule.bounds[longest + 1])
    axes = dict(zip(model.signals, schedule.signals.T, strict=True)) | {TIME: schedule.times}
    places = axes[wave.axis][rows[inside]]
    if len(places) < _LEAST_ROWS or not np.ptp(places):
        return
    order, even = np.argsort(places), np.linspace(places.min(), places.max(), len(places))
    for values in table[inside].T:
        values = np.interp(even, places[order], values[order])
        power = np.abs(np.fft.rfft(values - values.mean(), _PADDING * len(even)))
        cycles = np.fft.rfftfreq(_PADDING * len(even), even[1] - even[0])[np.argmax(power)]
        start = vector.copy()
        start[wave.position] = 2 * np.pi * cycles / wave.gain
        yield start
