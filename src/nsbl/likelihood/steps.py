"""The arithmetic of one step of the continuous-discrete extended Kalman filter.

The mean, its transition matrix and the noise gathered on the way are integrated together by RK4.
The covariance is then transition * P * transition' + noise, which keeps P positive where
integrating P itself would not: in a model with little or no process noise.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from nsbl.compiler.calculus import Matrix
from nsbl.compiler.graph import Value, dot, replay
from nsbl.likelihood.dynamics import Dynamics

_SMALLEST = 1e-300


class Step:
    """One RK4 step of length `step`, starting `offset` after the time of a row."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, graph = dynamics, dynamics.graph
        self.length, self.offset = graph.input("step"), graph.input("offset")
        self._cubics = [dynamics.inputs(f"cubic {i}", 4) for i in range(len(dynamics.signals))]
        self._switches = self._averaged_switches()

    def _at(self, outputs: Sequence[Value], state: Sequence[Value], fraction: float) -> list[Value]:
        return replay(outputs, self._switches | self._point(state, fraction))

    def _point(self, state: Sequence[Value], fraction: float) -> dict[Value, Value]:
        dynamics, since = self.dynamics, self.offset + fraction * self.length
        point = dict(zip(dynamics.state, state, strict=True))
        for signal, (a, b, c, d) in zip(dynamics.signals, self._cubics, strict=True):
            point[signal] = a + since * (b + since * (c + since * d))
        return point | {dynamics.time: dynamics.time + since}

    def _averaged_switches(self) -> dict[Value, Value]:
        """Each sign(g), replaced by its mean over the step as g moves along a straight line.

        Sampling the jump at RK4's stages instead would make the step first order where g crosses
        zero, and the likelihood discontinuous in the parameters.
        """
        dynamics = self.dynamics
        here = self._point(dynamics.state, 0.0)
        slopes = replay(dynamics.drift, here)
        ahead = [x + self.length * slope for x, slope in zip(dynamics.state, slopes, strict=True)]
        averaged = {}
        for switch, argument in dynamics.switches.items():
            [start], [end] = replay([argument], here), replay([argument], self._point(ahead, 1.0))
            averaged[switch] = (start + end) / (abs(start) + abs(end) + _SMALLEST)
        return averaged

    def _runge_kutta(
        self, slope: Callable[[list[Value], float], list[Value]], start: list[Value]
    ) -> list[Value]:
        def moved(slopes: list[Value], length: Value) -> list[Value]:
            return [y + length * k for y, k in zip(start, slopes, strict=True)]

        k1 = slope(start, 0.0)
        k2 = slope(moved(k1, 0.5 * self.length), 0.5)
        k3 = slope(moved(k2, 0.5 * self.length), 0.5)
        k4 = slope(moved(k3, self.length), 1.0)
        total = [a + 2.0 * (b + c) + d for a, b, c, d in zip(k1, k2, k3, k4, strict=True)]
        return moved(total, self.length * (1 / 6))

    def path(self, white_noise: Sequence[Value]) -> list[Value]:
        """The state after a step with the noises at these values. G is frozen, as Ito asks."""
        dynamics = self.dynamics
        pushes = [dot(row, white_noise) if row else 0.0 for row in dynamics.diffusion]
        held = self._at([dynamics.graph.constant(push) for push in pushes], dynamics.state, 0.0)

        def slope(state: list[Value], fraction: float) -> list[Value]:
            drift = self._at(dynamics.drift, state, fraction)
            return [f + push for f, push in zip(drift, held, strict=True)]

        return self._runge_kutta(slope, dynamics.state)

    def moments(self) -> tuple[list[Value], Matrix, Matrix]:
        """The mean after the step, the transition matrix, and the noise covariance gathered."""
        dynamics, n = self.dynamics, len(self.dynamics.state)
        constant = dynamics.graph.constant
        spread = [
            dot(a, b) if a else constant(0.0)
            for a in dynamics.diffusion
            for b in dynamics.diffusion
        ]
        model = [*dynamics.drift, *_flat(dynamics.drift_jacobian), *spread]

        def split(flat: list[Value]) -> tuple[list[Value], Matrix, Matrix]:
            rows = [flat[start : start + n] for start in range(0, len(flat), n)]
            return rows[0], rows[1 : n + 1], rows[n + 1 :]

        def slope(flat: list[Value], fraction: float) -> list[Value]:
            mean, transition, gathered = split(flat)
            drift, jacobian, source = split(self._at(model, mean, fraction))
            flow = _product(jacobian, gathered)
            growth = symmetric(n, lambda i, j: flow[i][j] + flow[j][i] + source[i][j])
            return [*drift, *_flat(_product(jacobian, transition)), *_flat(growth)]

        identity = [constant(float(i == j)) for i in range(n) for j in range(n)]
        start = [*dynamics.state, *identity, *[constant(0.0)] * n**2]
        return split(self._runge_kutta(slope, start))


