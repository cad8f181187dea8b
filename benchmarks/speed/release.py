"""python -m benchmarks.speed.release OLD_PYTHON: this version's times beside an older one's.

OLD_PYTHON is the interpreter of an environment in which the older version is installed.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile

import numpy as np

import nsbl
from benchmarks.dirty.records import study
from benchmarks.dirty.trial import problem_of
from benchmarks.speed import wide
from benchmarks.speed.airfoil import PROBLEM_FILE, TRUTH
from benchmarks.speed.measuring import clocked, environment, timed
from nsbl.likelihood import filter
from nsbl.likelihood.compiler import machine


def command(*flags):
    with tempfile.TemporaryDirectory() as out:
        line = [sys.executable, "-m", "nsbl", "fit", PROBLEM_FILE, "--out", out, *flags]
        return timed(lambda: subprocess.run(line, check=True, capture_output=True))[0]


def warm_command(*flags):
    command(*flags)
    return statistics.median(command(*flags) for _ in range(3))


def thirty(name):
    problem, count = wide.thirty(name)
    nsbl.fit(wide.thirty(name)[0], draws=50)  # compiles, and loads the libraries
    seconds, result = timed(lambda: nsbl.fit(problem))
    assert len(result.kept) == count
    return seconds


def verified_over_plain():
    problem, rng = nsbl.load(PROBLEM_FILE), np.random.default_rng(0)
    batch = {name: value * (1 + 0.01 * rng.standard_normal(512)) for name, value in TRUTH.items()}
    verified, plain = (
        min(timed(lambda k=keys: problem.log_likelihood(batch, **k))[0] for _ in range(20))
        for keys in ({}, {"substeps": 1})
    )
    return verified / plain


def compiling():
    """The time that first fits spend on writing and compiling kernels, on six dirty records."""
    with (
        clocked(machine, "_compile", spent := []),
        clocked(filter, "filter_source", spent),
        tempfile.TemporaryDirectory() as folder,
        environment("NSBL_CACHE", folder),
    ):
        for case in (cases := study())[:: len(cases) // 6 + 1]:
            nsbl.fit(problem_of(case), draws=50)
    return sum(spent)


JOBS = {
    "warm command, no report (s)": lambda: warm_command("--no-report"),
    "warm command (s)": warm_command,
    "compiling, in six first fits (s)": compiling,
    "verified over plain log_likelihood, 512 vectors": verified_over_plain,
} | {f"30 candidates, {name} (s)": lambda name=name: thirty(name) for name in wide.FLOWS}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("old_python", nargs="?")
    parser.add_argument("--job", choices=JOBS, help="measure only this, in this environment")
    options = parser.parse_args()
    if options.job:
        print(JOBS[options.job]())
        return
    print("| Job | Old | New | Old over new |\n|---|---|---|---|")
    for job in JOBS:
        old, new = (
            float(subprocess.check_output([python, "-m", __spec__.name, "--job", job]))
            for python in (options.old_python, sys.executable)
        )
        print(f"| {job} | {old:.2f} | {new:.2f} | {old / new:.1f} |", flush=True)


if __name__ == "__main__":
    main()
