"""Expression trees as text that the parser reads back."""

from nsbl.equations.language.expression import (
    Call,
    Expression,
    Name,
    Number,
    Power,
    Product,
    Sum,
    negate,
    power,
)


def to_text(expression: Expression, digits: int | None = None) -> str:
    """With `digits`, numbers are rounded to that many figures; without, they are exact."""
    match expression:
        case Number(value):
            return number_text(value, digits) if digits else repr(value).removesuffix(".0")
        case Name(text):
            return text
        case Call(function, arguments):
            return f"{function}({', '.join(to_text(part, digits) for part in arguments)})"
        case Sum(terms):
            texts = [to_text(term, digits) for term in terms]
            rest = (f" - {text[1:]}" if text[0] == "-" else f" + {text}" for text in texts[1:])
            return texts[0] + "".join(rest)
        case Product(coefficient, factors):
            return _product(coefficient, factors, digits)
        case Power() if _is_divisor(expression):
            return _product(1.0, (expression,), digits)
    return f"{_operand(expression.base, digits)}^{_operand(expression.exponent, digits)}"


def number_text(value: float, digits: int) -> str:
    """A whole number, such as a moment in Unix time, was written so and is not rounded."""
    is_whole = value == round(value) and abs(value) < 1e11
    return f"{value:.{max(digits, len(str(abs(round(value))).rstrip('0')) * is_whole)}g}"


def _product(coefficient: float, factors: tuple[Expression, ...], digits: int | None) -> str:
    text = to_text(Number(abs(coefficient)), digits)
    for factor in factors:
        operator = "*"
        if isinstance(factor, Power) and _is_divisor(factor):
            operator, factor = "/", power(factor.base, negate(factor.exponent))
        is_bare = isinstance(factor, Power) and not _is_divisor(factor)
        text += operator + (to_text(factor, digits) if is_bare else _operand(factor, digits))
    if abs(coefficient) == 1:
        text = text.removeprefix("1*")
    return "-" + text if coefficient < 0 else text


def _is_divisor(factor: Power) -> bool:
    return isinstance(factor.exponent, Number) and factor.exponent.value < 0


def _operand(expression: Expression, digits: int | None) -> str:
    text = to_text(expression, digits)
    return text if isinstance(expression, Name | Call | Number) and text[0] != "-" else f"({text})"
