"""The keys of [data] and [inputs]."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, Strict

from nsbl.data.holds import Hold

Real = Annotated[float, Strict(), Field(allow_inf_nan=False)]
Positive = Annotated[Real, Field(gt=0)]
Count = Annotated[int, Strict(), Field(ge=0, lt=2**62)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class InputSettings(Section):
    column: str
    hold: Hold = "cubic"
    delay: Real | str | None = None


class DataSettings(Section):
    file: Any = None  # a path, or in Python a data frame or a dict of arrays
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
