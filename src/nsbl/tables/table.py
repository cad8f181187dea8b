"""A table of named columns, converted only when they are asked for."""

from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.errors import InputError, listing, suggest


class Table:
    def __init__(self, source: str, columns: dict[str, Any], first_line: int | None) -> None:
        self.source, self._columns, self._first_line = source, columns, first_line
        self.names = list(columns)
        self.notes: list[str] = []
        self.units: dict[str, str] = {}
        self.time_column = next((n for n in self.names if n.lower() in ("t", "time")), None)

    def __len__(self) -> int:
        return len(self._columns[self.names[0]])

    def has(self, name: str) -> bool:
        return name.casefold() in map(str.casefold, self.names)

    def find(self, name: str) -> str:
        if name in self.names:
            return name
        for known in self.names:
            if known.casefold() == name.casefold():
                return known
        remedy = f"{suggest(name, self.names)}The columns are {listing(self.names)}."
        raise InputError(self.source, f'there is no column "{name}"', remedy)

    def numbers(self, name: str, rows: slice = slice(None)) -> Floats:
        return np.array(self._columns[self.find(name)][rows], dtype=float)

    def times(self, name: str, rows: slice = slice(None)) -> Floats:
        return self.numbers(name, rows)

    def labels(self, name: str, rows: slice = slice(None)) -> list[str]:
        return [str(cell) for cell in self._columns[self.find(name)][rows]]

    def place(self, row: int) -> str:
        if self._first_line is None:
            return f"row {row}"
        return f"{self.source}, line {row + self._first_line}"
