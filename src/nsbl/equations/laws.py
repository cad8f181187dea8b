"""The law that stands for a `discover(...)` or a `curve(...)`, and writing it into the model."""

import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from nsbl.equations import candidates
from nsbl.equations.forms import (
    CONSTANT_COST,
    POWERS,
    PRODUCT_COST,
    SHAPES,
    TERM_COST,
    Constant,
    Factor,
)
from nsbl.equations.language import algebra
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Call, Expression, Name, Number
from nsbl.equations.language.lines import Library
from nsbl.equations.language.printing import to_text
from nsbl.equations.priors import InLogs, Normal, Parameter, Uniform

_FIRST_DEGREES = {1: 3, 2: 3, 3: 2, 4: 2}  # by the number of arguments: at most 15 terms
NUDGE = 2e-3  # of a constant's range: enough to move a step past some rows


@dataclass(frozen=True)
class Term:
    """A coefficient times some factors. With an `sd`, the coefficient has a normal prior."""

    factors: tuple[Factor, ...]
    coefficient: float | None = None
    sd: float = 0.0

    @property
    def constants(self) -> list[Constant]:
        return [constant for factor in self.factors for constant in factor.constants]

    @cached_property
    def form(self) -> tuple[tuple[str, str], ...]:
        """What is left of it without its numbers."""
        return tuple(sorted((factor.argument, factor.shape) for factor in self.factors))

    @property
    def cost(self) -> float:
        is_mixed = len(self.factors) > 1 and not all(factor.is_power for factor in self.factors)
        costs = [factor.cost for factor in self.factors] or [CONSTANT_COST]
        return TERM_COST + PRODUCT_COST * is_mixed + sum(costs)

    def having(self, constants: Sequence[Constant]) -> "Term":
        rest = iter(constants)
        factors = (
            replace(f, constants=tuple(next(rest) for _ in f.constants)) for f in self.factors
        )
        return Term(tuple(factors), self.coefficient, self.sd)

    def nudged(self, constant: int) -> "Term":
        """With that constant a little higher, for a difference."""
        pairs = enumerate(self.constants)
        return self.having([replace(c, level=c.level + NUDGE * (k == constant)) for k, c in pairs])

    def product(self, constants: Sequence[Expression] | None = None) -> Expression:
        """Its factors, in v0, v1, ..., with these for the constants, or else their values."""
        rest = iter(constants or [Number(constant.value) for constant in self.constants])
        return tree.multiply(
            *(f.expression([next(rest) for _ in f.constants]) for f in self.factors)
        )


Law = tuple[Term, ...]


@dataclass(frozen=True)
class Site:
    """One `discover(...)` or `curve(...)` of a model, with the law that stands there for now."""

    library: Library
    name: str  # a curve's, or else the equation or the column
    copies: tuple[tuple[Expression, ...], ...]  # the arguments at each index, written out
    places: tuple[str, ...]  # the equations and columns that it acts on
    law: Law
    names: tuple[tuple[str, ...], ...]  # of each term's coefficient, and then of its constants

    @property
    def is_curve(self) -> bool:
        return self.library.function == "curve"

    @property
    def call(self) -> Expression:
        """As the user wrote it."""
        return Call(self.library.function, self.library.arguments)

    @property
    def function(self) -> Expression:
        """The law in v0, v1, ... and its parameters."""
        pairs = zip(self.law, ([Name(name) for name in own] for own in self.names), strict=True)
        return tree.add(*(tree.multiply(k, term.product(inner)) for term, (k, *inner) in pairs))

    @property
    def value(self) -> Expression:
        """The law in the user's names."""
        return in_arguments(self.function, self.library.arguments)

    def law_at(self, values: Mapping[str, float]) -> Law:
        """The law with the values of a fit."""
        return tuple(
            replace(term, coefficient=values[k]).having(
                [c.at(values[name]) for c, name in zip(term.constants, inner, strict=True)]
            )
            for term, (k, *inner) in zip(self.law, self.names, strict=True)
        )

    def text_of(self, law: Law, digits: int = 5) -> str:
        """Any law of these arguments, with its numbers in."""
        terms = (tree.multiply(Number(term.coefficient or 0.0), term.product()) for term in law)
        return to_text(in_arguments(tree.add(*terms), self.library.arguments), digits)


def probe_of(site: int, copy: int) -> str:
    """A constant that is added to this copy of a site's law, to show how that acts on the model."""
    return f"<probe {site} {copy}>"


def in_arguments(expression: Expression, arguments: Sequence[Expression]) -> Expression:
    return tree.substitute(expression, {f"v{i}": value for i, value in enumerate(arguments)})


def first_law(library: Library) -> Law:
    """The polynomial from which the search sets out. Time's origin may be too far for one."""
    names = [f"v{i}" for i, argument in enumerate(library.arguments) if argument != Name("t")]
    degree = 1 if library.function == "curve" else _FIRST_DEGREES.get(len(names), 1)
    return tuple(monomials(names, degree))


def monomials(names: Sequence[str], degree: int) -> Iterator[Term]:
    """Every product of these arguments up to this degree, with 1."""
    costs = [shape.cost + math.log(len(names) or 1) for shape in SHAPES[:degree]]
    for count in range(degree + 1):
        for picks in itertools.combinations_with_replacement(names, count):
            powers = {name: picks.count(name) - 1 for name in picks}
            yield Term(tuple(Factor(POWERS[k], name, (), costs[k]) for name, k in powers.items()))


def constant_names(taken: Collection[str], stem: str = "a") -> Iterator[str]:
    """a1, a2, ..., or with more letters if the user has such names."""
    while any(re.fullmatch(stem + "[0-9]+'*", name) for name in taken):
        stem += stem[0]
    return (f"{stem}{number}" for number in itertools.count(1))


def declared(
    site: Site, host: Expression, inner_names: Iterator[str], fixed: Collection[str]
) -> tuple[Site, list[Parameter]]:
    """The site with its parameters named, and those. A curve's are not shown to the user."""
    hidden = (f"<{site.name}: {number}>" for number in itertools.count())
    multiplier = candidates.multiplier_of(site.library, host, fixed) or tree.ONE
    exponents = (algebra.powers(t).get(Name(site.library.placeholder)) for t in algebra.terms(host))
    multiplier = multiplier if 1 in exponents else tree.ONE  # as a divisor it multiplies nothing
    names, parameters, taken = [], [], set(fixed)
    for term in site.law:
        inner = [next(hidden if site.is_curve else inner_names) for _ in term.constants]
        if not site.is_curve:
            product = in_arguments(term.product(list(map(Name, inner))), site.library.arguments)
            coefficient = candidates.coefficient(multiplier, product, site.name, taken)
        elif term.sd:
            coefficient = Parameter(next(hidden), "prior", "", Normal(0.0, term.sd))
        else:
            coefficient = Parameter(next(hidden), "free", "free")
        taken.add(coefficient.name)
        names.append((coefficient.name, *inner))
        parameters += [replace(coefficient, start=term.coefficient)]
        parameters += map(_parameter, inner, term.constants)
    return replace(site, names=tuple(names)), parameters


def _parameter(name: str, constant: Constant) -> Parameter:
    low, high, is_log = constant.low, constant.high, constant.is_log
    text = f"{'log' * is_log}uniform({low:.6g}, {high:.6g})"
    prior = InLogs(Uniform(math.log(low), math.log(high))) if is_log else Uniform(low, high)
    start = min(max(constant.value, low), high)
    return Parameter(name, "prior", text, prior, low, high, is_log, start)
