"""Fit every record of the discovery benchmark with the defaults, and print the tables.

    python -m benchmarks.discovery [--seeds N] [--tables-only]

PySINDy's columns appear once `python -m benchmarks.discovery.sindy` has been run.
"""

import argparse
import json
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.discovery.systems import AIRFOIL, NOISES, SEEDS, SYSTEMS
from benchmarks.discovery.tables import print_tables
from benchmarks.discovery.trial import problem_of, score

FOLDER = Path("build/discovery")
GROWTH, STEADY = "airfoil, growth", "airfoil, steady cycle"


def paper_record(is_steady: bool, seed: int) -> dict[str, np.ndarray]:
    """5 s with a sensor noise of 0.002 rad: from the start, or once the cycle is steady."""
    skipped = 6000 * is_steady
    clean = replace(AIRFOIL, rows=AIRFOIL.rows + skipped).record(0.0, seed)
    noise = np.random.default_rng([seed, 1]).normal(0, 0.002, AIRFOIL.rows)
    return {"t": clean["t"][skipped:], "theta": clean["theta"][skipped:] + noise}


def run(name: str, noise: float | None, seed: int) -> dict[str, Any]:
    system = SYSTEMS.get(name, AIRFOIL)
    record = paper_record(name == STEADY, seed) if noise is None else system.record(noise, seed)
    return {"system": name, "noise": noise, "seed": seed} | score(
        system, problem_of(system, record)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=len(SEEDS))
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--tables-only", action="store_true")
    options = parser.parse_args()
    path = FOLDER / "nsbl.json"
    if not options.tables_only:
        seeds = range(options.first_seed, options.first_seed + 2 * options.seeds)
        jobs = [(n, noise, s) for s in seeds[: options.seeds] for n in SYSTEMS for noise in NOISES]
        jobs += [(name, None, seed) for name in (GROWTH, STEADY) for seed in seeds]
        os.environ["NSBL_THREADS"] = "1"  # one fit on each core, so times are core-seconds
        with ProcessPoolExecutor() as pool:
            results = list(pool.map(run, *zip(*jobs, strict=True)))
        FOLDER.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(results))
    peers = FOLDER / "sindy.json"
    print_tables(
        json.loads(path.read_text()), json.loads(peers.read_text()) if peers.exists() else []
    )


if __name__ == "__main__":
    main()
