"""White noise on a logged input: measuring it, and taking it out."""

import numpy as np

from nsbl.arrays import Floats

_LEAST_ROWS = 64
_LEAST_SHARE = 0.01  # of the input's sd: less biases nothing that we could see
_CLEAR_OF_FLOOR = 10.0  # the input's own band must stand this far above its noise
_FLATNESS = 1.6  # most that the two halves of a floor may differ in power


def noise_floor(values: Floats) -> float | None:
    """The sd of the noise, if the top half of the spectrum is a flat floor under the rest."""
    if len(values) < _LEAST_ROWS or np.mean(np.diff(values) == 0) > 0.5:
        return None
    power = _cosine_transform(values)[1:] ** 2
    lower, upper = (float(part.mean()) for part in np.array_split(power[len(power) // 2 :], 2))
    floor = (lower + upper) / 2
    is_flat = max(lower, upper) < (_FLATNESS + 8 / np.sqrt(len(power))) * min(lower, upper)
    is_clear = power[: len(power) // 8].mean() > _CLEAR_OF_FLOOR * floor
    return floor**0.5 if is_flat and is_clear and floor > _LEAST_SHARE**2 * power.mean() else None


def denoised(values: Floats, sd: float) -> Floats:
    """Wiener's filter, on the record's own spectrum: the expected input, given what was logged."""
    from scipy.fft import idct
    from scipy.ndimage import uniform_filter1d

    waves = _cosine_transform(values)
    power = uniform_filter1d(waves**2, max(9, round(np.sqrt(len(values)))))
    # The margin keeps chance peaks of the floor from passing for input.
    kept = np.where(power > 1.5 * sd**2, 1 - sd**2 / np.maximum(power, sd**2), 0.0)
    return np.asarray(values.mean() + idct(waves * kept, norm="ortho"))


def _cosine_transform(values: Floats) -> Floats:
    from scipy.fft import dct

    return np.asarray(dct(values - values.mean(), norm="ortho"))
