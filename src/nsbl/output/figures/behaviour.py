"""Does the model, left to itself, behave as the data do? Spectra and phase portraits."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nsbl.arrays import Floats
from nsbl.data.windows import welch
from nsbl.output.figures import canvas
from nsbl.output.figures.canvas import MODEL, RULE
from nsbl.output.figures.series import Series

LEAST_ROWS_FOR_A_SPECTRUM = 64
_LONGEST_SEGMENT = 2048
_PORTRAIT_CYCLES = 20
_BLOWN_UP = 100  # times the range of the fitted path
_CURVE_POINTS = 4000
_SMOOTH = 0.03  # of the range: a bend between rows that no eye sees
# A thin line over a broad one, so that both show where they agree.
_MEASURED: dict[str, Any] = {"color": RULE, "linewidth": 2.4}
_SIMULATED: dict[str, Any] = {"color": MODEL, "linewidth": 0.7}


def density_in_decibels(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Welch's estimate. Uneven or missing samples are first interpolated to an even spacing."""
    count = min(round(np.ptp(times) / np.median(np.diff(np.unique(times)))) + 1, 4 * len(times))
    even, spacing = np.linspace(times[0], times[-1], count, retstep=True)
    segment = min(_LONGEST_SEGMENT, max(count // 2, min(count, 128)))
    frequencies, power = welch(
        np.interp(even, times, values), spacing, np.hanning(segment + 1)[:-1]
    )
    return frequencies[1:-1], 10 * np.log10(np.maximum(power[1:-1], 1e-300))


def draw_spectrum(ax: Axes, times: Floats, values: Floats, **style: Any) -> None:
    ax.plot(*density_in_decibels(times, values), **style)
    canvas.logarithmic(ax, "x")
    canvas.label(ax, "frequency (cycles per unit time)", "power density (dB)")
    canvas.legend(ax)


def has_spectrum(series: Series, channel: int, record: int) -> bool:
    if series.model.is_static:
        return False
    measured = series.records[record].observed[: len(series.simulation(record)[1]), channel]
    times = series.times(record)[: len(measured)][np.isfinite(measured)]
    return bool(len(np.unique(times)) >= LEAST_ROWS_FOR_A_SPECTRUM)


def stays_bounded(series: Series, record: int) -> bool:
    path, fitted = series.simulation(record)[0], series.fitted.path.mean[series.rows(record)]
    reach = _BLOWN_UP * (np.abs(fitted).max(axis=0) + series.fitted.path.sd.max(axis=0))
    return bool((np.abs(path) <= reach).all())


def spectrum(ax: Axes, series: Series, channel: int, record: int) -> None:
    simulated = series.simulation(record)[1][:, channel]
    measured = series.records[record].observed[: len(simulated), channel]
    # The same rows of both, so that gaps distort the two alike.
    rows = np.flatnonzero(np.isfinite(measured))
    times = series.times(record)[rows]
    draw_spectrum(ax, times, measured[rows], **_MEASURED, label="measured")
    if stays_bounded(series, record) and np.isfinite(simulated[rows]).all():
        draw_spectrum(ax, times, simulated[rows], **_SIMULATED, label="simulated")


def _rounded_off(times: Floats, path: Floats) -> Floats:
    """With few samples a cycle, straight lines would turn an orbit into a polygon."""
    steps = np.diff(times)
    is_even = len(steps) > 2 and steps.all() and steps.max() < 3 * np.median(steps)
    if not is_even or len(times) > _CURVE_POINTS / 2 or not np.isfinite(path).all():
        return path
    if np.all(np.abs(np.diff(path, 2, axis=0)) < _SMOOTH * np.ptp(path, axis=0)):
        return path
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(times, path)(np.linspace(times[0], times[-1], _CURVE_POINTS)))


def phase(ax: Axes, series: Series, across: int, up: int, record: int) -> None:
    simulated = series.simulation(record)[0]
    rows = min(round(_PORTRAIT_CYCLES * series.rows_per_cycle(record, 0)), len(simulated))
    smoothed, times = series.fitted.path.mean[series.rows(record)], series.times(record)[:rows]
    ax.plot(*_rounded_off(times, smoothed[:rows, [across, up]]).T, **_MEASURED, label="from data")
    if stays_bounded(series, record):
        orbit = _rounded_off(times, simulated[:rows, [across, up]])
        ax.plot(*orbit.T, **_SIMULATED, label="simulated")
    canvas.label(ax, series.model.states[across], series.model.states[up])
    canvas.legend(ax)
