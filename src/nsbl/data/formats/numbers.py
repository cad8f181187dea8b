"""A column's cells as numbers."""

from decimal import Decimal
from numbers import Real

import numpy as np

from nsbl.arrays import Flags, Floats
from nsbl.data.formats import spellings
from nsbl.data.formats.cells import Cells, Column, Converted, Fault, shown
from nsbl.data.formats.options import ReadOptions

_SET_DECIMAL = 'Set decimal = "," or decimal = "." under [data].'


def to_numbers(column: Column, options: ReadOptions, file_mark: str | None) -> Converted:
    cells = column.cells() if column.parsed is None else column.parsed
    values: Floats
    doubtful: set[int] = set()
    notes: tuple[str, ...] = ()
    if cells.dtype.kind in "biuf":
        with np.errstate(invalid="ignore", over="ignore"):
            values, bad = cells.astype(np.float64), np.zeros(len(cells), dtype=bool)
    elif cells.dtype.kind in "OUT":
        values, bad, texts = _stored_numbers(cells, spellings.missing_spellings(options.missing))
        mark, doubtful = _read_texts(texts, values, bad, options.decimal, file_mark)
        if mark == "," and file_mark != ",":
            notes = (f'Column "{column.name}" has decimal commas.',)
    else:
        values, bad = np.full(len(cells), np.nan), np.ones(len(cells), dtype=bool)
    for spelling in options.missing or ():
        text = str(spelling).strip()
        sentinel = spellings.number(text, ".")
        sentinel = spellings.number(text, ",") if sentinel is None else sentinel
        if sentinel is not None:
            if cells.dtype == np.float32 and abs(sentinel) <= float(np.finfo(np.float32).max):
                sentinel = float(np.float32(sentinel))
            values[values == sentinel] = np.nan

    def explain(row: int) -> Fault:
        cell = column.cells()[row]
        holds = f'column "{column.name}" holds {shown(cell)}'
        mend = (
            f"Correct it, set missing = [{shown(cell)}] under [data] if it marks a gap, "
            "or leave out a footer with rows."
        )
        if row in doubtful:
            return Fault(f"{holds}, whose mark may be decimal or separate thousands", _SET_DECIMAL)
        if np.isinf(values[row]):
            return Fault(f"{holds}, which is infinite", mend)
        if cells.dtype.kind == "c":
            return Fault(f"{holds}, which is complex", "Save the real and imaginary parts apart.")
        if isinstance(cell, str) and cell.strip()[:1] in ("<", ">"):
            return Fault(
                f"{holds}, which is a limit", "Give the number alone, and limits under [observe]."
            )
        if bad.all():
            return Fault(
                f"{holds}, which is not a number", f"Code any categories as 0 and 1. {mend}"
            )
        if isinstance(cell, str) and spellings.is_number(cell.strip()):
            return Fault(f"{holds}, which has the other decimal mark", f"{mend} {_SET_DECIMAL}")
        return Fault(f"{holds}, which is not a number", mend)

    return Converted(values, bad | np.isinf(values), explain, notes)


def _stored_numbers(cells: Cells, missing: frozenset[str]) -> tuple[Floats, Flags, dict[int, str]]:
    """Convert the cells that are numbers already, and collect the text by row."""
    values, bad = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=bool)
    texts = {}
    for row, cell in enumerate(cells):
        if isinstance(cell, str):
            if (text := cell.strip()).lower() not in missing:
                texts[row] = text
        elif isinstance(cell, Real | Decimal | np.bool_) and not isinstance(cell, np.timedelta64):
            try:
                values[row] = float(cell)
            except (OverflowError, ValueError):
                bad[row] = True
        else:
            bad[row] = cell is not None
    return values, bad, texts


def _read_texts(
    texts: dict[int, str], values: Floats, bad: Flags, chosen: str | None, file_mark: str | None
) -> tuple[str, set[int]]:
    """Fill in `values` and `bad`. Returns the decimal mark, and the rows that it leaves open."""
    has_commas = any("," in text for text in texts.values())
    own_mark = None
    if not chosen and (has_commas or file_mark == ","):
        own_mark = spellings.decimal_mark(texts.values())
    mark = chosen or own_mark or file_mark or "."
    group = "," if mark == "." else "."
    # A lone 1,234 among decimal points may be a slip. It takes a 1,234.5 to prove grouping.
    grouping_is_known = chosen is not None or any(
        group in text
        and not spellings.EITHER_WAY.fullmatch(spellings.ascii_digits(text))
        and spellings.number(text, mark) is not None
        for text in texts.values()
    )
    doubtful = set()
    for row, text in texts.items():
        if mark == "." and spellings.PLAIN_NUMBER.fullmatch(text):
            values[row] = float(text)
        elif (value := spellings.number(text, mark)) is None:
            bad[row] = True
        elif group in spellings.ascii_digits(text) and not grouping_is_known:
            bad[row] = True
            doubtful.add(row)
        else:
            values[row] = value
    return mark, doubtful
