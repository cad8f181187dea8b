"""The arithmetic of one step of the continuous-discrete extended Kalman filter.

The mean and its transition matrix are integrated together by RK4. The covariance is then
transition * P * transition' + noise, with the noise a sum of squares. That keeps P positive where
integrating P itself would not: at a long step, or in a model with little process noise.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from nsbl.compiler.calculus import Matrix, symmetric
from nsbl.compiler.graph import Value, dot, replay
from nsbl.compiler.polynomials import factored
from nsbl.likelihood import processes
from nsbl.likelihood.dynamics import Dynamics

_SMALLEST = 1e-300


@dataclass(frozen=True)
class _Stage:
    jacobian: Matrix
    noises: Matrix  # the columns of G


class Step:
    """One RK4 step of length `step`, starting `offset` after the time of a row."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, graph = dynamics, dynamics.graph
        self.length, self.offset = graph.input("step"), graph.input("offset")
        self._cubics = [dynamics.inputs(f"cubic {i}", 4) for i in range(len(dynamics.signals))]
        slopes = [*dynamics.drift, *dynamics.drift_slopes]
        self._slopes = factored(slopes, set(dynamics.parameters))
        self._drift = self._slopes[: len(dynamics.state)]
        self._switches = self._averaged_switches()
        at_row = {
            name: a for name, (a, *_) in zip(dynamics.model.signals, self._cubics, strict=True)
        }
        self._move = processes.move(dynamics, self.length, at_row)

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
        slopes = replay(self._drift, here)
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

    def path(self, normals: list[Value]) -> list[Value]:
        """The state after a step with these draws of its noises. G is frozen, as Ito asks."""
        dynamics, own = self.dynamics, len(self.dynamics.model.own_states)
        split = dynamics.noise_count - (len(dynamics.state) - own)
        white_noise = [normal / self.length.apply("sqrt") for normal in normals[:split]]
        pushes = [dot(row, white_noise) if row else 0.0 for row in dynamics.diffusion]
        held = self._at([dynamics.graph.constant(push) for push in pushes], dynamics.state, 0.0)

        def slope(state: list[Value], fraction: float) -> list[Value]:
            drift = self._at(self._drift, state, fraction)
            return [f + push for f, push in zip(drift, held, strict=True)]

        moved = self._moved(self._runge_kutta(slope, dynamics.state))
        kicks = processes.kicks([row[own:] for row in self._move.noise[own:]], normals[split:])
        return [*moved[:own], *(x + kick for x, kick in zip(moved[own:], kicks, strict=True))]

    def _moved(self, state: list[Value]) -> list[Value]:
        return [dot(row, state) for row in self._move.transition]

    def mean_and_transition(self) -> list[Value]:
        """The mean after the step, and then the transition matrix row by row."""
        mean, transition, _ = self._linearised()
        return [*mean, *_flat(transition)]

    def moments(self, covariance: Matrix) -> tuple[list[Value], Matrix]:
        """The mean and the covariance after the step."""
        mean, transition, stages = self._linearised()
        spread, noise = self._propagated(covariance, transition, stages), self._move.noise
        return mean, symmetric(len(mean), lambda i, j: spread[i][j] + noise[i][j])

    def _linearised(self) -> tuple[list[Value], Matrix, list[_Stage]]:
        dynamics, n = self.dynamics, len(self.dynamics.state)
        stages: list[_Stage] = []

        def slope(flat: list[Value], fraction: float) -> list[Value]:
            mean, *transition = _rows(flat, n)
            drift, *jacobian = _rows(self._at(self._slopes, mean, fraction), n)
            noises = [self._at(g, mean, fraction) for g in zip(*dynamics.diffusion, strict=True)]
            stages.append(_Stage(jacobian, noises))
            return [*drift, *_flat(_product(jacobian, transition))]

        identity = [dynamics.graph.constant(float(i == j)) for i in range(n) for j in range(n)]
        mean, *transition = _rows(self._runge_kutta(slope, [*dynamics.state, *identity]), n)
        return self._moved(mean), _product(self._move.transition, transition), stages

    def _propagated(self, covariance: Matrix, transition: Matrix, stages: list[_Stage]) -> Matrix:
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

        half = _product(transition, with_noises(lambda i, j: covariance[i][j], first.noises))
        return with_noises(lambda i, j: dot(half[i], transition[j]), [*last.noises, *halfway])


def _flat(matrix: Matrix) -> list[Value]:
    return [entry for row in matrix for entry in row]


def _rows(flat: list[Value], width: int) -> Matrix:
    return [flat[start : start + width] for start in range(0, len(flat), width)]


def _product(left: Matrix, right: Matrix) -> Matrix:
    columns = list(zip(*right, strict=True))
    return [[dot(row, column) for column in columns] for row in left]
