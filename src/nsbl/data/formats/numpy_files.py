"""NumPy's npy and npz files. Pickled objects are never loaded, as that could run any code."""

from pathlib import Path

import numpy as np

from nsbl.data.formats.cells import Cells
from nsbl.errors import InputError


def npy_variables(path: Path) -> dict[str, Cells]:
    try:
        # Mapping fails at once where the header promises more than the file holds.
        return {"": np.array(np.load(path, mmap_mode="r", allow_pickle=False))}
    except ValueError as error:
        if "Python objects" not in str(error):
            raise
        fault = "the array holds pickled Python objects, which are not safe to load"
        raise InputError(path.name, fault, "Save it as an array of numbers.") from error


def npz_variables(path: Path) -> dict[str, Cells]:
    variables = {}
    with np.load(path, allow_pickle=False) as arrays:
        for name in arrays:
            try:
                variables[name] = np.asarray(arrays[name])
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                variables[name] = np.array(None)
    return variables
