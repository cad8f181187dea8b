"""The command line as a user meets it: wall time and peak memory, with warm caches."""

import os
import shutil
import statistics
import subprocess
import sysconfig
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.speed import airfoil
from benchmarks.speed.measuring import peak_megabytes
from benchmarks.speed.tables import Table

_REPEATS = 5


def run(quick: bool) -> list[Table]:
    repeats = 1 if quick else _REPEATS
    with tempfile.TemporaryDirectory() as folder:

        def fit(index: int) -> list[str]:
            out = Path(folder) / str(index)  # fresh, or the fit would reuse its checkpoint
            return ["fit", str(airfoil.PROBLEM_FILE), "--no-report", "--out", str(out)]

        rows = [
            _row("nsbl fit airfoil.toml --no-report", fit, repeats),
            _row("nsbl --help", lambda index: ["--help"], repeats),
        ]
    return [Table("The command line", rows, f"The median of {repeats}, after one warm-up.")]


def _row(title: str, arguments: Callable[[int], list[str]], repeats: int) -> dict[str, Any]:
    _, *runs = (_measure(arguments(index)) for index in range(repeats + 1))
    seconds, megabytes = map(statistics.median, zip(*runs, strict=True))
    return {"Command": f"`{title}`", "Wall time, s": seconds, "Peak memory, MB": megabytes}


def _measure(arguments: list[str]) -> tuple[float, float]:
    program = shutil.which("nsbl", path=sysconfig.get_path("scripts")) or "nsbl"
    # Without bytecode files, every run would compile the Python sources again.
    variables = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    began = time.perf_counter()
    with subprocess.Popen(
        [program, *arguments], env=variables, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as child:
        output = child.stdout.read().decode(errors="replace")
        _, status, usage = os.wait4(child.pid, 0)
    seconds = time.perf_counter() - began
    assert status == 0, f"nsbl {arguments[0]} failed:\n{output}"
    return seconds, peak_megabytes(usage)
