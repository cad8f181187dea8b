"""LabVIEW measurement files: a file header, then segments with a header and rows each."""

import re
from dataclasses import dataclass

import numpy as np

from nsbl.arrays import Floats
from nsbl.data.formats.body import Body, line_at, read_body
from nsbl.data.formats.cells import Column, Columns
from nsbl.data.formats.delimiters import split
from nsbl.data.formats.layout import Layout
from nsbl.data.formats.options import ReadOptions
from nsbl.data.formats.parsing import parse_body
from nsbl.data.formats.rows import RowJudge
from nsbl.data.formats.shape import Row, filled_width
from nsbl.data.formats.spellings import number
from nsbl.errors import InputError

SIGNATURE = b"LabVIEW Measurement"
_NAMES_LINE = re.compile(rb"\nX_Value[\t,]")
_NEXT_HEADER = re.compile(rb"\n(?:Channels[\t,]|Notes[\t,]|\*\*\*Start_Special)")
_EXPORT = "Save it again from LabVIEW, or export it as CSV."


@dataclass
class _Segment:
    settings: dict[str, Row]
    body: Body


class _LvmJudge(RowJudge):
    """LabVIEW leaves off the last cell, the comment, wherever there is none."""

    def cells(self, row: Row, line: int) -> Row | None:
        short = len(row) == len(self.layout.names) - 1 and self.layout.names[-1] == "Comment"
        return super().cells([*row, ""] if short and len(row) > 1 else row, line)


def read_lvm(text: bytes, options: ReadOptions, source: str) -> Columns:
    starts = [found.start() + 1 for found in _NAMES_LINE.finditer(text)]
    if not starts:
        raise InputError(source, "the LabVIEW file has no line of names (X_Value ...)", _EXPORT)
    delimiter = chr(text[starts[0] + len("X_Value")])
    names = split(line_at(text, starts[0])[0], delimiter)
    layout = Layout(0, names[: filled_width(names)])
    judge = _LvmJudge(layout)
    segments: list[_Segment] = []
    end, line = 0, 1
    for start, limit in zip(starts, [*starts[1:], len(text)], strict=True):
        header = [split(each, delimiter) for each in text[end:start].decode().split("\n")]
        settings = {row[0]: row for row in header if row}
        own_names, offset = line_at(text, start)
        line += text.count(b"\n", end, offset)
        if split(own_names, delimiter) != names:
            fault = "this segment has other channels than the first"
            raise InputError(f"{source}, line {line - 1}", fault, "Save each in a file of its own.")
        following = _NEXT_HEADER.search(text, offset - 1, limit) if limit < len(text) else None
        end = following.start() + 1 if following else limit
        segments.append(_Segment(settings, read_body(text[offset:end], 0, line, delimiter, judge)))
        line += text.count(b"\n", offset, end)

    first = segments[0].settings
    layout.units = ["", *first.get("Y_Unit_Label", [])[1:]]
    declared = "".join(first.get("Decimal_Separator", [])[1:2])
    body = Body(
        b"".join(segment.body.text for segment in segments),
        np.concatenate([segment.body.lines for segment in segments]),
    )
    decimal = options.decimal or (declared if declared in (".", ",") else None)
    contents = parse_body(body, layout, judge.faults, decimal)
    contents.notes[:0] = ["This is a LabVIEW measurement file.", *layout.notes, *judge.notes()]
    _add_time(contents, segments)
    if len(segments) > 1:
        counts = [len(segment.body.lines) for segment in segments]
        contents.columns.append(Column.of("segment", np.repeat(np.arange(len(counts)) + 1, counts)))
        contents.notes.append(f'Its {len(counts)} segments are numbered in the column "segment".')
    return contents


def _add_time(contents: Columns, segments: list[_Segment]) -> None:
    settings = segments[0].settings
    is_time = settings.get("X_Dimension", ["", "Time"])[1:2] == ["Time"]
    if settings.get("X_Columns", [])[1:2] != ["No"]:
        contents.columns[0].is_time = is_time
        contents.columns[0].unit = "s" if is_time else ""
        for column, channel in zip(contents.columns[1:], contents.columns[2:], strict=False):
            if column.name == "X_Value":
                column.name = f"{channel.name} X_Value"
        return
    del contents.columns[0]
    pieces = [_time_base(segment) for segment in segments]
    known = [piece for piece in pieces if piece is not None]
    if len(known) < len(pieces):
        contents.notes.append("The channels do not share one X0 and Delta_X, so there is no time.")
        return
    name, unit = ("time", "s") if is_time else ("X_Value", "")
    contents.columns.insert(0, Column.of(name, np.concatenate(known), unit, is_time))
    contents.notes.append(f'The column "{name}" is built from X0 and Delta_X.')


def _time_base(segment: _Segment) -> Floats | None:
    starts, steps = (
        {number(cell.replace(",", "."), ".") for cell in segment.settings.get(key, [])[1:] if cell}
        for key in ("X0", "Delta_X")
    )
    if len(starts) != 1 or len(steps) != 1:
        return None
    start, step = starts.pop(), steps.pop()
    if start is None or step is None:
        return None
    return start + step * np.arange(len(segment.body.lines), dtype=np.float64)
