"""A user's own log-likelihood, scalar or vectorised."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.errors import InputError


@dataclass(frozen=True)
class Function:
    """Unlike a `Likelihood`, it marks a failure with NaN, so that failures can be counted."""

    function: Callable[[dict[str, Any]], Any]
    names: Sequence[str]
    known: dict[str, float]
    is_vectorised: bool
    roughness: float = 0.0  # the sd of its values about a smooth curve, as from a solver's error
    identity: str = "function"
    cost: int = 100_000  # unknown, so that of a small filter

    @property
    def piece_size(self) -> int:
        return 256 if self.is_vectorised else 16

    def __call__(self, vectors: Floats) -> Floats:
        try:
            return self.unguarded(vectors)
        except InputError:
            raise
        except Exception:
            if len(vectors) == 1:
                return np.full(1, np.nan)
        return np.concatenate([self(half) for half in np.array_split(vectors, 2)])

    def unguarded(self, vectors: Floats) -> Floats:
        """Lets the function's own exception through."""
        with np.errstate(all="ignore"):
            if self.is_vectorised:
                returned = self.function(
                    self.known | dict(zip(self.names, vectors.T.copy(), strict=True))
                )
            else:
                returned = [self._scalar(vector, guarded=len(vectors) > 1) for vector in vectors]
        values = np.asarray(returned)
        if values.size != len(vectors) or values.dtype.kind not in "fiu":
            fault = f"it returned {values.size} {values.dtype} values for {len(vectors)} points"
            remedy = "Return one real number for each point: the sum over the observations."
            raise InputError("the log-likelihood function", fault, remedy)
        values = values.astype(float).reshape(-1)
        return np.where(values == np.inf, np.nan, values)

    def failure_at(self, vector: Floats) -> str:
        try:
            self.unguarded(vector[None])
        except Exception as error:
            return f"raised {error!r:.200}"
        return "returned NaN or +inf"

    def _scalar(self, vector: Floats, guarded: bool) -> Any:
        try:
            value = self.function(self.known | dict(zip(self.names, vector.tolist(), strict=True)))
        except Exception:
            if guarded:
                return np.nan
            raise
        if np.size(value) != 1 or value is None:
            remedy = "Return one number: the sum over the observations."
            raise InputError("the log-likelihood function", f"it returned {value!r:.60}", remedy)
        return np.nan if np.iscomplexobj(value) else float(np.reshape(value, ()))
