"""CSV, TSV and tables laid out with spaces."""

import re
from pathlib import Path

from nsbl.data.formats import delimiters, instruments, lvm
from nsbl.data.formats.body import Body, line_at, read_body
from nsbl.data.formats.cells import Columns
from nsbl.data.formats.encoding import to_utf8
from nsbl.data.formats.head import HEAD_ROWS, Head
from nsbl.data.formats.layout import find_layout
from nsbl.data.formats.options import ReadOptions
from nsbl.data.formats.parsing import parse_body
from nsbl.data.formats.rows import RowJudge
from nsbl.errors import InputError

_HEAD_BYTES = 300_000
_MOST_COMMENTS = 100_000
_LINE_BYTES = 2_000_000


def read_text(path: Path, options: ReadOptions) -> Columns:
    source = path.name
    decoding: list[str] = []
    text = to_utf8(path.read_bytes(), options.encoding, source, decoding)
    if text.startswith(lvm.SIGNATURE) and options.skip is None:
        contents = lvm.read_lvm(text, options, source)
        contents.notes[:0] = decoding
        return contents
    lines, offsets = _first_lines(text, options.skip or 0, source)
    delimiter = options.separator
    if lines and (declared := re.fullmatch(r'"?sep=([\t ,;|:])"?[,;\t]*', lines[0], re.I)):
        delimiter, lines[0] = delimiter or declared[1], ""  # a line meant for Excel
    delimiter = delimiter or delimiters.detect(lines, options, source)
    head = _head(lines, delimiter, (options.skip or 0) + 1)
    scope = instruments.recognise(head) if options.header is not False else None
    layout = scope.layout if scope else find_layout(head, options, source)
    judge = RowJudge(layout, spaced=delimiter == " ")
    body = read_body(text, offsets[layout.start], head.first_line + layout.start, delimiter, judge)
    del text  # a long file's memory is better spent on its numbers
    notes = judge.notes()
    if len(layout.names) == 1 and (single := _single_spaced(body)):
        body, notes = single, ["Skipped the blank line that follows every value."]
    contents = parse_body(body, layout, judge.faults, options.decimal)
    contents.notes[:0] = [*decoding, delimiters.describe(delimiter), *layout.notes, *notes]
    if scope:
        scope.finish(contents)
    return contents


def _first_lines(text: bytes, skip: int, source: str) -> tuple[list[str], list[int]]:
    """The lines after `skip`, with the offset of each and of the one after the last."""
    if skip and skip >= (count := text.count(b"\n")):
        fault = f"skip = {skip} leaves nothing of the file's {count} lines"
        raise InputError(source, fault, "Lower skip under [data].")
    offset = 0
    for _ in range(skip):
        offset = text.index(b"\n", offset) + 1
    lines: list[str] = []
    offsets = [offset]
    rows = size = 0
    while offset < len(text) and rows < HEAD_ROWS and (size < _HEAD_BYTES or rows < 10):
        if text.index(b"\n", offset) - offset > _LINE_BYTES:
            place = f"{source}, line {skip + len(lines) + 1}"
            raise InputError(place, "the line is too long for a table", "Save one sample a line.")
        line, offset = line_at(text, offset)
        lines.append(line)
        offsets.append(offset)
        if len(lines) > _MOST_COMMENTS or delimiters.comment_text(line) is None:
            rows, size = rows + 1, size + len(line)
    return lines, offsets


def _head(lines: list[str], delimiter: str, first_line: int) -> Head:
    comments = [delimiters.comment_text(line) for line in lines]
    head = Head([], first_line)
    for index, (line, comment) in enumerate(zip(lines, comments, strict=True)):
        head.rows.append(delimiters.split(line, delimiter) if comment is None else [])
        if comment:
            head.comments[index] = delimiters.split(comment, delimiter)
    if delimiter == " ":
        head.resplit = lambda at, width: delimiters.split_names(comments[at] or lines[at], width)
    return head


def _single_spaced(body: Body) -> Body | None:
    """A blank after every value is double spacing rather than the loss of every other sample."""
    if len(body.lines) < 5 or b"\n\n" not in body.text:
        return None
    records = body.text.split(b"\n")[:-1]
    first = 0 if records[0] else 1
    if not all(records[first::2]) or any(records[1 - first :: 2]):
        return None
    return Body(b"\n".join(records[first::2]) + b"\n", body.lines[first::2])
