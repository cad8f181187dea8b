"""Impulses, a start before the first row, long tables, and several readings at one time."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nsbl

TIMES = np.array([1.0, 2, 3.5, 6, 7, 12, 13, 20])
DOSES = np.array([10, np.nan, np.nan, 5, 0, 5, np.nan, np.nan])
READINGS = np.array([1, 8, 6, 4, 7, 2.5, 6, 1.5])
AFTER = np.where(TIMES[:, None] > TIMES, np.exp(-0.2 * (TIMES[:, None] - TIMES)), 0)
MEANS = np.exp(-0.2 * TIMES) + AFTER @ np.nan_to_num(DOSES)


def dosed(data, equations="2*x' = 2*u - k*x", **keys):
    return nsbl.Problem(
        equations=equations,
        observe={"c": {"value": "x", "noise": 0.5}},
        inputs={"u": {"column": "dose", "hold": "impulse"}},
        initial={"x": 1},
        parameters={"k": "positive"},
        data=data,
        time="t",
        **{"start": 0} | keys,
    )


def plain(t, y, **keys):
    observe = {"y": {"value": "x", "noise": 0.1}}
    model = {"equations": "x' = -k*x", "parameters": {"k": "positive"}, "initial": {"x": 1}}
    return nsbl.Problem(observe=observe, data={"t": t, "y": y}, **model, **keys)


def test_a_dose_lands_just_after_the_reading_on_its_row():
    problem = dosed({"t": TIMES, "dose": DOSES, "c": READINGS})
    exact = stats.norm(MEANS, 0.5).logpdf(READINGS).sum()
    assert problem.log_likelihood({"k": 0.4}, substeps=32) == pytest.approx(exact, abs=1e-6)


def test_a_share_that_is_harvested_takes_the_states_doubt_with_it():
    shares = np.nan_to_num(DOSES) / 20
    problem = dosed({"t": TIMES, "dose": shares, "c": READINGS}, "x' = -u*x + k*xi")
    left = np.cumprod(np.r_[1, 1 - shares[:-1]])
    carried = np.tril(left[:, None] / left)
    covariance = carried * np.diff(TIMES, prepend=0) @ carried.T + 0.25 * np.eye(8)
    exact = stats.multivariate_normal(left, covariance).logpdf(READINGS)
    assert problem.log_likelihood({"k": 1}) == pytest.approx(exact, abs=1e-8)


def test_a_long_table_in_any_order_is_the_wide_one(tmp_path):
    wide = pd.DataFrame({"t": TIMES, "c": READINGS, "dose": DOSES, "other": 3.0})
    wide.melt("t", var_name="what").dropna().to_csv(tmp_path / "long.csv", index=False)
    problem = dosed(tmp_path / "long.csv", channel="what", value="value")
    assert problem.log_likelihood({"k": 0.4}) == dosed(wide).log_likelihood({"k": 0.4})
    made = nsbl.simulate(problem, {"k": 0.4})
    assert made["t"].tolist() == TIMES.tolist()
    assert np.abs(made["value"] - MEANS).max() < 2
    assert dosed(made, channel="what", value="value").log_likelihood({"k": 0.4}) > -15


def test_an_input_of_a_long_table_is_held_between_its_own_rows():
    rows = [(0, "u", 0), (1, "y", 0.5), (3, "y", 4.4), (4, "u", 4), (5, "y", 12)]
    problem = nsbl.Problem(
        equations="x' = k*u",
        observe={"y": {"value": "x", "noise": 1}},
        inputs={"u": {"column": "u", "hold": "linear"}},
        initial={"x": 0},
        parameters={"k": "free"},
        data=pd.DataFrame(rows, columns=["t", "name", "number"]),
        channel="name",
        value="number",
    )
    exact = stats.norm([0.5, 4.5, 12]).logpdf([0.5, 4.4, 12]).sum()
    assert problem.log_likelihood({"k": 1}) == pytest.approx(exact)


@pytest.mark.parametrize("times", [np.repeat(np.arange(12.0), 3), np.array([0, 0.5, 2, 2, 7, 20])])
def test_replicates_all_count(times):
    truth = stats.norm(np.exp(-0.2 * times), 0.1)
    values = truth.rvs(random_state=0)
    value = plain(times, values).log_likelihood({"k": 0.2}, substeps=64)
    assert value == pytest.approx(truth.logpdf(values).sum(), abs=1e-6)


@pytest.mark.parametrize("rate", [101, 250, 1000])
def test_times_that_were_rounded_are_no_replicates(rate):
    times = np.arange(2000) / rate
    values = np.sin(20 * times) + np.random.default_rng(0).normal(0, 0.02, 2000)
    with pytest.raises(nsbl.InputError, match=r"time stands still.*give rate"):
        plain(times.round(2), values)
    assert plain(times.round(2), values, replicates=True).parameter_names == ["k"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"start": 1.5}, "row 0: the time 1 is before start"),
        ({"equations": "x' = u^2 - k*x"}, "line 1: an impulse stands inside"),
        ({"channel": "c"}, "needs both channel and value"),
    ],
)
def test_faults_name_their_place(keys, words):
    with pytest.raises(nsbl.InputError, match=words):
        dosed({"t": TIMES, "dose": DOSES, "c": READINGS}, **keys)


def test_a_total_in_the_first_row_needs_a_start():
    with pytest.raises(nsbl.InputError, match=r"row 0: y is a total.*start"):
        nsbl.Problem(
            equations="x' = -x",
            observe={"y": {"value": "x", "total": True}},
            data={"t": TIMES, "y": READINGS},
        )


def test_a_dose_that_was_copied_to_each_reading_is_refused():
    with pytest.raises(nsbl.InputError, match=r"row 2: the impulse u of 5 stands twice"):
        dosed({"t": [1, 2, 2, 7], "dose": [0, 5, 5, 0], "c": [1, 1, 1.1, 2]})


def test_a_peak_follows_its_dose_at_the_same_time():
    problem = dosed({"t": [0, 1, 1, 2, 3], "dose": [0, 5, 0, 0, 0], "c": [1, 1, 6, 6, 6]})
    assert problem.log_likelihood({"k": 0}) == pytest.approx(5 * stats.norm(0, 0.5).logpdf(0))


def test_another_spelling_of_a_channel_is_not_left_out_silently():
    data = {"t": [1, 2, 3], "dose": [0, 0, 0], "what": ["c", "C", "c"], "value": [1, 2, 3]}
    with pytest.raises(nsbl.InputError, match='row 1: "C" would be left out'):
        dosed(data, channel="what", value="value")


def test_a_total_counts_from_the_files_row_before_even_if_that_is_left_out():
    problem = nsbl.Problem(
        equations="x' = k",
        observe={"y": {"value": "x", "total": True, "noise": 1}},
        initial={"x": 0},
        parameters={"k": "free"},
        data={"t": [1, 2, 3, 4], "y": [1, 3, 5, 7]},
        start=0,
        rows=(2, 4),
    )
    assert problem.log_likelihood({"k": 2}) == pytest.approx(2 * stats.norm.logpdf(0))


def test_nothing_at_all_is_under_a_detection_limit():
    problem = nsbl.Problem(
        equations="x' = k",
        observe={"y": {"value": "x", "scale": "log", "limits": [0.2, np.inf], "noise": 0.1}},
        initial={"x": 0},
        parameters={"k": "free"},
        data={"t": [0, 1], "y": [0.2, 2]},
    )
    assert problem.log_likelihood({"k": 2}) == pytest.approx(stats.lognorm(0.1, scale=2).logpdf(2))


@pytest.mark.parametrize("name", ["c.", "**c**", "ｃ"])
def test_a_reading_whose_name_has_a_slip_is_not_left_out(name):
    rows = {"t": [1, 2, 3], "what": ["c", name, "c"], "value": [1, 1, 1], "dose": [0, 5, 0]}
    with pytest.raises(nsbl.InputError, match=r'row 1.*Spell it "c"'):
        dosed(rows, channel="what", value="value")
