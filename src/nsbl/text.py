"""Text for people: numbers rounded by their errors, and users' text kept as text."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from nsbl.errors import listing

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str, lines: bool = False) -> str:
    """With control characters spelt out, so that none can move the cursor or set a colour."""
    return _CONTROL.sub(lambda m: m[0] if lines and m[0] == "\n" else ascii(m[0])[1:-1], text)


def spreadsheet_safe(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running a cell as a formula."""
    return (
        "'" + text
        if text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r")
        else text
    )


def to_csv(frame: Any) -> str:
    safe = frame.rename(columns=spreadsheet_safe)
    for column in safe.select_dtypes(exclude="number"):
        safe[column] = safe[column].map(spreadsheet_safe)
    return str(safe.to_csv(index=False, lineterminator="\n"))


def skipped_text(summary: Mapping[str, Any]) -> str:
    """The checks that could not run, by their reasons. Empty if all ran."""
    by_reason: dict[str, list[str]] = {}
    for entry in summary.get("skipped", ()):
        by_reason.setdefault(entry["reason"], []).append(entry["check"])
    parts = [f"{listing(checks, 6)} ({reason})" for reason, checks in by_reason.items()]
    return f"Not looked for: {'; '.join(parts)}." if parts else ""


def supported_figures(value: float, sd: float) -> int:
    """Those down to the place of the sd's second figure."""
    return min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(sd)) + 2, 2), 12)


def rounded(value: float, sd: float) -> str:
    if not (value and sd > 0):
        return f"{value:.6g}"
    magnitude, figures = math.floor(math.log10(abs(value))), supported_figures(value, sd)
    if -4 <= magnitude < 6:
        places = figures - 1 - magnitude
        return f"{round(value, places):.{max(places, 0)}f}"
    return f"{value:.{figures - 1}e}"


def figures(value: float, count: int) -> str:
    """To this many significant figures, with an exponent only if it is very large or small."""
    return f"{float(f'{value:.{count}g}'):.{max(count, 6)}g}"


def estimate_text(entry: Mapping[str, Any]) -> str:
    """`estimate [low, high]`, from a parameter's entry in the summary."""
    values = (entry.get("estimate", entry["mean"]), *entry["interval"])
    if None in values:
        return "undefined for some draws, or all"
    estimate, low, high = (rounded(value, entry["sd"]) for value in values)
    return f"{estimate} [{low}, {high}]"


def own_values_table(each: Mapping[str, Sequence[Mapping[str, Any]]], most: int) -> list[list[str]]:
    """The headings, and then a row for each of the first records. Empty without a population."""
    rows = [
        [entries[0]["record"].rpartition(", ")[2], *map(estimate_text, entries)]
        for entries in zip(*each.values(), strict=True)
    ]
    return [["Record", *each], *rows[:most]] if each else []


def share_text(share: float | None) -> str:
    return "" if share is None else f"{100 * share:.{2 if share < 0.995 else 3}g}%"


def difference(rival: Sequence[str], kept: Sequence[str]) -> dict[str, list[str]]:
    """The terms that a rival model is "with" and "without", beside those kept."""
    changes = {
        "with": [name for name in rival if name not in kept],
        "without": [name for name in kept if name not in rival],
    }
    return {word: names for word, names in changes.items() if names}


def law_texts(summary: Mapping[str, Any]) -> list[str]:
    """A sentence on each curve, and on each rival of a discovered law."""
    texts = []
    for curve in summary.get("curves", ()):
        low, high = curve["range"]
        text = f"{curve['name']} was measured for {curve['argument']} from {low:.4g} to {high:.4g}"
        if curve["breaks"]:
            text += (
                f", and has a kink or a step at {', '.join(f'{x:.4g}' for x in curve['breaks'])}"
            )
        forms = " or ".join(form["expression"] for form in curve["resembles"][:2])
        texts.append(f"{text}. It resembles {forms}." if forms else f"{text}.")
    return texts + [
        f"A rival for {law['place']}, at {rival['probability']:.0%}: {rival['expression']}"
        for law in summary.get("laws", ())
        for rival in law["rivals"][:2]
    ]
