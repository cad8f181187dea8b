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
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from nsbl.output.report.frame import lay_out

# In inches. Each is legible at a phone's width, where a row holds one large or two small ones.
LARGE, SMALL = (4.6, 2.7), (2.3, 1.5)
_DOTS_PER_INCH = 200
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


def picture(
    caption: str, size: tuple[float, float], draw: Callable[..., None], *arguments: Any
) -> Picture:
    figure = Figure(size, _DOTS_PER_INCH)
    draw(ax := figure.add_subplot(), *arguments)
    ax.set_title("", loc="left")  # the caption says it, in full and in any script
    lay_out(ax, size)
    address = "data:image/png;base64," + base64.b64encode(compact_png(figure)).decode()
    return Picture(caption, address, *(round(side * _DOTS_PER_INCH / 2) for side in size))
