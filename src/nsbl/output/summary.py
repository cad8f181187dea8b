"""The JSON summary."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression, Name, Number
from nsbl.equations.language.lines import Line
from nsbl.equations.language.printing import to_text
from nsbl.equations.model import Model
from nsbl.equations.populations import deviates
from nsbl.equations.priors import Parameter
from nsbl.inference.selection.surrogate import Structure
from nsbl.likelihood.tracing import evaluated
from nsbl.output.contents import Analysis
from nsbl.text import supported_figures

FORMAT = 2
_LEAST_DIGITS = 5
_LISTED_MODELS = 10
_LISTED_PROBABILITY = 1e-3


def sparse_equations(
    model: Model, values: Mapping[str, float], names_curves: bool = False
) -> list[Line]:
    """The lines as written, with numbers for parameters, then each channel that has a parameter."""
    numbers: dict[str, Expression] = {
        name: Number(float(value)) for name, value in (model.known | dict(values)).items()
    }
    curves = {
        s.library.placeholder: s.call if names_curves else s.value
        for s in model.sites
        if s.is_curve
    }
    numbers |= {placeholder: _put(curve, numbers) for placeholder, curve in curves.items()}
    shown = [line.mapped(partial(_put, numbers=numbers)) for line in model.lines]
    # As pharmacometrics writes it, with standard normal etas.
    each = {own.name: own for own in model.each}
    for name, score in deviates(each, {name: Name(f"eta_{name}") for name in each}).items():
        shown.append(Line(Name(name), _put(each[name].value(score), numbers)))
    for channel, reading in zip(model.channels, model.readings, strict=True):
        is_fitted = set(tree.names(reading)) & {*values, *curves, *each}
        if model.is_static or is_fitted:
            shown.append(Line(Name(channel.column), _put(reading, numbers)))
    return shown


def _put(expression: Expression, numbers: Mapping[str, Expression]) -> Expression:
    try:
        return tree.substitute(expression, numbers)
    except ArithmeticError:  # such as a pruned divisor: show it as written
        return expression


def shown_equations(model: Model, estimate: Floats) -> list[Line]:
    """A column that is named for what it reads is marked, since `x = 1.1 x` would be nonsense."""
    values = dict(zip(model.parameter_names, estimate, strict=True))
    equations, written = sparse_equations(model, values, True), len(model.lines)
    for number, line in enumerate(equations[written:], start=written):
        if (name := to_text(line.left)) in {*tree.names(line.right), *model.states}:
            equations[number] = Line(Name(f"measured {name}"), line.right)
    return equations


def equation_texts(model: Model, estimate: Floats, digits: int) -> list[str]:
    return [line.text(digits) for line in shown_equations(model, estimate)]


def supported_digits(table: Mapping[str, Mapping[str, Any]]) -> int:
    """Enough for an equation to show every figure that the table of parameters does."""
    estimates = ((entry.get("estimate", entry["mean"]), entry["sd"]) for entry in table.values())
    return max([_LEAST_DIGITS, *(supported_figures(*pair) for pair in estimates if all(pair))])


def statistics(values: Floats) -> dict[str, Any]:
    interval = np.quantile(values, [0.025, 0.975]).tolist()
    return {"mean": values.mean(), "sd": values.std(ddof=1), "interval": interval}


def derived(model: Model, draws: Floats, mode: Floats | None = None) -> dict[str, dict[str, Any]]:
    """The estimate of each quantity under [derived]. It has none if some draw gives no number.

    It is the mean; or the value at the `mode`, if that is what the parameters are given at.
    """
    values = dict(zip(model.parameter_names, np.moveaxis(draws, -1, 0), strict=False))
    entries = {}
    for name, expression in model.derived:
        own = evaluated(expression, values) + np.zeros(draws.shape[:-1])
        entry = entries[name] = statistics(own if np.isfinite(own).all() else np.full(2, np.nan))
        entry["estimate"] = entry["mean"]
        if mode is not None and np.isfinite(own).all():
            at_mode = dict(zip(model.parameter_names, mode, strict=False))
            entry["estimate"] = float(evaluated(expression, at_mode))
    return entries


def summarise(
    parameters: Sequence[Parameter],
    after: Floats,
    before: Floats,
    chosen: Structure,
    structures: Mapping[Structure, float],
    term_probabilities: Floats,
    analysis: Analysis | None,
) -> dict[str, Any]:
    """The part that every kind of problem has."""
    terms = [parameter for parameter in parameters if parameter.is_questionable]
    names = [term.name for term in terms]
    table = {
        p.name: statistics(after[..., i])
        | {"estimate": after[..., i].mean(), "before": statistics(before[..., i]), "prior": p.text}
        for i, p in enumerate(parameters)
    }
    optima = analysis.optima if analysis else []
    for index, term in enumerate(terms):
        table[term.name] |= {
            "term": term.term,
            "log_alpha": optima[0].log_alpha[index],
            "relevance": optima[0].relevance[index],
            "probability": term_probabilities[index],
        } | ({"equation": term.equation} if term.equation else {})
    listed = [item for item in structures.items() if item[1] >= _LISTED_PROBABILITY]
    return {
        "format": FORMAT,
        "equations": [],
        "kept": [names[index] for index in chosen],
        "pruned": [name for index, name in enumerate(names) if index not in chosen],
        "parameters": table,
        "models": [
            {"kept": [names[index] for index in structure], "probability": probability}
            for structure, probability in (listed or list(structures.items()))[:_LISTED_MODELS]
        ],
        "solutions": [],
        "derived": {},
        "each": {},
        "curves": [],
        "laws": [],
        "provisional": False,
        "disturbances": [],
        "warnings": [],
        "skipped": [],
        "optima": [
            {
                "log_alpha": dict(zip(names, optimum.log_alpha, strict=True)),
                "relevance": dict(zip(names, optimum.relevance, strict=True)),
                "objective": optimum.objective,
                "log_evidence": optimum.log_evidence,
                "effective_kernels": optimum.effective_kernels,
            }
            for optimum in optima
        ],
    }


def as_plain_json(value: Any) -> Any:
    """Python's own types throughout, and null for a number that JSON cannot hold."""
    if isinstance(value, Mapping):
        return {key: as_plain_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain_json(entry) for entry in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
