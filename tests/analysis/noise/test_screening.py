"""What the readings alone must show, and what must not pass for it."""

import numpy as np
import pytest
from scipy import signal

import nsbl
from nsbl.analysis.noise.screening import screened
from nsbl.data.glitches import glitches
from nsbl.data.input_noise import denoised, noise_floor
from nsbl.problem.problem import statement_of

T = 0.05 * np.arange(800)
NOISE = np.random.default_rng(0).normal(size=len(T))
WAVE = np.exp(-0.05 * T) * np.cos(2 * T) + 0.005 * NOISE


def found(values, reading="x"):
    data, parameters = {"t": T, "y": values}, {"k": "free"}
    problem = nsbl.Problem(
        equations="x'' = -k*x", observe={"y": reading}, parameters=parameters, data=data
    )
    return {d.form: dict(d.facts) for d in screened(statement_of(problem).setup).disturbances}


@pytest.mark.parametrize(
    "values",
    [
        WAVE,
        np.round(WAVE, 1),
        np.round(np.cos(2 * T), 1),
        signal.square(T) + 0.01 * NOISE,
        np.abs(np.cos(2 * T)) + 1e-4 * NOISE,
        np.tanh(30 * np.sin(T)) + 0.01 * NOISE,
        np.exp(-((T % 5 - 2.5) ** 2) / 0.02) + 0.005 * NOISE,
        NOISE,
        np.where(T > 10, 1 - np.exp(10 - T), 0),
    ],
    ids=[
        "decay",
        "quantised",
        "quantised-cycle",
        "square",
        "corners",
        "relaxation",
        "pulses",
        "noise",
        "at-rest",
    ],
)
def test_an_honest_record_shows_nothing(values):
    assert found(values) == {}


def test_clipping_on_either_side():
    assert found(np.clip(WAVE, -0.7, 0.6)) == {"limits": {"low": -0.7, "high": 0.6, "margin": 0}}
    assert found(np.round(np.minimum(WAVE, 0.6), 2))["limits"]["high"] == 0.6


def test_a_limit_written_in_the_reading_is_taken_out_of_it():
    assert found(np.minimum(WAVE, 0.6), "min(x, 0.6)") == {"limits": {"high": 0.6, "margin": 0}}
    noisy = found(np.minimum(np.cos(2 * T), 0.6) + 0.01 * NOISE, "min(x, 0.6)")["limits"]
    assert noisy["margin"] == pytest.approx(0.03, rel=0.2)


@pytest.mark.parametrize("period", [2 * np.pi, 360, 4096, 5000])
def test_a_wrap_is_measured(period):
    angle = period * (0.4 * T - 0.003 * T**2 + 0.002 * NOISE)
    assert found(angle % period)["period"]["period"] == pytest.approx(period, rel=2e-3)


def test_a_swing_about_the_seam():
    assert found((WAVE + 2 * np.pi) % (2 * np.pi)) == {"period": {"period": 2 * np.pi}}


@pytest.mark.parametrize("dropped", [0.0, -999.0])
def test_dropouts_are_not_clipping(dropped):
    values, rows = WAVE + 2, [*range(100, 106), 300, *range(500, 503)]
    values[rows] = dropped
    assert found(values) == {"glitches": {}}
    assert np.flatnonzero(glitches(values)).tolist() == rows


def test_a_spike_in_the_first_reading():
    values = WAVE.copy()
    values[[0, 200, 411]] += [0.8, -0.3, 0.2]
    assert np.flatnonzero(glitches(values)).tolist() == [0, 200, 411]


def test_noise_on_an_input_is_measured_and_mostly_removed():
    smooth = signal.sosfilt(signal.butter(6, 0.1, output="sos"), NOISE[::-1])
    logged = smooth + 0.05 * NOISE
    assert noise_floor(logged) == pytest.approx(0.05, rel=0.1)
    assert np.std(denoised(logged, 0.05) - smooth) < 0.5 * 0.05
    assert noise_floor(NOISE) is None and noise_floor(np.sign(smooth)) is None


@pytest.mark.parametrize("row", [0, 1, len(T) - 1])
def test_one_gross_reading_is_found_at_either_end(row):
    values = WAVE.copy()
    values[row] = -999
    assert np.flatnonzero(glitches(values)).tolist() == [row]


def test_a_stuck_sensor():
    values = WAVE.copy()
    values[301:360] = values[300]
    assert np.flatnonzero(glitches(values)).tolist() == list(range(300, 360))


def test_an_angle_that_wraps_and_drops_out():
    angle = (130 * T + 0.5 * NOISE) % 360
    angle[np.random.default_rng(0).choice(np.flatnonzero(abs(angle - 180) < 120), 8)] = 0
    assert found(angle) == {"glitches": {}, "period": {"period": 360}}


def test_relative_noise_is_not_spikes():
    assert not glitches(np.exp(-0.3 * T + 0.05 * NOISE), is_log=True).any()


@pytest.mark.parametrize("memory", [0.02, 0.3, 0.97])
def test_the_answer_to_a_pulse_is_neither_a_spike_nor_a_wrap(memory):
    pulses = 3.0 * (np.arange(len(T)) % 200 == 50)
    problem = nsbl.Problem(
        equations="x' = -k*x + u",
        observe={"y": "x"},
        inputs={"u": {"column": "u", "hold": "zero"}},
        parameters={"k": "free"},
        data={"t": T, "u": pulses, "y": signal.lfilter([0, 1], [1, -memory], pulses) + NOISE / 50},
    )
    assert screened(statement_of(problem).setup).disturbances == ()


@pytest.mark.parametrize(
    ("sensor", "delay", "said"),
    [
        ({"limits": [10, 20]}, 0, "every reading"),
        ({"period": 1e-3}, 0, "move by more"),
        ({}, 1e6, "as long as the whole record"),
    ],
)
def test_a_declaration_that_the_data_contradict(sensor, delay, said):
    with pytest.raises(nsbl.InputError, match=said):
        nsbl.Problem(
            equations="x' = -k*x + u",
            observe={"y": {"value": "x", **sensor}},
            inputs={"u": {"column": "u", "delay": delay}},
            parameters={"k": "free"},
            data={"t": T, "u": NOISE, "y": WAVE},
        )
