"""SBML's and PEtab's mathematics as expression trees, node by node, so that no text is run."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from nsbl import limits
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import (
    ONE,
    ZERO,
    Call,
    Expression,
    Name,
    Number,
    Product,
    Sum,
)
from nsbl.errors import InputError

CLOCK = "<time>"  # until the model's names have been told apart from ours
RATE = "rateOf__"  # before the name of a state
_LARGEST_FACTORIAL = 170  # that a double holds


def _minus(a: Expression, b: Expression) -> Expression:
    return tree.add(a, tree.negate(b))


def _over(a: Expression, b: Expression) -> Expression:
    return tree.multiply(a, tree.reciprocal(b))


def less(a: Expression, b: Expression) -> Expression:
    """A truth is 1 or 0."""
    return tree.call("max", tree.call("sign", _minus(b, a)), ZERO)


def _not(a: Expression) -> Expression:
    return _minus(ONE, a)


def _unequal(a: Expression, b: Expression) -> Expression:
    return tree.call("abs", tree.call("sign", _minus(a, b)))


def _is_truth(a: Expression) -> bool:
    """Whether its form shows that it is 1 or 0."""
    match a:
        case Call("max", (Call("sign"), Number(0.0))) | Call("abs", (Call("sign"),)):
            return True
        case Product(1.0, factors) | Sum((Number(1.0), Product(-1.0, factors))):
            return all(map(_is_truth, factors))
    return a in (ZERO, ONE)


def as_truth(a: Expression) -> Expression:
    """Any number but zero counts as true."""
    return a if _is_truth(a) else _unequal(a, ZERO)


def as_gap(truth: Expression, place: str) -> tuple[Expression, bool]:
    """What is above zero where this is true, and whether it is false at zero."""
    match truth:
        case Call("max", (Call("sign", (gap,)), _)):
            return gap, True
        case Sum((_, Product(_, factors))):
            gap, is_strict = as_gap(tree.multiply(*factors), place)
            return tree.negate(gap), not is_strict
        case Product(_, factors):
            gaps, kinds = zip(*(as_gap(factor, place) for factor in factors), strict=True)
            if len(set(kinds)) == 1:
                return tree.call("min", *gaps), kinds[0]
        case Call("abs") if CLOCK in tree.names(truth):
            raise InputError(
                place, "a time is compared for equality", "Compare it with >= instead."
            )
    return _minus(truth, Number(0.5)), False


def chosen(truth: Expression, then: Expression, otherwise: Expression) -> Expression:
    return tree.add(tree.multiply(truth, then), tree.multiply(_not(truth), otherwise))


def _piecewise(*parts: Expression) -> Expression:
    """Values and conditions by turns, and last the value otherwise."""
    if len(parts) % 2 == 0:  # the conditions are then meant to cover every case
        parts = (*parts, ZERO)
    if len(parts) == 1:
        return parts[0]
    return chosen(as_truth(parts[1]), parts[0], _piecewise(*parts[2:]))


def _xor(*parts: Expression) -> Expression:
    return chosen(parts[0], _not(rest := _xor(*parts[1:])), rest) if parts else ZERO


def _quotient(a: Expression, b: Expression) -> Expression:
    """Rounded towards zero."""
    ratio = _over(a, b)
    return tree.multiply(tree.call("sign", ratio), tree.call("floor", tree.call("abs", ratio)))


def _factorial(n: Expression) -> Expression:
    lower = (tree.add(n, Number(-float(k))) for k in range(_LARGEST_FACTORIAL))
    return tree.multiply(*(tree.call("max", factor, ONE) for factor in lower))


def _log_with_root(x: Expression, offset: float) -> Expression:
    root = tree.call("sqrt", tree.add(tree.multiply(x, x), Number(offset)))
    return tree.call("log", tree.add(x, root))


def _logarithm(base: Expression, x: Expression) -> Expression:
    return _over(tree.call("log", x), tree.call("log", base))


def _asin(x: Expression) -> Expression:
    return tree.call("atan2", x, tree.call("sqrt", _not(tree.multiply(x, x))))


def _of(function: str) -> Callable[..., Expression]:
    return lambda *arguments: tree.call(function, *arguments)


# By their names in MathML.
_OPERATIONS: dict[str, Callable[..., Expression]] = {
    **{
        name: _of(name)
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "abs", "sign")
    },
    "plus": tree.add,
    "times": tree.multiply,
    "minus": lambda a, b=None: tree.negate(a) if b is None else _minus(a, b),
    "divide": _over,
    "power": tree.power,
    "root": lambda a, b=None: tree.call("sqrt", a) if b is None else tree.power(b, _over(ONE, a)),
    "ln": _of("log"),
    "log": lambda a, b=None: _logarithm(Number(10.0), a) if b is None else _logarithm(a, b),
    "min": lambda *parts: tree.call("min", *parts) if parts[1:] else parts[0],
    "max": lambda *parts: tree.call("max", *parts) if parts[1:] else parts[0],
    "arctan": _of("atan"),
    "arcsin": _asin,
    "arccos": lambda x: _minus(Number(math.pi / 2), _asin(x)),
    "arcsinh": lambda x: _log_with_root(x, 1.0),
    "arccosh": lambda x: _log_with_root(x, -1.0),
    "arctanh": lambda x: _logarithm(Number(math.e**2), _over(tree.add(ONE, x), _not(x))),
    "floor": _of("floor"),
    "ceiling": _of("ceil"),
    "factorial": _factorial,
    "quotient": _quotient,
    "rem": lambda a, b: _minus(a, tree.multiply(b, _quotient(a, b))),
    "delay": _of("delay"),
    "piecewise": _piecewise,
    "lt": less,
    "gt": lambda a, b: less(b, a),
    "leq": lambda a, b: _not(less(b, a)),
    "geq": lambda a, b: _not(less(a, b)),
    "eq": lambda a, b: _not(_unequal(a, b)),
    "neq": _unequal,
    "and": tree.multiply,
    "or": lambda *parts: _not(tree.multiply(*map(_not, parts))),
    "xor": _xor,
    "implies": lambda a, b: _not(tree.multiply(a, _not(b))),
    "not": _not,
}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan"}
_RECIPROCALS |= {f"{name}h": f"{other}h" for name, other in _RECIPROCALS.items()}
_LOGIC = ("and", "or", "xor", "implies", "not")
_RELATIONS = ("lt", "gt", "leq", "geq", "eq")
_FROM_SYMPY = {
    **{"Add": "plus", "Mul": "times", "Pow": "power", "Abs": "abs", "Min": "min", "Max": "max"},
    **{"atan": "arctan", "asin": "arcsin", "acos": "arccos", "And": "and", "Or": "or"},
    **{"StrictLessThan": "lt", "StrictGreaterThan": "gt", "LessThan": "leq", "Not": "not"},
    **{f"a{name}": f"arc{name}" for name in (*_RECIPROCALS, "sinh", "cosh", "tanh")},
    **{"GreaterThan": "geq", "Equality": "eq", "Unequality": "neq", "Piecewise": "piecewise"},
}


def _applied(name: str, parts: Sequence[Expression], place: str) -> Expression:
    if name in _RECIPROCALS:
        return _applied("divide", [ONE, _applied(_RECIPROCALS[name], parts, place)], place)
    if other := _RECIPROCALS.get(name.removeprefix("arc")):
        if other == "tan" and list(parts) == [ZERO]:
            return Number(math.pi / 2)
        return _applied(f"arc{other}", [_applied("divide", [ONE, *parts], place)], place)
    if name == "rateOf" and len(parts) == 1:  # a local parameter is a number by now
        return Name(RATE + parts[0].text) if isinstance(parts[0], Name) else ZERO
    if name not in _OPERATIONS:
        remedy = "Write it with arithmetic, powers, logarithms and piecewise."
        raise InputError(place, f"the function {name:.60} is not supported", remedy)
    try:
        parts = list(map(as_truth, parts)) if name in _LOGIC else parts
        if name in _RELATIONS and len(parts) > 2:
            return tree.multiply(*map(_OPERATIONS[name], parts, parts[1:]))
        result = _OPERATIONS[name](*parts)
    except (TypeError, IndexError):
        raise InputError(
            place, f"{name} cannot take {len(parts)} arguments", "Correct it."
        ) from None
    except ArithmeticError as error:
        raise InputError(place, str(error), "Check the numbers.") from None
    if sum(1 for _ in tree.walk(result)) > limits.EXPRESSION_SIZE:
        fault = f"with its functions written out, this has over {limits.EXPRESSION_SIZE} parts"
        raise InputError(place, fault, "Simplify the model.")
    return result


def _number(value: float, place: str) -> Expression:
    if math.isnan(value):
        raise InputError(place, "a number is missing", "Give it.")
    return Number(max(-1e300, min(value, 1e300)))


def from_mathml(
    node: Any, functions: Mapping[str, Any], place: str, local: Mapping[str, Expression] = {}
) -> Expression:
    """`functions` are the model's own, which may call only those before them."""
    import libsbml

    if node is None:
        raise InputError(place, "it has no mathematics", "Give it some, or remove it.")
    kind = node.getType()
    if kind == libsbml.AST_NAME_TIME:
        return Name(CLOCK)
    if kind == libsbml.AST_NAME_AVOGADRO:
        return Number(node.getReal())
    if kind == libsbml.AST_NAME:
        return local.get(node.getName(), Name(node.getName()))
    if node.isNumber() or node.isConstant():
        exact = {libsbml.AST_CONSTANT_PI: math.pi, libsbml.AST_CONSTANT_E: math.e}
        return _number(exact.get(kind, node.getValue()), place)
    children = (node.getChild(index) for index in range(node.getNumChildren()))
    parts = [from_mathml(child, functions, place, local) for child in children]
    if kind != libsbml.AST_FUNCTION:
        symbols = {libsbml.AST_FUNCTION_DELAY: "delay", libsbml.AST_FUNCTION_RATE_OF: "rateOf"}
        name = symbols.get(kind) or node.getOperatorName() or node.getName() or "lambda"
        return _applied("power" if kind == libsbml.AST_POWER else name, parts, place)
    others = dict(functions)
    called = others.pop(node.getName(), None)
    if called is None or called.getNumArguments() != len(parts):
        fault = f"no function {node.getName()} of {len(parts)} arguments is defined"
        raise InputError(place, fault, "Define it, and not in terms of itself.")
    names = (called.getArgument(index).getName() for index in range(len(parts)))
    return from_mathml(called.getBody(), others, place, dict(zip(names, parts, strict=True)))


def from_formula(text: str, place: str) -> Expression:
    """By PEtab's own grammar. It is left unevaluated, as 9^9^9 would never finish."""
    from petab.v1.math import sympify_petab

    try:
        return _from_sympy(sympify_petab(text, evaluate=False), place)
    except InputError:
        raise
    except (ValueError, TypeError, AssertionError, RecursionError) as error:
        fault = f'"{text[:80]}" is not a formula of PEtab ({error!s:.120})'
        raise InputError(place, fault, "Correct it.") from None


def _from_sympy(node: Any, place: str) -> Expression:
    name = type(node).__name__
    if node.is_Symbol:
        return Name(CLOCK if node.name == "time" else node.name)
    if not node.args:
        return _number(float(bool(node) if node.is_Boolean else node), place)
    children = [x for pair in node.args for x in pair.args] if name == "Piecewise" else node.args
    parts = [_from_sympy(child, place) for child in children]
    if name == "log":  # its base comes last, and is e if it is left out
        return _applied("log" if parts[1:] else "ln", parts[::-1], place)
    return _applied(_FROM_SYMPY.get(name, name), parts, place)
