"""Whole fits of records whose dirt the problem does not mention."""

import functools
import json

import numpy as np
import pytest
from scipy import signal

import nsbl
from benchmarks.dirty.records import NAMES, Case, record_of
from benchmarks.dirty.systems import SYSTEMS
from benchmarks.dirty.trial import problem_of
from nsbl.output.figures.series import Series
from nsbl.result import contents_of
from tests.support import codes, duffing, duffing_record, run_nsbl, shared


@functools.cache
def fitted(system, dirt, strength=1.0):
    return nsbl.fit(problem_of(Case(system, dirt, strength, 0)), draws=200)


def only(result):
    [found] = result.summary()["disturbances"]
    return found


def assert_right(result, truth):
    table = result.summary()["parameters"]
    assert set(result.kept) == {name for name in truth if "probability" in table.get(name, ())}
    for name in truth.keys() & table.keys():
        assert abs(table[name]["mean"] - truth[name]) < 3.5 * table[name]["sd"], name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "dirt"),
    [
        *(("soft spring", dirt) for dirt in ("clean", "hum", "wander", "gusts", "clipped")),
        *(("van der pol", dirt) for dirt in ("coloured", "second-mode", "dropouts", "quantised")),
        *(("shaken mount", dirt) for dirt in ("clean", "late-input", "spikes+gusts", "load")),
        ("tank", "noisy-input"),
    ],
)
def test_the_terms_are_right_and_the_dirt_is_named(system, dirt):
    result = fitted(system, dirt)
    assert_right(result, SYSTEMS[system].truth | SYSTEMS[system].known_truth)
    named = {found["kind"] for found in result.summary()["disturbances"]}
    assert named == set().union(*(NAMES[kind] for kind in dirt.split("+")))


def humming(seed=0, **keys):
    record = duffing_record(seed, rows=1200, noise=0.01)
    record["x"] += 0.05 * np.sin(2 * np.pi * 3.1 * record["t"] + seed)
    return record | {"t": record["t"] / keys.get("time_scale", 1)}


@pytest.fixture(scope="module")
def hum():
    return nsbl.fit(duffing(humming(time_scale=16), time_scale=16), draws=200)


def test_a_hum_is_measured_in_the_datas_units(hum):
    found = only(hum)
    assert (found["kind"], found["place"]) == ("tone", "x")
    assert found["parameters"]["frequency"]["mean"] == pytest.approx(49.6, abs=0.01)
    assert found["parameters"]["size"]["mean"] == pytest.approx(0.05 / 2**0.5, rel=0.05)
    assert "49.6 Hz" in found["description"]


def test_only_what_the_user_wrote_is_shown_or_exported(hum, tmp_path):
    assert list(hum.summary()["parameters"]) == duffing().parameter_names == list(hum.draws())
    assert list(hum.states()) == ["time", "x", "x_sd", "x'", "x'_sd"]
    assert hum.to_ode().states == ["x", "x'"] and len(hum.to_ode().initial) == 2
    hum.to_problem_file(tmp_path / "sparse.toml")
    texts = [
        (tmp_path / "sparse.toml").read_text(encoding="utf-8"),
        hum.to_latex(),
        str(hum.to_sympy()),
    ]
    assert not any("sensor" in text for text in [*texts, *hum.equations])


def test_a_disturbance_is_stored_and_counts_in_the_band(hum, tmp_path):
    hum.save(tmp_path)
    loaded, record = nsbl.load_result(tmp_path), humming(seed=2, time_scale=16)
    assert loaded.summary() == hum.summary()
    prediction = loaded.predict(record, warmup=200)
    assert prediction.to_frame().equals(hum.predict(record, warmup=200).to_frame())
    # The white noise alone would hold under half of these readings.
    assert prediction.coverage["x"] > 0.9
    loaded.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "49.6 Hz" in page and "Spectrum of the errors of x" in page


def test_the_effect_of_a_hum_is_put_in_words(hum):
    assert "llowing for this" in hum.summary()["noise"]["effect"]


def test_none_adds_nothing():
    result = nsbl.fit(duffing(humming()), draws=100, disturbances="none")
    assert result.summary()["disturbances"] == []
    assert "innovations-correlated" in codes(result) and "intervals-widened" not in codes(result)


def test_a_hum_is_found_among_uneven_times_and_on_one_channel_of_two():
    record, rng = duffing_record(rows=2400, noise=0), np.random.default_rng(1)
    rows = np.sort(rng.choice(2400, 700, replace=False))
    t, x = record["t"][rows], record["x"][rows]
    one, other = x + 0.01 * rng.normal(size=(2, len(t)))
    problem = nsbl.Problem(
        equations="x'' = candidates(x, x', degree=3)",
        observe={"one": "x", "other": "x"},
        data={"t": t, "one": one, "other": other + 0.03 * np.sin(9 * t)},
    )
    found = only(nsbl.fit(problem, draws=100))
    assert (found["kind"], found["place"]) == ("tone", "other")
    assert found["parameters"]["frequency"]["mean"] == pytest.approx(9 / 2 / np.pi, rel=1e-3)


def test_heavy_tails_without_plain_spikes():
    record = duffing_record(rows=1000, noise=0)
    record["x"] += 0.02 * np.random.default_rng(0).standard_t(3, 1000)
    low, high = only(nsbl.fit(duffing(record), draws=200))["parameters"]["freedom"]["interval"]
    assert low < 4.5 and high > 2.5


@pytest.mark.slow
@pytest.mark.parametrize("dirt", ["clean", "hum", "wander", "gusts"])
def test_no_disturbance_hides_a_missing_term(dirt):
    problem = nsbl.Problem(
        equations="x'' + k*x = candidates(x, x', degree=2) + s*xi",
        observe={"x": "x"},
        parameters={"k": "positive", "s": "positive"},
        data=record_of(Case("soft spring", dirt, 1.0, 0)),
    )
    summary = nsbl.fit(problem, draws=100).summary()
    [warning] = [w for w in summary["warnings"] if w["code"] == "term-missing"]
    assert "x^3" in warning["message"] or "x*x'^2" in warning["message"]  # its twin on a decay
    assert {found["kind"] for found in summary["disturbances"]} <= NAMES[dirt]


def test_a_load_that_steps_in_closed_loop():
    rng, rows = np.random.default_rng(0), 900
    load = 0.04 * (np.arange(rows) >= 300) - 0.06 * (np.arange(rows) >= 650)
    aim = np.repeat(rng.normal(0, 0.4, rows // 60), 60)
    level, held, y, u = 0.0, 0.0, np.zeros(rows), np.zeros(rows)
    for row in range(rows):
        y[row] = level + 0.02 * rng.normal()
        held += 0.05 * (aim[row] - y[row])
        u[row] = held + aim[row] - y[row]
        level += (1 - np.exp(-0.08)) * ((0.2 * u[row] + load[row]) / 0.08 - level)
    problem = nsbl.Problem(
        equations="y' = -a*y + b*u + s*xi",
        observe={"y": "y"},
        inputs={"u": {"column": "u", "hold": "zero"}},
        parameters={"a": "positive", "b": "free", "s": "positive"},
        data={"t": np.arange(rows), "y": y, "u": u},
    )
    result = nsbl.fit(problem, draws=200)
    assert_right(result, {"a": 0.08, "b": 0.2})
    found = {name: entry["mean"] for name, entry in only(result)["parameters"].items()}
    assert [found["time_1"], found["time_2"]] == pytest.approx([300, 650], abs=2)
    assert [found["step_1"], found["step_2"]] == pytest.approx([0.04, -0.06], rel=0.1)


def test_a_long_dead_time():
    rng, t = np.random.default_rng(0), np.arange(800.0)
    u = signal.sosfilt(signal.butter(2, 0.1, output="sos"), rng.normal(size=len(t) + 100))
    y = signal.lsim(([0.3], [1, 0.2]), u, np.arange(len(u)))[1][100 - 37 : -37]
    problem = nsbl.Problem(
        equations="y' = candidates(y, u, degree=2) + s*xi",
        observe={"y": "y"},
        inputs={"u": {"column": "u", "hold": "linear"}},
        parameters={"s": "positive"},
        data={"t": t, "y": y + 0.01 * rng.normal(size=len(t)), "u": u[100:]},
    )
    result = nsbl.fit(problem, draws=200)
    assert_right(result, {"y':y": -0.2, "y':u": 0.3})
    assert only(result)["parameters"]["delay"]["mean"] == pytest.approx(37, abs=0.1)


def test_a_wrapped_angle_is_fitted_and_predicted_as_it_was_recorded():
    t = 0.05 * np.arange(500)
    angle = 900 * (1 - np.exp(-0.1 * t)) / 0.1 + np.random.default_rng(0).normal(0, 1, len(t))
    data = {"t": t, "angle": angle % 360}
    equations = "a'' = candidates(1, a', degree=2)"
    result = nsbl.fit(nsbl.Problem(equations=equations, observe={"angle": "a"}, data=data))
    assert_right(result, {"a'':a'": -0.1})
    assert only(result)["parameters"]["period"]["mean"] == 360
    prediction = result.predict(data, warmup=200)
    assert prediction.rmse["angle"] < 2 and prediction.to_frame().angle.equals(
        prediction.to_frame().angle % 360
    )


def test_a_signal_that_only_rests_is_not_called_clipped():
    t = 0.1 * np.arange(300)
    level = np.round(2 * (1 - np.exp(-0.5 * t)), 2)
    equations, parameters = "x' = k*(top - x)", {"k": "positive", "top": "free"}
    problem = nsbl.Problem(
        equations=equations, observe={"x": "x"}, parameters=parameters, data={"t": t, "x": level}
    )
    assert nsbl.fit(problem, draws=100).summary()["disturbances"] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dead-time", "closed-loop-load", "wrapped-rotor"])
def test_the_shared_hard_cases(name):
    folder = shared(f"cases/hard/{name}")
    result = nsbl.fit(nsbl.load(folder / "problem.toml"), draws=200)
    assert_right(result, json.loads((folder / "truth.json").read_text(encoding="utf-8")))
    assert only(result)


@pytest.mark.slow
def test_the_measured_sloshing(tmp_path):
    done = run_nsbl("fit", shared("problems/sloshing.toml"), "--out", tmp_path, "--no-report")
    assert "harmonic" in done.stdout and "instead of -0.13" in done.stdout
    prediction = nsbl.load_result(tmp_path).predict(shared("data/sloshing/test.csv"), warmup=60)
    assert prediction.rmse["x"] < 0.08 and prediction.coverage["x"] > 0.85


def shaken(actuator=(1.0,), early=0):
    rng, t = np.random.default_rng(0), 0.05 * np.arange(900)
    u = signal.sosfilt(signal.butter(4, 0.08, output="sos"), 10 * rng.normal(size=len(t)))
    y = signal.lsim(([1], np.polymul([1, 0.9, 9], actuator)), u, t)[1]
    problem = nsbl.Problem(
        equations="x'' = -k*x - c*x' + g*u",
        observe={"y": "x"},
        inputs={"u": {"column": "u", "hold": "linear"}},
        parameters={"k": "positive", "c": "free", "g": "free"},
        data={
            "t": t[100:],
            "u": u[100 - early : len(t) - early],
            "y": y[100:] + 0.01 * rng.normal(size=800),
        },
    )
    return nsbl.fit(problem, draws=200)


def test_an_input_that_was_logged_late():
    result = shaken(early=2)
    assert_right(result, {"k": 9, "c": 0.9, "g": 1})
    assert only(result)["parameters"]["delay"]["mean"] == pytest.approx(-0.1, abs=0.005)


def test_an_actuators_lag_does_not_pass_for_disturbances_in_silence():
    assert "disturbance-suspect" in codes(shaken(actuator=(0.15, 1.0)))


def test_the_free_run_of_an_angle_is_drawn_on_its_data():
    t = 0.05 * np.arange(400)
    angle = 300 * t + 200 * np.exp(-0.3 * t) + np.random.default_rng(0).normal(0, 1, len(t))
    problem = nsbl.Problem(
        equations="a'' = c*(speed - a')",
        observe={"angle": {"value": "a + 5", "period": 360}},
        parameters={"c": "positive", "speed": "free"},
        data={"t": t, "angle": angle % 360},
    )
    run = Series(contents_of(nsbl.fit(problem, draws=100)).fitted).free_run(0)
    assert np.nanmax(np.abs(run.predicted - run.record.observed)) < 20


def test_a_load_on_a_thinned_record_without_inputs():
    t = 0.02 * np.arange(3000)
    x = signal.lsim(([1, 0], [1, 0.2, 4]), 0.1 * (t > 31), t)[1].cumsum() * 0.02
    x += np.exp(-0.1 * t) * np.cos(3.99**0.5 * t) + 0.003 * np.random.default_rng(0).normal(
        size=3000
    )
    problem = nsbl.Problem(
        equations="x'' = -k*x - c*x'",
        observe={"x": "x"},
        parameters={"k": "positive", "c": "free"},
        data={"t": t, "x": x},
        every=4,
    )
    found = only(nsbl.fit(problem, draws=100))["parameters"]
    assert found["time_1"]["mean"] == pytest.approx(31, abs=0.2)
    assert found["step_1"]["mean"] == pytest.approx(0.1, rel=0.1)


def test_a_zero_that_is_off_on_average_does_not_keep_even_terms():
    case = Case("van der pol", "wander", 1.0, 0)
    record, system = record_of(case), SYSTEMS[case.system]
    record["x"] += 0.1 * record["x"].std()
    problem = nsbl.Problem(
        equations=system.equations, observe={"x": "x"}, parameters=system.parameters, data=record
    )
    assert_right(nsbl.fit(problem, draws=200), system.truth)
