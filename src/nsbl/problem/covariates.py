"""Giving numbers to the covariates that a dosing record holds as text."""

import contextlib

from nsbl.data.reading import open_table
from nsbl.errors import InputError, listing
from nsbl.problem.specification import Specification

_EMPTY = {"", ".", "NA"}


def with_levels(specification: Specification) -> Specification:
    """Two words become 0 and 1, in alphabetical order.

    The choice is written into the problem, so a later table with only one of them reads alike.
    """
    sections = [s for s in specification.data if s.format and s.file is not None]
    tables, inputs = [open_table(section) for section in sections], {}
    for name, source in specification.inputs.items():
        own = (table.labels(source.column) for table in tables if table.has(source.column))
        words = sorted({label for labels in own for label in labels} - _EMPTY, key=str.casefold)
        if source.levels or not words or any(map(_is_number, words)):
            continue
        levels = {word: float(number) for number, word in enumerate(words)}
        if alike := [w for w in words if sum(w.casefold() == o.casefold() for o in words) > 1]:
            remedy = "Spell each in one way, or give all their numbers with levels."
            raise InputError(f"[inputs] {name}", f"{source.column} holds {listing(alike)}", remedy)
        if len(words) > 2:
            example = ", ".join(f'"{word}" = {int(k == 1)}' for k, word in enumerate(words[:6]))
            remedy = f"Give an input for each that is to have an effect: levels = {{ {example} }}."
            raise InputError(f"[inputs] {name}", f"{source.column} holds {listing(words)}", remedy)
        inputs[name] = source.model_dump(exclude_defaults=True) | {"levels": levels}
    if not inputs:
        return specification
    return specification.with_sections({"inputs": {**specification.document["inputs"], **inputs}})


def _is_number(text: str) -> bool:
    with contextlib.suppress(ValueError):
        return float(text.replace(",", ".")) is not None
    return False
