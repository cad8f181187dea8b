"""The two ways in which nsbl stops: bad input, and a fit that failed."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something that the user wrote or supplied is wrong. The command exits with status 2."""

    def __init__(self, place: str, fault: str, remedy: str) -> None:
        super().__init__(place, fault, remedy)
        self.place, self.fault, self.remedy = place, fault, remedy

    def __str__(self) -> str:
        return f"{self.place}: {self.fault}. {self.remedy}"


class FitError(RuntimeError):
    """The input was understood, but no answer was reached. The command exits with status 1."""


def suggest(name: str, known: Iterable[str]) -> str:
    """`Did you mean "x"? ` for the nearest of `known`, or nothing if none is near."""
    by_folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(name[:100].casefold(), by_folded, n=1, cutoff=0.5)
    return f'Did you mean "{by_folded[nearest[0]]}"? ' if nearest else ""


def listing(names: Iterable[str], most: int = 12) -> str:
    """Names joined for a message, cut short when there are many."""
    items = list(names)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest
