"""The evidence and the relevance against log alpha, and Newton's way to each optimum."""

import functools
from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from nsbl.arrays import Floats
from nsbl.inference.evidence.closed_form import Evaluation
from nsbl.output.contents import Analysis
from nsbl.output.figures import canvas
from nsbl.output.figures.canvas import DATA, MODEL, OPTIMA

LOG_ALPHA = "log α"
_POINTS = 90
_MAP_POINTS = 36
_MARGIN = 8.0
_DEPTH = 12.0  # further below the optimum than this, nothing is of interest


def _span(analysis: Analysis, term: int, count: int) -> Floats:
    """From well below where the term is kept to where the hyperprior ends the plateau."""
    evidence = analysis.evidence
    marginal = evidence.mixture.marginal(evidence.columns[term : term + 1])
    marks = [
        -np.log(marginal.mean()[0] ** 2 + marginal.covariance()[0, 0]),
        np.log(evidence.hyperprior.shape[term] / evidence.hyperprior.rate[term]),
        *(optimum.log_alpha[term] for optimum in analysis.optima),
    ]
    visited = np.concatenate([run.log_alpha[:, term] for o in analysis.optima for run in o.runs])
    ends = (min(min(marks) - _MARGIN, visited.min() - 1), max(max(marks) + _MARGIN, visited.max()))
    return np.linspace(*ends, count)


def _at(analysis: Analysis, terms: Sequence[int], values: Sequence[float]) -> Evaluation:
    """With every other precision at the best optimum."""
    log_alpha = analysis.optima[0].log_alpha.copy()
    log_alpha[list(terms)] = values
    return analysis.evidence(log_alpha)


@functools.lru_cache(maxsize=4)  # the evidence and the relevance are drawn from the same values
def _profile(analysis: Analysis, term: int) -> tuple[Floats, Floats]:
    """The grid, and the objective, the log evidence and the term's relevance on it."""
    grid = _span(analysis, term, _POINTS)
    along = (_at(analysis, [term], [value]) for value in grid)
    return grid, np.array([(at.objective, at.log_evidence, at.relevance[term]) for at in along]).T


def _colour(rank: int) -> str:
    return OPTIMA[rank] if rank < len(OPTIMA) else DATA


def evidence(ax: Axes, analysis: Analysis, term: int, name: str) -> None:
    best, (grid, along) = analysis.optima[0], _profile(analysis, term)
    objective, log_evidence = along[0] - best.objective, along[1] - best.log_evidence
    ax.plot(grid, log_evidence, "--", color=DATA, linewidth=1, label="log evidence")
    ax.plot(grid, objective, color=MODEL, linewidth=1.3, label="objective")
    ax.plot(best.log_alpha[term], 0, "o", color=MODEL, markersize=4)
    ax.set_ylim(-_DEPTH, max(1.5, min(max(log_evidence) + 1, _DEPTH)))
    canvas.label(ax, LOG_ALPHA, "log evidence", name, ticks=4)


def relevance(ax: Axes, analysis: Analysis, term: int, name: str) -> None:
    best, (grid, along) = analysis.optima[0], _profile(analysis, term)
    ax.plot(grid, along[2], color=MODEL, linewidth=1.3)
    ax.plot(best.log_alpha[term], best.relevance[term], "o", color=MODEL, markersize=4)
    ax.set_ylim(-0.06, 1.06)
    canvas.label(ax, LOG_ALPHA, "relevance", name, ticks=4)


def newton(
    ax: Axes,
    analysis: Analysis,
    term: int,
    name: str,
    of: Literal["log_alpha", "relevance"] = "log_alpha",
) -> None:
    """Each run has the colour of the optimum that it reached."""
    for rank, optimum in reversed(list(enumerate(analysis.optima))):
        for run in optimum.runs:
            values = getattr(run, of)[:, term]
            ax.plot(values, color=_colour(rank), linewidth=0.8, alpha=0.7)
            ax.plot(len(values) - 1, values[-1], "o", color=_colour(rank), markersize=2.5)
    if of == "relevance":
        ax.set_ylim(-0.06, 1.06)
    canvas.label(ax, "Newton step", LOG_ALPHA if of == "log_alpha" else of, name, ticks=4)
    ax.locator_params(axis="x", integer=True)


def landscape(ax: Axes, analysis: Analysis, terms: Sequence[int], names: Sequence[str]) -> None:
    """The objective over two precisions, darker where higher, with the runs projected on it."""
    across, up = (_span(analysis, term, _MAP_POINTS) for term in terms)
    heights = np.array([[_at(analysis, terms, [x, y]).objective for x in across] for y in up])
    depths = np.clip(max(analysis.optima[0].objective, heights.max()) - heights, 0, 1e4)
    levels = [0, 0.1, 0.25, 0.5, 1, 2, 4, 8, 16, 1e4]
    shades = [str(grey) for grey in np.linspace(0.62, 1.0, len(levels) - 1)]
    ax.contourf(across, up, depths, levels, colors=shades)
    for rank, optimum in reversed(list(enumerate(analysis.optima))):
        for run in optimum.runs:
            path = run.log_alpha[:, list(terms)].T
            ax.plot(*path, ".-", color=_colour(rank), linewidth=0.6, markersize=2.5)
        end = optimum.log_alpha[list(terms)]
        ax.plot(*end, "*", color=_colour(rank), markersize=12, markeredgecolor="white", zorder=3)
    canvas.label(ax, f"{LOG_ALPHA} of {names[0]}", f"{LOG_ALPHA} of {names[1]}")
