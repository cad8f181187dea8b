"""Even steps of RK4, for the mean and its transition matrix together.

The covariance is then transition * P * transition' + noise, with the noise a sum of squares. That
keeps P positive where integrating P itself would not: at a long step, or with little process noise.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from nsbl.likelihood import processes, schedule
from nsbl.likelihood.compiler.calculus import Matrix, flat, identity, product, rows_of, symmetric
from nsbl.likelihood.compiler.graph import Value, dot
from nsbl.likelihood.compiler.routine import Routine
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.integrators.flow import Field, Flow, Surroundings
from nsbl.likelihood.integrators.switches import NEAR

Slope = Callable[[list[Value], float], list[Value]]  # at a state, and a fraction of the step

_LAXER = 30.0  # with each piece of a step, so that a switch that chatters makes at most eight


@dataclass(frozen=True)
class Stage:
    jacobian: Matrix
    noises: Matrix  # the columns of G


class RungeKutta:
    stable_reach: ClassVar[float] = 2.0  # it is unstable beyond 2.8
    most_substeps: ClassVar[int] = 128

    def __init__(self, code: Routine, field: Field, around: Surroundings) -> None:
        self.code, self.field, self.around = code, field, around
        self.dynamics, self.length = field.dynamics, field.length
        self.slopes = field.limited(self.stable_reach)
        self.drift = self.slopes[: len(field.drift)]

    def begin(self) -> None:
        pass

    @contextmanager
    def steps(self, count: Any) -> Iterator[Flow]:
        with schedule.substeps(self.code, count):
            self.around.over_step()
            with self._pieces() as whole, self.around.piece(self.length):
                yield self._flow(whole)

    @contextmanager
    def _pieces(self) -> Iterator[Value]:
        """The loop over a step's pieces, between switches and events. Yields the whole's length."""
        code, field = self.code, self.field
        if not field.is_cut:
            yield self.length
            return
        whole, left, near = map(self.dynamics.graph.input, ("whole", "remaining", "near"))
        code.assign({whole: self.length, left: self.length, near: whole.graph.constant(NEAR)})
        with code.repeat() as only_while:
            only_while(code.vectors.any_positive(code.get(left.label)))
            code.assign({self.length: field.piece(code, whole, near, left)})
            yield whole
            moved = {field.offset: field.offset + self.length, left: left - self.length}
            code.assign(moved | {near: _LAXER * near})
        code.assign({self.length: whole})

    @staticmethod
    def cost(dynamics: Dynamics, schedule: schedule.Schedule, is_certain: bool) -> int:
        n, own = len(dynamics.state), len(dynamics.model.own_states)
        return schedule.steps * (4 * dynamics.slope_cost + 8 * own * (1 if is_certain else n**2))

    def path(self, normals: list[Value]) -> list[Value]:
        """Write a step with these draws of its noises. G is frozen, as Ito asks."""
        dynamics, field, own = self.dynamics, self.field, len(self.dynamics.model.own_states)
        split = dynamics.noise_count - (len(dynamics.state) - own)
        with self._pieces() as whole, self.around.piece(self.length):
            white_noise = [normal / whole.apply("sqrt") for normal in normals[:split]]
            pushes = [dot(row, white_noise) if row else 0.0 for row in dynamics.diffusion]
            held = field.at([dynamics.graph.constant(push) for push in pushes], dynamics.state, 0.0)

            def slope(state: list[Value], fraction: float) -> list[Value]:
                drift = field.at(self.drift, state, fraction)
                return [f + push for f, push in zip(drift, held, strict=True)]

            ended = field.floored(self._step(slope, dynamics.state), self.length)
            self.code.assign(dict(zip(dynamics.state, ended, strict=True)))
        move = field.move(self.length)
        moved = [dot(row, dynamics.state) for row in move.transition]
        kicks = processes.kicks([row[own:] for row in move.noise[own:]], normals[split:])
        return [*moved[:own], *(x + kick for x, kick in zip(moved[own:], kicks, strict=True))]

    def _step(self, slope: Slope, start: list[Value]) -> list[Value]:
        def moved(slopes: list[Value], length: Value) -> list[Value]:
            return [y + length * k for y, k in zip(start, slopes, strict=True)]

        k1 = slope(start, 0.0)
        k2 = slope(moved(k1, 0.5 * self.length), 0.5)
        k3 = slope(moved(k2, 0.5 * self.length), 0.5)
        k4 = slope(moved(k3, self.length), 1.0)
        total = [a + 2.0 * (b + c) + d for a, b, c, d in zip(k1, k2, k3, k4, strict=True)]
        return moved(total, self.length * (1 / 6))

    def _flow(self, whole: Value) -> Flow:
        dynamics, field, n = self.dynamics, self.field, len(self.dynamics.state)
        if field.is_certain:
            ended = self._step(partial(field.at, self.drift), dynamics.state)
            return field.plain_flow(ended, self.length)
        stages: list[Stage] = []

        def slope(both: list[Value], fraction: float) -> list[Value]:
            mean, *transition = rows_of(both, n)
            drift, *jacobian = rows_of(field.at(self.slopes, mean, fraction), n)
            noises = [field.at(g, mean, fraction) for g in zip(*dynamics.diffusion, strict=True)]
            stages.append(Stage(jacobian, noises))
            return [*drift, *flat(product(jacobian, transition))]

        start = [*dynamics.state, *flat(identity(dynamics.graph, n))]
        mean, *transition = rows_of(self._step(slope, start), n)
        move = field.move(whole)
        if field.is_cut:  # once, after the last piece, so that it need not be computed anew
            left = dynamics.graph.input("remaining")
            move = move.only_if(self.length.apply("if_less", left, 0.0, left))
        return field.flow(mean, transition, partial(self._spread, stages), self.length, move)

    def _spread(self, stages: list[Stage], covariance: Matrix, transition: Matrix) -> Matrix:
        """Simpson's rule for the noise: what enters at the start, halfway and at the end."""
        first, second, third, last = stages
        halfway = []
        for pair in zip(second.noises, third.noises, strict=True):
            push = [a if a is b else 0.5 * (a + b) for a, b in zip(*pair, strict=True)]
            # Twice the push carried to the end, by a cubic through the two ends and their slopes.
            early, late = (
                [
                    g + side * self.length * dot(row, push)
                    for g, row in zip(push, jacobian, strict=True)
                ]
                for jacobian, side in ((first.jacobian, -0.25), (last.jacobian, 0.25))
            )
            halfway.append([dot(row, early, g) for row, g in zip(transition, late, strict=True)])

        def with_noises(entry: Callable[[int, int], Value], noises: Matrix) -> Matrix:
            weight = self.length * (1 / 6)
            return symmetric(
                len(covariance),
                lambda i, j: sum((weight * g[i] * g[j] for g in noises), entry(i, j)),
            )

        half = product(transition, with_noises(lambda i, j: covariance[i][j], first.noises))
        return with_noises(lambda i, j: dot(half[i], transition[j]), [*last.noises, *halfway])
