"""The keys of [data] and [inputs]."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, Strict

from nsbl.data.holds import Hold

FILES = ("file", "input_file")  # the keys of [data] that name one
Real = Annotated[float, Strict(), Field(allow_inf_nan=False)]
Positive = Annotated[Real, Field(gt=0)]
Count = Annotated[int, Strict(), Field(ge=0, lt=2**62)]


def _in_lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class InputSettings(Section):
    column: str
    hold: Hold = "cubic"
    delay: Real | str | None = None
    compartment: Annotated[int, Strict()] | str | None = None
    levels: dict[str, Real] | None = None

    def cells(self, values: Any) -> Any:
        """These values as its column would hold them."""
        words = {number: word for word, number in (self.levels or {}).items()}
        return [words[value] for value in values] if words else values


class DataSettings(Section):
    file: Any = None  # a path, or in Python a data frame or a dict of arrays
    input_file: Any = None  # likewise, for inputs that were recorded apart
    runs: Literal["columns", "rows"] | None = None
    format: Annotated[Literal["nonmem"], BeforeValidator(_in_lower_case)] | None = None
    time: str | None = None
    rate: Positive | None = None
    time_scale: Positive = 1.0
    rows: tuple[Count, Count | None] | None = None
    every: Annotated[Count, Field(ge=1)] | None = None
    lowpass: Positive | None = None
    group: str | None = None
    start: Real | None = None
    channel: str | None = None
    value: str | None = None
    replicates: bool | None = None
    constants: dict[str, Real] = {}
    # How to read the file, where it does not say itself.
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    skip: Count | None = None
    header: bool | None = None
    columns: tuple[str, ...] | None = None
    sheet: str | None = None
    missing: tuple[str | float, ...] | None = None
    date_format: str | None = None
