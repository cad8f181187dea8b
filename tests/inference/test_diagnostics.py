"""Against ArviZ, which implements the same papers."""

import arviz
import numpy as np
import pytest
from scipy import signal, stats

from nsbl.inference.sampling.diagnostics import effective_size, pareto_shape, r_hat


@pytest.mark.parametrize(("memory", "offset"), [(0, 0), (0.9, 0), (0.5, 0.3)])
def test_effective_size_and_r_hat(memory, offset):
    noise = np.random.default_rng(0).standard_normal((4, 2000))
    chains = signal.lfilter([1], [1, -memory], noise) + offset * np.arange(4)[:, None]
    assert effective_size(chains[..., None]) == pytest.approx(arviz.ess(chains), rel=0.1)
    assert r_hat(chains[..., None]) == pytest.approx(arviz.rhat(chains), abs=0.002)


@pytest.mark.parametrize("shape", [0.2, 0.5, 0.9])
def test_pareto_shape(shape):
    logs = np.log(stats.genpareto(shape).rvs(4000, random_state=0))
    assert pareto_shape(logs) == pytest.approx(float(arviz.psislw(logs.copy())[1]), abs=0.03)
