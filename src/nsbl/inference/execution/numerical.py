"""The state of the numerical libraries during a computation."""

import contextlib
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits


@contextlib.contextmanager
def numerical_settings(fits_mixtures: bool = True) -> Iterator[None]:
    """One BLAS thread, since sums split over threads round differently, and no NumPy warnings.

    A search passes through overflows as a matter of course, and tests its values itself.
    """
    import scipy.linalg  # noqa: F401  (a library must be loaded before it can be limited)

    if fits_mixtures:
        import sklearn.mixture  # noqa: F401

    with threadpool_limits(1), np.errstate(all="ignore"):
        yield
