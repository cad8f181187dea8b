"""The parts. Each is a module whose `run(quick)` returns tables."""

import importlib

from benchmarks.speed.measuring import in_fresh_process
from benchmarks.speed.tables import Table

PARTS = ("throughput", "sampling", "command", "selection", "scaling", "core")


def run_part(part: str, quick: bool) -> list[Table]:
    """In a process of its own, so that no part inherits another's threads or memory."""
    return in_fresh_process(_run, part, quick)


def _run(part: str, quick: bool) -> list[Table]:
    return importlib.import_module(f"benchmarks.speed.{part}").run(quick)
