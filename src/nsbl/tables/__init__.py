"""Tables of measurements, read from files as people and instruments save them."""

from pathlib import Path

import numpy as np

from nsbl.tables.options import ReadOptions
from nsbl.tables.table import Table

__all__ = ["ReadOptions", "Table", "read_table"]


def read_table(source: object, options: ReadOptions = ReadOptions()) -> Table:  # noqa: B008
    import pandas as pd

    is_file = isinstance(source, str | Path)
    if is_file:
        frame = pd.read_csv(source, comment="#", float_precision="round_trip")
    else:
        frame = pd.DataFrame(source)
    columns = {str(name).strip(): np.asarray(frame[name]) for name in frame}
    return Table(Path(str(source)).name if is_file else "data", columns, 2 if is_file else None)
