"""One run to a column or a row, and inputs in a file of their own, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nsbl

T = np.arange(0.0, 6.0, 0.5)
RUNS = np.exp(-0.5 * T) + np.random.default_rng(0).normal(0, 0.1, (3, len(T)))


def lag(data, equations="x' = -k*x", start=1, **keys):
    observe, parameters = {"y": {"value": "x", "noise": 0.1}}, {"k": "positive"}
    problem = nsbl.Problem(
        equations=equations,
        observe=observe,
        parameters=parameters,
        initial={"x": start},
        data=data,
        **keys,
    )
    return problem.log_likelihood({"k": 0.5}, substeps=16)


@pytest.mark.parametrize("runs", ["columns", "rows"])
def test_runs_side_by_side_have_the_likelihood_of_their_readings(tmp_path, runs):
    table = pd.DataFrame({"time": T, **dict(zip("ABC", RUNS, strict=True))})
    if runs == "rows":
        table = pd.DataFrame(RUNS, columns=[f"{t} h" for t in T]).assign(well=[*"ABC"])
        table = table.iloc[:, np.roll(range(len(T) + 1), 1)]
    table.to_csv(tmp_path / "plate.csv", index=False)
    exact = stats.norm.logpdf(RUNS, np.exp(-0.5 * T), 0.1).sum()
    assert lag(tmp_path / "plate.csv", runs=runs) == pytest.approx(exact, abs=1e-3)


def test_runs_in_columns_are_not_read_as_runs_in_rows():
    with pytest.raises(nsbl.InputError, match="headings must be times"):
        lag({"time": T, **dict(zip(["C1", "C2", "C3"], RUNS, strict=True))}, runs="rows")


def driven(folder, readings, schedule, hold="zero"):
    pd.DataFrame(readings).to_csv(folder / "y.csv", index=False)
    pd.DataFrame(schedule).to_csv(folder / "u.csv", index=False)
    inputs = {"u": {"column": "u", "hold": hold}}
    return lag(folder / "y.csv", "x' = u - k*x", 0, inputs=inputs, input_file=folder / "u.csv")


@pytest.mark.parametrize("hold", ["zero", "impulse"])
def test_an_input_acts_at_its_own_time_between_two_readings(tmp_path, hold):
    decay = np.exp(-0.5 * (T - 1.2))
    exact = stats.norm.logpdf(
        RUNS[0], (T > 1.2) * (2 - 2 * decay if hold == "zero" else decay), 0.1
    )
    found = driven(tmp_path, {"t": T, "y": RUNS[0]}, {"t": [0, 1.2], "u": [0, 1]}, hold)
    assert found == pytest.approx(exact.sum(), rel=1e-5)


def test_dates_in_two_files_are_set_against_each_other(tmp_path):
    def stamps(seconds):
        return pd.Timestamp("2024-03-01 08:00") + pd.to_timedelta(seconds, "s")

    plain = driven(tmp_path, {"t": 2 * T, "y": RUNS[0]}, {"t": [-60, 3], "u": [0, 1]})
    dated = driven(
        tmp_path, {"t": stamps(2 * T), "y": RUNS[0]}, {"t": stamps([-60, 3]), "u": [0, 1]}
    )
    assert dated == pytest.approx(plain)


@pytest.mark.parametrize(
    ("schedule", "words"),
    [
        ({"t": [100, 101], "u": [0, 1]}, "does not cover"),
        ({"t": [-101, -100], "u": [0, 1]}, "does not cover"),
        ({"t": [2, 0], "u": [0, 1]}, "run backwards"),
        ({"u": [0, 1]}, "2 rows for the 12"),
        ({"t": [0, 1], "v": [0, 1]}, "no input is a column"),
    ],
)
def test_inputs_that_do_not_belong_to_the_readings_are_refused(tmp_path, schedule, words):
    with pytest.raises(nsbl.InputError, match=words):
        driven(tmp_path, {"t": T, "y": RUNS[0]}, schedule)


@pytest.mark.parametrize("hold", ["linear", "cubic"])
def test_an_input_keeps_its_last_value(tmp_path, hold):
    end, ramp = T[-3], T[T[-3] >= T]
    short = driven(tmp_path, {"t": T, "y": RUNS[0]}, {"t": [0, end], "u": [0, end]}, hold)
    held = np.r_[ramp, end, end]
    assert short == pytest.approx(
        driven(tmp_path, {"t": T, "y": RUNS[0]}, {"t": T, "u": held}, hold)
    )


def test_a_sparse_input_needs_a_hold(tmp_path):
    pd.DataFrame({"t": T, "y": RUNS[0]}).to_csv(tmp_path / "y.csv", index=False)
    pd.DataFrame({"t": T[[0, -1]], "u": [0, 1]}).to_csv(tmp_path / "u.csv", index=False)
    with pytest.raises(nsbl.InputError, match="2 values for 12 rows, and no hold"):
        lag(tmp_path / "y.csv", "x' = u - k*x", 0, inputs={"u": "u"}, input_file=tmp_path / "u.csv")
