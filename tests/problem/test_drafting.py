"""`nsbl new`: the file that it writes must find the law of a table that it knows nothing of."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import nsbl
from nsbl.cli.actions import new
from tests.support import EXAMPLES, duffing_record, run_nsbl

T, RNG = np.arange(0, 40, 0.1), np.random.default_rng(0)
STEPS = np.repeat(RNG.uniform(0, 2, 10), 40)
LAG = signal.lsim(([2], [1, 0.5]), STEPS, T, interp=False)[1] + RNG.normal(0, 0.02, len(T))
DECAYS = np.outer([1, 2, 3, 4], np.exp(-0.5 * T[:60])) + RNG.normal(0, 0.02, (4, 60))


def drafted(folder, table, inputs=None):
    for name, columns in (("data.csv", table), ("inputs.csv", inputs or {})):
        pd.DataFrame(columns).to_csv(folder / name, index=False)
    new(folder / "data.csv", inputs and folder / "inputs.csv", folder / "a.toml")
    return tomllib.loads((folder / "a.toml").read_text(encoding="utf-8"))


def coefficients(folder):
    table = nsbl.fit(nsbl.load(folder / "a.toml")).summary()["parameters"]
    return {name: entry["mean"] for name, entry in table.items() if ":" in name}


@pytest.mark.slow
@pytest.mark.parametrize("is_apart", [False, True])
def test_a_lag_and_what_drives_it(tmp_path, is_apart):
    table, inputs = {"Time (s)": T, "Level [m]": LAG, "note": "ok"}, {"q": STEPS}
    if is_apart:
        drafted(tmp_path, table, {"Time (s)": T[::40], "q": STEPS[::40]})
    else:
        drafted(tmp_path, table | inputs)
    assert coefficients(tmp_path) == pytest.approx({"Level':Level": -0.5, "Level':q": 2}, rel=0.02)


def test_an_oscillator_is_of_the_second_order(tmp_path):
    drafted(tmp_path, duffing_record())
    truth = {"x'':x": -1, "x'':x'": -0.1, "x'':x^3": -1}
    assert coefficients(tmp_path) == pytest.approx(truth, rel=0.05)


@pytest.mark.parametrize("runs", ["columns", "rows"])
def test_runs_side_by_side(tmp_path, runs):
    table = {"t": T[:60]} | {f"run {k}": own for k, own in enumerate(DECAYS)}
    if runs == "rows":
        table = {"well": [*"ABCD"]} | {f"{t:.1f}": own for t, own in zip(T, DECAYS.T, strict=False)}
    assert drafted(tmp_path, table)["data"]["runs"] == runs
    assert coefficients(tmp_path) == pytest.approx({"y':y": -0.5}, rel=0.02)


def test_rows_in_no_order_are_a_regression(tmp_path):
    a, b, noise = np.random.default_rng(1).uniform(1, 2, (3, 100))
    drafted(tmp_path, {"a": a, "b": b, "c": 3 * a * b + 0.05 * (noise - 1.5)})
    assert coefficients(tmp_path) == pytest.approx({"c:a*b": 3}, rel=0.01)


def test_a_column_that_leads_another_is_its_input(tmp_path):
    first, second = np.random.default_rng(2).normal(size=(2, 2000))
    drive = signal.lfilter([1], [1, -0.5], first)
    response = signal.lfilter([0, 1], [1, -1.2, 0.7], drive) + 0.1 * second
    assert list(drafted(tmp_path, {"A": response, "B": drive})["inputs"]) == ["B"]


def test_hostile_names_stay_text(tmp_path):
    names = ['a"\n[fit]\nseed = 1', "t", "sin", "xi"]
    table = {"time": T, names[0]: LAG, "sin": LAG[::-1], "xi": LAG**2}
    document = drafted(tmp_path, table)
    assert "fit" not in document and len(document["observe"]) == 3


def test_the_command_keeps_a_file_that_exists(tmp_path):
    done = run_nsbl("new", EXAMPLES / "infusions" / "trial.csv", cwd=tmp_path)
    assert "dosing record" in done.stdout and "nsbl fit trial.toml" in done.stdout
    assert run_nsbl("new", EXAMPLES / "infusions" / "trial.csv", cwd=tmp_path).returncode == 2


def test_steps_with_no_time_column_are_no_sorted_setting(tmp_path):
    assert drafted(tmp_path, {"q": STEPS, "level": LAG})["data"]["rate"] == 1


def test_a_sorted_calibration_is_a_regression(tmp_path):
    pressure = np.linspace(0.1, 10, 60)
    output = 2 * pressure + np.random.default_rng(0).normal(0, 0.02, 60)
    assert "model" not in drafted(tmp_path, {"Pressure (bar)": pressure, "Output (mV)": output})


def test_wells_that_move_alike_are_runs_and_states_that_do_not_are_states(tmp_path):
    wells = dict(zip(["A1", "A2", "B1", "B2"], DECAYS, strict=True))
    document = drafted(tmp_path, {"t": T[:60], "note": "ok", "Temp": np.sin(T[:60])} | wells)
    assert document["data"]["runs"] == "columns" and list(document["inputs"]) == ["Temp"]
    (tmp_path / "a.toml").unlink()
    states = {"x1": DECAYS[0], "x2": 1 - DECAYS[1], "x3": DECAYS[2] * (3 - DECAYS[2])}
    assert list(drafted(tmp_path, {"t": T[:60]} | states)["observe"]) == list(states)
