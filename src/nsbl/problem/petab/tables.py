"""PEtab's tables, with every cell kept as text."""

import csv
import difflib
import io
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from nsbl import limits
from nsbl.data.formats.encoding import to_utf8
from nsbl.data.formats.names import tidy
from nsbl.errors import InputError, listing, suggest

IDENTIFIER = r"[A-Za-z_][A-Za-z0-9_]*"
_OPTIONAL = (
    *("lowerBound", "upperBound", "nominalValue", "objectivePriorType", "objectivePriorParameters"),
    *("conditionName", "observableTransformation", "noiseDistribution"),
    *("preequilibrationConditionId", "observableParameters", "noiseParameters"),
    *("priorDistribution", "priorParameters", "observablePlaceholders", "noisePlaceholders"),
    "experimentId",
)
_OTHERS = ("experimentName", "initializationPriorParameters")  # alike, and yet not misspelt
_ALIKE = 0.85
Value = float | str  # a number, or the name of a parameter


@dataclass(frozen=True)
class Row:
    place: str
    cells: dict[str, str]

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")

    def choice(self, column: str, options: Sequence[str], default: str = "") -> str:
        if (text := self[column] or default) not in options:
            remedy = f"{suggest(text, options)}Give one of {listing(options)}."
            raise InputError(self.place, f'the {column} "{text[:60]}" is not supported', remedy)
        return text

    def values(self, column: str) -> list[Value]:
        """Of a cell that may list several, with semicolons between them."""
        found: list[Value] = []
        for text in (part.strip() for part in self[column].split(";") if self[column]):
            try:
                found.append(float(text.replace("−", "-")))
            except ValueError:
                if not re.fullmatch(IDENTIFIER, text):
                    fault = f'the {column} "{text[:60]}" is neither a number nor a name'
                    raise InputError(self.place, fault, "Write numbers as 1234.5.") from None
                found.append(text)
        return found

    def number(self, column: str, default: float | None = None) -> float:
        match self.values(column):
            case [float(number)] if not math.isnan(number):
                return number
            case [] if default is not None:
                return default
        fault = f'the {column} "{self[column][:60]}" is not a number'
        raise InputError(
            self.place, fault if self[column] else f"the {column} is empty", "Give one."
        )


def read_rows(path: Path, required: Sequence[str], may_be_empty: bool) -> Iterator[Row]:
    """PEtab asks for tabs. A spreadsheet may have saved commas or semicolons in their place."""
    if path.stat().st_size > limits.DATA_FILE_BYTES:
        raise InputError(path.name, "it is too large to be a table of PEtab", "Check the file.")
    text = to_utf8(path.read_bytes(), None, path.name, []).decode()
    text = re.sub(r"\Asep=.\n", "\n", text)
    head = text.lstrip().partition("\n")[0]
    delimiter = next((mark for mark in "\t;," if mark in head), "\t")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True)
    try:
        lines = [(reader.line_num, [*map(tidy, row)]) for row in reader if "".join(row).strip()]
    except csv.Error as error:
        place = f"{path.name}, line {reader.line_num}"
        raise InputError(place, f"it cannot be read ({error})", "Check its quotes.") from None
    spellings = {name.casefold(): name for name in (*required, *_OPTIONAL)}
    names = [spellings.get(name.casefold(), name) for name in (lines[0][1] if lines else ())]
    for name in (name for name in required if name not in names):
        remedy = f"{suggest(name, names)}Its first line must name the columns, with tabs between."
        raise InputError(path.name, f"there is no column {name}", remedy)
    absent = [name for name in _OPTIONAL if name not in names and required[0] != "conditionId"]
    for name in (name for name in names if name not in (*spellings.values(), *_OTHERS)):
        for meant in difflib.get_close_matches(name, absent, 1, _ALIKE):
            raise InputError(
                path.name,
                f'the column "{name}" would be ignored',
                f"Name it {meant}, or unlike that.",
            )
    for name in (name for name in names if name and names.count(name) > 1):
        raise InputError(path.name, f"there are two columns {name}", "Remove one.")
    if len(lines) < 2 and not may_be_empty:
        raise InputError(path.name, "the table has no rows", "Fill it in.")
    for number, texts in lines[1:]:
        place, pairs = f"{path.name}, line {number}", list(itertools.zip_longest(names, texts))
        if any(text and not name for name, text in pairs):
            raise InputError(place, "a cell lies under no column's name", "Check the row's tabs.")
        cells = {name: text or "" for name, text in pairs if name}
        yield Row(place, {name: "" if _is_empty(x) else x for name, x in cells.items()})


def _is_empty(cell: str) -> bool:
    """As R, pandas and spreadsheets write it. Na is sodium."""
    return cell.lower() == "nan" or cell in (
        "NA",
        "N/A",
        "n/a",
        "#N/A",
        "<NA>",
        "NULL",
        "null",
        "None",
    )


def by_name(rows: Sequence[Row], column: str) -> dict[str, Row]:
    found: dict[str, Row] = {}
    for row in rows:
        if not (name := row[column]):
            raise InputError(row.place, f"the {column} is empty", "Give it.")
        if column != "conditionId" and not re.fullmatch(IDENTIFIER, name):
            remedy = "Use letters, digits and _, and start with a letter."
            raise InputError(row.place, f'"{name[:60]}" cannot be a {column}', remedy)
        if found.setdefault(name, row).cells != row.cells:
            fault = f"{name} is already defined, in {found[name].place}"
            raise InputError(row.place, fault, "Remove one of the two.")
    return found
