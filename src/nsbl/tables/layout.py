"""Where the names, the units and the data are among the first rows of a file or a worksheet."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from nsbl.errors import InputError
from nsbl.tables.contents import Fault, counted, shown
from nsbl.tables.names import is_time_name, is_unit
from nsbl.tables.options import ReadOptions
from nsbl.tables.shape import Row, filled_width, find_shape
from nsbl.tables.spellings import is_value, missing_spellings

HEAD_ROWS = 1000
_LIKE_A_NUMBER = re.compile(r"\W?[-+]?[.,]?\d\S*")
_RULE = re.compile(r"[-=_*+:| ]{3,}")


@dataclass
class Head:
    """The first rows. A comment is an empty row, whose cells are kept in `comments`."""

    rows: list[Row]
    first_line: int
    line_word: str = "line"
    comments: dict[int, Row] = field(default_factory=dict)
    # In a table laid out with spaces, splits a row again to give a wanted number of names.
    resplit: Callable[[int, int], Row] | None = None

    def place(self, index: int) -> str:
        return f"{self.line_word} {self.first_line + index}"

    def names(self, index: int, width: int) -> Row | None:
        """The row's cells, if they could name `width` columns."""
        if self.resplit:
            row = self.resplit(index, width)
            return row if len(row) == width else None
        row = self.comments.get(index, self.rows[index])
        named = [bool(cell) for cell in row[:width]]
        # The first name is blank over a frame's index. All others are blank beside a title.
        enough = 2 * sum(named) > width or (width == 2 and named == [False, True])
        return row if len(row) >= width and enough else None


@dataclass
class Layout:
    """`start` is the index of the first row of data."""

    start: int
    names: list[str]
    units: list[str] = field(default_factory=list)
    has_clock: bool = False  # rows carry their own time, so an empty row is not a lost sample
    notes: list[str] = field(default_factory=list)
    first_row_fault: Fault | None = None
    naming_hint: str = ""


def find_layout(head: Head, options: ReadOptions, source: str) -> Layout:
    missing = missing_spellings(options.missing)
    shape = find_shape(head.rows, missing)
    if shape is None:
        remedy = "Check that it holds a table. Otherwise set delimiter or skip under [data]."
        raise InputError(source, "no rows of numbers were found", remedy)
    # Rows that are cut short, damaged or all missing are still data, and never a preamble.
    start, above = shape.first, [i for i in range(shape.first) if any(head.rows[i])]
    while above and _is_damaged_data(head.rows[above[-1]], shape.width, missing):
        start = above.pop()
    header = None if options.header is False else _header(head, above, shape.width, options)
    if header is None and options.header:
        header, start = start, start + 1
    elif header is None and options.header is None:
        header = _commented_header(head, above, start, shape.width)
    if header is None:
        layout = _without_header(head, above, start, shape.widest, options)
    else:
        layout = _with_header(head, above, header, start, shape.width)
    doubted = head.rows[layout.start] if layout.start < shape.first else []
    if header is None and any(cell.lower() not in missing for cell in doubted):
        skip = head.first_line + shape.first - 1
        layout.first_row_fault = Fault(
            f"{shown(' '.join(doubted))} may be a damaged row of data, a header or a preamble",
            f"Correct it, or set header = true or skip = {skip} under [data].",
        )
    names = options.columns or layout.names
    timed = shape.counts_up or any(map(is_time_name, names))
    layout.has_clock = timed and len(layout.names) > 1
    if skipped := head.first_line - 1 + (layout.start if header is None else header):
        layout.notes.insert(0, f"Skipped {counted(skipped, head.line_word)} above the table.")
    return layout


def _is_rule(row: Row) -> bool:
    return all(_RULE.fullmatch(cell) for cell in row if cell) and row != ["---"]


def _is_damaged_data(row: Row, width: int, missing: frozenset[str]) -> bool:
    cells = [cell for cell in row if cell.lower() not in missing]
    if _is_rule(row) or any(map(is_time_name, cells)):
        return False
    if all(_LIKE_A_NUMBER.fullmatch(cell) for cell in cells):
        return True
    values = sum(map(is_value, cells))
    return bool(values) and (is_value(row[0]) or len(row) == width or filled_width(row) == width)


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row if cell and cell != "-"]
    if not cells or any(map(is_time_name, cells)):
        return False
    return 2 * sum(map(is_unit, cells)) >= len(cells)


def _header(head: Head, above: list[int], width: int, options: ReadOptions) -> int | None:
    above = [index for index in above if not _is_rule(head.rows[index])]
    if not above:
        return None
    if options.skip is not None and (options.header or head.names(above[0], width)):
        return above[0]
    nearest = head.names(above[-1], width)
    if len(above) > 1 and (upper := head.names(above[-2], width)):
        lower = head.rows[above[-1]]
        # Neither units, a remark nor the same word in every column make a header.
        if above[-1] == above[-2] + 1 and _is_units(lower):
            return above[-2]
        if (not nearest and not head.resplit) or (width > 1 and len(set(lower)) == 1):
            return above[-2]
        if nearest and any(map(is_time_name, upper[:1])) and not any(map(is_time_name, lower)):
            return above[-2] if above[-1] == above[-2] + 1 and width > 1 else above[-1]
    return above[-1] if nearest else None


def _commented_header(head: Head, above: list[int], start: int, width: int) -> int | None:
    """NumPy's savetxt, among others, writes the names in the last comment."""
    comments = [i for i in head.comments if max(above, default=-1) < i < start]
    comments = [index for index in comments if not _is_rule(head.comments[index])]
    if len(comments) > 1 and _is_units(head.comments[comments[-1]]):
        comments = comments[:-1] if head.names(comments[-2], width) else comments
    names = head.names(comments[-1], width) if comments else None
    if names and filled_width(names) == width and not any(map(is_value, names)):
        return comments[-1]
    return None


def _with_header(head: Head, above: list[int], header: int, start: int, width: int) -> Layout:
    names = head.names(header, width) or head.rows[header]
    width = max(width, filled_width(names))
    layout = Layout(start, [*names, *[""] * width][:width])
    layout.notes.append(f"The names are on {head.place(header)}.")
    if header and header not in head.comments:
        layout.naming_hint = (
            f"If the names are not those on {head.place(header)}, set skip under [data]."
        )
    below = [index for index in above if index > header and not _is_rule(head.rows[index])]
    if below and _is_units(head.rows[below[0]]):
        units = head.rows[below[0]]
        if not head.resplit or len(units) == width:
            layout.units = [unit.strip("()[] ") if unit != "-" else "" for unit in units]
        layout.notes.append(f"The units are on {head.place(below.pop(0))}.")
    if below:
        layout.start = below[0]
    elif width == 1 and not layout.units and max(above, default=header) <= header:
        layout.start = header + 1  # blank lines here are missing samples
    return layout


def _without_header(
    head: Head, above: list[int], start: int, width: int, options: ReadOptions
) -> Layout:
    layout = Layout(start, [""] * width, notes=["There is no header."])
    layout.naming_hint = "No header was found: name the columns with columns = [...] under [data]."
    if above and options.skip is not None:
        layout.start = above[0]
    elif above and options.header is False and head.names(above[-1], width):
        layout.start = above[-1]
    elif above and (count := filled_width(head.rows[above[-1]])) != width:
        layout.naming_hint += (
            f" Note that {head.place(above[-1])} has {counted(count, 'cell')} and the data have "
            f"{width}, as happens when commas both separate columns and mark decimals."
        )
    return layout
