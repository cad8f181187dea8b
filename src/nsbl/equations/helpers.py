"""Writing helpers and known values out, within the limits on size."""

import graphlib
from collections.abc import Mapping

from nsbl import limits
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression, Number, Power
from nsbl.equations.language.lines import Line
from nsbl.errors import InputError


def definitions(helpers: Mapping[str, Line], known: Mapping[str, float]) -> dict[str, Expression]:
    """What each helper and known parameter stands for, in terms of neither."""
    uses = {
        name: [used for used in tree.names(line.right) if used in helpers]
        for name, line in helpers.items()
    }
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1]
        fault = f"the helper {cycle[0]} is defined by itself ({' -> '.join(cycle)})"
        remedy = f"If it changes in time, give it a derivative: {cycle[0]}' = ..."
        raise InputError(helpers[cycle[0]].place, fault, remedy) from None
    meanings: dict[str, Expression] = {name: Number(value) for name, value in known.items()}
    for name in order:
        meanings[name] = written_out(helpers[name].right, meanings, helpers[name].place)
    return meanings


def written_out(
    expression: Expression, meanings: Mapping[str, Expression], place: str
) -> Expression:
    size = 0
    for node in tree.walk(expression):
        meaning = meanings.get(node.text) if isinstance(node, tree.Name) else None
        size += sum(1 for _ in tree.walk(meaning)) if meaning else 1
        if size > limits.EXPRESSION_SIZE:
            fault = f"with its helpers written out, this has over {limits.EXPRESSION_SIZE} parts"
            raise InputError(place, fault, "Simplify the model.")
    try:
        result = tree.substitute(expression, meanings)
    except ArithmeticError as error:
        remedy = "Check the values under [parameters]."
        raise InputError(place, f"with the known values put in, {error}", remedy) from None
    _check_shape(result, place)
    return result


def _check_shape(expression: Expression, place: str) -> None:
    pending = [(expression, 0)]
    while pending:
        node, depth = pending.pop()
        if depth > 3 * limits.NESTING:
            fault = "with its helpers written out, this is nested too deeply"
            raise InputError(place, fault, "Flatten the helpers.")
        match node:
            case Power(_, Number(value)) if abs(value) > limits.EXPONENT:
                fault = f"the exponent {value:g} is beyond the limit of {limits.EXPONENT}"
                raise InputError(place, fault, "Check it, or use exp(...).")
        pending += [(child, depth + 1) for child in tree.children(node)]
