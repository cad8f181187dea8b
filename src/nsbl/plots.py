"""The report's figures. Each takes a `Result`, draws on `ax` or a new figure, and returns the axes.

A `column` or a state that is left out is the first; `record` counts from 0.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from nsbl.errors import InputError
from nsbl.output.figures import (
    behaviour,
    canvas,
    curves,
    errors,
    marginals,
    records,
    selecting,
    sparsity,
)
from nsbl.result import Result, contents_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "autocorrelation",
    "curve",
    "error_spectrum",
    "evidence",
    "fit",
    "free_run",
    "innovations",
    "landscape",
    "marginal",
    "newton",
    "phase",
    "relevance",
    "spectrum",
    "state",
    "trace",
]


def fit(
    result: Result,
    column: str | None = None,
    *,
    record: int = 0,
    rows: tuple[int, int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The data, the fit and the band that should hold 95% of the measurements."""
    series = selecting.series_of(contents_of(result), "fit", record)
    channel = selecting.position(column, series.columns, "column")
    shown = selecting.row_range(rows, len(series.records[record]))
    records.fit(ax := selecting.axes(ax), series, channel, record, shown)
    return ax


def free_run(
    result: Result, column: str | None = None, *, record: int = 0, ax: Axes | None = None
) -> Axes:
    """The start of a record, predicted from a short warm-up and the inputs alone."""
    series = selecting.series_of(contents_of(result), "free_run", record, dynamic=True)
    channel = selecting.position(column, series.columns, "column")
    records.free_run(ax := selecting.axes(ax), series, channel, record)
    return ax


def state(
    result: Result,
    name: str,
    *,
    record: int = 0,
    rows: tuple[int, int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A state, smoothed over the record, with its 95% band."""
    series = selecting.series_of(contents_of(result), "state", record, dynamic=True)
    index = selecting.position(name, series.model.named_states, "state")
    shown = selecting.row_range(rows, len(series.records[record]))
    records.state(ax := selecting.axes(ax), series, index, record, shown)
    return ax


def curve(result: Result, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A `curve` of the model with its 95% band, dashed beyond the measured range."""
    entries = contents_of(result).summary.get("curves", [])
    index = selecting.position(name, [entry["name"] for entry in entries], "curve")
    curves.curve(ax := selecting.axes(ax), entries[index])
    return ax


def spectrum(
    result: Result, column: str | None = None, *, record: int = 0, ax: Axes | None = None
) -> Axes:
    """The power spectral density of the data and of a noisy simulation."""
    series = selecting.series_of(contents_of(result), "spectrum", record, dynamic=True)
    channel = selecting.position(column, series.columns, "column")
    if not behaviour.has_spectrum(series, channel, record):
        fault = f"it needs {behaviour.LEAST_ROWS_FOR_A_SPECTRUM} measurements"
        raise InputError("plots.spectrum", fault, "Choose a longer record.")
    behaviour.spectrum(ax := selecting.axes(ax), series, channel, record)
    return ax


def phase(result: Result, x: str, y: str, *, record: int = 0, ax: Axes | None = None) -> Axes:
    """One state against another: smoothed from the data, and in a noisy simulation."""
    series = selecting.series_of(contents_of(result), "phase", record, dynamic=True)
    across, up = (selecting.position(name, series.model.named_states, "state") for name in (x, y))
    behaviour.phase(ax := selecting.axes(ax), series, across, up, record)
    return ax


def innovations(result: Result, column: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The one-step prediction errors, each over the sd that the model expects of it."""
    series = selecting.series_of(contents_of(result), "innovations")
    channel = selecting.position(column, series.columns, "column")
    errors.innovations(ax := selecting.axes(ax), series, channel)
    return ax


def autocorrelation(result: Result, column: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Of the one-step prediction errors, with the band that white noise stays in."""
    series = selecting.series_of(contents_of(result), "autocorrelation")
    channel = selecting.position(column, series.columns, "column")
    if not errors.has_correlation(series, channel):
        fault = f"it needs {errors.LEAST_ROWS_FOR_A_CORRELATION} measurements"
        raise InputError("plots.autocorrelation", fault, "Use plots.innovations.")
    errors.correlation(ax := selecting.axes(ax), series, channel)
    return ax


def error_spectrum(result: Result, column: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The spectrum of the one-step prediction errors, before and after the disturbances."""
    series = selecting.series_of(contents_of(result), "error_spectrum", dynamic=True)
    channel = selecting.position(column, series.columns, "column")
    if not errors.has_spectrum(series, channel):
        fault = f"it needs {errors.LEAST_ROWS_FOR_A_SPECTRUM} measurements in a run"
        raise InputError("plots.error_spectrum", fault, "Use plots.innovations.")
    errors.spectrum(ax := selecting.axes(ax), series, channel)
    return ax


def marginal(result: Result, name: str, *, ax: Axes | None = None) -> Axes:
    """A parameter's posterior before and after pruning, each scaled to the same height."""
    index = selecting.position(name, contents_of(result).names, "parameter")
    marginals.marginal(ax := selecting.axes(ax), contents_of(result), index)
    if result.pruned:
        canvas.legend(ax)
    return ax


def trace(result: Result, name: str, *, ax: Axes | None = None) -> Axes:
    """A parameter's draws in the sparse model, chain by chain."""
    index = selecting.position(name, contents_of(result).names, "parameter")
    marginals.trace(ax := selecting.axes(ax), contents_of(result), index)
    return ax


def evidence(result: Result, name: str, *, ax: Axes | None = None) -> Axes:
    """The objective and the log evidence against a term's log alpha, relative to the optimum."""
    analysis, term = selecting.term_of(contents_of(result), name)
    sparsity.evidence(ax := selecting.axes(ax), analysis, term, name)
    canvas.legend(ax)
    return ax


def relevance(result: Result, name: str, *, ax: Axes | None = None) -> Axes:
    """A term's relevance against its log alpha."""
    analysis, term = selecting.term_of(contents_of(result), name)
    sparsity.relevance(ax := selecting.axes(ax), analysis, term, name)
    return ax


def newton(result: Result, name: str, *, ax: Axes | None = None) -> Axes:
    """A term's log alpha at each Newton step, from every start."""
    analysis, term = selecting.term_of(contents_of(result), name)
    sparsity.newton(ax := selecting.axes(ax), analysis, term, name)
    return ax


def landscape(result: Result, x: str, y: str, *, ax: Axes | None = None) -> Axes:
    """The objective over two terms' log alpha, with the Newton paths and the optima."""
    (analysis, across), (_, up) = (selecting.term_of(contents_of(result), name) for name in (x, y))
    if across == up:
        raise InputError("plots.landscape", f"{x} is given twice", "Name two different terms.")
    sparsity.landscape(ax := selecting.axes(ax), analysis, (across, up), (x, y))
    return ax
