from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest

from nsbl.data.formats import ReadOptions, Table, read_table


@pytest.fixture
def read(tmp_path: Path) -> Callable[..., Table]:
    """Reads the given text or bytes as the file record.csv."""

    def read_content(content: str | bytes, **options: Any) -> Table:
        path = tmp_path / "record.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, ReadOptions(**options))

    return read_content
