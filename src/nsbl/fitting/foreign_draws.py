"""Reading draws that another sampler made."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.data.formats import is_text, read_table
from nsbl.data.formats.hdf5 import self_contained
from nsbl.errors import InputError, listing, suggest
from nsbl.fitting import stan

_BOOKKEEPING = ("chain", "draw", ".chain", ".draw", ".iteration", "iteration", "")
_REMOVE = "Remove that draw, or leave that column out."
_NETCDF = (".nc", ".nc4", ".netcdf")
Variable = tuple[Any, Sequence[Any]]  # (chains, draws, ...), and the labels of each further axis


@dataclass
class DrawTable:
    """One flat array for each scalar, or else the reason why it cannot be used."""

    values: dict[str, Floats | InputError] = field(default_factory=dict)
    positions: dict[str, str] = field(default_factory=dict)  # beta[0] for beta[dose]
    sampled: list[str] | None = None  # if the file tells them from what was derived

    def members(self, name: str, place: str) -> list[str]:
        """The columns that a name stands for: an array's for its elements, beta[1] for beta.1."""
        if name in self.values:
            return [name]
        wanted = _parts(name)
        found = [column for column in self.values if _parts(column) == wanted]
        found = found or [
            column for column in self.values if _parts(column)[: len(wanted)] == wanted
        ]
        found = found or [column for old, column in self.positions.items() if _parts(old) == wanted]
        if not found or not wanted:
            remedy = suggest(name, self.values) + f"They have: {listing(self.values) or 'nothing'}."
            raise InputError(place, f'there are no draws of "{name}"', remedy)
        return found

    def checked(self, name: str) -> Floats:
        """A column's draws. Raises if it could not be read, or holds a value that is not finite."""
        if isinstance(values := self.values[name], InputError):
            raise values
        if not np.isfinite(values).all():
            fault = f"draw {np.argmin(np.isfinite(values)) + 1} of {name} is missing or infinite"
            raise InputError("draws", fault, _REMOVE)
        return values


def _parts(name: str) -> list[str]:
    return [part.strip() for part in re.split(r"[.,\[\]]", name) if part.strip()]


def read_draws(source: Any) -> DrawTable:
    """The draws in one source, or in a list with one for each chain, as CmdStan writes them."""
    if not isinstance(source, list | tuple):
        columns = _read_one(source)
    elif not (distinct := {os.path.realpath(s) if _is_path(s) else id(s) for s in source}):
        raise InputError("draws", "the list is empty", "Give one entry for each chain.")
    elif len(distinct) < len(source):
        raise InputError("draws", "a chain is given twice", "Give each once.")
    else:
        columns, *others = map(_read_one, source)
        for number, other in enumerate(others, start=1):
            if odd := sorted(set(columns.values) ^ set(other.values)):
                place = str(source[number]) if _is_path(source[number]) else f"chain {number + 1}"
                fault = f"it differs from the first in the columns {listing(odd)}"
                raise InputError(place, fault, "Give the chains of one model.")
            for name, values in other.values.items():
                if not isinstance(first := columns.values[name], InputError):
                    columns.values[name] = (
                        values if isinstance(values, InputError) else np.r_[first, values]
                    )
    if not columns.values:
        raise InputError("draws", "they hold no posterior", "Give the output of a sampler.")
    columns.values = {n: values for n, values in columns.values.items() if not _is_bookkeeping(n)}
    return columns


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _read_one(source: Any) -> DrawTable:
    if _is_path(source) and Path(source).suffix.lower() in _NETCDF:
        return _by_element(_read_netcdf(Path(source)))
    if hasattr(source, "data_vars") or hasattr(source, "posterior"):
        found = getattr(source, "posterior", source).data_vars
        arrays = {name: array.transpose("chain", "draw", ...) for name, array in found.items()}
        return _by_element(
            {n: (a.values, [a[axis].values for axis in a.dims[2:]]) for n, a in arrays.items()}
        )
    if isinstance(source, Mapping):
        return _by_element({name: (_with_chains(name, x), []) for name, x in source.items()})
    if isinstance(source, np.ndarray) and source.dtype.names is None:
        remedy = 'Name the columns: {"a": chain[..., 0], "b": chain[..., 1]}.'
        raise InputError("draws", "a bare array has no names", remedy)
    table, columns, first, dimensions = read_table(source), DrawTable(), 0, None
    if _is_path(source) and is_text(Path(source)):
        first, dimensions = stan.layout(Path(source), len(table))
    for name in table.names:
        try:
            columns.values[name] = values = table.numbers(name, slice(first, None))
            if _is_path(source) and np.isnan(values).any():
                place = table.place(first + int(np.argmax(np.isnan(values))))
                raise InputError(place, f"{name} is missing", _REMOVE)
        except InputError as error:
            columns.values[name] = error
    if dimensions is not None:
        unread = np.zeros(len(table) - first)
        own = {n: unread if isinstance(x, InputError) else x for n, x in columns.values.items()}
        columns.sampled = stan.sampled(own, dimensions)
    if np.array_equal(np.asarray(columns.values.get("column1")), np.arange(len(table))):
        del columns.values["column1"]  # a frame's index
    return columns


