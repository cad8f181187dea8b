"""Stepwise regression on a dictionary of nonlinear terms, by the evidence.

The inner constants are tried on a grid and then refined by variable projection (Golub and Pereyra
1973).

The evidence is Laplace's, with the noise's level at its best. The coefficients' prior is an even
mixture. In one half each is Cauchy, with a scale at which its term alone is as large as the target.
In the other their sum is that large (Zellner's g-prior), as where terms cancel at an equilibrium.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nsbl.arrays import Floats, Integers
from nsbl.equations.forms import Factor
from nsbl.equations.laws import NUDGE, Law, Term
from nsbl.likelihood.dictionary import Dictionary, Entries

_TRIED, _WIDE = 4, 16  # additions, and as many swaps, that are refined: a grid may misrank them
_MOST_TERMS = 14  # a law with more is no law
_LONGEST_STEP, _MOST_STEPS = 0.12, 14  # in a constant's level
_OCCAM = 3.0  # about what each further number costs in log evidence, for a forecast
_OPTIMISM = 2.0  # times what the next step promises, which later ones may add to
_ANY = 4.0  # the log odds against there being any law, where noise alone may mimic a term
_IDLE = 10.0  # in log evidence, for a term that only repeats one of the user's
_NEW = 1e-9  # of a column's square: what is left of it beside the others must be more


@dataclass(frozen=True)
class Regression:
    """A law at its least squares. `columns` are those of the terms and then of the constants."""

    law: Law
    columns: Floats
    residual: Floats
    penalty: float  # for its forms and its numbers: minus the log prior, and Occam's factor
    score: float

    @property
    def owners(self) -> Integers:
        """The term of each column."""
        terms = np.arange(len(self.law))
        return np.concatenate([terms, np.repeat(terms, [len(t.constants) for t in self.law])])


@dataclass(frozen=True)
class Block:
    """Some of the dictionary, as columns."""

    terms: list[Term]
    columns: Floats
    facts: Floats  # each one's square, its product with the next if that has its form, and its cost


def beside(axes: Floats, columns: Floats, removed: Floats | float = 1.0) -> Floats:
    """The columns less this share of their parts along the axes: zero, if only rounding is left."""
    rest = columns - (axes * removed) @ (axes.T @ columns)
    squares, whole = (np.einsum("i...,i...->...", x, x) for x in (rest, columns))
    return np.asarray(rest * (squares > _NEW * whole))


def form_of(law: Law) -> tuple[object, ...]:
    return tuple(sorted(term.form for term in law))


class Stepwise:
    """`respond` turns values into columns. The `target` has `freedom`, and counts by `weight`."""

    def __init__(
        self,
        dictionary: Dictionary,
        respond: Callable[[Floats], Floats],
        target: Floats,
        freedom: float,
        weight: float = 1.0,
    ) -> None:
        self.dictionary, self.respond, self.target = dictionary, respond, target
        self._half, self._size = weight * freedom / 2, float(np.linalg.norm(target)) + 1e-300
        self._most_terms = _MOST_TERMS
        self._fits: dict[Law, Regression] = {}
        self._columns: dict[tuple[Factor, ...], Floats] = {}
        self._products: dict[tuple[object, ...], Block] = {}

    @property
    def ranked(self) -> list[Regression]:
        """The best of each form that has been met, the best first."""
        fits = sorted(self._fits.values(), key=lambda fit: fit.score)
        return sorted({form_of(fit.law): fit for fit in fits}.values(), key=lambda fit: -fit.score)

    def block(self, entries: Entries) -> Block:
        terms, columns = entries[0], self.respond(entries[1])
        facts = np.full((3, len(terms)), np.nan)
        facts[0] = np.einsum("ij,ij->j", columns, columns)
        facts[1, :-1] = np.einsum("ij,ij->j", columns[:, :-1], columns[:, 1:])
        facts[1, :-1][[a.form != b.form for a, b in itertools.pairwise(terms)]] = np.nan
        facts[2] = list(map(_rough_cost, terms))
        return Block(terms, columns, facts)

    def search(self, start: Law, most_terms: int = _MOST_TERMS) -> None:
        """Descend from this law, from none, from the best polynomial and from a bent line."""
        dictionary, self._most_terms = self.dictionary, most_terms
        monomials = self.block(dictionary.monomials)
        blocks = [monomials, self.block(dictionary.singles), self.block(dictionary.nested)]
        # Terms that nearly cancel are found only together, so one descent is from many.
        whole = sorted(monomials.terms, key=lambda term: term.cost)[:most_terms]
        plain = (self.descend(law, [monomials]) for law in ((), tuple(whole)))
        # And a shape may show only beside a straight line, on which far more of them are tried.
        line = self.fit(
            tuple(term for term in whole if [f.shape for f in term.factors] in ([], ["v"]))
        )
        bends = (self.descend(law, []) for law in self.moves(line, blocks, _WIDE))
        bent = max(bends, key=lambda fit: fit.score, default=line)
        for law in (max(plain, key=lambda fit: fit.score).law, start, bent.law, ()):
            self.descend(law, blocks, may_multiply=True)

    def descend(self, law: Law, blocks: Sequence[Block], may_multiply: bool = False) -> Regression:
        """Add, drop or swap one term at a time, for as long as that gains."""
        here = self.fit(law)
        while True:
            offered = [*blocks, *(self._multiples(here.law) if may_multiply else ())]
            best = here
            for neighbour in self.moves(here, offered):
                best = max(best, self.fit(neighbour, best.score), key=lambda fit: fit.score)
            if not best.score > here.score + 0.1:
                return here
            here = best

    def _multiples(self, law: Law) -> Iterator[Block]:
        """The products of each term, whole or less one factor, with any further factor."""
        parts = (itertools.combinations(t.factors, max(len(t.factors) - 1, 1)) for t in law)
        wanted = itertools.chain((term.factors for term in law if term.factors), *parts)
        for form, factors in {Term(factors).form: factors for factors in wanted}.items():
            if form not in self._products:
                self._products[form] = self.block(self.dictionary.times(factors))
            yield self._products[form]

    def moves(self, here: Regression, blocks: Sequence[Block], tried: int = _TRIED) -> list[Law]:
        """The neighbours of this law that a forecast favours, with its constants linearised."""
        axes, upper = np.linalg.qr(here.columns)
        blocks = blocks or [Block([], axes[:, :0], np.empty((3, 0)))]
        inside = axes.T @ self.target
        outside = self.target - axes @ inside
        seen = np.hstack([np.c_[outside, axes].T @ block.columns for block in blocks])
        squares, crosses, costs = np.hstack([block.facts for block in blocks])
        terms = [term for block in blocks for term in block.terms]
        drops, swaps = list[tuple[float, Law]](), list[tuple[float, Law]]()
        for index in (-1, *range(len(here.law))):
            law = tuple(term for k, term in enumerate(here.law) if k != index)
            own = np.linalg.qr(upper[:, here.owners != index])[0]
            left = inside - own @ (own.T @ inside)
            misfit = outside @ outside + left @ left + 1e-300
            base = -self._half * np.log(misfit) - sum(map(_rough_cost, law))
            shares = _explained(seen[0] + left @ seen[1:], own.T @ seen[1:], squares, crosses)
            gains = -self._half * np.log1p(-np.minimum(shares / misfit, 1 - 1e-12)) - costs
            best = {here.law[index].form: -1} if index >= 0 else {}
            for k in np.argsort(-gains, kind="stable")[: 60 * tried].tolist():
                best.setdefault(terms[k].form, k)
            found = [
                (base + gains[k], (*law, terms[k])) for k in best.values() if k >= 0 and shares[k]
            ]
            if index < 0:
                additions = found[: tried * (len(law) < self._most_terms)]
            else:
                drops, swaps = [*drops, (base, law)], [*swaps, *found[:_TRIED]]
        drops, swaps = (sorted(own, key=lambda move: -move[0]) for own in (drops, swaps))
        return [law for _, law in (*drops[:2], *additions, *swaps[:_TRIED])]

    def fit(self, law: Law, bar: float = -np.inf) -> Regression:
        """Refine the constants by Gauss-Newton steps, while the score may still reach the bar."""
        law = tuple(Term(term.factors) for term in law)
        if law not in self._fits:
            best, step, promise = self._solved(law)
            for _ in range(_MOST_STEPS):
                if promise < 0.05 or best.score + _OPTIMISM * (promise + _OCCAM) < bar:
                    break
                trial = self._solved(_moved(best.law, step))
                is_nearer = np.linalg.norm(trial[0].residual) < np.linalg.norm(best.residual)
                best, step, promise = trial if is_nearer else (best, step / 3, promise / 3)
            self._fits[law] = best
        return self._fits[law]

    def columns(self, terms: Iterable[Term]) -> Floats:
        wanted = [term.factors for term in terms]
        if new := [factors for factors in dict.fromkeys(wanted) if factors not in self._columns]:
            values = np.column_stack([self.dictionary.values(Term(factors)) for factors in new])
            self._columns |= dict(zip(new, self.respond(values).T, strict=True))
        return np.reshape([self._columns[f] for f in wanted], (len(wanted), len(self.target))).T

    def _solved(self, law: Law) -> tuple[Regression, Floats, float]:
        """The regression at these constants, a step in their levels, and what that should gain."""
        count = len(law)
        owners = np.repeat(np.arange(count), [len(term.constants) for term in law])
        nudged = [term.nudged(k) for term in law for k in range(len(term.constants))]
        own, moved = np.split(self.columns([*law, *nudged]), [count], axis=1)
        sizes = self._size / (np.linalg.norm(own, axis=0) + 1e-300 * self._size)
        shares = np.linalg.lstsq(own * sizes, self.target, rcond=1e-9)[0]
        residual = self.target - own @ (coefficients := shares * sizes)
        slopes = (moved - own[:, owners]) * coefficients[owners] / NUDGE
        columns, misfit = np.c_[own * sizes, slopes], residual @ residual + 1e-24 * self._size**2
        information = np.eye(columns.shape[1]) + columns.T @ columns * self._half / misfit / np.pi
        slope = columns.T @ residual
        step = np.linalg.solve(information, slope * self._half / misfit / np.pi)
        promise = -self._half * np.log1p(-min(step @ slope / misfit, 1 - 1e-12)) * bool(nudged)
        whole, own_part = (
            np.linalg.slogdet(m)[1] / 2 for m in (information, information[:count, :count])
        )
        alone = own_part + np.log1p(shares**2).sum()
        together = count / 2 * np.log1p(self._size**2 * self._half / misfit / np.pi)
        occam = whole - own_part - np.logaddexp(-alone, -together) + np.log(2)
        penalty = float(
            occam + sum(t.cost for t in law) + _ANY * bool(law) + _IDLE * np.sum(~own.any(axis=0))
        )
        law = tuple(Term(t.factors, k) for t, k in zip(law, coefficients.tolist(), strict=True))
        score = float(-self._half * np.log(misfit) - penalty)
        step = step[count:] * _LONGEST_STEP / np.abs(step[count:]).max(initial=_LONGEST_STEP)
        return Regression(law, columns, residual, penalty, score), step, float(promise)


def _rough_cost(term: Term) -> float:
    return term.cost + _OCCAM * len(term.constants)


def _explained(along: Floats, inside: Floats, squares: Floats, crosses: Floats) -> Floats:
    """How much of the misfit each column takes away, beside a law that holds these parts `inside`.

    A blend with the next on its grid stands for the constants between them.
    """
    fresh = squares - np.sum(inside**2, axis=0)
    fresh[fresh <= _NEW * squares] = np.inf
    shared = crosses - np.sum(inside * np.roll(inside, -1, axis=1), axis=0)
    onward, next_fresh = np.roll(along, -1), np.roll(fresh, -1)
    with np.errstate(all="ignore"):
        first, second = next_fresh * along - shared * onward, fresh * onward - shared * along
        blend = (first * along + second * onward) / (fresh * next_fresh - shared**2)
        return np.asarray(np.fmax(along**2 / fresh, np.where(first * second > 0, blend, 0.0)))


def _moved(law: Law, step: Floats) -> Law:
    steps = iter(step.tolist())
    return tuple(
        term.having(
            [replace(c, level=min(max(c.level + next(steps), 0), 1)) for c in term.constants]
        )
        for term in law
    )
