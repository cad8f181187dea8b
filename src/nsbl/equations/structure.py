"""Finding the states of a system of equations, and which equation is for which."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from nsbl import limits
from nsbl.equations.language import algebra
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression
from nsbl.equations.language.lines import Line
from nsbl.equations.language.printing import to_text
from nsbl.equations.model import TIME, is_noise
from nsbl.errors import InputError, listing, suggest


def line_names(line: Line) -> list[str]:
    arguments = [argument for library in line.libraries for argument in library.arguments]
    return [name for name in tree.names(*line.parts, *arguments) if name[0] != "<"]


def derivative_orders(
    lines: Sequence[Line], inputs: Collection[str], has_noise: bool
) -> dict[str, int]:
    """Each variable that has a prime somewhere, with the most primes that it has."""
    orders: dict[str, int] = {}
    for line in lines:
        for name in line_names(line):
            base = name.rstrip("'")
            if base != name and (base in (TIME, "pi") or (has_noise and is_noise(base))):
                raise InputError(line.place, f"{base} has no derivative", "Choose another name.")
            if base != name and base not in inputs:
                orders[base] = max(orders.get(base, 0), len(name) - len(base))
    if (count := sum(orders.values())) > limits.CERTAIN_STATES:
        fault = f"the model has {count} states; the limit is {limits.CERTAIN_STATES}"
        raise InputError("[model] equations", fault, "Reduce the model.")
    return orders


def split_constraints(
    residuals: Sequence[Expression], leads: Sequence[str], count: int
) -> list[bool]:
    """Which of the equations are the constraints on so many algebraic unknowns."""
    is_algebraic = [set(leads).isdisjoint(tree.names(residual)) for residual in residuals]
    if count and sum(is_algebraic) != count:
        fault = f"there are {sum(is_algebraic)} constraints for {count} algebraic unknowns"
        raise InputError("[model] algebraic", fault, "Write one line 0 = ... for each.")
    return is_algebraic if count else [False] * len(residuals)


def check_count(lines: Sequence[Line], leads: Sequence[str]) -> None:
    if len(lines) == len(leads):
        return
    fault = f"there are {len(lines)} equations for {len(leads)} highest derivatives"
    on_left = {name for line in lines for name in tree.names(line.left)}
    orphans = [lead for lead in leads if lead not in on_left]
    remedy = "Write one equation for each variable that has a prime."
    for line in lines:
        if match := re.fullmatch(r"d(\w+)/dt", to_text(line.left)):
            raise InputError(line.place, f"{match[0]} is read as a quotient", f"Write {match[1]}'.")
    if orphans and len(leads) > len(lines):
        hint = suggest(orphans[0], [lead for lead in leads if lead not in orphans])
        remedy = f"{orphans[0]} has no equation. {hint}{remedy}"
    raise InputError("[model] equations", f"{fault} ({listing(leads) or 'none'})", remedy)


def linear_form(expression: Expression, unknowns: Collection[str], place: str) -> set[str]:
    """Which of the highest derivatives and noises appear. They must appear linearly."""
    try:
        return set(algebra.linear_parts(expression, unknowns)) - {""}
    except algebra.NotLinear as error:
        culprits = [name for name in tree.names(error.args[0]) if name in unknowns]
        fault = f"{to_text(error.args[0])[:100]} is not linear in {listing(culprits)}"
        remedy = "The highest derivatives and the noises may only be multiplied by other terms."
        raise InputError(place, fault, remedy) from None


def higher_index(place: str, unknowns: Sequence[str]) -> InputError:
    fault = f"the constraints do not fix {listing(unknowns)}, so the model's index is higher than 1"
    remedy = "Differentiate the constraint by hand until the unknown appears in it."
    return InputError(place, fault, remedy)


def assign_leads(
    lines: Sequence[Line],
    residuals: Sequence[Expression],
    leads: Sequence[str],
    are_algebraic: bool = False,
) -> list[str]:
    """A distinct highest derivative for each equation, preferring the one written first.

    For constraints, the `leads` are the algebraic unknowns.
    """
    absent = 1e6
    cost = np.full((len(lines), len(leads)), absent)
    for row, (line, residual) in enumerate(zip(lines, residuals, strict=True)):
        present = [name for name in tree.names(residual) if name in leads]
        if not present and are_algebraic:
            raise higher_index(line.place, leads)
        if not present:
            fault = f"this equation holds none of the highest derivatives ({listing(leads)})"
            remedy = "Define a helper with a new name alone on the left, or differentiate it."
            raise InputError(line.place, fault, remedy)
        for rank, name in enumerate(present):
            cost[row, leads.index(name)] = rank
    if len(set(firsts := cost.argmin(axis=1).tolist())) == len(leads):
        return [leads[column] for column in firsts]
    from scipy.optimize import linear_sum_assignment

    rows, columns = linear_sum_assignment(cost)
    for row, column in zip(rows, columns, strict=True):
        if cost[row, column] == absent and are_algebraic:
            raise higher_index(lines[row].place, [leads[column]])
        if cost[row, column] == absent:
            fault = f"the equations cannot be solved for {leads[column]}"
            raise InputError(
                lines[row].place, fault, f"Add an equation that holds {leads[column]}."
            )
    return [leads[column] for column in columns]
