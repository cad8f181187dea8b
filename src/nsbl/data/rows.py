"""The rows of one run, as a table holds them, wide or long."""

import unicodedata
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from nsbl.arrays import Floats, Integers
from nsbl.data.formats import Table
from nsbl.data.settings import DataSettings, InputSettings
from nsbl.equations.model import Channel
from nsbl.errors import InputError, listing, suggest


@dataclass(frozen=True)
class Rows:
    places: Integers  # in the table
    times: Floats  # in the data's unit
    observed: Floats
    inputs: dict[str, Floats]  # NaN where a row has no value
    is_listed: Floats  # like `observed`: 1 where the table has a cell for the reading, even empty

    def at(self, chosen: Integers) -> "Rows":
        inputs = {name: values[chosen] for name, values in self.inputs.items()}
        parts = (self.places[chosen], self.times[chosen], self.observed[chosen])
        return Rows(*parts, inputs, self.is_listed[chosen])


class Series:
    """A table's series by name: its columns and, if it is long, the names in its channel column."""

    def __init__(self, table: Table, settings: DataSettings, rows: slice) -> None:
        self.table, self.settings, self.rows = table, settings, rows
        if bool(settings.channel) != bool(settings.value):
            remedy = "Give the column of the readings' names and that of their numbers."
            raise InputError("[data]", "a long table needs both channel and value", remedy)
        self.labels = np.array(table.labels(settings.channel, rows) if settings.channel else [])
        if settings.value:
            self.values = table.numbers(settings.value, rows)
            if (is_nameless := (self.labels == "") & ~np.isnan(self.values)).any():
                fault = f"the column {settings.channel} is empty"
                place = table.place(rows.start + int(np.argmax(is_nameless)))
                raise InputError(place, fault, "Name the reading in every row that has one.")

    def check_labels(self, wanted: Collection[str]) -> None:
        """A name that is not wanted is left out, unless it is a wanted one, spelt otherwise."""
        spellings = {_spelling(name): name for name in wanted}
        others = [
            name for name in dict.fromkeys(self.labels.tolist()) if name and name not in wanted
        ]
        for name in (name for name in others if _spelling(name) in spellings):
            remedy = f'Spell it "{spellings[_spelling(name)]}" throughout.'
            raise InputError(
                self.place(np.argmax(self.labels == name)), f'"{name}" would be left out', remedy
            )
        if others:
            self.table.notes.append(f"The rows that name {listing(others)} are not used.")

    def is_stacked(self, name: str) -> bool:
        return bool(self.settings.channel) and name in self.labels

    def has(self, name: str) -> bool:
        return self.is_stacked(name) or self.table.has(name)

    def numbers(self, name: str) -> Floats:
        if self.settings.channel and not self.has(name):
            names = [label for label in dict.fromkeys(self.labels.tolist()) if label]
            remedy = f"{suggest(name, names)}It holds {listing(names)}."
            fault = f'the column {self.settings.channel} never names "{name}"'
            raise InputError(self.table.source, fault, remedy)
        if self.is_stacked(name):
            values = np.where(self.labels == name, self.values, np.nan)
        else:
            values = self.table.numbers(name, self.rows)
        # Instruments write about 9.9e37 for a reading that is out of range.
        is_overload = (np.abs(values) >= 9.89e37) & (np.abs(values) <= 9.92e37)
        if is_overload.any() and np.nanmedian(np.abs(values)) < 1e30:
            row = int(np.argmax(is_overload))
            remedy = f"Empty the cell, or set missing = [{values[row]:g}] under [data]."
            raise InputError(self.place(row), f"{name} holds an overload code", remedy)
        return values

    def place(self, row: int | np.integer) -> str:
        return self.table.place(self.rows.start + int(row))

    def readings(self, channel: Channel) -> Floats:
        return checked_readings(channel, self.numbers(channel.column), self.place)

    def listed(self, name: str) -> Floats:
        count = self.rows.stop - self.rows.start
        return (self.labels == name).astype(float) if self.is_stacked(name) else np.ones(count)


