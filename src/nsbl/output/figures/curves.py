"""An unknown function with its band."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nsbl.output.figures import canvas
from nsbl.output.figures.canvas import MODEL, RULE


def curve(ax: Axes, entry: Mapping[str, Any]) -> None:
    """From its entry in the summary. It is dashed beyond the measured range."""
    table = [(point["at"], point["mean"], *point["interval"]) for point in entry["points"]]
    (at, mean, lower, upper), (low, high) = np.array(table, float).T, entry["range"]
    canvas.band(ax, at, lower, upper)
    is_inside = (at >= low) & (at <= high + 1e-9 * (high - low))
    canvas.line(ax, at[is_inside], mean[is_inside], color=MODEL, label="estimate")
    ax.plot(at, mean, "--", color=MODEL, linewidth=0.8, label="not measured")
    for end in (low, high):
        ax.axvline(end, color=RULE, linewidth=0.6)
    canvas.label(ax, entry["argument"], entry["name"])
    canvas.legend(ax)
