"""The settings that say how a data file is read where its contents leave room for doubt."""

from dataclasses import dataclass

from nsbl.errors import InputError

_DELIMITER_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}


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

    @property
    def separator(self) -> str | None:
        """The delimiter as one character. A space stands for any run of spaces and tabs."""
        if self.delimiter is None:
            return None
        return _DELIMITER_WORDS.get(self.delimiter.lower(), self.delimiter)

    def check(self, source: str) -> None:
        """Refuse settings that no file could satisfy."""
        mark = self.separator
        if mark is not None and (
            len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '\0\r\n".+-'
        ):
            remedy = 'Set delimiter under [data] to one character such as ";", "tab" or "space".'
            raise InputError(source, f"{self.delimiter!r} cannot separate columns", remedy)
        if self.decimal not in (None, ".", ","):
            remedy = 'Set decimal = "." or decimal = "," under [data].'
            raise InputError(source, f"{self.decimal!r} is not a decimal mark", remedy)
        if self.skip is not None and self.skip < 0:
            remedy = "Set skip under [data] to the number of lines above the table."
            raise InputError(source, f"skip = {self.skip} is negative", remedy)
        names = [name.strip() for name in self.columns or ()]
        if "" in names or len(set(names)) < len(names):
            remedy = "Give each column a name of its own in columns under [data]."
            raise InputError(source, "a name in columns is empty or repeated", remedy)
