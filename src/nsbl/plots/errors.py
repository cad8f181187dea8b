"""The one-step prediction errors, which are white and of unit size if the model is right."""

import numpy as np
from matplotlib.axes import Axes

from nsbl.diagnostics.innovations import autocorrelation
from nsbl.plots import canvas
from nsbl.plots.canvas import BAND, MODEL
from nsbl.plots.series import Z_95, Series

LEAST_ROWS_FOR_A_CORRELATION = 12
_MOST_LAGS = 40


def innovations(ax: Axes, series: Series, channel: int) -> None:
    values = series.innovations[:, channel]
    is_timed = len(series.records) == 1 and series.model.uses_time
    canvas.points(
        ax, series.times(0) if is_timed else np.arange(1.0, len(values) + 1), values, None
    )
    ax.axhspan(-Z_95, Z_95, color=BAND, linewidth=0, label="95% expected", zorder=0)
    canvas.label(ax, "time" if is_timed else "row", "error / expected sd")
    canvas.legend(ax)


def has_correlation(series: Series, channel: int) -> bool:
    return bool(np.isfinite(series.innovations[:, channel]).sum() >= LEAST_ROWS_FOR_A_CORRELATION)


def correlation(ax: Axes, series: Series, channel: int) -> None:
    values = series.innovations[:, channel]
    values = values[np.isfinite(values)]
    lags, reach = min(_MOST_LAGS, len(values) // 4), Z_95 / np.sqrt(len(values))
    ax.axhspan(-reach, reach, color=BAND, linewidth=0, label="95% expected", zorder=0)
    ax.bar(np.arange(1, lags + 1), autocorrelation(values, lags), 0.5, color=MODEL)
    canvas.label(ax, "lag (observations)", "autocorrelation")
    ax.locator_params(axis="x", integer=True)
    canvas.legend(ax)
