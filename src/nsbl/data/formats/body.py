"""The body of a text table, rewritten with one record a line and one cell for each column.

Blocks that are regular already are checked with NumPy and passed on whole, so that only the
neighbourhood of a comment, a blank line or a quoted delimiter is handled line by line.
"""

import io
from dataclasses import dataclass

import numpy as np

from nsbl.arrays import Integers
from nsbl.data.formats.delimiters import NO_DELIMITER, comment_text, split, split_quoted
from nsbl.data.formats.rows import RowJudge

SEPARATOR = NO_DELIMITER
_BLOCK_BYTES = 1 << 18
_LINES_IN_A_CELL = 20
_FOOTER_LINES = 5


@dataclass
class Body:
    """`lines` holds each record's line number in the file."""

    text: bytes
    lines: Integers


def line_at(text: bytes, offset: int) -> tuple[str, int]:
    """The line that starts at `offset`, and the offset of the next."""
    end = text.index(b"\n", offset)
    return text[offset:end].decode(), end + 1


def read_body(text: bytes, offset: int, line: int, delimiter: str, judge: RowJudge) -> Body:
    end = _end_of_data(text, offset, line, delimiter, judge)
    records, lines = io.BytesIO(), [np.empty(0, dtype=np.int64)]
    while offset < end:
        stop = text.index(b"\n", min(offset + _BLOCK_BYTES, end - 1)) + 1
        block = _regular(text[offset:stop], delimiter, len(judge.layout.names))
        if block is None:
            block, numbers, stop = _line_by_line(text, offset, stop, line, delimiter, judge)
        else:
            numbers = np.arange(line, line + block.count(b"\n"), dtype=np.int64)
        records.write(block)
        lines.append(numbers)
        line, offset = line + text.count(b"\n", offset, stop), stop
    return Body(records.getvalue(), np.concatenate(lines))


def _end_of_data(text: bytes, start: int, line: int, delimiter: str, judge: RowJudge) -> int:
    """The offset after the last line that is not blank, a comment or a footer."""
    end, footers = len(text), 0
    while end > start:
        offset = max(text.rfind(b"\n", start, end - 1) + 1, start)
        last, _ = line_at(text, offset)
        row = split(last, delimiter)
        if any(row) and comment_text(last) is None:
            before = text[max(start, offset - 4096) : offset].decode(errors="ignore")
            earlier = [cell for each in before.split("\n") for cell in split(each, delimiter)]
            number = line + text.count(b"\n", start, offset)
            footers += 1
            if footers > _FOOTER_LINES or last.count('"') % 2:  # the end of a quoted cell
                break
            if not judge.is_footer(row, number, earlier):
                break
        end = offset
    return end


def _regular(block: bytes, delimiter: str, width: int) -> bytes | None:
    """The block rewritten, if every line is a full record that needs no judgement."""
    mark = delimiter.encode()
    if delimiter == " ":
        block = block.replace(b"\t", b" ")
        while b"  " in block:
            block = block.replace(b"  ", b" ")
        block = block.replace(b"\n ", b"\n").replace(b" \n", b"\n").removeprefix(b" ")
    # Searching for one byte is many times faster than searching for two.
    signs = (b"#", b"%", b"//", b"```")
    if not block.isascii() or any(sign[:1] in block and sign in block for sign in signs):
        return None
    if block[: block.index(b"\n")].count(mark) == width:
        block = block.replace(mark + b"\n", b"\n")
    codes = np.frombuffer(block, dtype=np.uint8)
    cell_ends = np.flatnonzero((codes == mark[0]) | (codes == ord("\n")))
    ends_line = codes[cell_ends] == ord("\n")
    if len(cell_ends) != width * ends_line.sum() or not ends_line[width - 1 :: width].all():
        return None
    if b'"' in block:
        quotes = np.flatnonzero(codes == ord('"'))
        cell = np.searchsorted(cell_ends, quotes[::2])
        opens_cell = quotes[::2] == np.append(0, cell_ends + 1)[cell]
        if not opens_cell.all() or not np.array_equal(cell_ends[cell] - 1, quotes[1::2]):
            return None
        block = block.replace(b'"', b"")
    breaks = np.frombuffer(block.translate(None, mark + b" \t"), dtype=np.uint8) == ord("\n")
    if breaks[0] or (breaks[1:] & breaks[:-1]).any():
        return None  # a row of empty cells
    return block.replace(mark, SEPARATOR.encode())


def _line_by_line(
    text: bytes, offset: int, stop: int, line: int, delimiter: str, judge: RowJudge
) -> tuple[bytes, Integers, int]:
    records, numbers = [], []
    while offset < stop:
        record, offset = line_at(text, offset)
        if comment_text(record) is not None:
            judge.tally("Skipped {} as a comment", line)
        else:
            if record.count('"') % 2:
                record, offset = _whole_record(text, record, offset, delimiter)
            if (cells := judge.cells(split(record, delimiter), line)) is not None:
                records.append(SEPARATOR.join(cells).replace("\n", " ") + "\n")
                numbers.append(line)
        line += 1 + record.count("\n")
    return "".join(records).encode(), np.array(numbers, dtype=np.int64), offset


def _whole_record(text: bytes, first: str, offset: int, delimiter: str) -> tuple[str, int]:
    """Join the lines of a quoted cell, without letting a stray quote swallow rows of data."""
    record, end = first, offset
    for _ in range(_LINES_IN_A_CELL):
        if end == len(text):
            break
        more, end = line_at(text, end)
        if more.count(delimiter) == first.count(delimiter) and more[:1].isdigit():
            break
        record += "\n" + more
        if more.count('"') % 2:
            return (record, end) if split_quoted(record, delimiter) else (first, offset)
    return first, offset
