"""Names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]  # always float64; NumPy's own annotations often say no more
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
