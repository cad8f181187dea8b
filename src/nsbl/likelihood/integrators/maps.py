"""A map's one step from row to row, which is Euler's (see `equations/maps.py`)."""

from typing import ClassVar

from nsbl.likelihood.compiler.calculus import Matrix, product, symmetric
from nsbl.likelihood.compiler.graph import Value, dot
from nsbl.likelihood.integrators.runge_kutta import RungeKutta, Slope, Stage


class Map(RungeKutta):
    most_substeps: ClassVar[int] = 1

    def _step(self, slope: Slope, start: list[Value]) -> list[Value]:
        return [y + self.length * k for y, k in zip(start, slope(start, 0.0), strict=True)]

    def _spread(self, stages: list[Stage], covariance: Matrix, transition: Matrix) -> Matrix:
        [stage], half = stages, product(transition, covariance)

        def entry(i: int, j: int) -> Value:
            noises = (self.length * g[i] * g[j] for g in stage.noises)
            return sum(noises, dot(half[i], transition[j]))

        return symmetric(len(covariance), entry)
