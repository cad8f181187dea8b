"""What learning the noise did to the answer, beside the one that the user's own noise gives."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nsbl.equations.priors import Parameter
from nsbl.errors import listing
from nsbl.inference.modes.found_modes import FoundModes
from nsbl.inference.selection.comparison import ModelComparison
from nsbl.inference.selection.surrogate import Structure
from nsbl.text import figures

_MOVED = 2.0  # sds
_NAMED = 2


def _terms(names: Sequence[str]) -> str:
    return f"term{'s' * (len(names) > 1)} {listing(names, 4)}"


def effect(
    plain: FoundModes,
    chosen: Structure,
    table: Mapping[str, Mapping[str, Any]],
    noises: set[str],
    seed: int,
) -> str:
    """A sentence. `table` has the summary's parameters; `noises` are those that size a noise."""
    comparison = ModelComparison(plain, seed)
    terms = [
        _term(parameter, plain.declared)
        for parameter in plain.declared
        if parameter.is_questionable
    ]
    rival, vector = comparison.first_guess()
    changes = []
    if lost := [terms[term] for term in chosen if term not in rival]:
        changes.append(f"pruned the {_terms(lost)}")
    if gained := [terms[term] for term in rival if term not in chosen]:
        changes.append(f"kept the {_terms(gained)}")
    shifts = {
        parameter.name: (abs(value - entry["mean"]) / entry["sd"], value, entry["mean"])
        for parameter, value in zip(plain.declared, vector, strict=True)
        if (entry := table.get(parameter.name))
        and entry["sd"]
        and value
        and parameter.name not in noises
    }
    moved = [name for name in shifts if shifts[name][0] > _MOVED]
    moved.sort(key=lambda name: -abs(shifts[name][1] / shifts[name][2] - 1))
    for name in moved[:_NAMED]:
        _, then, now = shifts[name]
        digits = int(np.clip(2 - np.log10(abs(then / now - 1)), 2, 6))
        [parameter] = [parameter for parameter in plain.declared if parameter.name == name]
        if parameter.term and ":" in name:
            name = f"the coefficient of {_term(parameter, plain.declared)}"
        changes.append(f"put {name} at {figures(then, digits)} instead of {figures(now, digits)}")
    if not changes:
        return "Allowing for this changed no verdict, and moved no estimate by over two of its sds."
    said = changes[0] if len(changes) == 1 else f"{'; '.join(changes[:-1])}; and {changes[-1]}"
    return f"Without allowing for this, the fit would have {said}."


def _term(parameter: Parameter, declared: Sequence[Parameter]) -> str:
    """By the user's own name, or a candidate by what it multiplies."""
    if ":" not in parameter.name:
        return parameter.name
    has_others = any(other.equation not in ("", parameter.equation) for other in declared)
    return f"{parameter.term} in {parameter.equation}" if has_others else parameter.term
