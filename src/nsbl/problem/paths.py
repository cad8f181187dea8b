"""A path in a problem file, which may have been written on Windows."""

import os
from pathlib import Path

from nsbl.errors import InputError

BACKSLASH_REMEDY = (
    "In double quotes a backslash begins a code. Use forward slashes, or single quotes."
)
_CODES = {"\t": ("t", "tab"), "\n": ("n", "line break"), "\r": ("r", "line break")}
_CODES |= {"\b": ("b", "backspace"), "\f": ("f", "page break")}


def resolved(folder: Path, path: str | os.PathLike[str], place: str) -> Path:
    text = os.fspath(path)
    if os.path.exists(folder / text):  # noqa: PTH110  (it never raises)
        return folder / text
    if found := [code for mark, code in _CODES.items() if mark in text]:
        written = text.translate({ord(mark): "\\" + code[0] for mark, code in _CODES.items()})
        fault = f'in "{written}", \\{found[0][0]} has become a {found[0][1]}'
        raise InputError(place, fault, BACKSLASH_REMEDY)
    return folder / text.replace("\\", "/") if os.sep == "/" else folder / text
