"""MATLAB files. Those of version 7.3 are HDF5 files, and so plain HDF5 is read as well."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nsbl import limits
from nsbl.data.formats.cells import Cells
from nsbl.errors import InputError

Variables = Iterator[tuple[str, Cells]]
_OPAQUE = np.array(None)  # stands for text, objects and whatever else cannot be a column


def classic_variables(path: Path) -> dict[str, Cells]:
    from scipy.io import loadmat

    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")
        stored = loadmat(file)
    named = [(name, value) for name, value in stored.items() if not name.startswith("__")]
    if any(type(value).__name__ == "MatlabOpaque" for _, value in named) and len(named) == 1:
        remedy = "In MATLAB, save plain arrays instead, or use writetable to make a CSV file."
        raise InputError(path.name, "the file holds a MATLAB object, such as a table", remedy)
    return dict(each for name, value in named for each in _unpack(name, value))


def _unpack(name: str, value: Any) -> Variables:
    if not isinstance(value, np.ndarray) or type(value).__name__ == "MatlabOpaque":
        yield name, _OPAQUE
    elif value.dtype.names:
        for field in value.dtype.names:
            if value.size == 1:
                yield from _unpack(f"{name}.{field}", value[field].item())
            elif _all_scalars(value[field]):
                yield from _unpack(f"{name}.{field}", value[field])
            else:
                for index, item in enumerate(value[field].flat):
                    yield from _unpack(f"{name}[{index}].{field}", item)
    elif value.dtype.kind != "O":
        yield name, _OPAQUE if value.dtype.kind == "U" and value.size == 1 else value
    elif _all_scalars(value):
        items = [item.item() if item.size else None for item in value.flat]
        yield name, np.array(items, dtype=object).reshape(value.shape)
    else:
        for index, item in enumerate(value.flat):
            yield from _unpack(f"{name}[{index}]", item)


def _all_scalars(cells: Cells) -> bool:
    return all(
        isinstance(item, np.ndarray) and item.size <= 1 and item.dtype.kind not in "OV"
        for item in cells.flat
    )


def hdf5_variables(path: Path) -> dict[str, Cells]:
    import h5py

    datasets: dict[str, Any] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):
            datasets[name.replace("/", ".")] = item

    with h5py.File(path, "r") as file:
        file.visititems(collect)  # follows no link to another file
        check_unpacked_size(sum(item.nbytes for item in datasets.values()), path)
        return {name: _dataset(item) for name, item in datasets.items()}


def _dataset(item: Any) -> Cells:
    kind = item.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    # Text, objects, empty and sparse arrays are all stored as numbers that are not their values.
    encoded = {"MATLAB_empty", "MATLAB_object_decode"} & set(item.attrs)
    if kind == "char" or encoded or "MATLAB_sparse" in item.parent.attrs:
        return _OPAQUE
    if item.dtype.hasobject or item.external or item.is_virtual or item.shape is None:
        return _OPAQUE
    array = np.asarray(item[()])
    return array.T if kind else array  # MATLAB stores its axes in reverse


def check_unpacked_size(size: int, path: Path) -> None:
    if size > limits.DATA_FILE_BYTES:
        fault = f"its arrays take {size:,} bytes, over the limit of {limits.DATA_FILE_BYTES:,}"
        raise InputError(path.name, fault, "Save only the channels and the rows to be fitted.")
