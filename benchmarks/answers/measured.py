"""The sloshing tank's forced response from its decays alone, and simpler Silverbox and flag models.

python -m benchmarks.answers.measured DATA
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import optimize

import nsbl
from nsbl.output.figures.canvas import ACCENT, DATA, MODEL, label, legend

FOLDER = Path("build/answers")
_NATURAL = 7.8 / (2 * np.pi)  # Hz: the files give the frequency over this
_SHAKING = (0.09, 0.17, 0.32)  # percent
_EXAMPLES, _RIGS = Path(nsbl.__file__).parent / "examples", Path(__file__).parents[1] / "rigs"


def _curve(result: nsbl.Result, size: float) -> Any:
    """Rows of frequency ratio, amplitude and stability."""
    span = (0.85 * _NATURAL, 1.1 * _NATURAL)
    points = result.dynamics(force={"x''": size}, frequency=span)["response"]["points"]
    return np.array(
        [[p["frequency"] / _NATURAL, p["amplitude"]["x"]["mean"], p["stable"]] for p in points]
    )


def _matched(result: nsbl.Result, peak: float) -> tuple[float, Any]:
    """The one force at which the model's peak is as high as the measured one."""
    size = optimize.newton(
        lambda s: _curve(result, s)[:, 1].max() - peak, 0.9 * peak, x1=peak, tol=0.01
    )
    return size, _curve(result, size)


def _misses(curve: Any, measured: Any) -> Any:
    """In amplitude, at each measured frequency, from the nearest stable motion there."""
    a, b = curve[:-1], curve[1:]
    along = (measured[:, :1] - a[:, 0]) / (b[:, 0] - a[:, 0])
    gaps = np.abs(a[:, 1] + along * (b[:, 1] - a[:, 1]) - measured[:, 1:2])
    return np.where((along >= 0) & (along <= 1) & (a[:, 2] + b[:, 2] > 0), gaps, np.inf).min(axis=1)


def sloshing(data: Path) -> None:
    result = nsbl.fit(nsbl.load(_RIGS / "sloshing.toml", data=data / "sloshing/train.csv"))
    ax = (figure := Figure((6, 3.4), 130, layout="constrained")).add_subplot()
    for shaking in _SHAKING:
        measured = np.loadtxt(data / f"sloshing/forced_{shaking}.txt", comments="%")
        size, curve = _matched(result, peak := measured[:, 1].max())
        gain = size / shaking / 7.8**2
        miss = np.median(_misses(curve, measured)) / peak
        print(f"Shaken by {shaking}%: gain {gain:.3f}, median miss {miss:.1%} of the peak")
        ax.plot(*curve[:, :2].T, "--", color=DATA, linewidth=0.9, label="unstable")
        ax.plot(
            curve[:, 0],
            np.where(curve[:, 2], curve[:, 1], np.nan),
            color=MODEL,
            label="from the decays",
        )
        ax.plot(*measured[:, :2].T, "o", color=ACCENT, markersize=3, label="measured")
    label(ax, "Frequency over 7.8 rad/s", "Amplitude, %")
    legend(ax)
    figure.savefig(FOLDER / "sloshing.png")


def simpler(name: str, train: Path, test: Path, **keys: Any) -> None:
    result = nsbl.fit(nsbl.load(_EXAMPLES / name / f"{name}.toml", data=train))
    for rung in result.simplify(out=FOLDER / name)["ladder"]:
        print(rung["terms"], rung["error"], f"{rung['loss']:.2%}")
    for model in (result, nsbl.load_result(FOLDER / name)):
        print(len(model.kept), *model.equations, model.predict(test, **keys).rmse)


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    data = Path(sys.argv[1])
    sloshing(data)
    simpler("flag", data / "flag/train.csv", data / "flag/test.csv", warmup=60)
    silverbox = data / "silverbox/SNLS80mV.csv"
    simpler("silverbox", silverbox, silverbox, rows=(105712, 127400), warmup=50)
