"""Time and peak memory against the number of rows, each measured in a process of its own."""

from __future__ import annotations  # naming nsbl.Problem would import it into the parent

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import nsbl
from benchmarks.speed import airfoil
from benchmarks.speed.measuring import best_seconds, in_fresh_process, peak_megabytes, timed
from benchmarks.speed.tables import Table

_ROWS = (5_000, 50_000, 500_000, 5_000_000)
_MOST_FITTED_ROWS = 500_000
_VECTORS = 64


def run(quick: bool) -> list[Table]:
    sizes, most_fitted = (_ROWS[:2], _ROWS[0]) if quick else (_ROWS, _MOST_FITTED_ROWS)
    with tempfile.TemporaryDirectory() as folder:
        records = {rows: Path(folder) / f"{rows}.npy" for rows in sizes}
        in_fresh_process(_simulate, records)
        likelihoods = [in_fresh_process(_likelihood, records[rows]) for rows in sizes]
        fits = [in_fresh_process(_fit, records[rows]) for rows in sizes if rows <= most_fitted]
    note = "Peak memory is the whole process's, with Python, the libraries and the record."
    return [
        Table(f"Scaling of the airfoil's likelihood, {_VECTORS} vectors", likelihoods, note),
        Table("Scaling of the airfoil's fit", fits, note),
    ]


def _simulate(records: dict[int, Path]) -> None:
    """Each record is the start of the longest."""
    times = np.arange(max(records)) / airfoil.RATE
    start = {"theta": 0.02, "theta'": 0.0, "Cm": 0.0}
    frame = nsbl.simulate(
        nsbl.load(airfoil.PROBLEM_FILE), airfoil.TRUTH, times=times, initial=start
    )
    for rows, path in records.items():
        np.save(path, frame[["t", "pitch"]].to_numpy()[:rows].T)


def _problem(record: Path) -> tuple[nsbl.Problem, int]:
    times, pitch = np.load(record)
    return nsbl.load(airfoil.PROBLEM_FILE, data={"t": times, "pitch": pitch}), len(times)


def _likelihood(record: Path) -> dict[str, Any]:
    problem, rows = _problem(record)
    values = {name: np.full(_VECTORS, value) for name, value in airfoil.TRUTH.items()}
    # A filter that diverged could stop early, and look fast.
    assert np.isfinite(problem.log_likelihood(values, substeps=1)).all()
    seconds = best_seconds(lambda: problem.log_likelihood(values, substeps=1))
    return {
        "Rows": rows,
        "s": seconds,
        "ns a row and vector": 1e9 * seconds / (rows * _VECTORS),
        "Peak memory, MB": peak_megabytes(),
    }


def _fit(record: Path) -> dict[str, Any]:
    nsbl.fit(nsbl.load(airfoil.PROBLEM_FILE))  # compiles and imports
    problem, rows = _problem(record)
    seconds, result = timed(lambda: nsbl.fit(problem))
    summary = result.summary()
    return {
        "Rows": rows,
        "s": seconds,
        "ms a row": 1e3 * seconds / rows,
        "Peak memory, MB": peak_megabytes(),
        "Kept": ", ".join(result.kept),
        "Warnings": ", ".join(warning["code"] for warning in summary["warnings"]),
    }
