"""Fit each system from the literature twice, with the defaults, and print the tables.

python -m benchmarks.literature [--seed N] [--tables-only]
"""

import argparse
import json
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

from benchmarks.literature.systems import SYSTEMS
from benchmarks.literature.trial import TASKS, score

PATH = Path("build/literature/nsbl.json")


def print_tables(table: pd.DataFrame) -> None:
    print(
        "| Task | Right | Intervals that cover | Median time | Longest |",
        "|---" * 5 + "|",
        sep="\n",
    )
    for task, part in table.groupby("task", sort=False):
        covered = part[part.right].covered.explode().mean()
        times = f"{part.seconds.median():.1f} s | {part.seconds.max():.0f} s"
        print(f"| {task} | {part.right.sum()} of {len(part)} | {covered:.0%} | {times} |")
    print("\nMisses, and fits that warn:")
    for row in table[~table.right | table.warnings.map(bool)].to_dict("records"):
        said = row["warnings"] if isinstance(row["warnings"], list) else row["failure"]
        print(f"{row['system']}, {row['task']}: {'right' if row['right'] else 'MISS'} {said}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--tables-only", action="store_true")
    options = parser.parse_args()
    if not options.tables_only:
        jobs = [(name, task, options.seed) for task in TASKS for name in SYSTEMS]
        os.environ["NSBL_THREADS"] = "1"  # one fit on each core, so times are core-seconds
        with ProcessPoolExecutor() as pool:
            results = list(pool.map(score, *zip(*jobs, strict=True)))
        PATH.parent.mkdir(parents=True, exist_ok=True)
        PATH.write_text(json.dumps(results))
    print_tables(pd.DataFrame(json.loads(PATH.read_text())))


if __name__ == "__main__":
    main()
