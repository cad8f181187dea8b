"""Turning a table into records, by the settings under [data]."""

import math
from collections.abc import Mapping
from dataclasses import fields

import numpy as np

from nsbl.arrays import Floats, Integers
from nsbl.data import holds
from nsbl.data.formats import ReadOptions, Table, read_table
from nsbl.data.record import Record
from nsbl.data.settings import DataSettings, InputSettings
from nsbl.equations.model import Model
from nsbl.errors import InputError, listing

_TIME_UNITS = np.array([1, 1e3, 1e6, 1e9, 1e-3, 60, 3600, 86400, 1 / 60, 1 / 3600, 1 / 86400])


def open_table(settings: DataSettings) -> Table:
    if settings.file is None:
        raise InputError("[data]", "no file is given", 'Add file = "...", or pass --data FILE.')
    options = {field.name: getattr(settings, field.name, None) for field in fields(ReadOptions)}
    if settings.missing:
        options["missing"] = tuple(str(value).removesuffix(".0") for value in settings.missing)
    return read_table(settings.file, ReadOptions(**options))


def records_of(
    table: Table,
    settings: DataSettings,
    model: Model,
    inputs: Mapping[str, InputSettings],
    needs_observations: bool = True,
) -> list[Record]:
    first, end = settings.rows or (0, None)
    end = len(table) if end is None else end
    if not first < end <= len(table):
        fault = f"[{first}, {end}] is not a range within the {len(table)} rows of {table.source}"
        raise InputError("[data] rows", fault, "Rows count from 0, and the end is excluded.")
    rows = slice(first, end)
    observed = np.full((end - first, len(model.channels)), np.nan)
    for index, channel in enumerate(model.channels):
        if needs_observations or table.has(channel.column):
            observed[:, index] = table.numbers(channel.column, rows)
            _check_overloads(table, channel.column, observed[:, index], first)
        if channel.is_log and (observed[:, index] <= 0).any():
            place = table.place(first + int(np.argmax(observed[:, index] <= 0)))
            remedy = 'Empty the cell, or drop scale = "log".'
            raise InputError(place, f"{channel.column} is not above zero", remedy)
    columns = {name: _complete(table, source.column, rows) for name, source in inputs.items()}
    clock = _clock(table, settings, rows) if model.uses_time else None

    records = []
    for label, members in _groups(table, settings, rows).items():
        if clock is None:
            times: Floats = np.arange(len(members)) / (settings.rate or 1.0)
        else:
            times = clock[members]
            if not model.is_static and np.isfinite(times).all():
                _check_increasing(times, table, first + members)
        with np.errstate(over="ignore"):
            model_times = times * settings.time_scale
        if not np.abs(model_times).max() < 1e100 or 0 < np.ptp(model_times) < 1e-100:
            raise InputError("[data]", "the times are out of range", "Check rate and time_scale.")
        signals = np.zeros((len(members), len(model.signals), 4))
        for index, name in enumerate(model.signals):
            base = name.rstrip("'")
            if base in inputs:
                hold = "zero" if model.is_static and name == base else inputs[base].hold
                _check_derivative(name, hold)
                values = columns[base][members]
                signals[:, index] = holds.pieces(model_times, values, hold, len(name) - len(base))
            else:
                signals[:, index, 0] = settings.constants[name]
        name = f"{table.source}, {settings.group} {label}" if settings.group else table.source
        stride = _stride(times, settings)
        records.append(
            Record(
                name,
                model_times,
                observed[members],
                signals,
                stride,
                settings.time_scale,
                settings.lowpass,
            )
        )
    return records


def time_column(table: Table, settings: DataSettings) -> str | None:
    return None if settings.rate else settings.time or table.time_column


def _clock(table: Table, settings: DataSettings, rows: slice) -> Floats | None:
    """The time of each row, or None if each record counts its own samples at a rate."""
    if settings.rate:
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


def _check_overloads(table: Table, column: str, values: Floats, first: int) -> None:
    """Instruments write about 9.9e37 for a reading that is out of range."""
    is_overload = (np.abs(values) >= 9.89e37) & (np.abs(values) <= 9.92e37)
    if is_overload.any() and np.nanmedian(np.abs(values)) < 1e30:
        row = int(np.argmax(is_overload))
        remedy = f"Empty the cell, or set missing = [{values[row]:g}] under [data]."
        raise InputError(table.place(first + row), f"{column} holds an overload code", remedy)


def _complete(table: Table, column: str, rows: slice) -> Floats:
    values = table.numbers(column, rows)
    _check_overloads(table, column, values, rows.start)
    if np.isnan(values).any():
        place = table.place(rows.start + int(np.argmax(np.isnan(values))))
        remedy = "An input is needed in every row: fill it in, or remove the row."
        raise InputError(place, f"the input {column} is missing", remedy)
    return values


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


def _check_increasing(times: Floats, table: Table, rows: Integers) -> None:
    faults = np.flatnonzero(np.diff(times) <= 0)
    if len(faults):
        before, after = times[faults[0] : faults[0] + 2]
        fault = f"time {'runs backwards' if after < before else 'stands still'}"
        remedy = 'Sort the rows by time, or split separate runs with group = "column" under [data].'
        if after == before:
            remedy = "Remove the repeated row or, if the times are rounded, give rate under [data]."
        place = table.place(int(rows[faults[0] + 1]))
        raise InputError(place, f"{fault}, from {before:.10g} to {after:.10g}", remedy)


def _check_derivative(name: str, hold: holds.Hold) -> None:
    base = name.rstrip("'")
    if len(name) - len(base) > holds.DERIVATIVES[hold]:
        remedy = "A cubic hold has two derivatives and a linear hold has one."
        raise InputError(f"[inputs] {base}", f"{name} does not exist with a {hold} hold", remedy)


def _stride(times: Floats, settings: DataSettings) -> int:
    """Noise filtered at a cut-off is independent only in samples half its period apart."""
    if settings.lowpass is None or len(times) < 2:
        return settings.every or 1
    spacing = 1 / (2 * settings.lowpass * float(np.median(np.diff(times))))
    if not 0 < spacing < len(times) / 4:
        fault = f"a cut-off of {settings.lowpass:g} leaves almost no independent samples"
        raise InputError("[data] lowpass", fault, "Give it in cycles per unit of the data's time.")
    return max(settings.every or 1, math.ceil(spacing - 0.01))
