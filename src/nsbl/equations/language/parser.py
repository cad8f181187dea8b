"""A recursive-descent parser. User text becomes a tree of allowed nodes and is never executed."""

import math
import re
from dataclasses import dataclass, field
from typing import NoReturn

from nsbl import limits
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import FUNCTIONS, Expression, Name, Number
from nsbl.errors import InputError, suggest

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME}'*)|\*\*|\S"
)
# What word processors and PDF viewers make of the keyboard's signs.
_TYPOGRAPHY = str.maketrans(
    {"′": "'", "’": "'", "″": "''", "−": "-", "–": "-", "·": "*", "×": "*", "²": "^2", "³": "^3"}
)
_SPELLINGS = {"ln": "log", "sgn": "sign", "heaviside": "step"}
_LIBRARIES = ("candidates", "discover", "curve")
_ARGUMENTS = {"atan2": (2, 2), "min": (2, 100), "max": (2, 100), "candidates": (1, math.inf)}
_ARGUMENTS |= {"discover": (1, limits.DISCOVERED_ARGUMENTS)}


@dataclass(frozen=True)
class Library:
    """A call of `candidates`, `discover` or `curve`. In the tree it is a name no user can write."""

    placeholder: str
    arguments: tuple[Expression, ...]
    degree: int
    function: str


@dataclass(frozen=True)
class Line:
    left: Expression
    right: Expression
    place: str
    libraries: tuple[Library, ...] = ()


def parse_equations(text: str) -> list[Line]:
    """One Line for each equation or helper, with continuation lines joined."""
    _check_length(text, "[model] equations")
    statements: list[tuple[int, str]] = []
    for number, raw in enumerate(text.translate(_TYPOGRAPHY).splitlines(), start=1):
        code = raw.partition("#")[0].strip()
        if code and statements and _continues(statements[-1][1], code):
            statements[-1] = (statements[-1][0], f"{statements[-1][1]} {code}")
        elif code:
            statements.append((number, code))
    lines = []
    for number, code in statements:
        parser = _Parser(code, f"[model] equations, line {number}")
        left = parser.side()
        parser.expect("=", "Write each line as left side = right side.")
        lines.append(Line(left, parser.last_side(), parser.place, tuple(parser.libraries)))
    return lines


def parse_definition(text: str, place: str) -> Line:
    """An expression that stands alone in the problem file, as a line with 0 on the left."""
    _check_length(text, place)
    parser = _Parser(" ".join(text.translate(_TYPOGRAPHY).split()), place)
    return Line(tree.ZERO, parser.last_side(), place, tuple(parser.libraries))


def parse_expression(text: str, place: str) -> Expression:
    line = parse_definition(text, place)
    for library in line.libraries:
        fault = f"{library.function}(...) cannot stand here"
        raise InputError(place, fault, "Write the terms out.")
    return line.right


def _continues(above: str, code: str) -> bool:
    if above[-1] in "+-*/^=,(" or above.count("(") > above.count(")"):
        return "=" not in re.sub(r"degree\s*=", "", code) or "=" not in above
    # `-m*x'' = k*x` starts with an operator, but has an equals sign of its own.
    is_whole = "=" in above and "=" in re.sub(r"degree\s*=", "", code)
    return code[0] in "+-*/^=" and not is_whole


def _check_length(text: str, place: str) -> None:
    if len(text) > limits.EQUATION_CHARACTERS:
        fault = f"the text is longer than {limits.EQUATION_CHARACTERS} characters"
        raise InputError(place, fault, "Use helpers or candidates(...) to shorten it.")


