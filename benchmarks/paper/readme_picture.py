"""`python -m benchmarks.paper.readme_picture` draws docs/figures/airfoil.png."""

from pathlib import Path

from matplotlib.figure import Figure

import nsbl
from benchmarks.paper.cases import EXAMPLE, TRUTH
from nsbl.output.report.pictures import compact_png, house_style

_TERMS = {
    "e3": r"e_3\,\theta^3",
    "e4": r"e_4\,\theta^2\theta'",
    "e5": r"e_5\,\theta^5",
    "e6": r"e_6\,\theta^4\theta'",
}


def draw(result: nsbl.Result) -> Figure:
    figure = Figure((9, 4.3), 170, layout="constrained")
    top, bottom = figure.subfigures(2, 1, height_ratios=(1.45, 1), hspace=0.04)
    fit, phase = top.subplots(1, 2, width_ratios=(2.1, 1))
    nsbl.plots.fit(result, rows=(0, 1500), ax=fit).set(xlabel="time (s)", ylabel="pitch (rad)")
    nsbl.plots.phase(result, "theta", "theta'", ax=phase)
    phase.set(xlabel=r"$\theta$", ylabel=r"$\theta'$")
    for ax, name in zip(bottom.subplots(1, 4, gridspec_kw={"wspace": 0.08}), _TERMS, strict=True):
        nsbl.plots.marginal(result, name, ax=ax).get_legend().remove()
        verdict = "kept" if name in result.kept else "pruned"
        ax.set_title(f"${_TERMS[name]}$  {verdict}", loc="left", size=11)
        ax.plot(TRUTH[name], 0, "o", color="black", markersize=4, clip_on=False, label="true value")
    handles, _ = ax.get_legend_handles_labels()
    names = ("before pruning", "after pruning", "true value")
    bottom.legend(handles, names, loc="outside lower center", ncols=3, frameon=False)
    return figure


if __name__ == "__main__":
    with house_style():
        Path("docs/figures/airfoil.png").write_bytes(
            compact_png(draw(nsbl.fit(nsbl.load(EXAMPLE))))
        )