def _is_bookkeeping(name: str) -> bool:
    return name in _BOOKKEEPING or name.endswith("__") or name.startswith("Unnamed: ")


def _with_chains(name: str, values: Any) -> Floats:
    try:
        return np.atleast_2d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise InputError("draws", f"{name} is not an array of numbers", "Remove it.") from None


def _by_element(variables: Mapping[Any, Variable]) -> DrawTable:
    """A table with a column for each element of each array, named as in beta[dose]."""
    columns = DrawTable()
    for name, (array, labels) in variables.items():
        axes = [_texts(own) for own in labels or map(range, array.shape[2:])]
        if array.dtype.kind not in "biuf":
            continue
        fault = None
        if any(len(set(own)) < len(own) for own in axes):
            fault = InputError(
                "draws", f"two elements of {name} have one label", "Label each anew."
            )
        has_positions = not any(map(_is_numbered_otherwise, axes))
        for index in np.ndindex(array.shape[2:]):
            own = [axis[position] for axis, position in zip(axes, index, strict=True)]
            label = f"{name}[{','.join(own)}]" if index else str(name)
            columns.values[label] = fault or array[:, :, *index].ravel().astype(float)
            if has_positions:
                columns.positions[f"{name}[{','.join(map(str, index))}]"] = label
    if len({len(x) for x in columns.values.values() if not isinstance(x, InputError)}) > 1:
        remedy = "Give each the same."
        raise InputError("draws", "the parameters have different numbers of draws", remedy)
    return columns


def _is_numbered_otherwise(labels: list[str]) -> bool:
    """Whether the labels are numbers other than the positions, which would be taken for them."""
    return labels != _texts(range(len(labels))) and labels[0].lstrip("-")[:1].isdigit()


def _texts(labels: Any) -> list[str]:
    texts = (x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in labels)
    return [text.removesuffix(".0") for text in texts]


def _read_netcdf(path: Path) -> dict[str, Variable]:
    import h5netcdf

    try:
        with self_contained(path) as stream, h5netcdf.File(stream, "r") as file:
            # In a result of our own, the draws to decide on are those before pruning.
            group = file.groups.get("before_pruning", file.groups.get("posterior", file))
            return {
                name: _variable(variable, group.variables)
                for name, variable in group.variables.items()
                if {"chain", "draw"} <= set(variable.dimensions)
            }
    except (OSError, ValueError, KeyError) as error:
        remedy = "Give a file from ArviZ's to_netcdf, or a CSV with a column for each parameter."
        raise InputError(str(path), f"it cannot be read as netCDF ({error})", remedy) from None


def _variable(variable: Any, others: Mapping[str, Any]) -> Variable:
    axes, labels = list(variable.dimensions), []
    for axis, length in zip(axes, variable.shape, strict=True):
        if axis not in ("chain", "draw"):
            own = others[axis][...] if axis in others else np.arange(length)
            labels.append([b"".join(row) for row in own] if own.ndim == 2 else own)
    return np.moveaxis(variable[...], [axes.index("chain"), axes.index("draw")], [0, 1]), labels