@dataclass
class _Parser:
    text: str
    place: str
    libraries: list[Library] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.tokens = list(_TOKEN.finditer(self.text))
        self.position = self.depth = 0

    def peek(self, ahead: int = 0) -> str:
        index = self.position + ahead
        return self.tokens[index][0] if index < len(self.tokens) else ""

    def accept(self, *options: str) -> str:
        token = self.peek()
        self.position += token in options
        return token if token in options else ""

    def expect(self, wanted: str, remedy: str) -> None:
        token = self.peek()
        if token and token != wanted and self.tokens[self.position].lastgroup:
            self.fail(f'an operator is missing before "{token}"', "Write products with *.")
        if token == "'":
            self.fail("a prime must follow a name directly", "Write x', not (x)' or x '.")
        if token != wanted:
            found = f'"{token}"' if token else "the end"
            self.fail(
                f'expected "{wanted}" but found {found}' if wanted else f"stray {found}", remedy
            )
        self.position += 1

    def fail(self, fault: str, remedy: str) -> NoReturn:
        at = self.tokens[self.position].start() if self.peek() else len(self.text)
        start = max(0, at - 50)
        excerpt = f"\n    {self.text[start : at + 25]}\n    {' ' * (at - start)}^"
        raise InputError(self.place, fault, remedy + excerpt)

    def side(self) -> Expression:
        try:
            return self.sum()
        except ArithmeticError as error:
            self.fail(str(error), "Check the numbers in this expression.")

    def last_side(self) -> Expression:
        expression = self.side()
        self.expect("", "Check the brackets and operators; each equation takes its own line.")
        return expression

    def sum(self) -> Expression:
        terms = [self.product()]
        while operator := self.accept("+", "-"):
            term = self.product()
            terms.append(term if operator == "+" else tree.negate(term))
        return tree.add(*terms)

    def product(self) -> Expression:
        factors = [self.signed()]
        while operator := self.accept("*", "/"):
            factor = self.signed()
            factors.append(factor if operator == "*" else tree.reciprocal(factor))
        return tree.multiply(*factors)

    def signed(self) -> Expression:
        self.depth += 1
        if self.depth > limits.NESTING:
            self.fail(f"the nesting is deeper than {limits.NESTING}", "Flatten the expression.")
        if sign := self.accept("+", "-"):
            value = self.signed() if sign == "+" else tree.negate(self.signed())
        else:
            value = self.power()
        self.depth -= 1
        return value

    def power(self) -> Expression:
        base = self.atom()
        if not self.accept("^", "**"):
            return base
        exponent = self.signed()
        if isinstance(exponent, Number) and abs(exponent.value) > limits.EXPONENT:
            fault = f"the exponent {exponent.value:g} is beyond the limit of {limits.EXPONENT}"
            self.fail(fault, "Check it, or use exp(...).")
        return tree.power(base, exponent)

    def atom(self) -> Expression:
        if self.accept("("):
            inner = self.sum()
            self.expect(")", "Close the bracket.")
            return inner
        token = self.peek()
        kind = self.tokens[self.position].lastgroup if token else None
        if kind is None:
            found = f'"{token}"' if token else "the end"
            self.fail(
                f"expected a number, a name or a bracket but found {found}", "Check the text."
            )
        if kind == "name" and self.peek(1) == "(":
            return self.call(token)
        self.position += 1
        if kind == "number":
            return tree.number(float(token))
        return Number(math.pi) if token == "pi" else Name(token)

    def call(self, function: str) -> Expression:
        if function not in (*FUNCTIONS, *_LIBRARIES):
            remedy = f"For a product write {function}*(...). Functions: {', '.join(FUNCTIONS)}."
            nearest = _SPELLINGS.get(function, function)
            hint = suggest(nearest, (*FUNCTIONS, *_LIBRARIES)) if len(nearest) > 1 else ""
            self.fail(f'"{function}" is not a function', hint + remedy)
        self.position += 2
        arguments, degree = [self.sum()], 1
        while self.accept(","):
            if function == "candidates" and self.peek(1) == "=":
                degree = self.degree()
                break
            if function in _LIBRARIES and self.peek(1) == "=":
                self.fail(f"{function} takes no options", "The record decides them.")
            arguments.append(self.sum())
        self.expect(")", "Close the bracket.")
        fewest, most = _ARGUMENTS.get(function, (1, 1))
        if not fewest <= len(arguments) <= most:
            remedy = f"It takes {f'at most {most}' if fewest < most < len(arguments) else fewest}."
            self.fail(f"{function} was given {len(arguments)} arguments", remedy)
        if function in _LIBRARIES:
            placeholder = f"<{self.place} {len(self.libraries)}>"
            self.libraries.append(Library(placeholder, tuple(arguments), degree, function))
            return Name(placeholder)
        return tree.call(function, *arguments)

    def degree(self) -> int:
        if not self.accept("degree"):
            self.fail(f'candidates has no option "{self.peek()}"', "Its only option is degree.")
        self.position += 1
        token = self.peek()
        if token not in map(str, range(1, limits.CANDIDATE_DEGREE + 1)):
            remedy = f"Use a whole number from 1 to {limits.CANDIDATE_DEGREE}."
            self.fail(f"degree={token} is not allowed", remedy)
        self.position += 1
        return int(token)
