"""Laying an expression tree out as mathematics. A notation supplies the markup."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Protocol

from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Call, Expression, Name, Number, Power, Product, Sum
from nsbl.equations.language.lines import Line
from nsbl.equations.language.printing import number_text

_SMALL = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi rho sigma tau "
    "upsilon phi chi psi omega"
)
_CAPITAL = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
GREEK = {
    name: unicodedata.lookup(
        f"greek {'small' if name.islower() else 'capital'} letter {name.lower()}".replace(
            "lambda",
            "lamda",  # Unicode's spelling
        )
    )
    for name in f"{_SMALL} {_CAPITAL}".split()
}
_SYMBOL = re.compile(r"([^\W\d_]+)(?:([0-9]+)|_([^\W_]+)|\[([\w,+-]+)\])?('*)")


class Notation(Protocol):
    """Only `letters`, `text` and `function` receive plain text; the others receive markup."""

    plus: str
    minus: str
    times: str
    space: str

    def letters(self, text: str) -> str: ...
    def text(self, text: str) -> str: ...
    def symbol(self, letters: str, subscript: str, primes: int) -> str: ...
    def power(self, base: str, exponent: str) -> str: ...
    def fraction(self, above: str, below: str) -> str: ...
    def brackets(self, inner: str) -> str: ...
    def function(self, name: str, arguments: str) -> str: ...
    def operator(self, sign: str) -> str: ...


@dataclass(frozen=True)
class Typesetter:
    notation: Notation
    digits: int

    def equation(self, line: Line) -> str:
        notation = self.notation
        markup = self(line.left) + notation.operator(line.relation) + self(line.right)
        if jumps := [self(state) + notation.operator(":=") + self(x) for state, x in line.jumps]:
            markup = notation.text("when ") + markup + notation.text(": ")
            markup += notation.text(", ").join(jumps)
        return markup + (notation.text(f"  {line.ranges}") if line.loops else "")

    def __call__(self, expression: Expression) -> str:
        notation, markup = self.notation, ""
        for term in expression.terms if isinstance(expression, Sum) else (expression,):
            is_negative = _coefficient(term) < 0
            if markup:
                markup += notation.operator(notation.minus if is_negative else notation.plus)
            elif is_negative:
                markup = notation.minus
            markup += self._term(tree.negate(term) if is_negative else term)
        return markup

    def _term(self, term: Expression) -> str:
        factors = term.factors if isinstance(term, Product) else (term,)
        above: list[Expression] = []
        below: list[Expression] = []
        for factor in factors:
            if isinstance(factor, Power) and _is_negative_number(factor.exponent):
                below.append(tree.reciprocal(factor))
            elif not isinstance(factor, Number):
                above.append(factor)
        if not below:
            return self._product(_coefficient(term), above)
        parts = (tree.multiply(Number(_coefficient(term)), *above), tree.multiply(*below))
        return self.notation.fraction(*map(self, parts))

    def _product(self, coefficient: float, factors: list[Expression]) -> str:
        markup = self._number(coefficient) if coefficient != 1 or not factors else ""
        for factor in factors:
            # 3 beside 2^x would read as 32^x.
            is_numeral = isinstance(factor, Power) and isinstance(factor.base, Number)
            if markup:
                markup += self.notation.times if is_numeral else self.notation.space
            markup += self._factor(factor)
        return markup

    def _factor(self, factor: Expression) -> str:
        notation = self.notation
        match factor:
            case Name(text):
                return self._name(text)
            case Call(function, arguments):
                return notation.function(function, ", ".join(map(self, arguments)))
            case Power(base, exponent):
                is_bare = isinstance(base, Name | Call) or (
                    isinstance(base, Number) and 1e-3 <= base.value < 1e3
                )
                shown = self(base) if is_bare else notation.brackets(self(base))
                return notation.power(shown, self(exponent))
        return notation.brackets(self(factor))

    def _name(self, text: str) -> str:
        if text.startswith("next(") and text.endswith(")"):
            return self.notation.function("next", self._name(text[5:-1]))
        if not (match := _SYMBOL.fullmatch(text)):
            return self.notation.text(text)
        letters, number, label, index, primes = match.groups("")
        subscript = self.notation.text(label + index) if label or index else number
        return self.notation.symbol(self.notation.letters(letters), subscript, len(primes))

    def _number(self, value: float) -> str:
        mantissa, _, exponent = number_text(value, self.digits).partition("e")
        if not exponent:
            return mantissa
        notation = self.notation
        scale = notation.power("10", str(int(exponent)).replace("-", notation.minus))
        return mantissa + notation.times + scale


def _coefficient(term: Expression) -> float:
    match term:
        case Number(value) | Product(value, _):
            return value + 0.0
    return 1.0


def _is_negative_number(expression: Expression) -> bool:
    return isinstance(expression, Number) and expression.value < 0
