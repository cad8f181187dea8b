"""The sparse model as SymPy equations, built node by node so that no user text is evaluated."""

from collections.abc import Collection
from typing import Any

import sympy

from nsbl.analysis.fitted_model import FittedModel
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Call, Expression, Name, Number, Product, Sum
from nsbl.equations.language.printing import to_text
from nsbl.equations.model import TIME
from nsbl.output.export.equations import fitted_equations

_SPELT_OTHERWISE = {"abs": "Abs", "step": "Heaviside", "min": "Min", "max": "Max"}
_FUNCTIONS = {name: getattr(sympy, _SPELT_OTHERWISE.get(name, name)) for name in tree.FUNCTIONS}


def to_sympy(fitted: FittedModel) -> list[Any]:
    model = fitted.written
    varying = {*model.states, *model.noises, *fitted.setup.specification.inputs}
    if model.is_static:  # an input is a plain variable there, unless it is differentiated
        varying = {name.rstrip("'") for name in model.signals if name.endswith("'")}
    equations = []
    for number, (left, right) in enumerate(fitted_equations(fitted)):
        # A column may share its name with the state that it measures.
        is_column = number >= len(model.lines)
        shown = sympy.Symbol(to_text(left)) if is_column else convert(left, varying)
        equations.append(sympy.Eq(shown, convert(right, varying), evaluate=False))
    return equations


def convert(expression: Expression, varying: Collection[str]) -> Any:
    """The names in `varying` become functions of t, and the others symbols."""
    parts = [convert(child, varying) for child in tree.children(expression)]
    match expression:
        case Number(value):
            return _number(value)
        case Name(text):
            base, time = text.rstrip("'"), sympy.Symbol(TIME)
            if base not in varying:
                return sympy.Symbol(text)
            return sympy.Function(base)(time).diff((time, len(text) - len(base)))
        case Sum():
            return sympy.Add(*parts)
        case Product(coefficient):
            return sympy.Mul(_number(coefficient), *parts)
        case Call(function):
            return _FUNCTIONS[function](*parts)
    return sympy.Pow(*parts)


def _number(value: float) -> Any:
    is_whole = value.is_integer() and abs(value) < 1e15
    return sympy.Integer(int(value)) if is_whole else sympy.Float(value)
