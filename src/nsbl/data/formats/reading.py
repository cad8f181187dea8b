"""Chooses a reader by what a file holds, since its extension may say anything."""

import os
import stat
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from nsbl import limits
from nsbl.data.formats import matlab, numpy_files
from nsbl.data.formats.cells import Cells, Columns
from nsbl.data.formats.isolation import isolated
from nsbl.data.formats.memory import SOURCE, read_memory
from nsbl.data.formats.options import ReadOptions
from nsbl.data.formats.spreadsheets import read_spreadsheet
from nsbl.data.formats.table import Table
from nsbl.data.formats.tdms import read_tdms
from nsbl.data.formats.text import read_text
from nsbl.data.formats.universal import is_universal, read_universal
from nsbl.data.formats.variables import gather
from nsbl.errors import InputError, suggest

_DETECT = ReadOptions()
_HDF5, _MATLAB_HEADER = b"\x89HDF", 512
Reader = Callable[[Path, ReadOptions], Columns]


def _of_variables(read: Callable[[Path], dict[str, Cells]]) -> Reader:
    """For a format that holds named arrays, among which `sheet` chooses."""
    return lambda path, options: gather(read(path), options.sheet, path.name)


# Each kind of binary file: the bytes that it may begin with, and its reader. All else is text.
FORMATS: dict[str, tuple[tuple[bytes, ...], Reader]] = {
    "npy": ((b"\x93NUMPY",), _of_variables(numpy_files.npy_variables)),
    "npz": ((), _of_variables(numpy_files.npz_variables)),
    "workbook": ((b"\xd0\xcf\x11\xe0",), read_spreadsheet),
    "universal": ((), read_universal),
    "TDMS": ((b"TDSm",), read_tdms),
    "HDF5": ((_HDF5, b"MATLAB 7.3 MAT"), _of_variables(partial(isolated, matlab.hdf5_variables))),
    "MATLAB": ((b"MATLAB 5.0 MAT",), _of_variables(partial(isolated, matlab.classic_variables))),
}
_ZIP = b"PK\x03\x04"  # an npz file or a workbook


def read_table(source: object, options: ReadOptions = _DETECT) -> Table:
    """Read a file's path, a DataFrame, a mapping of arrays or a structured array."""
    if not isinstance(source, str | os.PathLike):
        options.check(SOURCE)
        return Table(SOURCE, read_memory(source, options), options)
    path = Path(source)
    options.check(path.name)
    try:
        kind = _kind(path)
        contents = read_text(path, options) if kind == "text" else _read_binary(path, kind, options)
    except FileNotFoundError as error:
        neighbours = (each.name for each in path.parent.glob("*"))
        remedy = f"{suggest(path.name, neighbours)}Check the path."
        raise InputError(str(path), "there is no such file", remedy) from error
    except OSError as error:
        fault = f"the file cannot be opened ({error.strerror})"
        raise InputError(str(path), fault, "Check the path and its permissions.") from error
    return Table(path.name, contents, options)


def is_text(path: Path) -> bool:
    return _kind(path) == "text"


def _kind(path: Path) -> str:
    try:
        status = path.stat()
    except ValueError as error:
        raise InputError(repr(str(path)), "this is not a valid path", "Correct it.") from error
    if not stat.S_ISREG(status.st_mode):
        raise InputError(str(path), "this is not a file", "Give the path of a data file.")
    if status.st_size > limits.DATA_FILE_BYTES:
        fault = f"it has {status.st_size:,} bytes, over the limit of {limits.DATA_FILE_BYTES:,}"
        raise InputError(path.name, fault, "Save only the channels and the rows to be fitted.")
    if not status.st_size:
        raise InputError(path.name, "the file is empty", "Save or export it again.")
    with path.open("rb") as file:
        start = file.read(2048)
    if start.startswith(_ZIP):
        return "zip"
    if start[_MATLAB_HEADER:].startswith(_HDF5):  # version 7.3, however its header is worded
        return "HDF5"
    for kind, (signatures, _) in FORMATS.items():
        if start.startswith(signatures):
            return kind
    if is_universal(start):
        return "universal"
    # Version 4 has no signature, and other programs word version 5's in their own way.
    return "MATLAB" if path.suffix.lower() == ".mat" and b"\0" in start[:128] else "text"


def _read_binary(path: Path, kind: str, options: ReadOptions) -> Columns:
    try:
        if kind == "zip":
            kind = _zip_kind(path)
        return FORMATS[kind][1](path, options)
    except InputError:
        raise
    except Exception as error:  # damage makes these libraries raise errors of every type
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        fault = f"the {kind} file is damaged or of an unknown kind ({reason})"
        raise InputError(path.name, fault, "Save it again, or export it as CSV.") from error


def _zip_kind(path: Path) -> str:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    matlab.check_unpacked_size(sum(member.file_size for member in members), path)
    return "npz" if all(member.filename.endswith(".npy") for member in members) else "workbook"
