"""Turning a table into records, by the settings under [data]."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np

from nsbl.arrays import Floats, Integers
from nsbl.data.dosing.items import Items
from nsbl.data.dosing.subjects import run_in_rows, subjects
from nsbl.data.dosing.unread import dosing_notes
from nsbl.data.formats import ReadOptions, Table, read_table
from nsbl.data.record import Note, Record
from nsbl.data.replicates import check_times, copied_rows, note_on_copies
from nsbl.data.reshaping import stacked, with_inputs
from nsbl.data.rows import Rows, Series, check_impulses, input_values, widened
from nsbl.data.settings import DataSettings, InputSettings
from nsbl.data.signals import signals_of
from nsbl.equations.model import Model
from nsbl.errors import InputError, listing

_UNEVEN = 1.5  # times the shortest interval: months differ by less
_TIME_UNITS = np.array([1, 1e3, 1e6, 1e9, 1e-3, 60, 3600, 86400, 1 / 60, 1 / 3600, 1 / 86400])


def open_table(settings: DataSettings) -> Table:
    if settings.file is None:
        raise InputError("[data]", "no file is given", 'Add file = "...", or pass --data FILE.')
    options = {field.name: getattr(settings, field.name, None) for field in fields(ReadOptions)}
    if settings.missing:
        options["missing"] = tuple(str(value).removesuffix(".0") for value in settings.missing)
    if settings.format:
        options["missing"] = (*(options["missing"] or ()), ".")
    return read_table(settings.file, ReadOptions(**options))


def records_of(
    table: Table,
    settings: DataSettings,
    model: Model,
    inputs: Mapping[str, InputSettings],
    needs_observations: bool = True,
) -> list[Record]:
    table, settings = stacked(table, settings, model, [own.column for own in inputs.values()])
    rows, apart = chosen_rows(table, settings), dict[str, InputSettings]()
    if settings.input_file is not None:
        source = read_table(settings.input_file)
        apart = {name: own for name, own in inputs.items() if source.has(own.column)}
        if not apart:
            fault = f"no input is a column of it, which has {listing(source.names)}"
            raise InputError(source.source, fault, "Name one under [inputs].")
    beside = {name: own for name, own in inputs.items() if name not in apart}
    runs, notes = runs_of(table, settings, model, beside, needs_observations)
    if apart:
        runs = {k: with_inputs(run, k, (table, source), settings, apart) for k, run in runs.items()}
    records = []
    for label, run in runs.items():
        lead_in = 0
        if not model.is_static:
            has_totals = any(channel.is_total for channel in model.channels)
            earlier = _earlier_times(table, settings, rows.start, label) if has_totals else []
            run, lead_in = _from_start(run, table, settings, model, earlier, needs_observations)
            lead_in = max(lead_in, run_in_rows(run))
        if model.is_map:
            notes += _on_uneven_rows(run, table)[: not any(n.code == "rows-uneven" for n in notes)]
        group = settings.group or "ID"
        record = Record(
            f"{table.source}, {group} {label}" if label else table.source,
            run.times * settings.time_scale,
            run.observed,
            signals_of(run, table, settings, model, inputs),
            time_scale=settings.time_scale,
            lowpass=settings.lowpass,
            has_events=model.acts_at_rows or model.is_map or bool(lead_in),
            lead_in=lead_in,
        )
        records.append(replace(record, stride=_stride(record, settings)))
    table.notes += [note.fault for note in notes]
    return [replace(record, notes=tuple(notes)) for record in records]


def chosen_rows(table: Table, settings: DataSettings) -> slice:
    first, end = settings.rows or (0, None)
    end = len(table) if end is None else end
    if not first < end <= len(table):
        fault = f"[{first}, {end}] is not a range within the {len(table)} rows of {table.source}"
        raise InputError("[data] rows", fault, "Rows count from 0, and the end is excluded.")
    return slice(first, end)


def runs_of(
    table: Table,
    settings: DataSettings,
    model: Model,
    inputs: Mapping[str, InputSettings],
    needs_observations: bool,
) -> tuple[dict[str, Rows], list[Note]]:
    """The rows of each run by its label, and notes on how they were read."""
    rows = chosen_rows(table, settings)
    if settings.format:
        items = Items(table, settings, rows)
        timed = settings.model_copy(update={"time": settings.time or items.column("TIME")})
        if (times := _clock(table, timed, rows)) is None or settings.rate:
            raise InputError("[data] rate", "a dosing record has a column TIME", "Leave it out.")
        _check_range(times, settings)
        return subjects(items, times, model, inputs, needs_observations)
    for name in (name for name, source in inputs.items() if source.compartment is not None):
        fault = "only a dosing record has compartments"
        raise InputError(f"[inputs] {name}", fault, 'Add format = "nonmem" under [data].')
    first, end = rows.start, rows.stop
    impulses = [name for name in model.impulses if name in inputs]
    series = Series(table, settings, rows)
    series.check_labels(used := {*model.columns, *(source.column for source in inputs.values())})
    if model.uses_time and not settings.time:
        table.take_time_beside(used)
    observed = np.full((end - first, len(model.channels)), np.nan)
    for index, channel in enumerate(model.channels):
        if needs_observations or series.has(channel.column):
            observed[:, index] = series.readings(channel)
    others = (settings.time, settings.group, settings.channel, settings.value)
    is_marked, notes = dosing_notes(
        table,
        rows,
        {*used, *filter(None, others)},
        bool(model.impulses),
        np.asarray(~np.isnan(observed).all(axis=1)),
    )
    observed[is_marked] = np.nan
    columns = {name: _input(series, name, source, model) for name, source in inputs.items()}
    listed = np.column_stack([series.listed(column) for column in model.columns])
    is_counted = model.is_map and not (settings.rate or time_column(table, settings))
    clock = _clock(table, settings, rows) if model.uses_time and not is_counted else None
    times = np.zeros(end - first) if clock is None else clock
    whole, runs = Rows(np.arange(first, end), times, observed, columns, listed), {}
    groups = _groups(table, settings, rows)
    if not (model.is_static or is_counted):  # in a regression, equal rows are separate cases
        is_copy = copied_rows(whole, groups.values(), table, settings, inputs)
        groups = {label: members[~is_copy[members]] for label, members in groups.items()}
        notes += note_on_copies(table, whole.places[is_copy])
    for label, members in groups.items():
        run = whole.at(members)
        if clock is None:
            run = replace(run, times=np.arange(len(members)) / (settings.rate or 1.0))
        _check_range(run.times, settings)
        if not model.is_static:
            check_impulses(run, table, impulses)
            run = widened(run, inputs) if settings.channel else run
            check_times(run, table, settings.replicates, impulses)
        runs[label] = run
    return runs, notes


def _check_range(times: Floats, settings: DataSettings) -> None:
    with np.errstate(over="ignore"):
        times = times * settings.time_scale
    if not np.abs(times).max() < 1e100 or 0 < np.ptp(times) < 1e-100:
        raise InputError("[data]", "the times are out of range", "Check rate and time_scale.")


def _on_uneven_rows(run: Rows, table: Table) -> list[Note]:
    """For a map, whose steps take no notice of the time."""
    gaps = np.diff(run.times)
    rows = np.flatnonzero(gaps > _UNEVEN * gaps[gaps > 0].min(initial=np.inf))
    remedy = "Add a row with empty readings for each step that was not recorded."
    fault = "A map takes one step a row, but the time moves on further than usual at {}."
    places = (table.place(int(run.places[row + 1])) for row in rows[:1])
    return [Note("rows-uneven", fault.format(place), remedy) for place in places]


def _input(series: Series, name: str, source: InputSettings, model: Model) -> Floats:
    is_text = bool(source.levels)
    values = (
        input_values(series.table, source, series.rows)
        if is_text
        else series.numbers(source.column)
    )
    may_be_empty = name in (*model.impulses, *model.covariates) or series.is_stacked(source.column)
    if np.isnan(values).any() and not may_be_empty:
        remedy = "An input is needed in every row: fill it in, or remove the row."
        place = series.place(np.argmax(np.isnan(values)))
        raise InputError(place, f"the input {source.column} is missing", remedy)
    return values


def _earlier_times(table: Table, settings: DataSettings, first: int, label: str) -> list[float]:
    """Of the rows that `rows` leaves out. A total still counts from the last of them."""
    if (
        not first
        or settings.start is None
        or (clock := _clock(table, settings, slice(0, first))) is None
    ):
        return []
    return list(clock[_groups(table, settings, slice(0, first)).get(label, [])])


def _from_start(
    run: Rows,
    table: Table,
    settings: DataSettings,
    model: Model,
    earlier: list[float],
    is_strict: bool,
) -> tuple[Rows, int]:
    """With an empty row at `start`, if that is before the first, and the count of such rows."""
    start = run.times[0] if settings.start is None else settings.start
    place = table.place(int(run.places[0]))
    if start > run.times[0]:
        fault = f"the time {run.times[0]:.10g} is before start = {start:.10g}"
        raise InputError(place, fault, "Move start under [data], or leave the earlier rows out.")
    if start < run.times[0]:
        added = [start, *sorted(time for time in earlier if start < time < run.times[0])[-1:]]
        run = run.at(np.r_[np.zeros(count := len(added), int), np.arange(len(run.times))])
        run.times[:count], run.observed[:count], run.is_listed[:count] = added, np.nan, 1.0
        for values in run.inputs.values():
            values[:count] = np.nan
        return run, count
    for channel, values in zip(model.channels, run.observed.T, strict=True):
        opening = values[run.times == start]
        # A zero at time 0 only fills the cell. Any later, it is a count like the others.
        is_read = ~np.isnan(opening) & ((opening != 0) | (start != 0 and settings.start is None))
        if channel.is_total and is_strict and is_read.any():
            fault = f"{channel.column} is a total since the row before, and there is none"
            remedy = "Give the time when its interval began as start under [data], or empty it."
            raise InputError(place, fault, remedy)
        if channel.is_total:
            values[run.times == start] = np.nan
    return run, 0


def time_column(table: Table, settings: DataSettings) -> str | None:
    return None if settings.rate else settings.time or table.time_column


def _clock(table: Table, settings: DataSettings, rows: slice) -> Floats | None:
    """The time of each row, or None if each record counts its own samples at a rate."""
    if settings.rate:
        if settings.channel:
            remedy = 'Give time = "column" in place of rate.'
            raise InputError("[data]", "a long table needs a time in each row", remedy)
        if settings.time:
            raise InputError("[data]", "both time and rate are given", "Keep one of the two.")
        _check_rate(table, settings.rate, rows)
        with np.errstate(over="ignore"):
            return None if settings.group else np.arange(rows.start, rows.stop) / settings.rate
    column = time_column(table, settings)
    if column is None:
        remedy = (
            f'Add time = "column" or rate = samples per second. Columns: {listing(table.names)}.'
        )
        raise InputError("[data]", f"the times of {table.source} are not given", remedy)
    times = table.times(column, rows)
    if np.isnan(times).any():
        place = table.place(rows.start + int(np.argmax(np.isnan(times))))
        raise InputError(place, "the time is missing", "Fill it in, or remove the row.")
    return times


def _check_rate(table: Table, rate: float, rows: slice) -> None:
    """A file's own time base may count samples or use another unit, but may not disagree."""
    try:
        gaps = np.diff(table.times(table.time_column, rows)) if table.time_column else np.empty(0)
    except InputError:
        return
    gaps = gaps[gaps >= 0]  # a new run starts again; a missing time says nothing
    if not gaps.any() or (gaps == 1).all():
        return
    ratios = [spacing * rate / _TIME_UNITS for spacing in (gaps.mean(), np.median(gaps))]
    if np.abs(np.array(ratios) - 1).min() > 0.02:
        fault = f"{rate:g} disagrees with {table.source}, whose time moves {gaps.mean():.4g} a row"
        remedy = f'Use time = "{table.time_column}" instead; if that is not the time, rename it.'
        raise InputError("[data] rate", fault, remedy)


def _groups(table: Table, settings: DataSettings, rows: slice) -> dict[str, Integers]:
    if settings.group is None:
        return {"": np.arange(rows.stop - rows.start)}
    members: dict[str, list[int]] = {}
    for index, label in enumerate(table.labels(settings.group, rows)):
        if not label:
            fault = f"the group column {settings.group} is empty"
            raise InputError(table.place(rows.start + index), fault, "Name the run in every row.")
        members.setdefault(label, []).append(index)
    return {label: np.array(indices) for label, indices in members.items()}


def _stride(record: Record, settings: DataSettings) -> int:
    """Noise filtered at a cut-off is independent only in samples half its period apart."""
    if settings.lowpass is None or not record.spacing:
        return settings.every or 1
    spacing = 1 / (2 * settings.lowpass * record.spacing / record.time_scale)
    if not 0 < spacing < len(record) / 4:
        fault = f"a cut-off of {settings.lowpass:g} leaves almost no independent samples"
        raise InputError("[data] lowpass", fault, "Give it in cycles per unit of the data's time.")
    return max(settings.every or 1, math.ceil(spacing - 0.01))
