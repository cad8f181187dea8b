"""python -m benchmarks.speed.cluster: fits on one thread, and on two local Dask workers."""

import os

os.environ["NSBL_THREADS"] = "1"

from distributed import Client

import nsbl
from benchmarks.speed import wide
from benchmarks.speed.airfoil import PROBLEM_FILE
from benchmarks.speed.measuring import clocked, timed
from nsbl.likelihood.compiler.machine import Kernel

PROBLEMS = {
    "Airfoil": lambda: nsbl.load(PROBLEM_FILE),
    "Lorenz, 30 candidates": lambda: wide.thirty("Lorenz")[0],
    "Lorenz-96, 120 candidates": lambda: wide.lorenz_96(6)[0],
}


def measured(problem, **options):
    """The fit's seconds, and those that kernels took in this process."""
    with clocked(Kernel, "__call__", spent := []):
        return timed(lambda: nsbl.fit(problem, **options))[0], sum(spent)


def main():
    print("| Fit | Alone | With two workers | Kernel time left on the client |\n|---|---|---|---|")
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        for name, problem in PROBLEMS.items():
            nsbl.fit(problem(), executor=client, time_limit=3)  # compiles, and loads the libraries
            (alone, whole), (shared, left) = (
                measured(problem(), executor=executor) for executor in (None, client)
            )
            print(f"| {name} | {alone:.1f} s | {shared:.1f} s | {left / whole:.0%} |", flush=True)


if __name__ == "__main__":
    main()
