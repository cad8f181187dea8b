"""What each format's reader hands to `Table`: cells as they were stored, and where they were."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from nsbl.arrays import Flags, Floats, Integers

Cells = NDArray[Any]


class Fault(NamedTuple):
    """An error held back until somebody asks for the row or column that has it."""

    fault: str
    remedy: str


class Converted(NamedTuple):
    """A whole column as numbers, with the cells that could not be converted marked."""

    values: Floats
    bad: Flags
    explain: Callable[[int], Fault]
    notes: tuple[str, ...] = ()


@dataclass
class Column:
    """`cells` is a function so that a long text file is only turned into strings on demand."""

    name: str
    cells: Callable[[], Cells]
    unit: str = ""
    parsed: Floats | None = None
    is_time: bool = False

    @classmethod
    def of(cls, name: str, cells: Cells, unit: str = "", is_time: bool = False) -> Self:
        return cls(name, lambda: cells, unit, is_time=is_time)


@dataclass
class Columns:
    """Columns of one length. `lines` gives each row's number in the file, where there is one."""

    columns: list[Column]
    length: int
    notes: list[str] = field(default_factory=list)
    lines: Integers | None = None
    line_word: str = "line"
    decimal: str | None = None  # the mark that the file as a whole points to
    row_faults: dict[int, Fault] = field(default_factory=dict)
    left_out: dict[str, Fault] = field(default_factory=dict)
    naming_hint: str = ""  # added to the error for a name that is not there


def text_cells(texts: list[Any]) -> Cells:
    """An array of Python objects: NumPy's own strings would all be as wide as the widest."""
    return np.fromiter(texts, dtype=object, count=len(texts))


def shown(cell: object) -> str:
    """A cell in quotes for a message, cut short and free of control characters."""
    text = str(cell).strip()
    visible = "".join(letter if letter.isprintable() else " " for letter in text[:60])
    return f'"{visible}..."' if len(text) > 60 else f'"{visible}"'


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
