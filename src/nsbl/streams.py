"""The random streams of a fit.

Each stage has its own, so a change that makes one stage draw more leaves the others as they were,
and a checkpoint can still serve them. The numbers are part of what a seed means.
"""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    MODES = 0
    NOISE = 1
    FULL_MODEL = 2
    RIVALS = 3
    SPARSE_MODEL = 4
    THRESHOLD = 5
    ENSEMBLE = 6

    def of(self, seed: int) -> np.random.Generator:
        return np.random.default_rng([seed, self.value])


def fixed_stream() -> np.random.Generator:
    """For a choice that need only be arbitrary, and that no seed should change."""
    return np.random.default_rng(0)
