"""What the commands do."""

import json
import math
import re
import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import nsbl
from nsbl import limits
from nsbl.atomic import write_for_user
from nsbl.cli.display import progress_display, say, show_summary, show_table, show_warnings
from nsbl.errors import InputError
from nsbl.text import to_csv


def new(data: Path, input_file: Path | None, out: Path) -> None:
    from nsbl.problem.drafting.draft import draft
    from nsbl.problem.files import parse_toml
    from nsbl.problem.setup import FitSetup
    from nsbl.problem.specification import Specification

    if out.exists():
        raise InputError(str(out), "it exists, and may hold your work", "Name another with --out.")
    text, guesses = draft(data, input_file, out.parent)
    FitSetup(Specification(parse_toml(text, str(out)), out.parent))  # or it is not written
    write_for_user({out: text})
    for guess in guesses:
        say(guess)
    say(f"Wrote {out}. Check those guesses there, and then run: nsbl fit {shlex.quote(str(out))}")


def compare(folders: Sequence[Path], data: Path | None, inputs: Path | None, as_json: bool) -> None:
    answer = nsbl.compare(*folders, data=data, **({"input_file": inputs} if inputs else {}))
    for note in answer["notes"]:
        say(f"Note: {note}", "yellow", aside=True)
    if as_json:
        print(json.dumps(answer, indent=2, allow_nan=False))
        return
    runs = answer["runs"]
    columns = list(dict.fromkeys(column for run in runs for column in run["error"]))

    def shown(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    rows = [
        [run["path"], shown(run["probability"], ".3f"), shown(run["log_evidence"], ".1f")]
        + [shown(run["error"].get(column), ".4g") for column in columns]
        for run in runs
    ]
    show_table(["Run", "Probability", "Log evidence", *(f"Error of {c}" for c in columns)], rows)
    for run in runs:
        say(f"{run['path']}:", "bold")
        for equation in run["equations"]:
            say(f"  {equation}")


def fit(
    path: Path,
    data: Path | None,
    out: Path,
    as_json: bool,
    with_report: bool,
    options: Mapping[str, Any],
) -> None:
    try:
        with progress_display() as progress:
            progress("Reading the problem", "")
            result = nsbl.fit(nsbl.load(path, data=data), out=out, progress=progress, **options)
    except KeyboardInterrupt:
        say("Stopped. Run the same command with --resume to go on.", aside=True)
        sys.exit(130)
    _present(result, out, as_json, with_report)
    if result.summary()["run"].get("stopped_by") == "interrupt":
        sys.exit(130)


def prune(
    draws: Sequence[Path],
    names: str,
    others: str | None,
    priors: Sequence[str],
    settings: Mapping[str, Any],
    out: Path | None,
    as_json: bool,
) -> None:
    questionable, columns = _names(names), None if others is None else _names(others)
    named: dict[str, str] = {}
    for prior in priors:
        match = re.fullmatch(r"\s*([^=(]+?)\s*=(.*)", prior)
        named = (
            named | {match[1]: match[2]} if match else dict.fromkeys(questionable, prior) | named
        )
    result = nsbl.prune(list(draws), questionable, priors=named, columns=columns, **settings)
    if out:
        result.save(out)
    _present(result, out, as_json, with_report=True)


def _names(text: str) -> list[str]:
    return [name.strip() for name in re.split(r",(?![^\[]*\])", text) if name.strip()]


def _present(result: "nsbl.Result", out: Path | None, as_json: bool, with_report: bool) -> None:
    summary = result.summary()
    if as_json:
        print(json.dumps(summary, indent=2, allow_nan=False))
    else:
        show_summary(summary)
    show_warnings(summary)
    if out:
        if with_report:
            result.report(out / "report.html")
        say(
            f"Saved in {out}" + (f"; open {out / 'report.html'}" if with_report else ""), aside=True
        )


def report(folder: Path) -> None:
    from nsbl.output.folder import read_answers

    path = (folder.parent if folder.is_file() else folder) / "report.html"
    nsbl.load_result(folder).report(path, **read_answers(path.parent))
    say(str(path))


def simulate(
    path: Path,
    data: Path | None,
    settings: Sequence[str],
    source: Path | None,
    duration: float | None,
    rate: float | None,
    seed: int,
    out: Path | None,
) -> None:
    from nsbl.problem.files import load_specification
    from nsbl.problem.simulation import simulate_specification

    specification = load_specification(path, data)
    model, values = specification.model, assignments(settings)
    initial = {name: values.pop(name) for name in model.named_states if name in values}
    if source:
        fitted = nsbl.load_result(source).summary()
        values = {
            name: e.get("estimate", e["mean"]) for name, e in fitted["parameters"].items()
        } | values
        for found in fitted.get("disturbances", ()):
            say(f"Note: this is not simulated. {found['description']}", "yellow", aside=True)
    times = None
    if duration is not None or rate is not None:
        rate = specification.data[0].rate if rate is None else rate
        if not (duration and rate and rate > 0 and 1 < duration * rate <= limits.SIMULATED_ROWS):
            remedy = f"Give both, above 0, for 2 to {limits.SIMULATED_ROWS} rows."
            raise InputError("--duration and --rate", "they do not make a record", remedy)
        times = np.arange(round(duration * rate)) / rate
    _refuse_to_replace(out, [path, *(section.file for section in specification.data)])
    frame = simulate_specification(specification, values, times, initial, seed)
    if resting := [
        state for state in model.named_states if state not in {*initial, *model.initial}
    ]:
        say(
            f"Started at 0: {', '.join(resting)}. Use --set or [initial] for other values.",
            aside=True,
        )
    _write_table(frame, out)


def record_keys(
    rows: str | None, constants: Sequence[str], time: str | None, rate: float | None
) -> dict[str, Any]:
    """The flags of `predict` as [data] keys."""
    keys: dict[str, Any] = {"constants": assignments(constants), "time": time, "rate": rate}
    if rows is not None:
        if not (match := re.fullmatch(r"([0-9]{0,18}):([0-9]{0,18})", rows)):
            remedy = "Write it as 100:5000, or 100: for the rest."
            raise InputError("--rows", f'"{rows}" is not a range', remedy)
        keys["rows"] = (int(match[1] or 0), int(match[2]) if match[2] else None)
    return {key: value for key, value in keys.items() if value is not None}


def predict(
    folder: Path,
    data: Path | None,
    keys: Mapping[str, Any],
    warmup: int | None,
    horizon: int | None,
    seed: int,
    out: Path | None,
    as_json: bool,
) -> None:
    from nsbl.result import contents_of

    result = nsbl.load_result(folder)
    sections = contents_of(result).fitted_for("predict").setup.specification.data
    _refuse_to_replace(out, [data, *(section.file for section in sections)])
    prediction = result.predict(data, warmup=warmup, horizon=horizon, seed=seed, **keys)
    for note in prediction.notes:
        say(f"Note: {note}", "yellow", aside=True)
    rmse, coverage = prediction.rmse, prediction.coverage
    if as_json:
        finite = {column: value if math.isfinite(value) else None for column, value in rmse.items()}
        scores = {"rmse": finite, "coverage": coverage, "diverged": prediction.diverged}
        print(json.dumps(scores, indent=2))
    elif rmse:
        table = [[column, f"{rmse[column]:.4g}", f"{coverage[column]:.1%}"] for column in rmse]
        ahead = (
            f"RMSE {horizon} row{'s' * (horizon > 1)} ahead" if horizon else "RMSE of the free run"
        )
        show_table(["Column", ahead, "Within the 95% band"], table)
    if out or not (rmse or as_json):
        _write_table(prediction.to_frame(), out)


def assignments(
    settings: Sequence[str], flag: str = "--set", example: str = "B=0.2"
) -> dict[str, float]:
    values = {}
    for setting in (part for entry in settings for part in entry.split(",")):
        name, _, text = setting.rpartition("=")
        try:
            values[name.strip()] = float(text)
        except ValueError:
            name = ""
        if not name:
            raise InputError(
                flag, f'"{setting}" is not NAME=NUMBER', f"Write it as {flag} {example}."
            )
    return values


def _refuse_to_replace(out: Path | None, inputs: Sequence[Any]) -> None:
    if out is None or not out.exists():
        return
    if out.suffix in (".nc", ".json", ".bin", ".html", ".toml") or any(
        isinstance(path, Path) and path.resolve() == out.resolve() for path in inputs
    ):
        fault = f"{out} is a measurement, a problem or part of a run, and would be lost"
        raise InputError("--out", fault, "Choose another name.")


def _write_table(frame: Any, out: Path | None) -> None:
    if out is None:
        if hasattr(sys.stdout, "reconfigure") and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8")  # as --out would, whatever the code page
        sys.stdout.write(to_csv(frame))
    else:
        write_for_user({out: to_csv(frame)})
        say(f"Wrote {len(frame)} rows to {out}", aside=True)
