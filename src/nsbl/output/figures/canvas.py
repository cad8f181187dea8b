"""What all figures share: colours, labels that stay text, and long series cut down to size."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from nsbl.arrays import Floats
from nsbl.streams import fixed_stream
from nsbl.text import printable

DATA, MODEL, BAND, ACCENT, RULE = "#5d6670", "#1b62a5", "#c9def1", "#c4590f", "#b4bac1"
OPTIMA = (MODEL, ACCENT, "#2b8a5b", "#8656a8")

MOST_POINTS = 5000
_BINS = 800  # about one for each pixel
_STRETCHES = 25  # few, so that the extremes kept do not make the scatter look wider


def _literal(text: str, most: int) -> str:
    """Cut in the middle, as names of files and terms tend to differ at their ends."""
    text, half = printable(text), most // 2
    short = text if len(text) <= most else f"{text[: half - 1]}…{text[-half:]}"
    return short.replace("$", r"\$")


def label(ax: Axes, x: str = "", y: str = "", title: str = "", ticks: int = 5) -> None:
    """Name the axes, with no `$` or `_` interpreted, and space the ticks."""
    # Escaped and not switched off, so that a caller can still put mathematics in a label.
    plain: dict[str, Any] = {"parse_math": True, "usetex": False}
    ax.set_xlabel(_literal(x, 34), **plain)
    ax.set_ylabel(_literal(y, 26), **plain)
    if title:
        ax.set_title(_literal(title, 22), loc="left", **plain)
    ax.spines[["top", "right"]].set_visible(False)
    for axis, name in ((ax.xaxis, "x"), (ax.yaxis, "y")):
        if axis.get_scale() == "linear":
            axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10], min_n_ticks=2))
            ax.ticklabel_format(axis="x" if name == "x" else "y", scilimits=(-4, 5))


def logarithmic(ax: Axes, which: Literal["x", "y"]) -> None:
    """With plain numbers at the ticks. Data within one decade read better as they are."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_data_interval()
    if not 0 < 10 * low < high < np.inf:
        return
    ax.set(**{f"{which}scale": "log"})
    axis.set_major_locator(LogLocator(subs=(1, 3) if high < 300 * low else (1,), numticks=6))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def legend(ax: Axes, most_columns: int = 99) -> None:
    """Above the axes, where it covers nothing, and to the right of any power of ten."""
    handles, names = ax.get_legend_handles_labels()
    entries = dict(zip(names, handles, strict=True))
    key = ax.legend(
        entries.values(),
        entries.keys(),
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=min(len(entries), most_columns),
        frameon=False,
        fontsize="small",
        borderaxespad=0.1,
        borderpad=0.1,
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=1.0,
    )
    for sample in key.get_lines():
        sample.set(markersize=3, linewidth=max(sample.get_linewidth(), 1.2))


def _bin_starts(count: int, bins: int = _BINS) -> Any:
    return np.linspace(0, count, bins, endpoint=False).astype(int)


def line(ax: Axes, x: Floats, y: Floats, **style: Any) -> None:
    """A long series is drawn through each bin's least and greatest value, so no peak is lost."""
    if len(x) > MOST_POINTS:
        starts = _bin_starts(len(x))
        extremes = (np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts))
        x, y = np.repeat(x[starts], 2), np.column_stack(extremes).ravel()
        style["linewidth"] = 0.5
    style.setdefault("linewidth", 0.8 if len(x) > 1000 else 1.3)
    ax.plot(x, y, **style)


def band(ax: Axes, x: Floats, lower: Floats, upper: Floats) -> None:
    if len(x) > MOST_POINTS:
        starts = _bin_starts(len(x))
        x, lower = x[starts], np.fmin.reduceat(lower, starts)
        upper = np.fmax.reduceat(upper, starts)
    ax.fill_between(x, lower, upper, color=BAND, linewidth=0, label="95% band")


def points(ax: Axes, x: Floats, y: Floats, name: str | None = "measured") -> None:
    """Of many points, a sample and each stretch's extremes, so that outliers stay in view."""
    present = np.isfinite(x) & np.isfinite(y)
    x, y = x[present], y[present]
    if len(x) > MOST_POINTS:
        starts = _bin_starts(len(x), _STRETCHES)
        bins = list(zip(starts, np.split(y, starts[1:]), strict=True))
        extremes = [first + pick(part) for first, part in bins for pick in (np.argmin, np.argmax)]
        sample = fixed_stream().integers(len(x), size=MOST_POINTS)
        x, y = x[np.r_[extremes, sample]], y[np.r_[extremes, sample]]
    size = float(np.clip(40 / np.sqrt(max(len(x), 1)), 1.1, 4.0))
    ax.plot(x, y, "o", color=DATA, markersize=size, markeredgewidth=0, label=name)
