"""Likelihood x prior on a Space, and its local quadratic expansion."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nsbl.arrays import Floats
from nsbl.inference.execution.engine import Engine
from nsbl.inference.modes import curvature
from nsbl.inference.modes.space import Space
from nsbl.likelihood.base import HasInnovations, Likelihood
from nsbl.likelihood.filter import Filter

_CLEARANCE = 40.0  # a second difference must be this many times the likelihood's roughness
_STEP, _LONGEST_STEP = 0.2, 2.0  # of a difference, in sds: the quadratic should hold over it
_FIRST_STEP, _LARGEST_SHARE, _SMALLEST_SHARE = 1e-5, 0.02, 1e-11  # of the parameter's size
_MANY, _ONE_SIDED = 20, 1e-3  # parameters; and the share of a step that is then taken
_SHRINKINGS = 12  # of a function's first steps, each by up to a hundred


@dataclass(frozen=True)
class Expansion:
    """A quadratic: log density = value + gradient . step - step . curvature . step / 2"""

    point: Floats
    value: float
    gradient: Floats
    curvature: Floats  # positive semi-definite
    steps: Floats  # finite-difference steps that suit this curvature

    @classmethod
    def nowhere(cls, point: Floats) -> "Expansion":
        """The expansion at a point of zero density."""
        return cls(point, -np.inf, np.zeros_like(point), np.eye(len(point)), np.ones_like(point))


def vectors_of(space: Space, modes: Sequence[Expansion]) -> Floats:
    return space.vectors(np.array([mode.point for mode in modes]))


@dataclass(frozen=True)
class Posterior:
    space: Space
    likelihood: Likelihood
    engine: Engine
    weight: float = 1.0  # the likelihood's power: under 1 if the record says less than it seems

    @property
    def has_equations(self) -> bool:
        """Whether the likelihood is a filter, and not a user's function."""
        return isinstance(self.likelihood, Filter)

    @cached_property
    def has_innovations(self) -> bool:
        """Whether the curvature is as cheap as the gradient."""
        return isinstance(self.likelihood, HasInnovations)

    @property
    def filter(self) -> Filter:
        """The likelihood, for code that runs only where it is a filter."""
        assert isinstance(self.likelihood, Filter)
        return self.likelihood

    def __call__(self, points: Floats) -> Floats:
        values = self.space.log_prior(points)
        inside = np.isfinite(values)
        values[inside] += self._evaluate(points[inside])
        return values

    def log_likelihood(self, points: Floats) -> Floats:
        """The weighted log-likelihood: -inf outside the prior's support, where it is not called."""
        values = np.full(len(points), -np.inf)
        inside = np.isfinite(self.space.log_prior(points))
        values[inside] = self._evaluate(points[inside])
        return values

    def _evaluate(self, points: Floats) -> Floats:
        vectors = self.space.vectors(points)
        return self.weight * self.engine.log_likelihood(self.likelihood, vectors)

    def sensitivity(self, mode: Expansion) -> curvature.Sensitivity:
        likelihood = self.engine.with_innovations(self.likelihood)
        below, above = self._either_side(mode.point, mode.steps)
        vectors = self.space.vectors(curvature.axis_stencil(mode.point, below, above))
        return curvature.sensitivity(likelihood, vectors, mode.point - below, above - mode.point)

    def expand(self, point: Floats, steps: Floats | None = None) -> Expansion:
        """The quadratic at a point of finite density. Without `steps`, a first pass finds them."""
        space = self.space
        if not len(point):
            return Expansion(point, float(self(point[None])[0]), point, np.empty((0, 0)), point)
        if steps is None:
            steps = self._first_steps(point)
        below, above = self._either_side(point, steps)
        if self.has_innovations:
            value, gradient, matrix = self._by_innovations(point, below, above)
        else:
            value, gradient, matrix = curvature.by_differences(self._evaluate, point, below, above)
        log_prior, prior_gradient, prior_curvature = curvature.of_prior(space, point)
        # A scale near zero matters through its square. The curvature that this gives its
        # logarithm is twice the slope, and is missing from the Fisher information.
        if self.has_innovations:
            prior_curvature += space.is_log * np.clip(-2 * gradient, 0.0, 2.0)
        matrix = matrix + np.diag(prior_curvature)
        steps = self._limited(point, self._reach(_STEP) / np.sqrt(np.diag(matrix)))
        return Expansion(point, value + log_prior, gradient + prior_gradient, matrix, steps)

    def one_side(self, point: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """The ends of a short one-sided difference along each axis, within the walls."""
        steps = np.maximum(_ONE_SIDED * steps, _SMALLEST_SHARE * np.abs(point))
        has_room = point + steps <= self.space.upper
        return point - steps * ~has_room, point + steps * has_room

    def _either_side(self, point: Floats, steps: Floats) -> tuple[Floats, Floats]:
        if self._is_one_sided:
            return self.one_side(point, steps)
        space = self.space
        return np.maximum(point - steps, space.lower), np.minimum(point + steps, space.upper)

    @property
    def _is_one_sided(self) -> bool:
        """Whether to take one-sided differences, which halve the work but need a smooth filter."""
        if not self.has_equations or len(self.space.scale) < _MANY:
            return False
        dynamics = self.filter.dynamics
        return self.filter.scheme.is_explicit and not (
            dynamics.has_kinks or dynamics.random_effects
        )

    def _reach(self, least: float) -> float:
        """The step in sds at which a second difference rises above the likelihood's roughness."""
        return float(np.clip(np.sqrt(_CLEARANCE * self.likelihood.roughness), least, _LONGEST_STEP))

    def _first_steps(self, point: Floats) -> Floats:
        space = self.space
        if self.has_innovations:
            return self.expand(point, self._limited(point, _FIRST_STEP * space.scale)).steps
        # From above: at a tiny step, the least roughness would pass for a huge curvature.
        steps, wanted = self._limited(point, np.full(len(point), np.inf)), self._reach(_STEP) ** 2
        for _ in range(_SHRINKINGS):
            below, above = self._either_side(point, steps)
            centre = (below + above) / 2
            values = self._evaluate(curvature.axis_stencil(centre, below, above))
            with np.errstate(invalid="ignore"):
                bends = np.abs((values[1:] - values[0]).reshape(2, -1).sum(axis=0))
            if (bends < 4 * wanted).all():
                break
            excess = np.where(np.isfinite(bends), np.clip(bends / wanted, 1, 1e4), 100)
            steps = self._limited(point, steps / np.sqrt(excess))
        return steps

    def _limited(self, point: Floats, steps: Floats) -> Floats:
        """The steps, kept small against the parameter's size and large against rounding."""
        most = self._reach(_LARGEST_SHARE) * self.space.extent(point)
        return np.asarray(np.maximum(np.minimum(steps, most), _SMALLEST_SHARE * np.abs(point)))

    def _by_innovations(
        self, point: Floats, below: Floats, above: Floats
    ) -> tuple[float, Floats, Floats]:
        size, likelihood = len(point), self.engine.with_innovations(self.likelihood)
        vectors = self.space.vectors(curvature.axis_stencil(point, below, above))

        def compute() -> Floats:
            parts = curvature.by_innovations(likelihood, vectors, point - below, above - point)
            return np.concatenate([np.ravel(part) for part in parts])

        packed = self.engine.remembered(compute, "expansion", self.likelihood.identity, vectors)
        self.engine.charge(
            self.likelihood, 2 * (1 + int(np.count_nonzero(np.r_[point - below, above - point])))
        )  # the table costs as much again
        packed = self.weight * packed
        return float(packed[0]), packed[1 : size + 1], packed[size + 1 :].reshape(size, size)
