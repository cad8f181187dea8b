"""Whole fits against reference posteriors and certified values."""

import re

import numpy as np
import pytest

import nsbl
from tests.support import EXAMPLES, codes, shared

AIRFOIL = {"B": (0.195, 0.0097), "e1": (-1.270, 0.036), "e2": (-1.02, 0.18), "e3": (101, 12)}
AIRFOIL |= {"e4": (-593, 141), "e5": (110, 1150), "e6": (14900, 22300), "sigma": (0.00191, 0.00023)}
LYNX_HARE = {"alpha": (0.547, 0.063), "beta": (0.02775, 0.00416), "gamma": (0.800, 0.089)}
LYNX_HARE |= {"delta": (0.02409, 0.00353), "u0": (34.04, 2.92), "v0": (5.94, 0.53)}
LYNX_HARE |= {"s_hare": (0.248, 0.043), "s_lynx": (0.251, 0.044)}
RATIONAL = "(b1 + b2*x + b3*x^2 + b4*x^3) / (1 + b5*x + b6*x^2 + b7*x^3)"
NIST = {
    "Misra1a": "b1*(1 - exp(-b2*x))",
    "Chwirut2": "exp(-b1*x)/(b2 + b3*x)",
    "Eckerle4": "b1/b2*exp(-0.5*((x - b3)/b2)^2)",
    "Hahn1": RATIONAL,
    "Thurber": RATIONAL,
    "ENSO": "b1 + b2*cos(2*pi*x/12) + b3*sin(2*pi*x/12) + b5*cos(2*pi*x/b4) + b6*sin(2*pi*x/b4)"
    "+ b8*cos(2*pi*x/b7) + b9*sin(2*pi*x/b7)",
}


def assert_agrees(result, reference):
    for name, (mean, sd) in reference.items():
        found = result.summary()["parameters"][name]["before"]
        assert found["mean"] == pytest.approx(mean, abs=0.15 * sd), name
        assert found["sd"] == pytest.approx(sd, rel=0.15), name


def test_the_airfoil(airfoil_result):
    assert (airfoil_result.kept, airfoil_result.pruned) == (["e3", "e4"], ["e5", "e6"])
    assert_agrees(airfoil_result, AIRFOIL)
    table = airfoil_result.summary()["parameters"]
    assert [table[name]["log_alpha"] for name in ("e3", "e4")] == pytest.approx(
        [-9.27, -12.42], abs=0.1
    )
    assert (table["e4"]["term"], table["e5"]["interval"]) == ("theta^2*theta'", [0, 0])
    assert codes(airfoil_result) == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_lynx_and_hare(seed):
    assert_agrees(nsbl.fit(nsbl.load(shared("problems/lynx_hare.toml")), seed=seed), LYNX_HARE)


@pytest.mark.slow
def test_the_measured_pendulum():
    result = nsbl.fit(nsbl.load(shared("problems/pendulum.toml")))
    assert result.summary()["parameters"]["stiffness"]["mean"] == pytest.approx(64.05, abs=0.2)
    assert "dry" in result.kept


@pytest.mark.slow
@pytest.mark.parametrize("name", NIST)
def test_nist_regressions_from_the_far_start(name):
    path = shared(f"data/nist/{name}.dat")
    rows = dict(re.findall(r"^\s+(b\d) =(.*)", path.read_text(encoding="utf-8"), re.MULTILINE))
    start, _, certified, sd = np.array([row.split() for row in rows.values()], float).T
    parameters = {
        b: {"prior": "free", "start": value} for b, value in zip(rows, start, strict=True)
    }
    problem = nsbl.Problem(
        observe={"y": NIST[name]}, inputs={"x": "x"}, parameters=parameters, data=path
    )
    draws = {key: values.ravel() for key, values in nsbl.fit(problem).draws().items()}
    errors = (np.array([draws[b].mean() for b in rows]) - certified) / sd
    if name not in ("Thurber", "ENSO"):
        assert np.abs(errors).max() < 0.5
        return
    # These two posteriors are skewed. The certified point must still be the top of the one sampled.
    noise = {"noise_y": draws["noise_y"].mean()}
    gap = problem.log_likelihood(dict(zip(rows, certified, strict=True)) | noise)
    assert 0 < gap - problem.log_likelihood(draws | noise).max() < 1.5
    assert all(
        0.05 < np.mean(draws[b] < value) < 0.95 for b, value in zip(rows, certified, strict=True)
    )


def test_the_quadratic_has_more_than_one_optimum():
    summary = nsbl.fit(nsbl.load(EXAMPLES / "quadratic" / "quadratic.toml")).summary()
    verdicts = {
        tuple(value > 0.5 for value in optimum["relevance"].values())
        for optimum in summary["optima"]
    }
    assert {(False, True), (True, False)} <= verdicts
    assert summary["kept"] == ["a2"]


def test_the_shear_frame_has_one_real_damper():
    result = nsbl.fit(nsbl.load(EXAMPLES / "shear_frame" / "shear_frame.toml"))
    low, high = result.summary()["parameters"]["c3"]["interval"]
    assert result.kept == ["c3"] and low < 4 < high
