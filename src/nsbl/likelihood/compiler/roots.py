"""The root of a system of equations as an operation, by Newton's method with backtracking.

Its derivatives, of any order, come from the implicit function theorem. It always starts from the
same guess, so that a root depends on its equations alone, in a kernel and in NumPy alike.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nsbl.likelihood.compiler.calculus import Matrix, flat, inverse, jacobian, product
from nsbl.likelihood.compiler.graph import (
    Part,
    Value,
    dot,
    evaluate,
    greater,
    in_order,
    replay,
)
from nsbl.likelihood.compiler.routine import Routine

_SETTLED = 1e-8  # of an unknown: after a full step this short, it is right to rounding
_MOST_TRIALS = 200.0
_SHORTEST = 1e-30  # share of a step, at which there is no way down
_ELSEWHERE = 1.0  # the second guess, since at the usual first, zero, many slopes vanish


def roots(
    residuals: Sequence[Value], unknowns: Sequence[Value], guesses: Sequence[Value]
) -> list[Value]:
    """The values of these inputs at which the residuals vanish, or NaN if none are found."""
    if are_linear(residuals, unknowns):
        rest = replay(residuals, dict.fromkeys(unknowns, unknowns[0].graph.constant(0.0)))
        return [-dot(row, rest) for row in inverse(jacobian(residuals, unknowns))]
    moving, used = set(unknowns), list(residuals)
    for value in in_order(residuals):
        if not moving.isdisjoint(value.operands):
            moving.add(value)
            used += value.operands
    # Whatever the unknowns do not change is computed once, outside the loop.
    given = [
        value
        for value in dict.fromkeys(used)
        if value not in moving and value.operation not in ("constant", "leaf")
    ]
    system = _System(residuals, unknowns, given)
    return system.components(system(*guesses, *given), given)


def are_linear(residuals: Sequence[Value], unknowns: Sequence[Value]) -> bool:
    """Whether their slopes are constant, and they have no jumps."""
    frozen = [
        value for value in in_order(residuals) if value.operation in ("frozen", "floor", "part")
    ]
    return set(unknowns).isdisjoint(in_order([*flat(jacobian(residuals, unknowns)), *frozen]))


class _System(Part):
    """Takes the guesses and then what is given, and yields a list of all the unknowns."""

    def __init__(
        self, residuals: Sequence[Value], unknowns: Sequence[Value], given: Sequence[Value]
    ) -> None:
        graph = unknowns[0].graph

        def inputs(kind: str, count: int = len(unknowns)) -> list[Value]:
            return [graph.input(("root", kind, index)) for index in range(count)]

        self.at, self.given, step = inputs("at"), inputs("given", len(given)), inputs("step")
        share, misfit, trials, self.is_open, self.is_found = inputs("control", 5)
        own = replay(
            residuals, dict(zip([*unknowns, *given], [*self.at, *self.given], strict=True))
        )
        solver = inverse(jacobian(own, self.at))
        self.sensitivities: Matrix = product(solver, jacobian(own, self.given))  # less the sign
        self.first = dict.fromkeys([*step, trials, self.is_found], 0.0)
        self.first |= {share: 1.0, misfit: math.inf, self.is_open: 1.0}

        trial = [x + share * dx for x, dx in zip(self.at, step, strict=True)]
        moved = dict(zip(self.at, trial, strict=True))
        errors = replay(own, moved)
        newton = [-dot(replay(row, moved), errors) for row in solver]
        size = sum(map(abs, errors[1:]), abs(errors[0]))
        newton = [size.apply("if_less", 1e-300, 0.0, dx) for dx in newton]
        excess = graph.constant(0.0)
        for x, dx, last in zip(trial, newton, step, strict=True):
            # The last step sets the scale for a root at zero.
            excess += greater(abs(dx) - _SETTLED * (abs(x) + _SETTLED * abs(last)), 0.0)
        is_sound = excess.apply("if_less", math.inf, 1.0, 0.0)
        is_found = excess.apply("if_less", 1e-300, 1.0, 0.0)
        is_better = greater(size.apply("if_less", misfit, is_sound, 0.0), is_found)
        is_stuck = (1.0 - is_better) * misfit.apply(
            "if_less", math.inf, share.apply("if_less", _SHORTEST, 1.0, 0.0), 1.0
        )
        is_over = greater(is_stuck, trials.apply("if_less", _MOST_TRIALS, 0.0, 1.0))

        def if_better(then: Value | float, otherwise: Value) -> Value:
            return is_better.apply("if_less", 0.5, otherwise, then)

        changes = {share: if_better(1.0, 0.25 * share), misfit: if_better(size, misfit)}
        for x, dx, new, further in zip(self.at, step, trial, newton, strict=True):
            changes |= {x: if_better(new + is_found * further, x), dx: if_better(further, dx)}
        changes |= {trials: trials + 1.0, self.is_found: is_found}
        changes[self.is_open] = 1.0 - greater(is_found, is_over)
        self.iteration = {
            x: self.is_open.apply("if_less", 0.5, x, new) for x, new in changes.items()
        }
        self.again = {
            x: self.is_found.apply("if_less", 0.5, new, x)
            for x, new in (self.first | dict.fromkeys(self.at, _ELSEWHERE)).items()
        }
        self.found = [self.is_found.apply("if_less", 0.5, math.nan, x) for x in self.at]

    def components(self, whole: Value, given: Sequence[Value]) -> list[Value]:
        return [_Component(self, index)(whole, *given) for index in range(len(self.at))]

    def evaluate(self, *operands: Any) -> Any:
        known = {x.label: value for x, value in self.first.items()}
        known |= zip((x.label for x in (*self.at, *self.given)), operands, strict=True)

        def assign(changes: dict[Value, Value]) -> None:
            values = evaluate(list(changes.values()), known)
            known.update(zip((x.label for x in changes), values, strict=True))

        for is_second in (False, True):
            if is_second:
                assign(self.again)
            while np.any(known[self.is_open.label]):
                assign(self.iteration)
        return evaluate(self.found, known)

    def compile(self, code: Routine, *operands: Any) -> Any:
        for x, value in [*zip([*self.at, *self.given], operands, strict=True), *self.first.items()]:
            code.set(x.label, value)
        with code.loop(0, 2) as attempt:
            with code.when_nonzero(attempt):
                code.assign(self.again)
            with code.repeat() as only_while:
                only_while(code.vectors.any_positive(code.get(self.is_open.label)))
                code.assign(self.iteration)
        return code.compute(self.found)


@dataclass(frozen=True)
class _Component(Part):
    """Takes the list of all the unknowns and then what is given, and yields one of them."""

    system: _System
    index: int

    def evaluate(self, *operands: Any) -> Any:
        return operands[0][self.index]

    def compile(self, code: Routine, *operands: Any) -> Any:
        return operands[0][self.index]

    def slope(self, operands: Sequence[Value], slopes: Sequence[Value]) -> Value:
        system, (whole, *given) = self.system, operands
        values = [*system.components(whole, given), *given]
        here = dict(zip([*system.at, *system.given], values, strict=True))
        return -dot(replay(system.sensitivities[self.index], here), slopes[1:])
