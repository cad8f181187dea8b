"""Named arrays of any shapes, as MATLAB and NumPy files hold them, gathered into a table."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from nsbl.data.formats.cells import Cells, Column, Columns, Fault, counted, text_cells
from nsbl.data.formats.spreadsheets import choose
from nsbl.errors import InputError, listing

_MOST_CHANNELS = 10_000


def gather(variables: Mapping[str, Cells], sheet: str | None, source: str) -> Columns:
    """The table has the length of the variable `sheet`, or else the one that holds most values."""
    arrays = dict(each for name, array in variables.items() for each in _fields(name, array))
    faults = {n: a.item() for n, a in arrays.items() if not a.ndim and isinstance(a.item(), Fault)}
    sizes: Counter[int] = Counter()
    for array in arrays.values():
        if array.ndim in (1, 2) and array.size:
            sizes[len(array)] += array.size
    if len(sizes) > 1:
        del sizes[1]
    first_fault = next(iter(faults.values()), None)
    if first_fault and set(sizes) <= {1}:
        raise InputError(source, *first_fault)
    if not sizes:
        fault = f"there is no vector or matrix among the variables ({listing(arrays) or 'none'})"
        raise InputError(source, fault, "Save each channel as a plain array of numbers.")
    length = sizes.most_common(1)[0][0]
    if sheet is not None:
        vectors = [name for name, array in arrays.items() if array.ndim in (1, 2)]
        length = len(arrays[choose(sheet, vectors, "variable", source)])
    contents = Columns([], length)
    for name, array in arrays.items():
        if array.ndim == 2 and len(array) != length and array.shape[1] == length:
            array = array.T
        if array.ndim == 1 and len(array) == length:
            contents.columns.append(Column.of(name, _cells(array)))
        elif array.ndim == 2 and len(array) == length and array.shape[1] <= _MOST_CHANNELS:
            channels = enumerate(array.T)
            contents.columns += [Column.of(f"{name}[{i}]", _cells(each)) for i, each in channels]
        else:
            contents.left_out.update(_left_out(name, array, length))
    contents.left_out |= faults
    contents.naming_hint = ". ".join(first_fault or ())
    contents.notes += [f"{fault.fault}." for fault in faults.values()]
    if others := [name for name in arrays if name in contents.left_out and name not in faults]:
        contents.notes.append(f"Left out, as not {counted(length, 'row')} long: {listing(others)}.")
    return contents


def unreadable(fault: Fault) -> Cells:
    """Stands for a variable that is refused for this reason, if it is wanted."""
    return text_cells([fault]).reshape(())


def _fields(name: str, array: Cells) -> Iterator[tuple[str, Cells]]:
    """A structured array's fields, each with its long axis first and no axis of length one."""
    if array.dtype.names:
        for field in array.dtype.names:
            yield from _fields(f"{name}.{field}" if name else field, array[field])
        return
    if array.ndim > 1:
        array = np.atleast_1d(array.squeeze())
    yield name or "data", array.T if array.ndim == 2 and array.shape[1] > len(array) else array


def _cells(array: Cells) -> Cells:
    if isinstance(array, np.ma.MaskedArray):
        return text_cells(array.tolist())  # None where masked
    if array.dtype.kind == "S":
        return text_cells([cell.decode(errors="replace") for cell in array.tolist()])
    return array


def _left_out(name: str, array: Cells, length: int) -> dict[str, Fault]:
    size = " by ".join(map(str, array.shape)) or "1"
    remedy = "Save each channel as a vector of that length."
    if array.ndim in (1, 2) and len(array) > 1:
        remedy = f'To read the variables of its length instead, set sheet = "{name}" under [data].'
    fault = Fault(f'"{name}" has size {size}, but the table has {counted(length, "row")}', remedy)
    channels = range(min(array.shape[1], _MOST_CHANNELS)) if array.ndim == 2 else ()
    return dict.fromkeys([name, *(f"{name}[{index}]" for index in channels)], fault)
