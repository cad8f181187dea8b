import re

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import nsbl
from tests.support import EXAMPLES, airfoil, codes, duffing, duffing_record


def message(result, code):
    return next(w["message"] for w in result.summary()["warnings"] if w["code"] == code)


def oscillator(equation, parameters, record=None, noise=None):
    observe = {"x": {"value": "x", "noise": noise}}
    problem = nsbl.Problem(
        equations=equation, observe=observe, parameters=parameters, data=record or duffing_record()
    )
    return nsbl.fit(problem, draws=200)


@pytest.fixture(scope="module")
def filtered():
    record = pd.read_csv(EXAMPLES / "airfoil" / "pitch.csv")
    record["pitch"] = signal.sosfiltfilt(signal.butter(6, 25, fs=1000, output="sos"), record.pitch)
    return record[100:-100]


def test_a_declared_filter_is_used_correctly(filtered):
    result = nsbl.fit(airfoil(noise=None, data=filtered, lowpass=25), draws=300)
    assert (result.kept, codes(result)) == (["e3", "e4"], [])


def test_an_undeclared_filter_is_found_with_its_cutoff(filtered):
    result = nsbl.fit(airfoil(noise=None, data=filtered[:2500]), draws=100)
    assert "e3" in result.kept and "innovations-correlated" not in codes(result)
    cutoff = re.search(r"lowpass = ([\d.]+)", message(result, "record-filtered"))[1]
    assert float(cutoff) == pytest.approx(25, rel=0.2)


def test_a_missing_term_is_noticed_behind_process_noise():
    assert "term-missing" in codes(nsbl.fit(airfoil(without=["e3"]), draws=200))


def test_a_missing_term_is_reported_without_its_symptoms():
    result = oscillator("x'' = -k*x - c*x' + s*xi", {"k": "free", "c": "free", "s": 0.01})
    assert codes(result)[0] == "term-missing"
    assert "innovations-correlated" not in codes(result)


def test_a_wrong_sensor_noise_is_measured():
    result = oscillator("x'' = -k*x - 0.1*x' - x^3", {"k": "free"}, noise=0.01)
    assert codes(result) == ["innovations-size", "intervals-widened"]
    assert result.summary()["noise"]["widening"] == pytest.approx(3, rel=0.4)
    assert float(
        re.search(r"([\d.]+) times", message(result, "innovations-size"))[1]
    ) == pytest.approx(3, abs=0.3)


def test_an_outlier_is_placed():
    record = duffing_record()
    record["x"][150] += 0.5
    result = nsbl.fit(duffing(record), draws=200, disturbances="none")
    assert "time 7.5" in message(result, "outliers")


def test_copies_and_idle_terms_are_named():
    parameters = dict.fromkeys(["first", "second", "idle"], "questionable")
    result = oscillator("x'' = -x - x^3 - first*x' - second*x' + idle*step(x - 50)", parameters)
    assert "first, second" in message(result, "terms-inseparable")
    assert "idle" in message(result, "terms-uninformed")
    table = result.summary()["parameters"]
    assert table["first"]["probability"] == pytest.approx(table["second"]["probability"], abs=0.1)
    assert table["first"]["mean"] + table["second"]["mean"] == pytest.approx(0.1, rel=0.05)


def test_needed_parameters_that_trade_off_are_named():
    result = oscillator("x'' = -(a + b)*x - 0.1*x' - x^3", {"a": "free", "b": "free"})
    assert "a, b" in message(result, "parameters-unidentified")


def test_a_prior_that_excludes_the_answer():
    result = oscillator("x'' = -x - c*x' - x^3", {"c": "uniform(0, 0.097)"})
    assert "c piles up against its bound at 0.097" in message(result, "prior-bound")


def test_twin_modes_are_reported_once():
    result = oscillator("x'' = -w^2*x - 0.1*x' - x^3", {"w": "free"})
    assert result.summary()["parameters"]["w"]["mean"] == pytest.approx(1, abs=0.02)
    assert codes(result) == ["equivalent-modes"]


def test_twin_modes_within_a_prior_are_both_sampled():
    result = oscillator("x'' = -w^2*x - 0.1*x' - x^3", {"w": "uniform(-3, 3)"})
    assert np.mean(result.draws()["w"] > 0) == pytest.approx(0.5, abs=0.1)
    assert "several-modes" in codes(result)


def test_a_kde_that_must_extrapolate():
    draws = np.random.default_rng(0).normal([0, 2.5, 2.5, 2.5, 2.5], 1, (300, 5))
    result = nsbl.prune(
        dict(zip("abcde", draws.T, strict=True)),
        list("abcde"),
        mixture="kde",
        hyperprior={"log_r": 3, "log_s": -3},
    )
    assert "few-kernels" in codes(result)


def test_a_fixed_step_that_is_too_long():
    record = {name: values[::12] for name, values in duffing_record(rows=1200, noise=0.001).items()}
    problem = nsbl.Problem(
        equations="x'' = -k*x - 0.1*x' - x^3 + 0.01*xi",
        observe={"x": "x"},
        parameters={"k": "free"},
        data=record,
    )
    assert "model-stiff" in codes(nsbl.fit(problem, substeps=1, draws=100))
    assert "model-stiff" not in codes(nsbl.fit(problem, draws=100))
