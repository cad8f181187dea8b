"""The sections of a problem file, and errors that say which key is wrong."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, Strict, ValidationError, field_validator

from nsbl import limits
from nsbl.data.settings import Count, Real, Section
from nsbl.equations.model import NO_LIMITS
from nsbl.errors import InputError, listing, suggest

SECTIONS = (
    "model",
    "tables",
    "observe",
    "inputs",
    "data",
    "initial",
    "parameters",
    "derived",
    "fit",
    "petab",
)
AnySection = TypeVar("AnySection", bound=Section)
Limit = Annotated[float, Strict()]


class ModelSettings(Section):
    equations: str
    algebraic: tuple[str, ...] = ()


class TableSettings(Section):
    file: Any = None
    x: str | tuple[Real, ...]
    y: str | tuple[Real, ...]


class PetabSettings(Section):
    file: str


class ChannelSettings(Section):
    value: str
    noise: Real | str | None = None
    scale: Literal["linear", "log"] = "linear"
    distribution: str = "normal"
    freedom: Real | str | None = None
    dispersion: Real | str | None = None
    total: Annotated[bool, Strict()] = False
    limits: tuple[Limit, Limit] = NO_LIMITS
    period: Real | str | None = None

    @field_validator("limits", mode="before")
    @classmethod
    def _open_ends(cls, value: Any) -> Any:
        """An infinity of either sign is no limit. In quotes, it is how JSON can hold one."""
        if not isinstance(value, list) or len(value) != 2:
            return value
        open_ends = (*NO_LIMITS, "inf", "-inf")
        return [
            none if end in open_ends else end for end, none in zip(value, NO_LIMITS, strict=True)
        ]


class HyperpriorSettings(Section):
    log_r: Annotated[Real, Field(ge=-100, le=100)]
    log_s: Annotated[Real, Field(ge=-300, le=300)]


class FitSettings(Section):
    seed: Count = 0
    draws: Annotated[Count, Field(ge=50, le=limits.DRAWS)] = 1000
    sampler: Literal["auto", "dram", "tmcmc"] = "auto"
    mixture: Literal["auto", "kde", "em", "gaussian"] = "auto"
    hyperprior: HyperpriorSettings | None = None
    threshold: Annotated[Real, Field(gt=0, lt=1)] | None = None
    substeps: Annotated[Count, Field(ge=1, le=limits.SUBSTEPS)] | None = None
    disturbances: Literal["auto", "none"] = "auto"
    budget: Annotated[Real, Field(gt=0)] | None = None
    time_limit: Annotated[Real, Field(gt=0)] | None = None


def as_table(value: Any, place: str) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(place, "this is not a table of names", "Write name = value on each line.")
    return dict(value)


def check_keys(
    table: Mapping[str, Any], allowed: Mapping[str, Any] | tuple[str, ...], place: str
) -> None:
    for key in table:
        if key not in allowed:
            remedy = suggest(key, allowed) + f"Allowed here: {listing(allowed, 20)}."
            raise InputError(place, f'unknown key "{key}"', remedy)


def checked(kind: type[AnySection], value: Any, place: str) -> AnySection:
    table = {key: _plain(entry) for key, entry in as_table(value, place).items()}
    check_keys(table, kind.model_fields, place)
    if isinstance(table.get("hyperprior"), Mapping):
        checked(HyperpriorSettings, table["hyperprior"], f"{place} hyperprior")
    try:
        return kind(**table)
    except ValidationError as error:
        first = error.errors()[0]
        key = str(first["loc"][0])
        if key not in table:
            raise InputError(place, f"{key} is missing", f"Add {key} = ...") from None
        remedy = first["msg"].replace("Input should", "It should") + "."
        if key == "rows":
            remedy = "Write rows = [first, end], with whole numbers from 0."
        if key == "start":
            remedy = "Give a number in the data's time. Dates count in seconds from the first."
        if key == "algebraic":
            remedy = 'List the names, as in algebraic = ["z"].'
        if key in ("x", "y"):
            remedy = "Give a list of finite numbers, or the name of a column of the file."
        if key == "limits":
            remedy = "Write limits = [low, high], with inf or -inf where there is none."
        raise InputError(f"{place} {key}", f"{table[key]!r:.80} is not allowed", remedy) from None


def _plain(value: Any) -> Any:
    """NumPy scalars as Python's, which strict checking asks for."""
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value.item() if getattr(value, "shape", None) == () else value
