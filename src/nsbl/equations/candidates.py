"""Expanding `candidates(...)` into terms, each with a questionable coefficient of its own."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping

from nsbl import limits
from nsbl.equations.helpers import written_out
from nsbl.equations.language import algebra
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression, Name, Number
from nsbl.equations.language.parser import Library
from nsbl.equations.language.printing import to_text
from nsbl.equations.priors import Parameter
from nsbl.errors import InputError


def expand(
    library: Library,
    host: Expression,
    label: str,
    meanings: Mapping[str, Expression],
    constants: Collection[str],
    place: str,
) -> tuple[Expression, list[Parameter]]:
    """The sum that `library` stands for within the equation `host`, and its coefficients."""
    held, multipliers = set(), []
    for term in algebra.terms(host):
        shape = algebra.shape(term, constants)
        if shape.pop(Name(library.placeholder), None):
            multipliers.append(algebra.from_powers(shape.items()))
        else:
            held.add(frozenset(shape.items()))
    # Inside a function the library is a sum of its own, and repeats no term of the equation.
    multiplier = multipliers[0] if len(multipliers) == 1 else Name(library.placeholder)

    terms, parameters = [], []
    for product in _products(library, place):
        whole = tree.multiply(multiplier, written_out(product, meanings, place))
        key = frozenset(algebra.shape(whole, constants).items())
        if key in held:
            continue
        held.add(key)
        shown = to_text(tree.multiply(multiplier, product) if len(multipliers) == 1 else product)
        name = f"{label}:{shown}"
        while name in constants:
            name += "+"
        parameters.append(
            Parameter(name, "questionable", "questionable", term=shown, equation=label)
        )
        terms.append(tree.multiply(Name(name), product))
    return tree.add(*terms), parameters


def _products(library: Library, place: str) -> Iterator[Expression]:
    varying = [argument for argument in library.arguments if not isinstance(argument, Number)]
    if any(name.startswith("<") for name in tree.names(*varying)):
        raise InputError(place, "candidates(...) holds another", "List the arguments in one call.")
    count = math.comb(len(varying) + library.degree, library.degree) - 1
    if count > limits.QUESTIONABLE:
        fault = f"candidates(...) stands for {count} terms; the limit is {limits.QUESTIONABLE}"
        raise InputError(place, fault, "Lower the degree or list fewer arguments.")
    if len(varying) < len(library.arguments):
        yield tree.ONE
    for degree in range(1, library.degree + 1):
        for picks in itertools.combinations_with_replacement(varying, degree):
            yield algebra.from_powers(algebra.powers(tree.multiply(*picks)).items())
