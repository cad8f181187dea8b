"""Fit the measured rigs and score each on data that it has not seen.

    python -m benchmarks.rigs DATA [RIG ...]

DATA holds a folder for each rig, with the files that its example names.
"""

import sys
import time
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import nsbl

EXAMPLES = Path(nsbl.__file__).parent / "examples"


def fitted(title: str, problem: nsbl.Problem) -> nsbl.Result:
    began = time.perf_counter()
    result = nsbl.fit(problem)
    summary = result.summary()
    print(f"\n## {title} ({time.perf_counter() - began:.0f} s)", *result.equations, sep="\n")
    print("Sizes:", {name: f"{summary['parameters'][name]['size']:.2%}" for name in result.kept})
    print("Pruned:", result.pruned)
    print("Best model's probability:", round(summary["models"][0]["probability"], 2))
    print("Warnings:", list(dict.fromkeys(warning["code"] for warning in summary["warnings"])))
    print("Widening:", round(summary["noise"]["widening"], 1))
    for disturbance in summary["disturbances"]:
        print(disturbance["description"])
    return result


def example(name: str, data: Path) -> nsbl.Result:
    return fitted(name, nsbl.load(EXAMPLES / name / f"{name}.toml", data=data))


def score(label: str, result: nsbl.Result, data: Any, **options: Any) -> Any:
    prediction = result.predict(data, **options)
    frame = prediction.to_frame()
    for column, error in prediction.rmse.items():
        spread = frame[column][frame[f"{column}_predicted"].notna()].std()
        inside = prediction.coverage[column]
        print(
            f"{label}, {column}: RMSE {error:.3g} (signal {spread:.3g}); {inside:.0%} in the band"
        )
    return frame


def silverbox(folder: Path) -> None:
    data = folder / "SNLS80mV.csv"
    richer = nsbl.load(Path(__file__).with_name("silverbox_richer.toml"), data=data)
    for fit in (lambda: example("silverbox", data), lambda: fitted("silverbox, richer", richer)):
        result = fit()
        score("multisine", result, data, rows=(105712, 127400), warmup=50)
        score("arrow", result, data, rows=(100, 40575), warmup=50)
        score("arrow without extrapolation", result, data, rows=(100, 32100), warmup=50)


def emps(folder: Path) -> None:
    train, test = folder / "DATA_EMPS.mat", folder / "DATA_EMPS_PULSES.mat"
    score("test", example("emps", train), test, warmup=20)
    document = tomllib.loads((EXAMPLES / "emps" / "emps.toml").read_text())
    published = {"M": 95.11, "Fv": 203.5, "Fc": 20.39, "offset": -3.16}
    for title, known in (("symmetric", {}), ("published values", published)):
        problem = nsbl.Problem(
            equations=document["model"]["equations"],
            inputs=document["inputs"],
            observe=document["observe"],
            parameters=document["parameters"] | {"asymmetry": 0} | known,
            data=document["data"] | {"file": train},
        )
        score("test", fitted(f"emps, {title}", problem), test, warmup=20)
    problem = nsbl.load(Path(__file__).with_name("emps_curve.toml"), data=train)
    score("test", fitted("emps, with a curve", problem), test, warmup=20)


def cycle(frame: Any, column: str) -> tuple[float, float]:
    """The mean amplitude and period over the whole cycles after 15 s."""
    amplitudes, periods = [], []
    for _, run in frame[frame.time > 15].groupby("record"):
        t, y = run.time.to_numpy(), run[column].to_numpy()
        rises = np.flatnonzero((y[:-1] < 0) & (y[1:] >= 0))
        crossings = t[rises] - y[rises] * np.diff(t)[rises] / np.diff(y)[rises]
        periods += list(np.diff(crossings))
        amplitudes += [np.ptp(part) / 2 for part in np.split(y, rises)[1:-1]]
    return float(np.mean(amplitudes)), float(np.mean(periods))


def flag(folder: Path) -> None:
    frame = score("test", example("flag", folder / "train.csv"), folder / "test.csv", warmup=60)
    for column in ("tip", "tip_predicted"):
        print("{}: amplitude {:.4f}, period {:.3f} s".format(column, *cycle(frame, column)))


def pendulum(folder: Path) -> None:
    data = folder / "free_swing.csv"
    score("validation", example("pendulum", data), data, rows=(36667, None), warmup=500)


def flutter(folder: Path) -> None:
    data = folder / "Measured_data.mat"
    result = example("flutter", data)
    score("training rows", result, data, rows=(0, 25000), warmup=2500)
    score("later rows", result, data, rows=(22500, 40000), warmup=2500)


def sloshing(folder: Path) -> None:
    problem = nsbl.load(Path(__file__).with_name("sloshing.toml"), data=folder / "train.csv")
    score("test", fitted("sloshing", problem), folder / "test.csv", warmup=60)


def tanks(folder: Path, names: Sequence[str] = ("tanks", "tanks_overflow")) -> None:
    data = folder / "dataBenchmark.csv"
    table = pd.read_csv(data)
    for name in names:
        result = fitted(name, nsbl.load(Path(__file__).with_name(f"{name}.toml"), data=data))
        score("training", result, data, warmup=50)
        score("test", result, {"uEst": table.uVal, "yEst": table.yVal}, warmup=50)


def laws(folder: Path) -> None:
    """With `discover` in place of each library."""
    data = folder.with_name("silverbox") / "SNLS80mV.csv"
    problem = nsbl.load(Path(__file__).with_name("silverbox_law.toml"), data=data)
    score("arrow", fitted("silverbox, law", problem), data, rows=(100, 40575), warmup=50)
    data = folder.with_name("buck")
    problem = nsbl.load(Path(__file__).with_name("buck_law.toml"), data=data / "buck_id.csv")
    score("validation", fitted("buck, law", problem), data / "buck_valid.csv", warmup=20)
    tanks(folder.with_name("tanks"), ["tanks_law"])


RIGS = {
    rig.__name__: rig for rig in (silverbox, emps, flag, pendulum, flutter, sloshing, tanks, laws)
}

if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for name in sys.argv[2:] or RIGS:
        RIGS[name](Path(sys.argv[1]) / name)
