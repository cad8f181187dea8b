"""A picture's margins, ticks and labels. Matplotlib's own are most of its time."""

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN, TICKLEFT

from nsbl.arrays import Floats

_PAD, _TICK, _LINE, _DIGIT = 0.04, 0.1, 0.17, 0.076  # inches, for the sizes in the house style


def lay_out(ax: Axes, size: tuple[float, float]) -> None:
    """The margins come from the lengths of the labels, which are not measured."""
    (x_places, across), (y_places, up) = _ticks(ax.xaxis), _ticks(ax.yaxis)
    x_offset, y_offset = (axis.get_major_formatter().get_offset() for axis in (ax.xaxis, ax.yaxis))
    overhang = _PAD + _DIGIT * max(map(len, across), default=0) / 2
    beside = _TICK * bool(up) + _DIGIT * max(map(len, up), default=0)
    left = max(_PAD + beside + _LINE * bool(ax.get_ylabel()), overhang)
    bottom = _PAD + _TICK + _LINE * (0.8 + bool(ax.get_xlabel() or x_offset))
    top = _PAD + _LINE * (1 if ax.get_legend() or y_offset else 0.3)
    width, height = size[0] - left - overhang, size[1] - bottom - top
    ax.set_position((left / size[0], bottom / size[1], width / size[0], height / size[1]))
    ax.xaxis.set_visible(False)
    ax.yaxis.set_visible(False)

    def write(text: str, x: float, y: float, **style: str | float) -> None:
        if text:
            ax.figure.text(x, y, text, style, transform=ax.transAxes)

    small, below = rcParams["xtick.labelsize"], -(_TICK + _LINE) / height
    for place, text in zip(x_places, across, strict=True):
        write(text, place, -_TICK / height, ha="center", va="top", size=small)
    for place, text in zip(y_places, up, strict=True):
        write(text, -_TICK / width, place, ha="right", va="center_baseline", size=small)
    write(x_offset, 1, below, ha="right", va="top", size=small)
    write(y_offset, 0, 1 + _PAD / height, size=small)
    write(ax.get_xlabel(), 0.5, below, ha="center", va="top")
    write(ax.get_ylabel(), -(beside + _PAD) / width, 0.5, ha="right", va="center", rotation=90)
    for x, y, side in ((x_places, 0 * x_places, TICKDOWN), (0 * y_places, y_places, TICKLEFT)):
        marks = Line2D(x, y, linestyle="", markersize=3.5, markeredgewidth=0.8)
        marks.set(marker=side, color=rcParams["xtick.color"], transform=ax.transAxes)
        ax.figure.add_artist(marks)


def _ticks(axis: Axis) -> tuple[Floats, list[str]]:
    """Those in view: their places, as fractions of the axis, and their labels."""
    values, scaled = axis.get_majorticklocs(), axis.get_transform().transform
    labels = axis.get_major_formatter().format_ticks(list(values))
    first, last = scaled(np.array(axis.get_view_interval()))
    places = (scaled(np.asarray(values, dtype=float)) - first) / (last - first)
    shown = np.flatnonzero(np.abs(places - 0.5) < 0.5 + 1e-9)
    return places[shown], [labels[index] for index in shown]
