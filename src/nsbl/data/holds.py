"""What an input does between its samples."""

from typing import Literal

import numpy as np

from nsbl.arrays import Floats

Hold = Literal["cubic", "linear", "zero"]
DERIVATIVES: dict[Hold, int] = {"cubic": 2, "linear": 1, "zero": 0}


def pieces(times: Floats, values: Floats, hold: Hold, derivative: int = 0) -> Floats:
    """(rows, 4): from each row to the next, a cubic in the time since that row."""
    cubic = np.zeros((len(times), 4))
    cubic[:, 0] = values
    if hold == "linear" and len(times) > 1:
        cubic[:-1, 1] = np.diff(values) / np.diff(times)
        cubic[-1, 1] = cubic[-2, 1]
    elif hold == "cubic" and len(times) > 1:
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(times, values)
        cubic[:-1] = spline.c[::-1].T
        cubic[-1, 1:3] = spline(times[-1], 1), spline(times[-1], 2) / 2
    for _ in range(derivative):
        cubic = np.roll(cubic * np.arange(4), -1, axis=1)
    return cubic
