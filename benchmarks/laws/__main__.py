"""Find laws with `discover` and `curve`, with the defaults, and print the tables.

python -m benchmarks.laws [--seeds N] [--names A,B] [TASK ...]

Run `python -m benchmarks.laws.peers` first, for the peers' columns.
"""

import argparse
import json
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

import nsbl
from benchmarks.laws import trial
from benchmarks.laws.systems import DRIVEN
from benchmarks.literature.systems import SYSTEMS

FOLDER = Path("build/laws")
# Each task's names, and how many records of each it fits.
TASKS = {
    "driven": (list(DRIVEN), 1),
    "one_run": (list(SYSTEMS), 1),
    "polynomial": (list(SYSTEMS), 1),
    "noise": (["series", "regression"], 10),
    "curve": (list(trial.CURVES), 8),
}


def scored(task: str, name: str, seed: int) -> dict[str, Any]:
    warnings.simplefilter("ignore")  # SciPy's, of a law that blows up
    try:
        row = getattr(trial, task)(name, seed)
    except nsbl.FitError as error:
        row = {"failure": str(error)}
    print(name, seed, row, flush=True)
    return {"name": name, "seed": seed} | row


def print_driven(table: pd.DataFrame) -> None:
    tables = {"nsbl": table}
    if (path := FOLDER / "peers.json").exists():
        tables |= dict(list(pd.DataFrame(json.loads(path.read_text())).groupby("method")))
    print(f"| Law | Terms | {' | '.join(tables)} |\n" + "|---" * (2 + len(tables)) + "|")
    for name in table.name.unique():
        cells = (own[own.name == name].iloc[0] for own in tables.values())
        texts = (f"{c.error:.1%}, {c.terms:.0f}" if c.error < 10 else "blows up" for c in cells)
        print(f"| {name} | {DRIVEN[name].terms} | {' | '.join(texts)} |")
    for method, own in tables.items():
        print(f"{method}: {own.right.sum()} of {len(own)} right, in {own.seconds.median():.1f} s")


def print_summary(task: str, table: pd.DataFrame) -> None:
    times = f"median {table.seconds.median():.1f} s, longest {table.seconds.max():.0f} s"
    print(f"\n{task}: {len(table)} fits, {times}")
    if task == "driven":
        print_driven(table)
    for column in table.columns.intersection(["same start", "other start"]):
        print(f"R^2 over 0.9 from the {column}: {(table[column] > 0.9).sum()}")
    for column in table.columns.intersection(["false", "missed"]):
        print(f"With a {column} term: {table[column].map(bool).sum()}")
    if task == "curve":
        print(table.groupby("name").covered.mean().round(3).to_dict(), table.covered.mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=list(TASKS))
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--names", type=lambda text: text.split(","))
    options = parser.parse_args()
    os.environ["NSBL_THREADS"] = "1"  # one fit on each core, so times are core-seconds
    FOLDER.mkdir(parents=True, exist_ok=True)
    for task in options.tasks:
        names, seeds = TASKS[task]
        jobs = [(task, n, s) for n in options.names or names for s in range(options.seeds or seeds)]
        with ProcessPoolExecutor() as pool:
            rows = list(pool.map(scored, *zip(*jobs, strict=True)))
        (FOLDER / f"{task}.json").write_text(json.dumps(rows))
        print_summary(task, pd.DataFrame(rows))


if __name__ == "__main__":
    main()
