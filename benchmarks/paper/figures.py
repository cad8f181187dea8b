"""Each kind of figure in the paper, drawn by the functions that draw the report."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.paper.cases import TRUTH, Case
from benchmarks.paper.method import Sampled
from benchmarks.paper.tallies import relevant
from nsbl.inference.mixtures.gaussian import Mixture
from nsbl.output.figures import behaviour, canvas, marginals, sparsity
from nsbl.output.figures.canvas import DATA, MODEL, OPTIMA, RULE
from nsbl.output.report.pictures import compact_png

_DRAWS_FOR_A_CURVE = 100_000
_PAPER_CUT_OFF = 25.0


def sheet(rows: int, columns: int, title: str, panel=(2.4, 1.9)) -> tuple[Figure, list[Axes]]:
    figure = Figure((columns * panel[0], rows * panel[1] + 0.4), 120, layout="constrained")
    figure.get_layout_engine().set(wspace=0.06)
    figure.suptitle(title, fontsize=10)
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def save(figure: Figure, path: Path) -> None:
    path.write_bytes(compact_png(figure))


def record(case: Case) -> Figure:
    [data] = case.setup().records
    times, pitch = data.times / data.time_scale, data.observed[:, 0]
    figure, (left, right) = sheet(1, 2, "The record and its spectrum", (4.6, 2.6))
    canvas.line(left, times, pitch, color=MODEL)
    canvas.label(left, "time (s)", "pitch (rad)")
    right.axvline(_PAPER_CUT_OFF, color=RULE, linestyle="--", label="the paper's cut-off")
    behaviour.draw_spectrum(right, times, pitch, color=MODEL, linewidth=0.8, label="measured")
    right.set_xlabel("frequency (Hz)")
    return figure


def _marginal_sheet(sampled: Sampled, title: str) -> tuple[Figure, list[Axes]]:
    count = len(sampled.names)
    figure, axes = sheet(2, math.ceil(count / 2), title, (2.4, 1.6))
    for spare in axes[count:]:
        spare.remove()
    for ax, name in zip(axes, sampled.names, strict=False):
        ax.axvline(TRUTH[name], color="black", linewidth=0.7, linestyle=":", label="true value")
    return figure, axes[:count]


def _draw_mixture(axes: list[Axes], sampled: Sampled, mixture: Mixture, **style) -> None:
    draws = mixture.draw(_DRAWS_FOR_A_CURVE, np.random.default_rng(0))
    for ax, name, values in zip(axes, sampled.names, draws.T, strict=True):
        marginals.draw_marginal(ax, values, name, **style)


def _legend(figure: Figure, ax: Axes) -> None:
    handles, names = ax.get_legend_handles_labels()
    entries = dict(zip(names, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=5, frameon=False)


def instances(sampled: Sampled, title: str) -> Figure:
    figure, axes = _marginal_sheet(sampled, f"{title}: marginals of the KDEs")
    for analysis in sampled.instances():
        mixture = analysis.evidence.mixture
        _draw_mixture(axes, sampled, mixture, color=RULE, linewidth=0.7, label="50 draws")
    _draw_mixture(axes, sampled, sampled.pooled.evidence.mixture, color=MODEL, label="500 draws")
    _legend(figure, axes[0])
    return figure


def optimisation(sampled: Sampled, title: str) -> Figure:
    """A row for each term, with the ten KDEs laid over one another."""
    terms = sampled.case.terms
    figure, axes = sheet(len(terms), 4, f"{title}: ten KDEs of 50 draws")
    for analysis in sampled.instances():
        for term, name in enumerate(terms):
            row = axes[4 * term : 4 * term + 4]
            sparsity.evidence(row[0], analysis, term, name)
            sparsity.relevance(row[1], analysis, term, name)
            sparsity.newton(row[2], analysis, term, name)
            sparsity.newton(row[3], analysis, term, name, of="relevance")
    _legend(figure, axes[0])
    return figure


def landscape(sampled: Sampled, title: str) -> Figure:
    figure, [ax] = sheet(1, 1, f"{title}\nThe objective of 500 draws; darker is higher", (5, 3.6))
    sparsity.landscape(ax, sampled.pooled, (0, 1), sampled.case.terms)
    return figure


def before_and_after(sampled: Sampled, title: str) -> Figure:
    figure, axes = _marginal_sheet(sampled, f"{title}: before NSBL, and after it at each optimum")
    evidence = sampled.pooled.evidence
    _draw_mixture(axes, sampled, evidence.mixture, fill=0.12, color=DATA, label="before")
    for rank, (colour, optimum) in enumerate(zip(OPTIMA, sampled.pooled.optima, strict=False)):
        held = ", ".join(relevant(optimum, sampled.case.terms)) or "none"
        label = f"{'local' if rank else 'best'}: keeps {held}"
        _draw_mixture(
            axes, sampled, evidence.posterior(optimum.log_alpha), color=colour, label=label
        )
    _legend(figure, axes[0])
    return figure


def draw_case(sampled: Sampled, title: str, stem: Path) -> None:
    is_pair = len(sampled.case.terms) == 2
    for draw in (instances, optimisation, before_and_after, *([landscape] if is_pair else [])):
        save(draw(sampled, title), stem.with_name(f"{stem.name}-{draw.__name__}.png"))
