"""A recursive-descent parser. User text becomes a tree of allowed nodes and is never executed."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NoReturn

from nsbl import limits
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import FUNCTIONS, Expression, Name, Number, Table
from nsbl.equations.language.lines import Library, Line, Loop
from nsbl.errors import InputError, suggest

NAME = r"[^\W\d]\w*"
DECLARED_NAME = NAME + r"(\[-?[0-9]+(,-?[0-9]+)*\])?"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME}(?:\[[^\[\]]*\])?'*)|\*\*|[<>]=|\S"
)
# Released files may use these words as names, so they are keywords in these forms alone.
_WHEN = re.compile(r"when\b(?=.*[<>:])")
_FOR = re.compile(rf"(?<![\w.])for\s+{NAME}\s+in\b")
_LOOP = re.compile(
    rf"\s*,?\s*(?:for\s+)?({NAME})\s+in\s+(-?[0-9]{{1,9}})\s*\.\.\s*(-?[0-9]{{1,9}})"
)
# What word processors and PDF viewers make of the keyboard's signs.
_TYPOGRAPHY = str.maketrans(
    {"′": "'", "’": "'", "″": "''", "−": "-", "–": "-", "·": "*", "×": "*", "²": "^2", "³": "^3"}
    | {"≤": "<=", "≥": ">="}
)
_SPELLINGS = {"ln": "log", "sgn": "sign", "heaviside": "step", "ceiling": "ceil"}
_LIBRARIES = ("candidates", "discover", "curve")
_ARGUMENTS = {"atan2": (2, 2), "min": (2, 100), "max": (2, 100), "candidates": (1, math.inf)}
_ARGUMENTS |= {"discover": (1, limits.DISCOVERED_ARGUMENTS), "mod": (2, 2), "delay": (2, 2)}
_EVENT = "Write an event as in: when x < 0: x' = -e*x', n = n + 1."
BUILT_IN = (*FUNCTIONS, *_LIBRARIES, "next")
Tables = Mapping[str, Table]


def parse_equations(text: str, tables: Mapping[str, Table] = {}) -> list[Line]:
    """One Line for each equation, helper or event, with continuation lines joined."""
    _check_length(text, "[model] equations")
    statements: list[tuple[int, str]] = []
    for number, raw in enumerate(text.translate(_TYPOGRAPHY).splitlines(), start=1):
        code = raw.partition("#")[0].strip()
        if code and statements and _continues(statements[-1][1], code):
            statements[-1] = (statements[-1][0], f"{statements[-1][1]} {code}")
        elif code:
            statements.append((number, code))
    return [_line(code, f"[model] equations, line {n}", tables) for n, code in statements]


def _line(code: str, place: str, tables: Tables) -> Line:
    ranges = _FOR.search(code)
    parser = _Parser(code[: ranges.start() if ranges else None], place, tables)
    if _WHEN.match(code):
        line = parser.event()
    else:
        left = parser.side()
        parser.expect("=", "Write each line as left side = right side.")
        line = Line(left, parser.last_side(), place, tuple(parser.libraries))
    return replace(line, loops=_loops(code[ranges.start() :], place)) if ranges else line


def _loops(text: str, place: str) -> tuple[Loop, ...]:
    if _LOOP.sub("", text).strip():
        remedy = "End the line with for i in 1..20, with whole numbers."
        raise InputError(place, f'"{text[:60]}" is not a range of indices', remedy)
    loops = tuple(Loop(name, int(first), int(last)) for name, first, last in _LOOP.findall(text))
    for name, first, last in loops:
        if first > last:
            raise InputError(place, f"{first}..{last} holds no index", "Put the lower end first.")
        if name in ("t", "pi") or sum(loop.name == name for loop in loops) > 1:
            raise InputError(place, f'the name "{name}" is taken', "Give the index another.")
    return loops


def parse_definition(text: str, place: str, tables: Mapping[str, Table] = {}) -> Line:
    """An expression that stands alone in the problem file, as a line with 0 on the left."""
    _check_length(text, place)
    parser = _Parser(" ".join(text.translate(_TYPOGRAPHY).split()), place, tables)
    return Line(tree.ZERO, parser.last_side(), place, tuple(parser.libraries))


def parse_expression(text: str, place: str, tables: Mapping[str, Table] = {}) -> Expression:
    line = parse_definition(text, place, tables)
    for library in line.libraries:
        fault = f"{library.function}(...) cannot stand here"
        raise InputError(place, fault, "Write the terms out.")
    return line.right


def parse_indices(text: str, place: str) -> list[Expression]:
    """What stands between a name's square brackets."""
    parser = _Parser(text, place, {})
    indices = [parser.side()]
    while parser.accept(","):
        indices.append(parser.side())
    parser.expect("", "Write an index as in T[i-1], or T[i,j].")
    return indices


