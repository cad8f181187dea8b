"""The settings that say how a data file is read where its contents leave room for doubt."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """Keys of the same names under `[data]`. None leaves the matter to be detected."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip: int | None = None
    header: bool | None = None
    columns: tuple[str, ...] | None = None
    sheet: str | None = None
    missing: tuple[str, ...] | None = None
    date_format: str | None = None
