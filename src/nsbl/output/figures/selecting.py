"""Checking what a caller asks a figure to show."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from nsbl.errors import InputError, listing, suggest
from nsbl.output.contents import Analysis, Contents
from nsbl.output.figures.series import Series


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(6, 3.6), layout="constrained")[1]


def position(name: str | None, names: Sequence[str], kind: str) -> int:
    """Of `name` among `names`; None stands for the first."""
    if name is None and names:
        return 0
    if name not in names:
        remedy = suggest(str(name), names) + f"The result has: {listing(names) or 'none'}."
        raise InputError("plots", f'there is no {kind} "{name}"', remedy)
    return names.index(name)


def series_of(contents: Contents, figure: str, record: int = 0, dynamic: bool = False) -> Series:
    series = Series(contents.fitted_for(f"plots.{figure}"))
    if dynamic and series.model.is_static:
        raise InputError(f"plots.{figure}", "a static regression has no states", "Use plots.fit.")
    if record not in range(len(series.records)):
        remedy = f"Give a number from 0 to {len(series.records) - 1}."
        raise InputError(f"plots.{figure}", f"there is no record {record!r}", remedy)
    return series


def row_range(rows: tuple[int, int] | None, count: int) -> slice:
    first, end = rows or (0, count)
    if not 0 <= first < end <= count:
        fault = f"{rows} is not a range within the {count} rows"
        raise InputError("rows", fault, "Rows count from 0, and the end is excluded.")
    return slice(first, end)


def term_names(contents: Contents) -> list[str]:
    """The questionable parameters, in the order of log alpha."""
    entries = contents.summary["parameters"]
    return [name for name in contents.names if "log_alpha" in entries[name]]


def term_of(contents: Contents, name: str) -> tuple[Analysis, int]:
    term = position(name, term_names(contents), "questionable parameter")
    assert contents.analysis is not None
    return contents.analysis, term
