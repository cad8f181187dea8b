"""Figures of the answers of simplify, dynamics and design, from their JSON."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nsbl.output.figures.canvas import ACCENT, BAND, MODEL, RULE, label, legend, logarithmic

Answer = Mapping[str, Any]

_LEAST_SHARE = 0.9  # of the draws: with fewer, as at the tip of a fold, a band would mislead
_UNMEASURED = "#8f979f"
_MARKERS = {"hopf": "o", "fold": "s", "cycle-fold": "s"}


def ladder(ax: Axes, answer: Answer, column: str) -> None:
    errors = [rung["error"][column] for rung in answer["ladder"]]
    best = answer["recommended"]
    ax.plot(errors, "o-", color=MODEL, markersize=4, linewidth=1.2)
    allowed = min(errors) + answer["tolerance"] * answer["signal"][column]
    ax.axhline(allowed, color=RULE, linewidth=1, linestyle="--", label="tolerance")
    style: dict[str, Any] = {"color": ACCENT, "markersize": 8, "label": "recommended"}
    ax.plot(best["terms"], best["error"][column], "o", **style)
    label(ax, "Questionable terms", f"Error of {column}")
    logarithmic(ax, "y")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(ax)


def _curve(ax: Axes, x: Sequence[float], y: Sequence[Answer], points: Sequence[Answer]) -> None:
    """Dashed where it is unstable, and grey where it leaves what was measured."""
    at, values = np.array(x), np.array([[one["mean"], *one["interval"]] for one in y], float)
    styles = [(point.get("stable", True), point["extrapolated"]) for point in points]
    is_banded = np.array([point["share"] >= _LEAST_SHARE for point in points])
    for pair in np.flatnonzero(is_banded[:-1] & is_banded[1:]):  # singly, as the curve may fold
        rows = slice(pair, pair + 2)
        ax.fill_between(at[rows], *values[rows, 1:].T, color=BAND, linewidth=0.4, label="95%")
    first = 0
    for (is_stable, is_outside), group in itertools.groupby(styles):
        end = first + len(list(group))
        name = "not measured" if is_outside else "stable" if "stable" in points[0] else None
        ax.plot(
            at[first : end + 1],
            values[first : end + 1, 0],
            "-" if is_stable else "--",
            color=_UNMEASURED if is_outside else MODEL,
            linewidth=1.3,
            label=name if is_stable else "unstable",
        )
        first = end


def _event(ax: Axes, event: Answer, height: float) -> None:
    ax.plot(event["at"]["interval"], [height] * 2, color=ACCENT, linewidth=1.2)
    marker = _MARKERS.get(event["kind"], "D")
    ax.plot(event["at"]["mean"], height, marker, color=ACCENT, markersize=4, label=event["kind"])


def _key(ax: Axes) -> None:
    if ax.get_legend_handles_labels()[1]:
        legend(ax, most_columns=4)


def backbone(ax: Axes, curve: Answer, quantity: str) -> None:
    points = curve["points"]
    _curve(ax, [p["amplitude"] for p in points], [p[quantity] for p in points], points)
    if quantity == "damping":
        ax.axhline(0, color=RULE, linewidth=0.8, zorder=0)
    name = "Damping ratio" if quantity == "damping" else "Frequency"
    label(ax, f"Amplitude of {curve['state']}", name)
    _key(ax)


def branches(ax: Axes, answer: Answer, state: str) -> None:
    """A cycle is drawn at its highest value, so that it leaves the equilibrium that bore it."""
    for branch in answer["branches"]:
        points = branch["points"]
        heights = [p["state"][state] if "state" in p else _top(p, state) for p in points]
        _curve(ax, [point["at"] for point in points], heights, points)
    for event in answer["bifurcations"]:
        _event(ax, event, event["state"][state] if "state" in event else _top(event, state)["mean"])
    label(ax, answer["varied"]["name"], f"Highest {state}")
    _key(ax)


def _top(cycle: Answer, state: str) -> Answer:
    amplitude, centre = cycle["amplitude"][state], cycle["centre"][state]
    ends = np.array(amplitude["interval"], float)
    return {"mean": centre + amplitude["mean"], "interval": centre + ends}


def response(ax: Axes, answer: Answer, state: str, quantity: str) -> None:
    for _, group in itertools.groupby(answer["points"], lambda point: point["branch"]):
        points = list(group)
        _curve(ax, [p["frequency"] for p in points], [p[quantity][state] for p in points], points)
    if quantity == "amplitude":
        for event in (*answer["folds"], *answer["other_bifurcations"]):
            _event(ax, event, event["amplitude"][state]["mean"])
    label(ax, "Frequency", f"Amplitude of {state}" if quantity == "amplitude" else "Phase, degrees")
    _key(ax)


def gains(ax: Axes, answer: Answer, setting: str) -> None:
    table = np.array([[run["settings"][setting], run["gain"]] for run in answer["runs"]])
    if answer["about"] == "structure":
        ax.axhline(answer["doubt"], color=RULE, linewidth=1, linestyle="--", label="all the doubt")
    ax.plot(*table.T, "o", color=MODEL, markersize=3, label="runs")
    ax.plot(*table[0], "o", color=ACCENT, markersize=7, label="best")
    label(ax, setting, "Gain, bits")
    legend(ax)
