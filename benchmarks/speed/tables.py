"""Results as Markdown tables, and the machine that they were measured on."""

import os
import platform
import re
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from benchmarks.speed.measuring import cores

_PACKAGES = ("pynsbl", "numpy", "llvmlite", "jax", "cd-dynamax", "diffrax", "emcee", "numpyro")


@dataclass(frozen=True)
class Table:
    title: str
    rows: list[dict[str, Any]]  # each maps the headings to its cells
    note: str = ""

    def markdown(self) -> str:
        headings = list(dict.fromkeys(heading for row in self.rows for heading in row))
        cells = [[_cell(heading, row.get(heading)) for heading in headings] for row in self.rows]
        lines = [f"| {' | '.join(line)} |" for line in (headings, ["---"] * len(headings), *cells)]
        return "\n\n".join(filter(None, (f"### {self.title}", "\n".join(lines), self.note)))


def _cell(heading: str, value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if heading.startswith("Log"):  # only differences of these mean anything
        return f"{value:.2f}"
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def machine() -> dict[str, Any]:
    facts = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", facts)
    return {
        "processor": name[1] if name else platform.processor() or platform.machine(),
        "vectors": next(
            (flag for flag in ("avx512f", "avx2", "asimd") if flag in facts), "unknown"
        ),
        "cores": cores(),
        "memory": f"{os.sysconf('SC_PHYS_PAGES') * os.sysconf('SC_PAGE_SIZE') / 1e9:.0f} GB",
        "system": platform.system(),
        "Python": platform.python_version(),
        **{package: _version(package) for package in _PACKAGES},
    }


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "absent"
