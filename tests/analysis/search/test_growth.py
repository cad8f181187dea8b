"""Noise that grows with the signal."""

import numpy as np
import pytest

import nsbl
from tests.support import assert_near


def fitted(noisy):
    t = np.linspace(0, 20, 120)
    x = noisy(500 / (1 + 999 * np.exp(-0.6 * t)), np.random.default_rng(0).normal(size=120))
    equations = "x' = candidates(1, x, degree=3)"
    return nsbl.fit(nsbl.Problem(equations=equations, observe={"x": "x"}, data={"t": t, "x": x}))


def test_it_is_named_and_the_terms_are_right():
    result = fitted(lambda x, normals: x * (1 + 0.08 * normals))
    [found] = result.summary()["disturbances"]
    low, high = found["parameters"]["share"]["interval"]
    assert found["kind"] == "growing-noise" and low < 0.08 < high
    assert result.kept == ["x':x", "x':x^2"]
    assert_near(result, {"x':x": 0.6, "x':x^2": -0.6 / 500}, 0.05)
    frame = result.predict().to_frame().dropna()
    assert (frame.x_upper - frame.x_lower).iloc[-1] == pytest.approx(3.92 * 0.08 * 500, rel=0.25)


def test_a_steady_noise_is_left_alone():
    assert not fitted(lambda x, normals: x + 5 * normals).summary()["disturbances"]
