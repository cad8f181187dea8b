"""Universal files: the time histories among their data sets of type 58, as text or binary."""

import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from nsbl.data.formats.cells import Column, Columns, Fault, shown
from nsbl.data.formats.encoding import to_utf8
from nsbl.data.formats.names import unique_names
from nsbl.data.formats.options import ReadOptions
from nsbl.data.formats.spreadsheets import choose
from nsbl.errors import InputError, listing

_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_UNKNOWN, _TIME_RESPONSE, _TIME_AXIS = 0, 1, 17  # the format's codes
_OLD_FLOATS = {1: "DEC VMS", 3: "IBM 370"}


def is_universal(start: bytes) -> bool:
    """A line of -1, a data set's number, and then words, which a column of numbers lacks."""
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    found = re.match(rb"\s*-1[ \t]*[\r\n]+ *(\d{1,4})(b.*|[ \t]*)[\r\n]", text)
    return bool(
        found and re.search(rb"[A-DF-Za-df-z]{2}", re.sub(rb"(?i)nan", b"", text[found.end() :]))
    )


def read_universal(path: Path, options: ReadOptions) -> Columns:
    sets = _functions(path, options)
    names = _names(sets)
    histories = {name: one for name, one in zip(names, sets, strict=True) if _is_history(one)}
    if not histories:
        fault = f"it holds {'spectra, but ' * bool(sets)}no time history (a data set of type 58)"
        raise InputError(path.name, fault, "Export the time records.")
    longest = max(histories, key=lambda name: len(histories[name]["x"]))
    chosen = (
        choose(options.sheet, list(histories), "channel", path.name) if options.sheet else longest
    )
    times, unit = histories[chosen]["x"], _text(histories[chosen]["abscissa_axis_units_lab"])
    contents = Columns([Column.of("time", times, unit, is_time=True)], len(times))
    for name, one in zip(names, sets, strict=True):
        if name not in histories:
            contents.left_out[name] = Fault(
                f"{shown(name)} is no time history", "Choose one that is."
            )
        elif len(one["x"]) != len(times) or np.abs(one["x"] - times).max() > 1e-6 * np.ptp(times):
            remedy = f"To read it, set sheet = {shown(name)} under [data]."
            contents.left_out[name] = Fault(
                f"{shown(name)} has other times than {shown(chosen)}", remedy
            )
        else:
            contents.columns.append(
                Column.of(name, one["data"], _text(one["ordinate_axis_units_lab"]))
            )
    contents.notes.append("Universal file.")
    if contents.left_out:
        contents.notes.append(
            f"Left out, as spectra or at other times: {listing(contents.left_out)}."
        )
    return contents


def _functions(path: Path, options: ReadOptions) -> list[dict[str, Any]]:
    try:
        import pyuff
    except ImportError as error:
        remedy = 'Install it with: pip install "pynsbl[uff]".'
        raise InputError(path.name, "reading universal files needs pyuff", remedy) from error
    content = path.read_bytes()
    for code in re.findall(rb"    -1 *[\r\n]+ +58[bB] +\d+ +(\d+)", content):
        if maker := _OLD_FLOATS.get(int(code)):
            fault = f"its numbers are in the floating-point format of {maker}, which is not read"
            raise InputError(path.name, fault, "Export it as text, or with IEEE numbers.")
    if not re.search(rb"[\r\n] +58[bB]", content):
        content = to_utf8(content, options.encoding, path.name, [])
        content = re.sub(rb"(?m)^ *-1[ \t]*$", b"    -1", content)  # the only form that pyuff finds
        # pyuff takes the blanks that fill a line of values for one more of them.
        content = re.sub(rb"(?m)^([-+.\d EeDd]*[EeDd][-+]?\d+)[ \t]+$", rb"\1", content)
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder) / "copy.uff").write_bytes(content)
        file = pyuff.UFF(str(copy))
        sets = [file.read_sets(int(index)) for index in np.flatnonzero(file.get_set_types() == 58)]
    # pyuff passes over a set that never ends, and over the values that one lacks.
    begun = len(re.findall(rb"    -1 *[\r\n]+ +58[bB \r\n]", content))
    if begun > len(sets) or any(len(one["data"]) < one["num_pts"] for one in sets):
        raise InputError(path.name, "a data set ends before its last value", "Export it again.")
    return [one | {key: one[key][: one["num_pts"]] for key in ("x", "data")} for one in sets]


def _is_history(one: dict[str, Any]) -> bool:
    kind, axis = one["func_type"], one["abscissa_spec_data_type"]
    is_timed = kind == _TIME_RESPONSE or (kind == _UNKNOWN and axis in (_UNKNOWN, _TIME_AXIS))
    return bool(is_timed and one["num_pts"] and not np.iscomplexobj(one["data"]))


def _text(field: str) -> str:
    return "" if field.strip().upper() == "NONE" else field.strip()


def _names(sets: list[dict[str, Any]]) -> list[str]:
    """By their titles or, where those are alike, by node and direction, as in 12+Z."""
    titles = [_text(one["id1"]) or _text(one["ordinate_axis_lab"]) for one in sets]
    counts = Counter(titles)
    for index, one in enumerate(sets):
        if not titles[index] or counts[titles[index]] > 1:
            side = one["rsp_dir"] if abs(one["rsp_dir"]) < len(_DIRECTIONS) else 0
            titles[index] = (
                f"{one['rsp_node']}{'-' * (side < 0)}{'+' * (side > 0)}{_DIRECTIONS[abs(side)]}"
            )
    return unique_names(titles)[0]
