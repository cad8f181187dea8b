"""Statistics over sliding windows. SciPy's take longer to load than a small fit takes to run."""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nsbl.arrays import Floats

_WINDOWS_AT_ONCE = 50_000


def running_median(values: Floats, width: int, ends: Literal["reflect", "symmetric"]) -> Floats:
    """Over an odd `width`, with the ends extended as `numpy.pad` does."""
    half = width // 2
    windows = sliding_window_view(np.pad(values, half, ends), width)
    parts = np.split(windows, range(_WINDOWS_AT_ONCE, len(values), _WINDOWS_AT_ONCE))
    return np.concatenate([np.partition(part, half)[:, half].copy() for part in parts])


def welch(values: Floats, spacing: float, taper: Floats) -> tuple[Floats, Floats]:
    """Frequencies and the one-sided density, from segments that overlap by half."""
    length = len(taper)
    segments = sliding_window_view(values, length)[:: length - length // 2]
    waves = np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * taper)
    power = np.mean(np.abs(waves) ** 2, axis=0) * spacing / (taper @ taper)
    power[1 : (length + 1) // 2] *= 2
    return np.fft.rfftfreq(length, spacing), power
