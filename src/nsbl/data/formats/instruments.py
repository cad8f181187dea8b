"""The text files of oscilloscopes and loggers, whose settings sit among the data."""

from collections.abc import Callable
from dataclasses import dataclass

from nsbl.data.formats.cells import Column, Columns
from nsbl.data.formats.head import Head
from nsbl.data.formats.layout import Layout
from nsbl.data.formats.numbers import to_numbers
from nsbl.data.formats.options import ReadOptions
from nsbl.data.formats.shape import Row, filled_width
from nsbl.data.formats.spellings import is_number, number

_TEKTRONIX_WIDTH = 6  # setting, value, unit, time, signal and a spacer, for each channel


@dataclass(frozen=True)
class Scope:
    """Where the data are, and what remains to be done once they are read."""

    layout: Layout
    finish: Callable[[Columns], None]


def recognise(head: Head) -> Scope | None:
    if len(head.rows) < 3:
        return None
    return _rigol(head.rows) or _tektronix(head.rows) or _campbell(head.rows)


def _campbell(rows: list[Row]) -> Scope | None:
    """TOA5: a line about the logger, and then the names, the units and how each was processed."""
    marked = next((index for index, row in enumerate(rows) if row[:1] == ["TOA5"]), len(rows))
    top = next((index for index in range(marked + 1, len(rows)) if filled_width(rows[index])), None)
    if top is None or len(rows) < top + 3:
        return None
    names = rows[top][: filled_width(rows[top])]
    units = ["" if unit in ("TS", "RN") else unit for unit in rows[top + 1]]
    layout = Layout(top + 3, names, units, has_clock=names[0] in ("TIMESTAMP", "RECORD"))
    return Scope(layout, lambda contents: contents.notes.append("Campbell TOA5 file."))


def _rigol(rows: list[Row]) -> Scope | None:
    names, units = rows[0][: filled_width(rows[0])], rows[1]
    width = len(names) - 2
    if width < 2 or [name.lower() for name in names[width:]] != ["start", "increment"]:
        return None
    base = [number(cell.replace(",", "."), ".") for cell in units[width : width + 2]]
    if len(base) < 2 or is_number(units[0]):
        return None
    start, step = base
    if start is None or step is None:
        return None

    def finish(contents: Columns) -> None:
        # The sample numbers, unlike a count of rows, stay right when rows were deleted.
        samples = to_numbers(contents.columns[0], ReadOptions(), contents.decimal)
        for row in samples.bad.nonzero()[0].tolist():
            contents.row_faults.setdefault(row, samples.explain(row))
        contents.columns.insert(0, Column.of("time", start + step * samples.values, "s", True))
        contents.notes.append(f"Rigol file: time starts at {start:g} s, in steps of {step:g} s.")

    return Scope(Layout(2, names[:width], ["", *units[1:width]], has_clock=True), finish)


def _tektronix(rows: list[Row]) -> Scope | None:
    first = rows[0]
    if len(first) < 5 or first[0].lower() != "record length" or not is_number(first[3]):
        return None
    width = max(filled_width(first), 5)
    names, units, kept = [""] * width, [""] * width, []
    for left in range(0, width - 4, _TEKTRONIX_WIDTH):
        settings = {row[left]: row[left + 1] for row in rows if len(row) > left + 1}
        channel = settings.get("Source") or f"CH{left // _TEKTRONIX_WIDTH + 1}"
        names[left + 3 : left + 5] = f"{channel} time" if left else "time", channel
        units[left + 3] = settings.get("Horizontal Units", "s")
        units[left + 4] = settings.get("Vertical Units", "")
        kept += [left + 3, left + 4]

    def finish(contents: Columns) -> None:
        contents.columns = [contents.columns[index] for index in kept]
        contents.columns[0].is_time = True
        contents.notes.append("Tektronix file: the settings beside the data are left out.")

    return Scope(Layout(0, names, units, has_clock=True), finish)
