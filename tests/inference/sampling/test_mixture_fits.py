import numpy as np
import pytest

from nsbl.inference.mixtures.estimation import em


@pytest.mark.parametrize("seed", range(4))
def test_kernels_on_stuck_and_dependent_draws_stay_positive_definite(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(9, 8)) @ rng.normal(size=(8, 14))
    mixture = em(np.repeat(points, 40, axis=0), kernels=4)
    assert np.isfinite(mixture.log_density(points)).all()
