"""Worksheets of xlsx, xls, xlsb and ods workbooks."""

from pathlib import Path
from typing import Any

import numpy as np

from nsbl.data.formats.cells import Column, Columns, shown, text_cells
from nsbl.data.formats.delimiters import comment_text
from nsbl.data.formats.head import HEAD_ROWS, Head
from nsbl.data.formats.isolation import isolated
from nsbl.data.formats.layout import find_layout
from nsbl.data.formats.names import matches
from nsbl.data.formats.options import ReadOptions
from nsbl.data.formats.rows import RowJudge
from nsbl.data.formats.shape import Row
from nsbl.data.formats.spellings import decimal_mark, is_value
from nsbl.errors import InputError, listing, suggest

Grid = list[list[Any]]


def choose(wanted: str, names: list[str], kind: str, source: str) -> str:
    """The worksheet, group or variable that the `sheet` setting names."""
    found = matches(wanted, names)
    if len(found) != 1:
        remedy = f"{suggest(wanted, names)}Set sheet under [data] to one of {listing(names)}."
        raise InputError(source, f"there is no single {kind} {shown(wanted)}", remedy)
    return found[0]


def read_spreadsheet(path: Path, options: ReadOptions) -> Columns:
    sheet, grid = isolated(_worksheet, path, options.sheet)
    skip = options.skip or 0
    grid = grid[skip:]
    head = Head([_texts(cells) for cells in grid[:HEAD_ROWS]], skip + 1, "row")
    for index, row in enumerate(head.rows):
        if row and (comment := comment_text(row[0])) is not None:
            head.rows[index], head.comments[index] = [], [comment, *row[1:]]
    layout = find_layout(head, options, path.name)
    judge = RowJudge(layout, "row")
    while len(grid) > layout.start:
        last = _texts(grid[-1])
        earlier = [cell for cells in grid[-50:-1] for cell in _texts(cells)] if any(last) else []
        if any(last) and not judge.is_footer(last, skip + len(grid), earlier):
            break
        grid.pop()
    width = len(layout.names)
    kept, lines = [], []
    for line, cells in enumerate(grid[layout.start :], skip + layout.start + 1):
        if isinstance(cells[0], str) and comment_text(cells[0]) is not None:
            judge.tally("Skipped {} as a comment", line)
        # A cell keeps its column whatever is beside it, so notes in the margin do no harm.
        elif judge.cells(_texts(cells[:width]), line) is not None:
            kept.append(cells)
            lines.append(line)
    units = layout.units + [""] * width
    columns = [
        Column.of(name, text_cells([cells[index] for cells in kept]), units[index])
        for index, name in enumerate(layout.names)
        if name or any(cells[index] != "" for cells in kept)
    ]
    typed = (cell.strip() for cells in kept[:HEAD_ROWS] for cell in cells if isinstance(cell, str))
    return Columns(
        columns,
        len(kept),
        [f"Read the worksheet {shown(sheet)}.", *layout.notes, *judge.notes()],
        np.array(lines, dtype=np.int64),
        "row",
        decimal_mark(typed),
        {0: layout.first_row_fault} if layout.first_row_fault else {},
        naming_hint=layout.naming_hint,
    )


def _texts(cells: list[Any]) -> Row:
    return [
        str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()
        for cell in cells
    ]


def _worksheet(path: Path, wanted: str | None) -> tuple[str, Grid]:
    from python_calamine import CalamineWorkbook

    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names = book.sheet_names
    if wanted is not None:
        names = [choose(wanted, names, "worksheet", path.name)]
    tables = {}
    for name in names:
        sheet = book.get_sheet_by_name(name)
        grid: Grid = sheet.to_python()
        if any(is_value(cell) for cells in grid[:HEAD_ROWS] for cell in _texts(cells)):
            # Empty rows at the top count, so that row numbers are those on the screen.
            top = sheet.start[0] if sheet.start else 0
            tables[name] = [[""] * len(grid[0])] * top + grid
    if not tables:
        fault = f"no rows of numbers were found in {listing(map(shown, names))}"
        raise InputError(path.name, fault, "Check that the workbook was saved with its values.")
    if len(tables) > 1:
        fault = f"several worksheets hold numbers: {listing(map(shown, tables))}"
        raise InputError(path.name, fault, f"Set sheet = {shown(next(iter(tables)))} under [data].")
    return tables.popitem()
