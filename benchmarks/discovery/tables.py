"""The discovery benchmark's results as Markdown."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Rows = Sequence[dict[str, Any]]
_RULES = {
    "nsbl": "exact",
    "Probability > 0.5": "exact_by_median",
    "Relevance > 0.5": "exact_by_relevance_0.5",
    "Relevance > 0.9": "exact_by_relevance_0.9",
}


def _count(key: str) -> Callable[[Rows], str]:
    return lambda rows: f"{sum(bool(row.get(key)) for row in rows)}/{len(rows)}"


def _median(key: str, spec: str) -> Callable[[Rows], str]:
    return lambda rows: format(np.median([row.get(key, np.inf) for row in rows]), spec)


def _pooled(key: str) -> Callable[[Rows], str]:
    return lambda rows: f"{np.mean([flag for row in rows for flag in row.get(key, [])]):.1%}"


def _table(title: str, columns: dict[str, tuple[Rows, Callable[[Rows], str]]], total: bool) -> None:
    first = next(iter(columns.values()))[0]
    cells = list(dict.fromkeys((row["system"], row["noise"]) for row in first))
    print(
        f"\n{title}\n\n| System | Noise | {' | '.join(columns)} |\n|---|---|{'---|' * len(columns)}"
    )
    for cell in [*cells, None] if total else cells:
        texts = []
        for rows, summarise in columns.values():
            chosen = [row for row in rows if cell in (None, (row["system"], row["noise"]))]
            texts.append(summarise(chosen) if chosen else "n/a")
        label = (
            "All | " if cell is None else f"{cell[0]} | {f'{cell[1]:.0%}' if cell[1] else '0.002'}"
        )
        print(f"| {label} | {' | '.join(texts)} |")


def print_tables(results: Rows, peers: Rows) -> None:
    ours = [row for row in results if row["noise"]]
    paper = [row for row in results if not row["noise"]]
    methods = {
        method: [row for row in peers if row["method"] == method]
        for method in dict.fromkeys(row["method"] for row in peers)
    }
    rules = {name: (ours, _count(key)) for name, key in _RULES.items()}
    _table("Exact recovery", rules | {m: (r, _count("exact")) for m, r in methods.items()}, True)
    everyone = {"nsbl": ours} | methods
    _table(
        "Median coefficient error",
        {m: (r, _median("error", ".2%")) for m, r in everyone.items()},
        True,
    )
    _table(
        "Median seconds on one core",
        {m: (r, _median("seconds", ".2g")) for m, r in everyone.items()},
        True,
    )
    honesty = {
        "95% intervals cover": _pooled("covered"),
        "Real, of terms above 0.95": _pooled("confident"),
        "Truth among the rivals": _count("listed"),
        "Fits with a warning": _count("warnings"),
        "Fits with a disturbance": _count("disturbances"),
        "Failed fits": _count("failure"),
    }
    _table("Honesty", {name: (ours, summarise) for name, summarise in honesty.items()}, True)
    measures = {name: _count(key) for name, key in _RULES.items()} | honesty
    _table(
        "The paper's airfoil",
        {name: (paper, summarise) for name, summarise in measures.items()},
        False,
    )
    for name, rows in (("benchmark", ours), ("paper's airfoil", paper)):
        print(
            f"\nWarnings, {name}:",
            dict(Counter(c for r in rows for c in set(r.get("warnings", [])))),
        )
    print(f"Slowest fit: {max(row['seconds'] for row in results):.0f} s")
