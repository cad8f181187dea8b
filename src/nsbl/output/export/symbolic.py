"""The sparse model as SymPy equations, built node by node so that no user text is evaluated."""

from collections.abc import Collection
from typing import Any

import sympy

from nsbl.analysis.fitted_model import FittedModel
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Call, Expression, Lookup, Name, Number, Product, Sum
from nsbl.equations.language.indices import unrolled
from nsbl.equations.language.printing import to_text
from nsbl.equations.model import TIME
from nsbl.errors import InputError
from nsbl.output.export.equations import fitted_equations

_SPELT_OTHERWISE = {"abs": "Abs", "step": "Heaviside", "min": "Min", "max": "Max"}
_SPELT_OTHERWISE |= {"ceil": "ceiling", "mod": "Mod"}
_TIME = sympy.Symbol(TIME)


def to_sympy(fitted: FittedModel) -> list[Any]:
    model = fitted.written
    varying = {*model.states, *model.noises, *fitted.setup.specification.inputs}
    if model.is_static:  # an input is a plain variable there, unless it is differentiated
        varying = {name.rstrip("'") for name in model.signals if name.endswith("'")}
    for event in model.events:
        fault = f"SymPy has no equation for the event at {event.place}"
        raise InputError("to_sympy", fault, "Use result.equations, to_latex or to_problem_file.")
    lines = fitted_equations(fitted)
    written, varying = unrolled(lines[: len(model.lines)]), {*varying, *model.algebraic}
    sides = [(convert(line.left, varying), line.right) for line in written]
    # A column may share its name with the state that it measures.
    sides += [(sympy.Symbol(to_text(line.left)), line.right) for line in lines[len(model.lines) :]]
    return [sympy.Eq(left, convert(right, varying), evaluate=False) for left, right in sides]


def convert(expression: Expression, varying: Collection[str]) -> Any:
    """The names in `varying` become functions of t, and the others symbols."""
    parts = [convert(child, varying) for child in tree.children(expression)]
    match expression:
        case Number(value):
            return _number(value)
        case Name(text) if text.startswith("next("):
            return sympy.Function(text[5:-1])(_TIME + 1)
        case Name(text):
            base = text.rstrip("'")
            if base not in varying:
                return sympy.Symbol(text)
            return sympy.Function(base)(_TIME).diff((_TIME, len(text) - len(base)))
        case Sum():
            return sympy.Add(*parts)
        case Product(coefficient):
            return sympy.Mul(_number(coefficient), *parts)
        case Lookup(_, _, table):
            points = zip(table.x, table.y, table.x[1:], table.y[1:], strict=False)
            [x] = parts
            pieces = [(y + (v - y) / (b - a) * (x - a), x < b) for a, y, b, v in points]
            return sympy.Piecewise(
                (table.y[0], x < table.x[0]), *pieces, (table.y[-1], True), evaluate=False
            )
        case Call("delay"):
            return parts[0].subs(_TIME, _TIME - parts[1])
        case Call(function):
            return getattr(sympy, _SPELT_OTHERWISE.get(function, function))(*parts)
    return sympy.Pow(*parts)


def _number(value: float) -> Any:
    is_whole = value.is_integer() and abs(value) < 1e15
    return sympy.Integer(int(value)) if is_whole else sympy.Float(value)
