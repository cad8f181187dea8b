"""The columns of a regular body of text; a long one by way of pandas' C parser."""

import contextlib
import csv
import io
import warnings
from functools import cache, partial
from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.data.formats import spellings
from nsbl.data.formats.body import SEPARATOR, Body
from nsbl.data.formats.cells import Cells, Column, Columns, Fault, text_cells
from nsbl.data.formats.layout import Layout

_SWAP_MARKS = bytes.maketrans(b",.", b".,")
_SAMPLE_BYTES = 65_536
_BYTES_WORTH_PANDAS = 2_000_000  # a smaller file is read before pandas would have loaded


def parse_body(
    body: Body, layout: Layout, faults: dict[int, Fault], decimal: str | None
) -> Columns:
    """`faults` are by line number. `decimal` is the mark, if the user or the file declares it."""
    width = len(layout.names)
    cut = body.text.find(b"\n", _SAMPLE_BYTES)
    lines = body.text[:cut].decode().split("\n")
    sample = [[cell.strip() for cell in line.split(SEPARATOR)] for line in lines]
    decimal = decimal or spellings.decimal_mark(cell for row in sample for cell in row)
    numeric = [
        index
        for index, cells in enumerate(zip(*sample[:20], strict=True))
        if all(spellings.is_number(cell) or cell.lower() in spellings.MISSING for cell in cells)
    ]
    parsed = _floats(body, width, numeric, decimal) if len(body.lines) and numeric else {}
    units = layout.units + [""] * width
    columns = [
        Column(name, cache(partial(_strings, body, width, index)), units[index], parsed.get(index))
        for index, name in enumerate(layout.names)
    ]
    rows = np.searchsorted(body.lines, list(faults)).tolist()
    contents = Columns(columns, len(body.lines), lines=body.lines, decimal=decimal)
    contents.row_faults = dict(zip(rows, faults.values(), strict=True))
    if layout.first_row_fault:
        contents.row_faults[0] = layout.first_row_fault
    contents.naming_hint = layout.naming_hint
    if decimal == ",":
        contents.notes.append("The decimal mark is a comma.")
    return contents


def _read(text: bytes, width: int, **settings: Any) -> Any:
    import pandas as pd

    # From version 3.1 on, floats are correctly rounded without being asked.
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
        settings["float_precision"] = "round_trip"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        return pd.read_csv(
            io.BytesIO(text),
            sep=SEPARATOR,
            header=None,
            names=range(width),
            index_col=False,
            quoting=csv.QUOTE_NONE,
            skip_blank_lines=False,
            skipinitialspace=True,
            keep_default_na=False,
            **settings,
        )


def _floats(body: Body, width: int, wanted: list[int], decimal: str | None) -> dict[int, Floats]:
    """Those of the wanted columns that hold nothing but plain numbers and missing values."""
    text = body.text.translate(_SWAP_MARKS) if decimal == "," else body.text
    if len(text) < _BYTES_WORTH_PANDAS:
        return _plain_floats(text, width, wanted)
    missing = {case(word) for word in spellings.MISSING for case in (str.lower, str.upper)}
    try:
        frame = _read(
            text,
            width,
            usecols=wanted,
            na_values=[*missing, "NaN", "None"],
        )
    except (ValueError, OverflowError):
        return {}  # the cells are then converted one by one, which finds the culprit
    return {
        index: frame[index].to_numpy(dtype=np.float64)
        for index in wanted
        if frame[index].dtype.kind in "iuf" and len(frame) == len(body.lines)
    }


def _plain_floats(text: bytes, width: int, wanted: list[int]) -> dict[int, Floats]:
    cells, found = text.replace(b"\n", SEPARATOR.encode()).split(SEPARATOR.encode())[:-1], {}
    for index in wanted:
        column = cells[index::width]
        if not b"".join(column).translate(None, b"0123456789+-.eE "):
            with contextlib.suppress(ValueError):
                found[index] = np.array([float(cell or "nan") for cell in column])
    return found


def _strings(body: Body, width: int, index: int) -> Cells:
    if width == 1 or len(body.text) < _BYTES_WORTH_PANDAS:
        lines = body.text.decode().split("\n")[:-1]
        return text_cells([line.split(SEPARATOR)[index] for line in lines])
    frame = _read(body.text, width, usecols=[index], dtype=object, na_filter=False)
    return np.asarray(frame[index], dtype=object)
