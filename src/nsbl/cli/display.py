"""What the terminal shows. Users' text is passed as `Text`, and so is never read as markup."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from nsbl.output.trust import disagreement_text, trust_text
from nsbl.text import (
    difference,
    estimate_text,
    law_texts,
    own_values_table,
    printable,
    share_text,
    skipped_text,
)

_PIPED_WIDTH = 200
_QUIET_SECONDS = 5.0
_RECORDS_SHOWN = 12


def say(text: str = "", style: str = "", aside: bool = False) -> None:
    """To standard output, or if `aside` to standard error."""
    Console(stderr=aside, soft_wrap=True).print(Text(printable(text), style))


def show_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(
            *(Text(printable(cell), "dim" if "pruned" in row[1:] else "") for cell in row)
        )
    console = Console()
    (console if console.is_terminal else Console(width=_PIPED_WIDTH)).print(table)
    say()


@contextmanager
def progress_display() -> Iterator[Callable[[str, str], None]]:
    """A spinner in a terminal; elsewhere a line for each stage, and one now and then within it."""
    console, last = Console(stderr=True), time.monotonic()
    with console.status("Starting") if console.is_terminal else nullcontext() as status:

        def show(stage: str, detail: str) -> None:
            nonlocal last
            text = f"{stage}: {detail}" if detail else f"{stage}..."
            if status and stage != "Best so far":
                status.update(Text(printable(text)))
            elif not detail or stage == "Best so far" or time.monotonic() > last + _QUIET_SECONDS:
                console.print(Text(printable(text)), soft_wrap=True)
                last = time.monotonic()

        yield show


def show_summary(summary: Mapping[str, Any]) -> None:
    say(trust_text(summary), "yellow" if summary["warnings"] else "green")
    say()
    for equation in summary["equations"]:
        say(equation, "bold")
    for sentence in law_texts(summary):
        say(sentence)
    say()
    if disturbances := summary.get("disturbances"):
        say("Found in the record, and allowed for:")
        for disturbance in disturbances:
            say(f"  {disturbance['description']}")
        if effect := summary["noise"].get("effect"):
            say(effect)
        say()
    parameters, kept = summary["parameters"], summary["kept"]
    if terms := [*kept, *summary["pruned"]]:
        rows = [
            [
                name,
                parameters[name]["term"],
                "kept" if name in kept else "pruned",
                f"{parameters[name]['probability']:.3f}",
                f"{parameters[name]['relevance']:.3f}",
                share_text(parameters[name].get("size")),
            ]
            for name in terms
        ]
        table = [["Questionable", "Term", "Verdict", "Probability", "Relevance", "Size"], *rows]
        if all(name.endswith(f":{term}") for name, term, *_ in rows):  # the names say it
            table = [[row[0], *row[2:]] for row in table]
        show_table(table[0], table[1:])
        if disagreement := disagreement_text(summary):
            say(disagreement)
            say()
    rows = [
        [name, "pruned" if name in summary["pruned"] else estimate_text(entry)]
        + ([estimate_text(entry["before"])] if terms else [])
        for name, entry in parameters.items()
    ]
    is_rough = not summary["run"].get("before", {}).get("converged", True)
    before = ["Before pruning" + " (rough)" * is_rough] if terms else []
    show_table(["Parameter", "Estimate [95% interval]", *before], rows)
    if rows := [[name, estimate_text(e)] for name, e in summary.get("derived", {}).items()]:
        show_table(["Derived", "Estimate [95% interval]"], rows)
    if table := own_values_table(summary.get("each", {}), _RECORDS_SHOWN):
        show_table(table[0], table[1:])
        if len(summary["each"][table[0][1]]) > _RECORDS_SHOWN:
            say("The other records' values are in summary.json.")
    rivals = [model for model in summary["models"][:5] if model["probability"] >= 0.02]
    if len(rivals) > 1:
        rows = [
            [f"{model['probability']:.3f}", _difference_text(model["kept"], kept)]
            for model in rivals
        ]
        show_table(["Probability", "Model"], rows)


def show_warnings(summary: Mapping[str, Any]) -> None:
    for warning in summary["warnings"]:
        say(f"Warning ({warning['code']}): {warning['message']}", "yellow", aside=True)
    if skipped := skipped_text(summary):
        say(skipped, "dim", aside=True)


def _difference_text(rival: Sequence[str], kept: Sequence[str]) -> str:
    changes = difference(rival, kept).items()
    return ", ".join(f"{word} {name}" for word, names in changes for name in names) or "as above"
