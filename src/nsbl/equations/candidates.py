"""Expanding `candidates(...)` into terms, each with a questionable coefficient of its own."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping

from nsbl import limits
from nsbl.equations.helpers import written_out
from nsbl.equations.language import algebra
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression, Name, Number
from nsbl.equations.language.lines import Library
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
    shapes = (algebra.shape(term, constants) for term in algebra.terms(host))
    held = {frozenset(shape.items()) for shape in shapes if Name(library.placeholder) not in shape}
    multiplier = multiplier_of(library, host, constants)
    terms, parameters = [], []
    for product in _products(library, place):
        # Inside a function the library is a sum of its own, and repeats no term of the equation.
        outer = multiplier or Name(library.placeholder)
        whole = tree.multiply(outer, written_out(product, meanings, place))
        key = frozenset(algebra.shape(whole, constants).items())
        if key not in held:
            held.add(key)
            parameters.append(coefficient(multiplier or tree.ONE, product, label, constants))
            terms.append(tree.multiply(Name(parameters[-1].name), product))
    return tree.add(*terms), parameters


def multiplier_of(
    library: Library, host: Expression, constants: Collection[str]
) -> Expression | None:
    """What varies of the factor on the library in `host`. None unless there is exactly one."""
    shapes = (algebra.shape(term, constants) for term in algebra.terms(host))
    found = [shape for shape in shapes if shape.pop(Name(library.placeholder), None)]
    return algebra.from_powers(found[0].items()) if len(found) == 1 else None


def coefficient(
    multiplier: Expression, product: Expression, label: str, taken: Collection[str]
) -> Parameter:
    """A questionable parameter that is named for its equation and its term."""
    shown = to_text(tree.multiply(multiplier, product))
    name = f"{label}:{shown}"
    while name in taken:
        name += "+"
    return Parameter(name, "questionable", "questionable", term=shown, equation=label)


def _products(library: Library, place: str) -> Iterator[Expression]:
    varying = [argument for argument in library.arguments if not isinstance(argument, Number)]
    count = math.comb(len(varying) + library.degree, library.degree) - 1
    if count > limits.QUESTIONABLE:
        fault = f"candidates(...) stands for {count} terms; the limit is {limits.QUESTIONABLE}"
        raise InputError(place, fault, "Lower the degree or list fewer arguments.")
    if len(varying) < len(library.arguments):
        yield tree.ONE
    for degree in range(1, library.degree + 1):
        for picks in itertools.combinations_with_replacement(varying, degree):
            yield algebra.from_powers(algebra.powers(tree.multiply(*picks)).items())
