import numpy as np
import pytest
from scipy import ndimage, signal

from nsbl.data.windows import running_median, welch

VALUES = np.random.default_rng(0).standard_normal(120_001)


@pytest.mark.parametrize(("ends", "mode"), [("reflect", "mirror"), ("symmetric", "reflect")])
def test_the_running_median_is_scipys(ends, mode):
    expected = ndimage.median_filter(VALUES, 7, mode=mode)
    np.testing.assert_array_equal(running_median(VALUES, 7, ends), expected)


@pytest.mark.parametrize("length", [255, 256])
def test_the_spectrum_is_scipys(length):
    taper = np.hanning(length)
    np.testing.assert_allclose(welch(VALUES, 0.01, taper), signal.welch(VALUES, 100, taper))
