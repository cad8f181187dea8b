"""What learning the noise did to the answer, beside the one that the user's own noise gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nsbl.errors import listing
from nsbl.modes.located import Located
from nsbl.selection.confirmation import Contest
from nsbl.selection.surrogate import Structure
from nsbl.text import figures

_MOVED = 2.0  # sds
_NAMED = 2


def effect(
    plain: Located,
    chosen: Structure,
    table: Mapping[str, Mapping[str, Any]],
    noises: set[str],
    seed: int,
) -> str:
    """A sentence. `table` has the summary's parameters; `noises` are those that size a noise."""
    contest = Contest(plain, seed)
    terms = [parameter.name for parameter in plain.declared if parameter.is_questionable]
    rival, vector = contest.first_guess()
    changes = []
    if lost := [terms[term] for term in chosen if term not in rival]:
        changes.append(f"pruned {listing(lost, 4)}")
    if gained := [terms[term] for term in rival if term not in chosen]:
        changes.append(f"kept {listing(gained, 4)}")
    shifts = {
        parameter.name: (abs(value - entry["mean"]) / entry["sd"], value, entry["mean"])
        for parameter, value in zip(plain.declared, vector, strict=True)
        if (entry := table[parameter.name])["sd"] and value and parameter.name not in noises
    }
    moved = [name for name in shifts if shifts[name][0] > _MOVED]
    moved.sort(key=lambda name: -abs(shifts[name][1] / shifts[name][2] - 1))
    for name in moved[:_NAMED]:
        _, then, now = shifts[name]
        digits = int(np.clip(2 - np.log10(abs(then / now - 1)), 2, 6))
        changes.append(f"put {name} at {figures(then, digits)} instead of {figures(now, digits)}")
    if not changes:
        return "Allowing for this changed no verdict, and moved no estimate by over two of its sds."
    said = changes[0] if len(changes) == 1 else f"{', '.join(changes[:-1])} and {changes[-1]}"
    return f"Without allowing for this, the fit would have {said}."
