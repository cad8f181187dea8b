"""Simulation-based calibration of the intervals, and the reliability of the term probabilities.

python -m benchmarks.calibration [--models N] [--tables-only]
"""

import argparse
import itertools
import json
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.calibration.families import FAMILIES
from benchmarks.calibration.trial import score

PATH = Path("build/calibration/nsbl.json")
_SMALL = 0.2
_EDGES = (0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1.01)


def print_tables(table: pd.DataFrame) -> None:
    print("| Family | Models | Exact | Intervals | 50% cover | 95% cover |\n" + "|---" * 6 + "|")
    for family, part in [*table.groupby("family", sort=False), ("all", table)]:
        offsets = np.abs(np.concatenate(part.ranks.tolist()) - 0.5)
        cover = f"{np.mean(offsets < 0.25):.1%} | {np.mean(offsets < 0.475):.1%}"
        print(f"| {family} | {len(part)} | {part.exact.sum()} | {len(offsets)} | {cover} |")
    tenths = np.histogram(np.concatenate(table.ranks.tolist()), 10, (0, 1))[0]
    print("\nRanks of the truth, by tenths:", *tenths)
    print("\n| Probability | Terms | Mean probability | Real |\n" + "|---" * 4 + "|")
    given, is_real = np.concatenate(table.terms.tolist()).T
    for low, high in itertools.pairwise(_EDGES):
        rows = (given >= low) & (given < high)
        shares = f"{given[rows].mean():.3f} | {is_real[rows].mean():.3f}"
        print(f"| {low} to {min(high, 1)} | {rows.sum()} | {shares} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=150, help="of each family")
    parser.add_argument("--tables-only", action="store_true")
    options = parser.parse_args()
    if not options.tables_only:
        jobs = list(itertools.product(FAMILIES, range(options.models), [1.0]))
        jobs += itertools.product(FAMILIES, range(options.models // 3), [_SMALL])
        os.environ["NSBL_THREADS"] = "1"
        with ProcessPoolExecutor() as pool:
            results = list(pool.map(score, *zip(*jobs, strict=True)))
        PATH.parent.mkdir(parents=True, exist_ok=True)
        PATH.write_text(json.dumps(results))
    for scale, table in pd.DataFrame(json.loads(PATH.read_text())).groupby("scale", sort=False):
        print(f"\nWith real terms {scale:g} times as large as nsbl's prior expects:\n")
        print_tables(table)


if __name__ == "__main__":
    main()
