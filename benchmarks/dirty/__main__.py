"""Fit every record of the dirty-records study, with and without disturbances, and print the tables.

    python -m benchmarks.dirty [--tables-only]

PySINDy's columns appear once `python -m benchmarks.dirty.sindy` has been run.
"""

import argparse
import json
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

from benchmarks.dirty.records import Case, study
from benchmarks.dirty.trial import score

FOLDER = Path("build/dirty")
KEYS = ["system", "dirt", "strength", "seed"]


def both(case: Case) -> dict:
    return score(case) | {f"plain {key}": value for key, value in score(case, "none").items()}


def row(label: str, part: pd.DataFrame) -> list[str]:
    def count(column: str) -> str:
        return str(int(part[column].eq(True).sum())) if column in part else ""

    def covered(column: str) -> str:
        return f"{part[column].dropna().explode().mean():.0%}"

    return [
        label,
        str(len(part)),
        *map(count, ("exact", "plain exact", "by system", "by kind")),
        f"{count('sure_and_wrong')} ({count('plain sure_and_wrong')})",
        f"{covered('covered')} ({covered('plain covered')})",
        str(int(part["named"].dropna().map(bool).sum())),
        count("misnamed"),
        f"{part['slowdown'].median():.1f}",
    ]


def print_tables(table: pd.DataFrame) -> None:
    clean = table[table.dirt == "clean"]
    table["slowdown"] = table.seconds / table.system.map(clean.groupby("system").seconds.median())
    headings = ["Records", "Exact", "Exact, none", "PySINDy", "PySINDy by kind", "Sure and wrong"]
    headings += ["Cover", "Named", "Misnamed", "Time"]
    for key in ("dirt", "system", "strength"):
        rows = [row(str(label), part) for label, part in table.groupby(key, sort=False)]
        for cells in ([key, *headings], ["---"] * 11, *rows, row("All", table)):
            print(f"| {' | '.join(cells)} |")
        print()
    print(
        f"Fits that failed: {table.kept.isna().sum()}; the slowest took {table.seconds.max():.0f} s"
    )
    print(f"Over three times the clean twin's time: {(table.slowdown > 3).sum()}")
    print(
        f"A clean fit over one with none: {(clean.seconds / clean['plain seconds']).median():.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables-only", action="store_true")
    path, peers = FOLDER / "nsbl.json", FOLDER / "sindy.json"
    if not parser.parse_args().tables_only:
        os.environ["NSBL_THREADS"] = "1"  # one fit on each core, so times are core-seconds
        with tempfile.TemporaryDirectory() as cache:
            os.environ["NSBL_CACHE"] = cache
            with ProcessPoolExecutor() as pool:
                results = list(pool.map(both, study()))
        FOLDER.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(results))
    table = pd.DataFrame(json.loads(path.read_text()))
    if peers.exists():
        table = table.merge(pd.DataFrame(json.loads(peers.read_text())), on=KEYS)
    print_tables(table)


if __name__ == "__main__":
    main()
