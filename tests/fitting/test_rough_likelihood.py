"""A Gaussian likelihood with scatter added, as a solver's error or rounding would add it."""

import numpy as np
import pytest

import nsbl
from tests.support import codes

MEANS, SDS = {"a": 1.0, "b": 2.0, "q": 0.02}, {"a": 0.2, "b": 0.14, "q": 0.1}


def fit_with(scatter):
    def log_likelihood(p):
        smooth = sum(-0.5 * ((p[name] - MEANS[name]) / SDS[name]) ** 2 for name in p)
        return smooth + scatter * 2**0.5 * np.sin(1e9 * (p["a"] + 2.3 * p["b"] + 3.7 * p["q"]))

    parameters = {"a": "free", "b": "normal(0, 10)", "q": "questionable"}
    return nsbl.fit(nsbl.Problem.from_log_likelihood(log_likelihood, parameters, vectorized=True))


@pytest.mark.parametrize("scatter", [1e-6, 1e-3, 0.01, 0.1])
def test_a_little_scatter_changes_nothing(scatter):
    result = fit_with(scatter)
    assert result.pruned == ["q"] and not codes(result)
    for name in "ab":
        found = result.summary()["parameters"][name]
        assert found["mean"] == pytest.approx(MEANS[name], abs=4 * SDS[name] / np.sqrt(1000))
        assert found["sd"] == pytest.approx(SDS[name], rel=4 / np.sqrt(2000))


def test_much_scatter_is_reported():
    assert "likelihood-rough" in codes(fit_with(0.7))
