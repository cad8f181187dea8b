"""The commands that put a question to a finished run: simplify, dynamics and design."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nsbl
from nsbl.atomic import write_for_user
from nsbl.cli.display import progress_display, say, show_table, show_warnings
from nsbl.errors import InputError
from nsbl.output.answers import BLOCKS
from nsbl.output.folder import ANSWERS, REPORT, read_answers


def ask(name: str, run: Path, as_json: bool, with_report: bool, **question: Any) -> None:
    result, folder = nsbl.load_result(run), run.parent if run.is_file() else run
    if (out := question.get("out")) and out.resolve() == folder.resolve():
        raise InputError("--out", "that is the run itself, which would be lost", "Choose another.")
    with progress_display() as progress:
        answer = getattr(result, name)(**question, progress=progress)
    text = json.dumps(answer, indent=2, allow_nan=False)
    if as_json:
        print(text)
    for block in [] if as_json else BLOCKS[name](answer):
        say(block.sentence, "bold")
        show_table(block.headings, block.rows) if block.rows else say()
    for note in answer["notes"]:
        say(f"Note: {note}", "yellow", aside=True)
    if out:
        saved = nsbl.load_result(out)
        for equation in saved.equations:
            say(equation, "bold", aside=as_json)
        show_warnings(saved.summary())
        saved.report(out / REPORT)
        say(f"Saved in {out}; open {out / REPORT}", aside=True)
    elif question.get("terms") is not None:
        say("Note: add --out DIR to save that rung.", "yellow", aside=True)
    if with_report:
        write_for_user({folder / ANSWERS[name]: text + "\n"})
        result.report(folder / REPORT, **read_answers(folder))
        say(f"Added to {folder / REPORT}", aside=True)


def once(entries: Sequence[str]) -> Sequence[str]:
    names = [part.rpartition("=")[0].strip() for entry in entries for part in entry.split(",")]
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError("--set", f"{name} is given twice", "Give it once, or use --vary.")
    return entries


def span(text: str, flag: str, example: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        fault = f'"{text}" is not a range'
        raise InputError(flag, fault, f"Write it as {flag} {example}.") from None
    return low, high


def spans(entries: Sequence[str]) -> dict[str, tuple[float, float]]:
    ranges = {}
    for entry in (part for given in entries for part in given.split(",")):
        name, _, text = (part.strip() for part in entry.rpartition("="))
        if not name or name in ranges:
            fault = f"{name} is given twice" if name else f'"{entry}" is not NAME=LOW:HIGH'
            raise InputError("--vary", fault, "Write it once, as --vary U=10:20.")
        ranges[name] = span(text, "--vary", "U=10:20")
    return ranges
