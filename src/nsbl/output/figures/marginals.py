"""A parameter's draws: its marginal density before and after pruning, and its chains."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nsbl.arrays import Floats
from nsbl.output.contents import Contents
from nsbl.output.figures import canvas
from nsbl.output.figures.canvas import DATA, MODEL, OPTIMA

_BINS = 256
_TRACED_DRAWS = 400


def density(draws: Floats) -> tuple[Floats, Floats]:
    """A kernel estimate that ends where the draws do, so that it crosses no bound."""
    low, first, third, high = np.quantile(draws, [0.0005, 0.25, 0.75, 0.9995])
    heights, edges = np.histogram((draws - low) / (high - low), _BINS, (0, 1), density=True)
    spread = min(draws.std(), (third - first) / 1.34 or np.inf) / (high - low)
    bell = np.exp(
        -0.5 * (np.arange(-_BINS, _BINS + 1) / max(spread * draws.size**-0.2 * _BINS, 1)) ** 2
    )
    smooth = np.convolve(np.pad(heights, _BINS, "symmetric"), bell / bell.sum(), "valid")
    return low + (high - low) * (edges[1:] + edges[:-1]) / 2, smooth / (high - low)


def draw_marginal(ax: Axes, draws: Floats, title: str, fill: float = 0.0, **style: Any) -> None:
    """Scaled to a peak of 1, so that a wide density shows beside a narrow one or a point."""
    if np.ptp(np.quantile(draws, [0.0005, 0.9995])) == 0:
        ax.plot([np.median(draws)] * 2, [0, 1], marker="^", markevery=[1], markersize=4, **style)
    else:
        values, heights = density(draws)
        heights = heights / heights.max()
        style.setdefault("linewidth", 1.3)
        ax.plot(values, heights, **style)
        if fill:
            ax.fill_between(values, heights, color=style["color"], alpha=fill, linewidth=0)
    canvas.label(ax, title=title, ticks=3)
    ax.set(ylim=(0, 1.08), yticks=[])
    ax.spines["left"].set_visible(False)


def marginal(ax: Axes, contents: Contents, index: int) -> None:
    name = contents.names[index]
    if contents.summary["pruned"]:
        before = contents.before[..., index]
        draw_marginal(ax, before, name, 0.12, color=DATA, linewidth=0.9, label="before")
    draw_marginal(ax, contents.after[..., index], name, 0.15, color=MODEL, label="after")


def trace(ax: Axes, contents: Contents, index: int) -> None:
    chains = contents.after[..., index]
    shown = np.arange(0, chains.shape[1], max(1, chains.shape[1] // _TRACED_DRAWS))
    for number, chain in enumerate(chains):
        ax.plot(shown, chain[shown], color=OPTIMA[number % len(OPTIMA)], linewidth=0.4, alpha=0.7)
    canvas.label(ax, "draw", title=contents.names[index], ticks=3)
