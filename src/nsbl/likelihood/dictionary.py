"""The terms that a law may be built from, as functions of the path at one place in the model."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from nsbl.arrays import Floats
from nsbl.equations.forms import NESTING_COST, SHAPES, Factor, Shape, grid, nested_arguments, parsed
from nsbl.equations.language import expression as tree
from nsbl.equations.laws import Term, monomials
from nsbl.likelihood.tracing import evaluated

Entries = tuple[list[Term], Floats]  # terms, and their values (points, terms)

_MOST_DEGREE = 3  # of the monomials that are listed; higher ones grow from them
_MOST_FACTORS, _MOST_SHAPED = 4, 2  # in one term, and of those that are no plain power
_STEADY = 1e-9  # of its size: an argument that moves by less is a constant
_FAR = 30.0  # times its usual size: a ratio that goes so far out has passed near a pole


class Dictionary:
    """`arguments` is (points, arguments). Only those listed as `shaped` get more than powers."""

    def __init__(
        self,
        arguments: Floats,
        shapes: Sequence[Shape] = SHAPES,
        shaped: Sequence[int] | None = None,
    ) -> None:
        self._shapes, self.points = shapes, len(arguments)
        self._values: dict[str, Floats] = {
            f"v{index}": values for index, values in enumerate(arguments.T)
        }
        moves = np.ptp(arguments, axis=0) > _STEADY * np.abs(arguments).max(axis=0)
        self._names = list(itertools.compress(self._values, moves))
        self._shaped = [n for n in self._names if shaped is None or int(n[1:]) in shaped]
        self._cost = math.log(max(len(self._names), 1))

    def values(self, term: Term) -> Floats:
        parts = (self._of_grid([factor])[:, 0] for factor in term.factors)
        return np.asarray(math.prod(parts, start=np.ones(self.points)))

    def _argument(self, text: str) -> Floats:
        if text not in self._values:
            self._values[text] = evaluated(parsed(text), self._values)
        return self._values[text]

    def _of_grid(self, factors: Sequence[Factor]) -> Floats:
        """The values of factors that differ only in their constants."""
        constants = np.array([[constant.value for constant in f.constants] for f in factors])
        known = dict(zip("ab", constants.T, strict=False))
        values = evaluated(
            parsed(factors[0].shape), known | {"v": self._argument(factors[0].argument)[:, None]}
        )
        return np.where(np.isfinite(values), values, 0.0)

    def _grids(self, argument: str, cost: float, is_nested: bool) -> Iterator[list[Factor]]:
        values = self._argument(argument)
        low, high = float(values.min()), float(values.max())
        if is_nested and not 0 < high - low < _FAR * np.median(np.abs(values)) * (
            "/" in argument or np.inf
        ):
            return
        nests = ("any", "sums") if " " in argument and "^" not in argument else ("any",)
        for shape in self._shapes:
            is_wanted = (
                shape.nests in nests if is_nested else argument in self._shaped or not shape.title
            )
            if is_wanted and (factors := list(grid(shape, argument, low, high, cost))):
                yield factors

    def _entries(self, grids: Sequence[list[Factor]]) -> Entries:
        values = np.hstack([np.empty((self.points, 0)), *map(self._of_grid, grids)])
        return [Term((factor,)) for factors in grids for factor in factors], values

    @cached_property
    def singles(self) -> Entries:
        """Each shape of each argument."""
        return self._entries([g for n in self._names for g in self._grids(n, self._cost, False)])

    @cached_property
    def monomials(self) -> Entries:
        terms = list(monomials(self._names, _MOST_DEGREE))
        return terms, np.column_stack([self.values(term) for term in terms])

    @cached_property
    def nested(self) -> Entries:
        """Shapes of a difference, a product or the like."""
        texts = nested_arguments(sum(name.isalnum() for name in self._values))
        texts = [text for text in texts if set(tree.names(parsed(text))) <= set(self._names)]
        cost = NESTING_COST + math.log(max(len(texts), 1))
        return self._entries([g for text in texts for g in self._grids(text, cost, True)])

    def times(self, factors: tuple[Factor, ...]) -> Entries:
        """These factors times each of the singles, where that is a term of a new form."""
        terms, values = self.singles
        powers = {factor.argument for factor in factors if factor.is_power}
        has_room = len(factors) - len(powers) < _MOST_SHAPED
        is_new = [
            len(factors) < _MOST_FACTORS and (f.argument not in powers if f.is_power else has_room)
            for [f] in (term.factors for term in terms)
        ]
        products = [
            Term(tuple(sorted((*factors, *term.factors), key=_order)))
            for term in itertools.compress(terms, is_new)
        ]
        return products, values[:, is_new] * self.values(Term(factors))[:, None]


def _order(factor: Factor) -> tuple[bool, str, str]:
    """Powers first, as one would write them."""
    return not factor.is_power, factor.argument, factor.shape
