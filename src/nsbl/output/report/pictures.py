"""A figure as an image inside the page."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

# In inches. Each is legible at a phone's width, where a row holds one large or two small ones.
LARGE, SMALL = (4.6, 2.7), (2.3, 1.5)
_DOTS_PER_INCH = 200
_PAD, _TICK, _LINE, _DIGIT = 0.04, 0.1, 0.17, 0.076  # inches, for the sizes in the style below
_INK = "#30363d"
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.edgecolor": "#8a929b",
    "axes.formatter.offset_threshold": 6,
    "axes.xmargin": 0.02,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    **dict.fromkeys(("xtick.color", "ytick.color"), "#8a929b"),
    **dict.fromkeys(("text.color", "axes.labelcolor"), _INK),
    **dict.fromkeys(("xtick.labelcolor", "ytick.labelcolor"), _INK),
}


@dataclass(frozen=True)
class Picture:
    caption: str
    address: str
    width: int
    height: int


@contextmanager
def house_style() -> Iterator[None]:
    """The same look whatever the user's Matplotlib settings are."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        # A name in a script that the font lacks is still legible in the caption.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def compact_png(figure: Figure) -> bytes:
    """With a palette, which makes a plot a third of the size."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image = image.quantize(128, Image.Quantize.FASTOCTREE)
    # Averaging leaves the background a shade off the page's white.
    palette = np.array(image.getpalette(), dtype=np.uint8).reshape(-1, 3)
    palette[palette.min(axis=1) >= 250] = 255
    image.putpalette(palette.tobytes())
    buffer = io.BytesIO()
    image.save(buffer, "png", compress_level=4)
    return buffer.getvalue()


def _lay_out(ax: Axes, size: tuple[float, float]) -> None:
    """Margins from the lengths of the labels. Measuring them would double the time of a figure."""
    across, up = (_tick_labels(axis) for axis in (ax.xaxis, ax.yaxis))
    widest = max(map(len, up), default=0)
    offsets = [bool(axis.get_major_formatter().get_offset()) for axis in (ax.xaxis, ax.yaxis)]
    overhang = _PAD + _DIGIT * max(map(len, across), default=0) / 2
    beside = _TICK * bool(widest) + _DIGIT * widest
    left = max(_PAD + beside + _LINE * bool(ax.get_ylabel()), overhang)
    bottom = _PAD + _TICK + _LINE * (0.8 + (bool(ax.get_xlabel()) or offsets[0]))
    top = _PAD + _LINE * (1 if ax.get_legend() or offsets[1] else 0.3)
    width, height = size[0] - left - overhang, size[1] - bottom - top
    ax.set_position((left / size[0], bottom / size[1], width / size[0], height / size[1]))
    ax.xaxis.set_label_coords(0.5, -(_TICK + _LINE) / height)
    ax.yaxis.set_label_coords(-(beside + _PAD) / width, 0.5)


def _tick_labels(axis: Axis) -> list[str]:
    (low, high), places = sorted(axis.get_view_interval()), axis.get_majorticklocs()
    labels = axis.get_major_formatter().format_ticks(list(places))
    return [label for label, place in zip(labels, places, strict=True) if low <= place <= high]


def picture(
    caption: str, size: tuple[float, float], draw: Callable[..., None], *arguments: Any
) -> Picture:
    figure = Figure(size, _DOTS_PER_INCH)
    draw(ax := figure.add_subplot(), *arguments)
    ax.set_title("", loc="left")  # the caption says it, in full and in any script
    _lay_out(ax, size)
    address = "data:image/png;base64," + base64.b64encode(compact_png(figure)).decode()
    return Picture(caption, address, *(round(side * _DOTS_PER_INCH / 2) for side in size))