def symmetric(size: int, entry: Callable[[int, int], Value]) -> Matrix:
    """Only the upper triangle is computed; the lower one shares its values."""
    return [[entry(min(i, j), max(i, j)) for j in range(size)] for i in range(size)]


def _flat(matrix: Matrix) -> list[Value]:
    return [entry for row in matrix for entry in row]


def _product(left: Matrix, right: Matrix) -> Matrix:
    columns = list(zip(*right, strict=True))
    return [[dot(row, column) for column in columns] for row in left]


def propagated(covariance: Matrix, transition: Matrix, noise: Matrix) -> Matrix:
    half = _product(transition, covariance)
    return symmetric(len(noise), lambda i, j: dot(half[i], transition[j], noise[i][j]))


@dataclass(frozen=True)
class Update:
    mean: list[Value]
    covariance: Matrix
    innovations: list[Value]
    variances: list[Value]
    misfit: Value  # the sum of squared standardised innovations


def update(
    dynamics: Dynamics, covariance: Matrix, measured: Sequence[Value], present: Sequence[Value]
) -> Update:
    """Take in one row, a channel at a time.

    Every channel is linearised at the predicted mean, which makes this equal to the joint update.
    A missing channel gets an innovation of 0 with variance 1, and so changes nothing.
    """
    graph, n = dynamics.graph, len(dynamics.state)
    correction = [graph.constant(0.0)] * n
    innovations, variances, misfit = [], [], graph.constant(0.0)
    for channel, is_present in enumerate(present):

        def masked(value: Value, otherwise: float, is_present: Value = is_present) -> Value:
            return (
                value
                if value.equals(0) and not otherwise
                else is_present.apply("if_less", 0.5, otherwise, value)
            )

        row = [masked(entry, 0.0) for entry in dynamics.output_jacobian[channel]]
        noise = dynamics.sensor_noise[channel]
        innovation = masked(measured[channel] - dynamics.outputs[channel], 0.0)
        variance = masked(noise * noise, 1.0)
        shared = [dot(line, row) for line in covariance]
        if n:
            innovation, variance = innovation - dot(row, correction), dot(row, shared, variance)
        precision = 1.0 / variance
        gain = [entry * precision for entry in shared]
        correction = [c + k * innovation for c, k in zip(correction, gain, strict=True)]
        covariance = _reduced(covariance, gain, shared)
        innovations.append(innovation)
        variances.append(variance)
        square = innovation * innovation * precision
        misfit = misfit + graph.apply("if_less", _SMALLEST, variance, square, math.nan)
    mean = [x + c for x, c in zip(dynamics.state, correction, strict=True)]
    return Update(mean, covariance, innovations, variances, misfit)


def _reduced(covariance: Matrix, gain: list[Value], shared: list[Value]) -> Matrix:
    return symmetric(len(gain), lambda i, j: covariance[i][j] - gain[i] * shared[j])