def checked_readings(channel: Channel, values: Floats, place: Callable[[int], str]) -> Floats:
    name = channel.column
    if channel.is_log and (values <= 0).any():
        remedy = 'Empty the cell, or drop scale = "log".'
        raise InputError(place(int(np.argmax(values <= 0))), f"{name} is not above zero", remedy)
    if channel.is_count and (is_bad := (values < 0) | (values % 1 > 0)).any():
        value = values[row := int(np.argmax(is_bad))]
        fault = f"{name} is {value:.12g}, but a count is a whole number from 0"
        remedy = "Give the raw counts, and put any factor into the value under [observe]."
        if value < 0:
            remedy = "Empty the cell, or add the correction to the row that it corrects."
        raise InputError(place(row), fault, remedy)
    return values


def input_values(table: Table, source: InputSettings, rows: slice) -> Floats:
    """An input's column, with a number for each word if it has `levels`."""
    if not source.levels:
        return table.numbers(source.column, rows)
    levels = dict.fromkeys(("", ".", "NA"), np.nan) | source.levels
    labels = table.labels(source.column, rows)
    for row, label in enumerate(labels):
        if label not in levels:
            remedy = f"{suggest(label, source.levels)}Its levels are {listing(source.levels)}."
            fault = f'{source.column} has no number for "{label[:60]}"'
            raise InputError(table.place(rows.start + row), fault, remedy)
    return np.array([levels[label] for label in labels])


def check_impulses(rows: Rows, table: Table, impulses: Collection[str]) -> None:
    """A table that was stacked or joined repeats a dose on each of its readings."""
    for name in impulses:
        given = np.flatnonzero(np.nan_to_num(rows.inputs[name]))
        given = given[np.argsort(rows.times[given], kind="stable")]
        is_copy = (np.diff(rows.times[given]) == 0) & (np.diff(rows.inputs[name][given]) == 0)
        if is_copy.any():
            row = given[1:][is_copy][0]
            fault = f"the impulse {name} of {rows.inputs[name][row]:g} stands twice at this time"
            remedy = "Keep it on one row and empty the others. If there were two, give their sum."
            raise InputError(table.place(int(rows.places[row])), fault, remedy)


def widened(rows: Rows, inputs: Mapping[str, InputSettings]) -> Rows:
    """A long table in order of time, with what was read together on one row.

    A second reading of a channel begins a new row, and so does whatever follows an impulse.
    """
    rows = rows.at(np.argsort(rows.times, kind="stable"))
    cells = np.column_stack([rows.observed, *rows.inputs.values()])
    width = rows.observed.shape[1]
    is_impulse = np.array([False] * width + [inputs[n].hold == "impulse" for n in rows.inputs])
    is_single = is_impulse | (np.arange(cells.shape[1]) < width)
    cells[(cells == 0) & is_impulse] = np.nan
    firsts: list[int] = []
    listed = rows.is_listed.copy()
    for index, row in enumerate(cells):
        if firsts and rows.times[firsts[-1]] == rows.times[index]:
            last = cells[firsts[-1]]
            clashes = ~np.isnan(last) & ~np.isnan(row) & (is_single | (last != row))
            is_after = not (np.isnan(last[is_impulse]).all() or np.isnan(row[is_single]).all())
            if not clashes.any() and not is_after:
                np.copyto(last, row, where=np.isnan(last))
                listed[firsts[-1]] = np.maximum(listed[firsts[-1]], listed[index])
                continue
        firsts.append(index)
    merged = dict(zip(rows.inputs, cells[:, width:].T, strict=True))
    return Rows(rows.places, rows.times, cells[:, :width], merged, listed).at(np.array(firsts))


def _spelling(name: str) -> str:
    """Signs and primes stay: CD4+ is not CD4-."""
    return unicodedata.normalize("NFKC", name).casefold().strip(" .,;:*`")
