"""What the later stages ask of a likelihood."""

from collections.abc import Hashable
from typing import Protocol, runtime_checkable

from nsbl.arrays import Floats


class Likelihood(Protocol):
    @property
    def identity(self) -> Hashable:
        """Tells apart the variants of one likelihood; its repr is the same in every run."""

    @property
    def roughness(self) -> float:
        """The sd of the values about a smooth function, which differences must stand clear of."""

    @property
    def cost(self) -> int:
        """Roughly, the floating-point operations that one vector takes."""

    @property
    def piece_size(self) -> int:
        """The vectors to evaluate at once: enough to be efficient, and little to lose to a kill."""

    def __call__(self, vectors: Floats) -> Floats:
        """(n, parameters) to (n,) log-likelihoods, with -inf where there is no value."""


@runtime_checkable
class HasInnovations(Protocol):
    """A likelihood that is a product of Gaussian terms, which makes its curvature cheap."""

    @property
    def innovation_count(self) -> int: ...

    @property
    def may_jump(self) -> bool:
        """Whether it has cliffs. Otherwise a steep side is curvature, which a climb must heed."""

    def innovations(self, vectors: Floats) -> tuple[Floats, Floats]:
        """The log-likelihoods, and the prediction errors and their log variances (2, count, n)."""
