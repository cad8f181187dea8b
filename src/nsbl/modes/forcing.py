"""Starts for an unknown forcing frequency, whose likelihood is a needle that no climb finds.

A forcing that the model misses shows as a line in the spectrum of the prediction errors.
"""

from collections.abc import Iterator

import numpy as np

from nsbl.arrays import Floats
from nsbl.language import algebra
from nsbl.language.expression import Call, Name, Product, names, walk
from nsbl.likelihood.filter import Filter
from nsbl.model.system import TIME, Model

_PADDING = 8
_LEAST_ROWS = 16


def forcing_frequencies(model: Model) -> dict[int, float]:
    """The position of each parameter that stands as sin(gain*parameter*t + ...), with its gain."""
    hosts = [
        *(equation.residual for equation in model.equations),
        *(c.value for c in model.channels),
    ]
    waves = (
        n
        for host in hosts
        for n in walk(host)
        if isinstance(n, Call) and n.function in ("sin", "cos")
    )
    return {
        model.parameter_names.index(name): abs(term.coefficient)
        for wave in waves
        for term in algebra.terms(wave.arguments[0])
        if isinstance(term, Product) and len(term.factors) == 2 and Name(TIME) in term.factors
        for name in names(term)
        if name in model.parameter_names
    }


def retuned(filter: Filter, vector: Floats, position: int, gain: float) -> Iterator[Floats]:
    """Copies of `vector` with one frequency moved to the strongest line of each channel."""
    schedule = filter.schedule
    errors, log_variances = filter.innovations(vector[None])[1][..., 0]
    table = (errors * np.exp(-0.5 * log_variances)).reshape(-1, len(filter.dynamics.outputs))
    longest = int(np.argmax(np.diff(schedule.bounds)))
    rows = np.flatnonzero(schedule.is_observed)
    inside = (rows >= schedule.bounds[longest]) & (rows < schedule.bounds[longest + 1])
    times = schedule.times[rows[inside]]
    if len(times) < _LEAST_ROWS or not np.ptp(times):
        return
    order, even = np.argsort(times), np.linspace(times.min(), times.max(), len(times))
    for values in table[inside].T:
        values = np.interp(even, times[order], values[order])
        power = np.abs(np.fft.rfft(values - values.mean(), _PADDING * len(even)))
        start = vector.copy()
        cycles = np.fft.rfftfreq(_PADDING * len(even), even[1] - even[0])[np.argmax(power)]
        start[position] = 2 * np.pi * cycles / gain
        yield start
