"""Figures along a record: the data with the fit, a free run, and the states."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nsbl.arrays import Floats
from nsbl.equations.language import expression as tree
from nsbl.equations.model import TIME
from nsbl.output.figures import canvas
from nsbl.output.figures.canvas import MODEL, RULE
from nsbl.output.figures.series import Series

ALL_ROWS = slice(None)
_CURVE_POINTS = 300
_FREE_CYCLES = 12


def fit(ax: Axes, series: Series, channel: int, record: int, rows: slice = ALL_ROWS) -> None:
    if not series.model.is_static:
        _against_time(ax, series, channel, record, rows)
    elif len(varying := _varying(series, channel, record)) == 1:
        _against_input(ax, series, channel, record, rows, varying[0])
    else:
        _against_fit(ax, series, channel, record, rows)
    if series.model.channels[channel].is_log:
        canvas.logarithmic(ax, "y")
    canvas.legend(ax)


def panel(ax: Axes, series: Series, channel: int, record: int) -> None:
    """One of many, so without the legend and the labels that they share."""
    fit(ax, series, channel, record)
    if key := ax.get_legend():
        key.remove()
    ax.set(xlabel="", ylabel="")
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "linear":
            axis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10], min_n_ticks=2))


def _reading(series: Series, channel: int, record: int, rows: slice) -> list[Floats]:
    readings = series.readings
    parts = (readings.centre, readings.lower, readings.upper)
    return [part[series.rows(record), channel][rows] for part in parts]


def _against_time(ax: Axes, series: Series, channel: int, record: int, rows: slice) -> None:
    if len(series.times(record)[rows]) == len(series.records[record]):
        series, rows = series.between, ALL_ROWS
    times, own = series.times(record)[rows], series.records[record]
    is_shown = np.arange(len(own))[rows] >= own.lead_in * series.model.is_imported
    if series.model.channels[channel].is_total:  # at the start, nothing has been gathered
        is_shown = times > series.times(record)[max(own.lead_in - 1, 0)]
    centre, lower, upper = (part[is_shown] for part in _reading(series, channel, record, rows))
    canvas.points(ax, times, own.observed[rows, channel])
    times = times[is_shown]
    canvas.line(ax, times, centre, color=MODEL, label="fit")
    canvas.band(ax, times, lower, upper)
    canvas.label(ax, "time", series.columns[channel])


def _varying(series: Series, channel: int, record: int) -> list[str]:
    """The inputs, or time, that this channel of a regression depends on and that change."""
    model, own = series.model, series.records[record]
    used = tree.names(model.channels[channel].value, model.channels[channel].noise)
    spans = [*np.ptp(own.signals[:, :, 0], axis=0), np.ptp(own.times)]
    return [n for n, span in zip((*model.signals, TIME), spans, strict=True) if span and n in used]


def _against_input(
    ax: Axes, series: Series, channel: int, record: int, rows: slice, name: str
) -> None:
    own, position = series.records[record], (*series.model.signals, TIME).index(name)
    table = np.column_stack([own.signals[rows, :, 0], own.times[rows]])
    grid = np.tile(table[0], (_CURVE_POINTS, 1))
    values = table[:, position]
    grid[:, position] = np.linspace(values.min(), values.max(), _CURVE_POINTS)
    curve, unit = (
        series.curve(grid[:, -1], grid[:, :-1], record),
        own.time_scale if name == TIME else 1.0,
    )
    across = grid[:, position] / unit
    canvas.points(ax, values / unit, own.observed[rows, channel])
    canvas.line(ax, across, curve.centre[:, channel], color=MODEL, label="fit")
    canvas.band(ax, across, curve.lower[:, channel], curve.upper[:, channel])
    canvas.label(ax, name, series.columns[channel])


def _against_fit(ax: Axes, series: Series, channel: int, record: int, rows: slice) -> None:
    centre, lower, upper = _reading(series, channel, record, rows)
    order, column = np.argsort(centre), series.columns[channel]
    canvas.points(ax, centre[order], series.records[record].observed[rows, channel][order])
    ax.plot(centre[order[[0, -1]]], centre[order[[0, -1]]], color=MODEL, linewidth=1, label="fit")
    canvas.band(ax, centre[order], lower[order], upper[order])
    canvas.label(ax, f"fitted {column}", column)
    if series.model.channels[channel].is_log:
        canvas.logarithmic(ax, "x")


def free_run(ax: Axes, series: Series, channel: int, record: int) -> None:
    rows = max(100, round(_FREE_CYCLES * series.rows_per_cycle(record, channel)))
    run = series.free_run(record, rows)
    times, measured = run.record.times / run.record.time_scale, run.record.observed[:, channel]
    # A run that blows up leaves the frame, and does not flatten the data to a line.
    fitted = series.readings.centre[series.rows(record), channel][: len(times)]
    low, high = np.nanmin(np.r_[measured, fitted]), np.nanmax(np.r_[measured, fitted])
    margin = (high - low) or 1.0
    predicted, lower, upper = (
        np.clip(part[:, channel], low - 3 * margin, high + 3 * margin)
        for part in (run.predicted, run.lower, run.upper)
    )
    canvas.points(ax, times, measured)
    canvas.line(ax, times, predicted, color=MODEL, label="free run")
    canvas.band(ax, times, lower, upper)
    ax.axvline(times[np.argmax(run.is_free)], color=RULE, linewidth=0.8, linestyle="--")
    bottom, top = ax.get_ylim()
    ax.set_ylim(max(bottom, low - margin), min(top, high + margin))
    canvas.label(ax, "time", series.columns[channel])
    canvas.legend(ax)


def state(ax: Axes, series: Series, index: int, record: int, rows: slice = ALL_ROWS) -> None:
    if len(series.times(record)[rows]) == len(series.records[record]):
        series, rows = series.between, ALL_ROWS
    times, states = series.times(record)[rows], series.states
    centre, lower, upper = (
        part[series.rows(record), index][rows]
        for part in (states.centre, states.lower, states.upper)
    )
    canvas.line(ax, times, centre, color=MODEL, label="smoothed")
    canvas.band(ax, times, lower, upper)
    canvas.label(ax, "time", series.model.states[index])
    canvas.legend(ax)
