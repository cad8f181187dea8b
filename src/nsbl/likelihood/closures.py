"""The filters: how the mean and the covariance of the state follow a step of a nonlinear model."""

from typing import Protocol

from nsbl.likelihood.compiler.calculus import Matrix, flat, jacobian, product, rows_of
from nsbl.likelihood.compiler.graph import Value, dot
from nsbl.likelihood.integrators.flow import Field, Flow

_GROWTH = 10.0  # a step adds at most one part in this many to a variance, or it would run away


class Closure(Protocol):
    def __call__(self, field: Field, flow: Flow, covariance: Matrix) -> tuple[list[Value], Matrix]:
        """The mean and the covariance after the step."""


def extended(field: Field, flow: Flow, covariance: Matrix) -> tuple[list[Value], Matrix]:
    """The extended Kalman filter, which takes the linearised model for the true one."""
    return flow.mean, flow.spread(covariance)


def second_order(field: Field, flow: Flow, covariance: Matrix) -> tuple[list[Value], Matrix]:
    """With the quadratic term that the linearisation drops: its mean, and its spread as a noise.

    Without process noise the extended filter never forgets an error of its own, and reads it as
    evidence on the parameters. That error lasts for about a radian of the motion, the "memory".
    """
    dynamics, n = field.dynamics, len(covariance)
    memory = dynamics.graph.input("memory")
    wider, biases = [list(row) for row in covariance], []
    for index, slopes in enumerate(rows_of(dynamics.drift_slopes, n)):
        bends = rows_of(field.at(flat(jacobian(slopes, dynamics.state)), dynamics.state, 0.0), n)
        biases.append(0.5 * flow.length * dot(flat(bends), flat(covariance)))
        weighted = product(bends, covariance)
        crossed = [entry for column in zip(*weighted, strict=True) for entry in column]
        added = 0.5 * abs(dot(flat(weighted), crossed)) * memory * flow.length
        own = abs(covariance[index][index])
        wider[index][index] += added * own / (own + _GROWTH * added + 1e-300)
    mean = [dot(row, biases, x) for row, x in zip(flow.transition, flow.mean, strict=True)]
    return mean, flow.spread(wider)
