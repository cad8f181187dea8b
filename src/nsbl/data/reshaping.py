"""Tables in other layouts: one run to a column or to a row, and inputs in a file of their own."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import datetime

import numpy as np

from nsbl.arrays import Floats
from nsbl.data import holds
from nsbl.data.formats import Table, read_table
from nsbl.data.rows import Rows, input_values
from nsbl.data.settings import DataSettings, InputSettings
from nsbl.equations.model import Model
from nsbl.errors import InputError, listing

_RUN, _TIME = "run", "time"
_NUMBER = r"(-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_BARE_TIME = re.compile(rf"(?:t|time|day|week|hour|year)?[ _=]*{_NUMBER}", re.IGNORECASE)
_TIME_WITH_UNIT = re.compile(rf"(?<![\d.]){_NUMBER} ?(?:m?s|sec|min|hr?|d|days?)\b", re.IGNORECASE)
SPARSE = 4  # readings for each value of an input: its hold then decides what it was
_ROUNDING = 1e-6  # of an interval: two files' times that differ by less are the same


def stacked(
    table: Table, settings: DataSettings, model: Model, inputs: Collection[str]
) -> tuple[Table, DataSettings]:
    """A table with one run to a column or a row as an ordinary one, with its settings.

    `inputs` are the columns that hold no run. One that already has the observed column is ordinary.
    """
    if not settings.runs:
        return table, settings
    if len(model.columns) > 1 or settings.channel or settings.group or settings.format:
        fault = "this layout holds one quantity, and tells its runs apart by itself"
        raise InputError(
            "[data] runs", fault, "Observe one, and leave out group, channel and format."
        )
    [name] = model.columns
    if name in table.names and _RUN in table.names:  # as `simulate` writes it
        return table, settings.model_copy(update={"runs": None, "group": _RUN})
    shared = {table.find(column): column for column in inputs if table.has(column)}
    layout = _by_columns if settings.runs == "columns" else _by_rows
    labels, times, values = layout(table, settings, shared)
    count = values.shape[1]
    columns = {_RUN: np.repeat(labels, count), name: values.ravel()}
    columns |= {} if times is None else {_TIME: np.tile(times, len(labels))}
    for column in shared.values():
        own = table.numbers(column)
        columns[column] = (
            np.tile(own, len(labels)) if layout is _by_columns else np.repeat(own, count)
        )
    long = read_table(columns)
    long.source, long.notes = table.source, table.notes
    long.notes.append(f"Each {settings.runs[:-1]} is a run of {name}: {listing(labels, 6)}.")
    changes = {"runs": None, "group": _RUN, "time": None if times is None else _TIME}
    return long, settings.model_copy(update=changes)


def _by_columns(
    table: Table, settings: DataSettings, shared: Collection[str]
) -> tuple[list[str], Floats | None, Floats]:
    clock = table.find(settings.time) if settings.time else table.time_column
    labels = [n for n in table.names if n != clock and n not in shared and not is_text(table, n)]
    if not labels:
        raise InputError(table.source, "no column is left to be a run", "Leave runs out.")
    times = None if settings.rate or clock is None else table.times(clock)
    if times is not None and np.isnan(times).any():
        place = table.place(int(np.isnan(times).argmax()))
        raise InputError(place, "the time is missing", "Fill it in, or remove the row.")
    return labels, times, np.array([table.numbers(name) for name in labels])


def _by_rows(
    table: Table, settings: DataSettings, shared: Collection[str]
) -> tuple[list[str], Floats | None, Floats]:
    """The header holds the times, unless a rate is given. A further column names the runs."""
    names = [name for name in table.names if name not in shared]
    texts = [name for name in names if is_text(table, name)]
    if not (texts or settings.rate) and np.isnan(header_time(names[0])):
        texts = names[:1]
    labels = table.labels(texts[0]) if texts else [str(row + 1) for row in range(len(table))]
    names = [name for name in names if name not in texts]
    times = np.array([header_time(name) for name in names])
    if not names or (not settings.rate and np.isnan(times).any()):
        fault = f"with one run to a row, the headings must be times, and not {listing(names, 4)}"
        remedy = 'Put the times there, or give rate. If each column is a run, use runs = "columns".'
        raise InputError(table.source, fault, remedy)
    if len(set(labels)) < len(labels):  # as replicates are
        labels = [f"{label} ({row})" for row, label in enumerate(labels, start=1)]
    values = np.column_stack([table.numbers(name) for name in names])
    return labels, None if settings.rate else times, values


def header_time(name: str) -> float:
    """The time in a heading such as 0.5, t=10, day 3 or OD 24 h. NaN for one such as A1."""
    found = _BARE_TIME.fullmatch(name.strip()) or _TIME_WITH_UNIT.search(name)
    return float(found[1].replace(",", ".")) if found else np.nan


def is_text(table: Table, name: str) -> bool:
    """Whether most of its cells are words. A column of numbers with a bad cell is an error."""
    try:
        table.numbers(name)
    except InputError:
        cells = [cell for cell in table.labels(name) if cell]
        return 2 * sum(bool(re.fullmatch(rf"{_NUMBER}( \D*)?", c)) for c in cells) <= len(cells)
    return False


def with_inputs(
    run: Rows,
    label: str,
    tables: tuple[Table, Table],
    settings: DataSettings,
    inputs: Mapping[str, InputSettings],
) -> Rows:
    """The run with these inputs from the second table, and an empty row at each time of that."""
    table, source = tables
    clock = settings.time if settings.time and source.has(settings.time) else source.time_column
    values = {
        name: input_values(source, own, slice(0, len(source))) for name, own in inputs.items()
    }
    if clock is None or settings.rate:
        if len(source) != len(table):
            fault = (
                f"it has {len(source)} rows for the {len(table)} of {table.source}, and no times"
            )
            raise InputError(source.source, fault, "Give both files a time column.")
        return replace(
            run, inputs=run.inputs | {name: own[run.places] for name, own in values.items()}
        )
    rows = np.arange(len(source))
    if settings.group and source.has(settings.group):
        rows = rows[np.array(source.labels(settings.group)) == label]
    times = source.times(clock)[rows] + later_by(
        source, clock, table, settings.time or table.time_column or ""
    )
    if not len(rows) or np.isnan(times).any() or (np.diff(times) < 0).any():
        fault = f"its times are missing, or run backwards{f', for the run {label}' * bool(label)}"
        raise InputError(source.source, fault, "Give each row its time, in order.")
    near = _ROUNDING * np.ptp(run.times) / len(run.times)
    nearest = run.times[np.minimum(run.times.searchsorted(times - near), len(run.times) - 1)]
    times = np.where(np.abs(times - nearest) <= near, nearest, times)
    first = run.times[0] if settings.start is None else settings.start
    added = np.setdiff1d(times[(times >= first) & (times < run.times[-1])], run.times)
    order = np.argsort(np.r_[run.times, added], kind="stable")
    nexts = np.r_[np.arange(len(run.times)), run.times.searchsorted(added)][order]
    merged, is_added = run.at(nexts), order >= len(run.times)
    merged.times[is_added], merged.observed[is_added], merged.is_listed[is_added] = (
        added,
        np.nan,
        0.0,
    )
    for own in merged.inputs.values():
        own[is_added] = np.nan
    for name, own in values.items():
        merged.inputs[name] = _at(merged.times, times, own[rows], inputs[name], source)
    return merged


def _at(
    wanted: Floats, times: Floats, values: Floats, source: InputSettings, table: Table
) -> Floats:
    if source.hold == "impulse":
        amounts, is_inside = np.zeros(len(wanted)), np.isin(times, wanted)
        np.add.at(
            amounts,
            wanted.searchsorted(times[is_inside], "right") - 1,
            np.nan_to_num(values[is_inside]),
        )
        return amounts
    times, values = times[~np.isnan(values)], values[~np.isnan(values)]
    if "hold" not in source.model_fields_set and 0 < SPARSE * len(times) < len(wanted):
        fault = f"{source.column} has {len(times)} values for {len(wanted)} rows, and no hold"
        remedy = 'Under [inputs], give it hold = "zero" for a schedule, or "linear" or "cubic".'
        raise InputError(table.source, fault, remedy)
    gap = np.diff(times).max(initial=0.0)
    # A schedule lists only the changes, so its last may be early; but not from another record.
    needed = wanted[0 if source.hold == "zero" else -1]
    ends_early = len(times) > 1 and times[-1] + gap < needed
    if not len(times) or times[0] - gap > wanted[0] or ends_early:
        fault = (
            f"{source.column} does not cover the readings' times, {wanted[0]:g} to {wanted[-1]:g}"
        )
        raise InputError(
            table.source, fault, "Check that the files belong together, and count the time alike."
        )
    cubics = holds.pieces(times, values, source.hold)
    return holds.resampled(times, cubics, np.minimum(wanted, times[-1]))[:, 0]


def later_by(source: Table, clock: str, table: Table, other: str) -> float:
    """Dates and clock times count from each file's own first. This is from the one to the other."""
    first, second = source.labels(clock)[0], table.labels(other)[0]
    if not (source.has_stamps or table.has_stamps) or first == second:
        return 0.0
    try:
        return (datetime.fromisoformat(first) - datetime.fromisoformat(second)).total_seconds()
    except (ValueError, TypeError):
        fault = f'its first time, "{first}", cannot be set against "{second}" in {table.source}'
        remedy = "Write both as 2024-01-31 14:05:00, or as plain numbers."
        raise InputError(source.source, fault, remedy) from None