def _continues(above: str, code: str) -> bool:
    if _WHEN.match(code):
        return False
    if _FOR.match(code) or (_WHEN.match(above) and above[-1] in ",:<>"):
        return True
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
    tables: Tables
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
            if wanted == ":" or self.tokens[0][0] == "if":
                self.fail(f'"{token}" cannot stand here', _EVENT)
            self.fail(f'an operator is missing before "{token}"', "Write products with *.")
        if token == "'":
            self.fail("a prime must follow a name directly", "Write x', not (x)' or x '.")
        if token == "[":
            self.fail("an index must follow its name directly", "Write T[i]', with ] to close it.")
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

    def event(self) -> Line:
        self.position += 1
        jumps: list[tuple[Expression, Expression]] = []
        condition = self.condition()
        self.expect(":", _EVENT)
        while not jumps or self.accept(","):
            state = self.side()
            self.expect("=", _EVENT)
            jumps.append((state, self.side()))
        self.expect("", _EVENT)
        return replace(condition, jumps=tuple(jumps), libraries=tuple(self.libraries))

    def condition(self) -> Line:
        """A comparison. Several become one, of the least or the greatest of their differences."""
        compared, words = list[Line](), list[str]()
        while len(compared) == len(words):
            left = self.side()
            if not (relation := self.accept("<", "<=", ">", ">=")):
                self.fail("a condition compares with <, <=, > or >=", _EVENT)
            compared.append(Line(left, self.side(), self.place, relation=relation))
            words += filter(None, [self.accept("and", "or")])
        if not words:
            return compared[0]
        if len(set(words)) > 1:
            self.fail("this mixes and with or", "Write and as min(a, b) > 0, or as max(a, b) > 0.")
        gap = tree.call("min" if "and" in words else "max", *(line.gap for line in compared))
        if len({"=" in line.relation for line in compared}) > 1:
            self.fail("this mixes kinds of comparison", "Use < and > alone, or <= and >= alone.")
        is_strict = "=" not in compared[0].relation
        return Line(gap, tree.ZERO, self.place, relation=">" if is_strict else ">=")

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
        return Number(math.pi) if token == "pi" else Name("".join(token.split()))

    def refuse_call(self, name: str) -> NoReturn:
        fault, functions = f'"{name}" is not a function', [*FUNCTIONS, *self.tables]
        if (self.peek(2), self.peek(3)) == ("t", "-"):
            length = self.peek(4) if self.peek(5) == ")" else "tau"
            self.fail(fault, f"For its earlier value write delay({name}, {length}).")
        if self.peek(3) == "+" and (self.peek(4), self.peek(5)) == ("1", ")"):
            self.fail(fault, f"For its next value in a map write next({name}).")
        if base := re.fullmatch(r"log(2|10)", name):
            self.fail(fault, f"Write log(...)/log({base[1]}), since log is the natural one.")
        if name == "sum":
            self.fail(
                fault, "Write the terms out, or add them up by helpers: s[i] = s[i-1] + c[i]."
            )
        nearest = _SPELLINGS.get(name, name)
        hint = suggest(nearest, (*BUILT_IN, *self.tables)) if len(nearest) > 1 else ""
        remedy = f"For a product write {name}*(...). Functions: {', '.join(functions)}."
        self.fail(fault, hint + remedy)

    def call(self, function: str) -> Expression:
        if function not in (*BUILT_IN, *self.tables):
            self.refuse_call(function)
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
        if function in self.tables:
            return tree.lookup(function, self.tables[function], arguments[0])
        if function != "next":
            return tree.call(function, *arguments)
        if not isinstance(state := arguments[0], Name) or re.match(r"next\(|<", state.text):
            self.fail("next takes the name of a state", "For two steps, add next(y) = x.")
        return Name(f"next({state.text})")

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
