"""Tables of measurements, read from files as people and instruments save them."""

from nsbl.tables.options import ReadOptions
from nsbl.tables.reading import read_table
from nsbl.tables.table import Table

__all__ = ["ReadOptions", "Table", "read_table"]
