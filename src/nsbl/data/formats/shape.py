"""What the rows of data look like, among the first rows of a file or a worksheet."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import median_high

from nsbl.data.formats.spellings import is_value, number

Row = list[str]


@dataclass(frozen=True)
class TableShape:
    """`first` is the first row that is beyond doubt one of data."""

    first: int
    width: int  # of a typical row, without empty cells at its end
    widest: int
    counts_up: bool  # the first column rises, as times and sample numbers do


def filled_width(row: Row) -> int:
    width = len(row)
    while width and not row[width - 1]:
        width -= 1
    return width


def find_shape(rows: list[Row], missing: frozenset[str]) -> TableShape | None:
    """None if no row holds a number or a time."""
    values = [{at for at, cell in enumerate(row) if is_value(cell)} for row in rows]
    words = [
        frozenset(at for at, cell in enumerate(row) if cell.lower() not in missing) - found
        for row, found in zip(rows, values, strict=True)
    ]
    kinds: dict[tuple[int, frozenset[int]], list[int]] = defaultdict(list)
    for index, row in enumerate(rows):
        if values[index]:
            kinds[len(row), words[index]].append(index)
    if not kinds:
        return None

    headings = [
        at for at in range(len(rows) - 1) if words[at] and not values[at] and values[at + 1]
    ]

    def weight(index: int) -> float:
        # Settings in a preamble hold numbers too, but come early and among words.
        count = len(values[index])
        if count == 1 and 0 in words[index] and headings and index < headings[-1]:
            return 1 / len(rows)
        return count**2 / (count + len(words[index])) * (1 + index / len(rows))

    typical = max(kinds.values(), key=lambda indices: sum(map(weight, indices)))
    numeric = set().union(*(values[index] for index in typical))
    reach = max(numeric)
    data = [
        index
        for index, row in enumerate(rows)
        if len(row) > reach and values[index] & numeric and not words[index] & numeric
    ]
    width = median_high(filled_width(rows[index]) for index in typical)
    data = _below_settings(rows, data, words, width)
    length = len(rows[typical[0]])
    widest = max(filled_width(rows[index]) for index in data if len(rows[index]) <= length)
    return TableShape(data[0], width, widest, _counts_up([rows[index][0] for index in data]))


def _below_settings(
    rows: list[Row], data: list[int], words: list[frozenset[int]], width: int
) -> list[int]:
    """A setting such as `Rate,1000` passes for data where the first column holds labels."""
    keys = set()
    for index in range(data[0], data[-1]):
        filled = sum(map(bool, rows[index]))
        if len(words[index]) >= width and (width > 2 or not any(rows[index - 1])):
            return [later for later in data if later > index]
        if filled and (filled > 2 or 0 not in words[index] or rows[index][0] in keys):
            break
        keys.update(rows[index][:1])
    return data


def _counts_up(cells: list[str]) -> bool:
    values = [number(cell.replace(",", "."), ".") for cell in cells]
    known = [value for value in values if value is not None]
    if not known:
        return all(map(is_value, cells))
    return len(known) > 2 and sorted(set(known)) == known
