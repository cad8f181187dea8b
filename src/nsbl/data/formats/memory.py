"""Tables handed over in Python: frames, mappings of arrays and structured arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nsbl.data.formats.cells import Cells, Column, Columns
from nsbl.data.formats.options import ReadOptions
from nsbl.data.formats.variables import gather
from nsbl.errors import InputError

SOURCE = "data"


def read_memory(source: object, options: ReadOptions) -> Columns:
    import pandas as pd

    if isinstance(source, pd.Series):
        source = source.to_frame()
    if isinstance(source, pd.DataFrame):
        return _frame(source)
    if isinstance(source, np.ndarray):
        return gather({"": source}, options.sheet, SOURCE)
    if isinstance(source, Mapping):
        arrays = {str(name): _array(str(name), values) for name, values in source.items()}
        return gather(arrays, options.sheet, SOURCE)
    remedy = "Give a file's path, a DataFrame, a mapping of arrays or a structured array."
    raise InputError(SOURCE, f"a {type(source).__name__} is not a table", remedy)


def _frame(frame: Any) -> Columns:
    columns = []
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        is_time = index.dtype.kind in "mM" or str(index.dtype).startswith("period")
        if name is None and is_time:
            name = "index" if "time" in frame.columns else "time"
        if name is not None and name not in list(frame.columns):
            columns.append(Column.of(str(name), _series(index.to_series()), is_time=is_time))
    for label, series in frame.items():
        parts = label if isinstance(label, tuple) else (label,)
        columns.append(Column.of(".".join(filter(None, map(str, parts))), _series(series)))
    return Columns(columns, len(frame))


def _series(series: Any) -> Cells:
    """A copy in NumPy's types, with None for pandas' own marks of a missing value."""
    if str(series.dtype).startswith("period"):
        series = series.dt.to_timestamp()
    if getattr(series.dtype, "tz", None) is not None:
        series = series.dt.tz_convert(None)
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return np.array(series)
    cells = np.array(series.astype(object), dtype=object)
    cells[np.asarray(series.isna())] = None
    return cells


def _array(name: str, values: Any) -> Cells:
    import pandas as pd

    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return _series(pd.Series(values))
    try:
        array: Cells = np.array(values, subok=isinstance(values, np.ma.MaskedArray))
    except (ValueError, TypeError) as error:
        remedy = "Give one number for each row."
        raise InputError(SOURCE, f'"{name}" is not a regular array', remedy) from error
    if array.dtype.kind in "OU" and array.ndim == 1 and not np.ma.isMaskedArray(array):
        return _series(pd.Series(list(values), dtype=object))  # numbers among words stay numbers
    return array
