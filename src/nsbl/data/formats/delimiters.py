"""Which character separates the columns, and how one line splits on it."""

import csv
import re

from nsbl.data.formats.cells import shown
from nsbl.data.formats.options import ReadOptions
from nsbl.data.formats.spellings import is_number, is_value
from nsbl.errors import InputError

NO_DELIMITER = "\x1f"  # never in the text, so each line is one cell
_WORDS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
# Spreadsheets write #N/A, #DIV/0! and, for too narrow a column, #### into data rows.
_COMMENT = re.compile(
    r"\s*(?:#(?!N/?A\b|NV\b|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!|#+[,;\t][-+]?\d)#*|%+|//|```\w*)"
)
_COMMA_NUMBER = re.compile(r"[-+−]?[\d.]+,\d+(?:[eE][-+]?\d+)?")
_LINES_COMPARED = 12


def comment_text(line: str) -> str | None:
    """What follows the comment sign, or None for a line that is no comment."""
    found = _COMMENT.match(line)
    return line[found.end() :].lstrip(" ") if found else None


def describe(delimiter: str) -> str:
    if delimiter == NO_DELIMITER:
        return "There is one column."
    return f"Columns are separated by {_WORDS.get(delimiter, shown(delimiter))}."


def split_quoted(text: str, delimiter: str) -> list[str] | None:
    """The cells of a well-formed CSV record, or None if its quotes do not pair up."""
    if delimiter == " ":
        text = text.replace("\t", " ").strip()
    try:
        reader = csv.reader(
            [text.rstrip(" ")], delimiter=delimiter, skipinitialspace=True, strict=True
        )
        return [cell.strip() for cell in next(reader)]
    except csv.Error:
        return None


def split(line: str, delimiter: str) -> list[str]:
    if '"' in line and (cells := split_quoted(line, delimiter)) is not None:
        return cells
    cells = line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
    if '"' in line:
        return [cell[1:-1] if re.fullmatch('"[^"]*"', cell) else cell for cell in cells]
    return cells


def split_names(line: str, width: int) -> list[str]:
    """A header in a table laid out with spaces, where names may hold spaces too."""
    words = split(line, " ")
    readings = [
        words,
        words[1:] if words and words[0].endswith(":") else [],
        re.findall(r"\S+(?: ?\([^()]*\)| ?\[[^\[\]]*\])?", line),
        re.split(r"\s{2,}|\t", line.strip()),
        split(line, ","),
    ]
    return next((names for names in readings if len(names) == width), words)


def detect(lines: list[str], options: ReadOptions, source: str) -> str:
    """Judged on the last of the given lines, which are the least likely to be a preamble."""
    lines = [line for line in lines if line.strip() and comment_text(line) is None]
    last = [line for line in lines if re.search(r"\d", line)][-_LINES_COMPARED:]
    # In order of precedence: a decimal comma may stand between semicolons, but not the reverse.
    votes = {mark: sum(_divides(line, mark) for line in last) for mark in "\t;|, "}
    votes[NO_DELIMITER] = sum(is_value(line.strip().strip('"')) for line in last)
    if not any(votes.values()):
        return next((mark for mark in "\t;," if lines and mark in lines[-1]), " ")
    if not votes[NO_DELIMITER] and votes[" "] < len(last):
        votes[" "] = (votes[" "] + 1) // 2  # prose divides on spaces too
    best = max(votes.values())
    delimiter = next(mark for mark, count in votes.items() if 2 * count > best)
    if delimiter == "," or delimiter == NO_DELIMITER:
        return _comma_or_one_column(lines, last, options, source) or delimiter
    return delimiter


def _divides(line: str, mark: str) -> bool:
    cells = split(line, mark)
    if len(cells) < 2 or not any(map(is_value, cells)):
        return False
    if mark == "\t" and not any(cells[1:]):
        return "," not in line  # a stray tab after a row of commas
    if mark == "," and len(words := line.split()) > 1:
        return not all(map(is_number, words))  # 1,5 2,5 is two numbers
    return True


def _comma_or_one_column(
    lines: list[str], last: list[str], options: ReadOptions, source: str
) -> str | None:
    """Lines such as 1,5 are one number or two. None where the question does not arise."""
    rows = [line.strip() for line in lines if is_number(line.strip())]
    pairs = [row for row in rows if _COMMA_NUMBER.fullmatch(row)]
    if not pairs or 2 * sum(is_number(line.strip()) for line in last) <= len(last):
        return None
    if options.columns is not None:
        return NO_DELIMITER if len(options.columns) == 1 else ","
    start = next(index for index, line in enumerate(lines) if is_number(line.strip()))
    if start:
        return "," if len(split(lines[start - 1], ",")) > 1 else NO_DELIMITER
    if options.decimal:
        return NO_DELIMITER if options.decimal == "," else ","
    if any("," in line and not is_number(line.strip()) for line in last):
        return ","
    fault = f"{shown(pairs[0])} may be two columns, or one number with a decimal comma"
    raise InputError(source, fault, 'Set delimiter = "," or decimal = "," under [data].')
