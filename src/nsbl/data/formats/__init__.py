"""Tables of measurements, read from files as people and instruments save them."""

from nsbl.data.formats.options import ReadOptions
from nsbl.data.formats.reading import is_text, read_table
from nsbl.data.formats.table import Table

__all__ = ["ReadOptions", "Table", "is_text", "read_table"]
