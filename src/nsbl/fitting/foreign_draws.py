"""Reading draws that another sampler made."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.data.formats import read_table
from nsbl.errors import InputError

_ROUNDING = 2e-4  # of a column's sd; Stan writes six figures
_BOOKKEEPING = ("chain", "draw", ".chain", ".draw", ".iteration", "iteration", "")


def read_draws(source: Any) -> dict[str, Floats]:
    """One flat array for each scalar that varies. An array's elements become `name[0]`, ..."""
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in (
        ".nc",
        ".nc4",
        ".netcdf",
    ):
        columns = _by_element(_read_netcdf(Path(source)))
    elif hasattr(source, "posterior") or hasattr(source, "data_vars"):
        variables = getattr(source, "posterior", source).data_vars
        columns = _by_element(
            {name: v.transpose("chain", "draw", ...).values for name, v in variables.items()}
        )
    elif isinstance(source, Mapping):
        columns = _by_element({name: _with_chains(name, values) for name, values in source.items()})
    elif isinstance(source, np.ndarray) and source.dtype.names is None:
        remedy = 'Name the columns: {"a": chain[..., 0], "b": chain[..., 1]}.'
        raise InputError("draws", "a bare array has no names", remedy)
    else:
        table = read_table(source)
        columns = {name: table.numbers(name) for name in table.names if not _is_bookkeeping(name)}
        if np.array_equal(columns.get("column1", []), np.arange(len(table))):  # a frame's index
            del columns["column1"]
    if len({len(values) for values in columns.values()}) > 1:
        raise InputError(
            "draws", "the parameters have different numbers of draws", "Give each the same."
        )
    for name, values in columns.items():
        if not np.isfinite(values).all():
            fault = f"draw {np.argmin(np.isfinite(values)) + 1} of {name} is missing or infinite"
            raise InputError("draws", fault, "Remove that draw, or that column.")
    return {name: values for name, values in columns.items() if not _is_bookkeeping(name)}


def _is_bookkeeping(name: str) -> bool:
    return name in _BOOKKEEPING or name.endswith("__") or name.startswith("Unnamed: ")


def _with_chains(name: str, values: Any) -> Floats:
    try:
        return np.atleast_2d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise InputError("draws", f"{name} is not an array of numbers", "Remove it.") from None


def _by_element(variables: Mapping[Any, Any]) -> dict[str, Floats]:
    return {
        f"{name}[{','.join(map(str, index))}]" if index else str(name): array[:, :, *index]
        .ravel()
        .astype(float)
        for name, array in variables.items()
        for index in np.ndindex(array.shape[2:])
    }


def _read_netcdf(path: Path) -> dict[str, Any]:
    import h5netcdf

    try:
        with h5netcdf.File(path, "r") as file:
            # In a result of our own, the draws to decide on are those before pruning.
            group = file.groups.get("before_pruning", file.groups.get("posterior", file))
            variables = group.variables
            return {
                n: v[...] for n, v in variables.items() if v.dimensions[:2] == ("chain", "draw")
            }
    except (OSError, ValueError, KeyError) as error:
        remedy = (
            "Give a file written by ArviZ's to_netcdf, or a CSV with a column for each parameter."
        )
        raise InputError(str(path), f"it cannot be read as netCDF ({error})", remedy) from None


def without_derived(
    columns: Mapping[str, Floats], questionable: Sequence[str]
) -> dict[str, Floats]:
    """Leave out each column that is a linear function of others: no density spans it."""
    basis, derived = np.empty((0, len(next(iter(columns.values()))))), set()
    for name in dict.fromkeys([*questionable, *columns]):
        rest = (columns[name] - columns[name].mean()) / columns[name].std()
        rest -= (basis @ rest) @ basis
        if rest.std() > _ROUNDING:
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
        elif name in questionable:
            fault = f"{name} is a linear function of the other questionable parameters"
            raise InputError("questionable", fault, "Name only the ones that were sampled.")
        else:
            derived.add(name)
    return {name: values for name, values in columns.items() if name not in derived}
