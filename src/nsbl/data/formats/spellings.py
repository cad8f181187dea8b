"""How numbers and missing values are spelled, and what a cell says about the decimal mark."""

import re
import unicodedata
from collections.abc import Iterable

# fmt: off
MISSING = frozenset({
    "", "nan", "-nan", "+nan", "na", "n/a", "n.a.", "<na>", "nat", "null", "none", "nil", "missing",
    "-", "--", "---", "–", "—", "?", ".", "\\n", "#n/a", "#na", "#n/a n/a", "#nv", "#div/0!",
    "#value!", "#ref!", "#num!", "#name?", "#null!", "1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind",
    "nan(ind)", "-nan(ind)",
})
# fmt: on
PLAIN_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234
_INFINITE = re.compile(r"[-+]?inf(?:inity)?", re.IGNORECASE)
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d+|\.)?|[{mark}]\d+)"
        r"(?:[eEdD][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_MOMENT = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}(?:,?[ T_].*)?|-?(?:\d+ days?,? )?\d+:\d\d[\d:.,]*(?: ?[AP]M)?"
    r"|(?:\d{1,2}[- ][a-z]{3,9}[- ]|[a-z]{3,9} \d{1,2}, )\d{2,4}(?:,? .*)?|\d{4}-\d\d",
    re.IGNORECASE,
)


def missing_spellings(extra: Iterable[str] | None) -> frozenset[str]:
    return MISSING | {str(spelling).strip().lower() for spelling in extra or ()}


def ascii_digits(cell: str) -> str:
    """Full-width digits, typographic minus signs and no-break spaces made plain."""
    if cell.isascii():
        return cell
    # Superscripts and fractions are left alone, or 10² would become 102.
    return "".join(
        letter if unicodedata.category(letter) == "No" else unicodedata.normalize("NFKC", letter)
        for letter in cell.replace("−", "-").replace("–", "-")
    )


def number(cell: str, mark: str) -> float | None:
    """The cell's value with `mark` as the decimal mark, or None if it is not such a number."""
    cell = ascii_digits(cell)
    if _INFINITE.fullmatch(cell):
        return float(cell)
    if not _NUMBER[mark].fullmatch(cell):
        return None
    digits = re.sub("[, '’]" if mark == "." else "[. '’]", "", cell)
    return float(digits.replace(",", ".").lower().replace("d", "e"))


def is_number(cell: str) -> bool:
    if PLAIN_NUMBER.fullmatch(cell):
        return True
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a time, as opposed to a name or a remark."""
    return is_number(cell) or bool(_MOMENT.fullmatch(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark used by most of the cells that can be read in one way only."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if "." in cell or "," in cell:
            plain = ascii_digits(cell)
            readings = [mark for mark in votes if _NUMBER[mark].fullmatch(plain)]
            if len(readings) == 1:
                votes[readings[0]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
