"""Columns that NONMEM and its kin give a meaning, which must not be ignored in silence."""

import re
from collections.abc import Collection

import numpy as np

from nsbl.arrays import Flags
from nsbl.data.formats import Table
from nsbl.data.record import Note
from nsbl.errors import listing

_TELLING = {"EVID", "MDV", "ADDL"}  # the others' names could mean anything, without a dose
# As text, since such files write "." or NA for a cell that is empty.
_NOT_ZERO, _RESET = re.compile(r"[\s+\-0.,]*[1-9]|true", re.IGNORECASE), re.compile(r"\s*[34]\b")
_UNREAD = {
    "ADDL": "further doses, at the interval II",
    "SS": "a steady state",
    "RATE": "an infusion",
    "CENS": "a censored reading",
}


def dosing_notes(
    table: Table, rows: slice, used: Collection[str], has_doses: bool, is_read: Flags
) -> tuple[Flags, list[Note]]:
    """The rows whose readings EVID or MDV marks as none, and notes on these and on what is unread.

    A column that the problem uses has the meaning that the problem gives it.
    """
    own = {table.find(name) for name in used if table.has(name)}
    names = {name.strip().upper(): name for name in table.names if name not in own}
    is_marked, notes = np.zeros(len(is_read), dtype=bool), list[Note]()
    if not (has_doses or _TELLING & set(names)):
        return is_marked, notes
    cells = {key: table.labels(names[key], rows) for key in names.keys() & {*_TELLING, *_UNREAD}}
    is_set = {key: np.array([bool(_NOT_ZERO.match(t)) for t in own]) for key, own in cells.items()}
    for key in sorted(is_set.keys() & {"EVID", "MDV"}):
        if (is_new := is_set[key] & is_read & ~is_marked).any():
            first = table.place(rows.start + int(np.argmax(is_new)))
            fault = (
                f"Left out {is_new.sum()} readings that {names[key]} marks as none, from {first}."
            )
            notes.append(Note("rows-dropped", fault, "If they are readings, rename that column."))
            is_marked |= is_new
    unread = [f"{names[key]} ({says})" for key, says in _UNREAD.items() if np.any(is_set.get(key))]
    if any(map(_RESET.match, cells.get("EVID", ()))):
        unread.append(f"{names['EVID']} of 3 or 4 (a reset)")
    if unread:
        fault = (
            f"{table.source} uses {listing(unread)}, which was not read. The record was taken as "
            "its other columns stand, so the estimates may be far off."
        )
        remedy = 'Add format = "nonmem" under [data], or rename a column that means something else.'
        notes.append(Note("columns-ignored", fault, remedy))
    return is_marked, notes
