"""The tables under [tables], each of which becomes a function."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nsbl import limits
from nsbl.arrays import Floats
from nsbl.data.formats import ReadOptions, read_table
from nsbl.equations.language.expression import Table
from nsbl.equations.language.parser import BUILT_IN, NAME
from nsbl.errors import InputError
from nsbl.problem.paths import resolved
from nsbl.problem.schema import TableSettings, as_table, checked


def read_tables(section: Any, folder: Path) -> dict[str, Table]:
    return {
        name: _table(name, entry, folder) for name, entry in as_table(section, "[tables]").items()
    }


def _table(name: str, entry: Any, folder: Path) -> Table:
    place = f"[tables] {name}"
    if name in BUILT_IN or not re.fullmatch(NAME, name):
        remedy = "Use letters, digits and _, and no function's name."
        raise InputError(place, f'"{name}" cannot name a table', remedy)
    if isinstance(entry, Mapping):
        entry = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in entry.items()}
    settings = checked(TableSettings, entry, place)
    if {isinstance(settings.x, str), isinstance(settings.y, str)} != {settings.file is not None}:
        remedy = (
            'Write { file = "f.csv", x = "column", y = "column" }, or { x = [...], y = [...] }.'
        )
        raise InputError(place, "x and y are columns of a file, or else lists of numbers", remedy)
    x, y = (
        _from_file(settings, folder, place)
        if settings.file
        else map(np.array, (settings.x, settings.y))
    )
    if len(x) != len(y) or not 2 <= len(x) <= limits.TABLE_POINTS:
        remedy = f"Give as many of each, from 2 to {limits.TABLE_POINTS}."
        raise InputError(place, f"it has {len(x)} values of x and {len(y)} of y", remedy)
    if np.all(np.diff(x) < 0):  # as a battery's is, when it was measured on the way down
        x, y = x[::-1], y[::-1]
    for k in np.flatnonzero(np.diff(x) <= 0):
        fault = f"x does not rise: point {k + 2} is {x[k + 1]:g}, after {x[k]:g}"
        raise InputError(place, fault, "Sort the points, and give each x once.")
    return Table(tuple(x.tolist()), tuple(y.tolist()))


def _from_file(settings: TableSettings, folder: Path, place: str) -> list[Floats]:
    table = read_table(resolved(folder, settings.file, f"{place} file"), ReadOptions())
    columns = [table.numbers(str(column)) for column in (settings.x, settings.y)]
    for row in np.flatnonzero(~np.isfinite(columns).all(axis=0)):
        fault = "a point of the table is missing"
        raise InputError(table.place(int(row)), fault, "Fill it in, or remove the row.")
    return columns
