"""Equations as HTML. Unlike MathML it wraps, before each plus or minus, and needs no math font."""

from markupsafe import Markup, escape

from nsbl.analysis.fitted_model import FittedModel
from nsbl.equations.language.parser import parse_expression
from nsbl.errors import InputError
from nsbl.output.export.typesetting import GREEK, Typesetter
from nsbl.output.summary import shown_equations
from nsbl.text import printable

_SIGNS = {"<=": "≤", ">=": "≥", ":=": "←"}


class Html:
    plus, minus, times, space = "+", "−", "×", '<span class="thin"></span>'

    def letters(self, text: str) -> str:
        return f"<i>{escape(GREEK.get(text, text))}</i>"

    def text(self, text: str) -> str:
        return str(escape(printable(GREEK.get(text, text))))

    def symbol(self, letters: str, subscript: str, primes: int) -> str:
        marks = f'<span class="prime">{"′" * primes}</span>' if primes else ""
        return letters + (f"<sub>{subscript}</sub>" if subscript else "") + marks

    def power(self, base: str, exponent: str) -> str:
        return f"{base}<sup>{exponent}</sup>"

    def fraction(self, above: str, below: str) -> str:
        return f'<span class="fraction"><span>{above}</span><span>{below}</span></span>'

    def brackets(self, inner: str) -> str:
        return f"({inner})"

    def function(self, name: str, arguments: str) -> str:
        if name == "abs":
            return f"|{arguments}|"
        return f"{'√' if name == 'sqrt' else escape(name)}({arguments})"

    def operator(self, sign: str) -> str:
        return f" {escape(_SIGNS.get(sign, sign))}&nbsp;"


_TYPESET = Typesetter(Html(), digits=5)


def equations(fitted: FittedModel, digits: int) -> list[Markup]:
    equations = shown_equations(fitted.written, fitted.own_estimate)
    return [Markup(Typesetter(Html(), digits).equation(line)) for line in equations]


def term(text: str) -> Markup:
    """What a coefficient multiplies, from the summary's text. A list of terms stays as it is."""
    try:
        return Markup(_TYPESET(parse_expression(text, "a term")))
    except InputError:
        return escape(printable(text))
