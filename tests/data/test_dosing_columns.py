"""Columns of a dosing record, and readings at which the noise can vanish."""

import numpy as np
import pandas as pd
import pytest

import nsbl
from tests.support import assert_near, codes

T = np.arange(0.0, 12.5, 0.5)


def trial(noise="sqrt(a^2 + (b*C)^2)", given=0, **columns):
    """One dose, on a row whose reading of 0 is no reading."""
    rng, clean = np.random.default_rng(0), 5 * np.exp(-0.3 * (T - given)) * (given < T)
    table = {"t": T, "amt": 5.0 * (given == T), "dv": clean * (1 + 0.05 * rng.normal(size=len(T)))}
    return nsbl.Problem(
        equations="C' = dose - k*C",
        inputs={"dose": {"column": "amt", "hold": "impulse"}},
        observe={"dv": {"value": "C", "noise": noise} if noise else "C"},
        initial={"C": 0},
        parameters=dict.fromkeys("kab" if noise else "k", "positive"),
        data=pd.DataFrame(table | columns),
        time="t",
    )


def test_a_noise_that_can_vanish_is_named():
    with pytest.raises(nsbl.FitError, match=r"noise of dv can shrink to nothing at 3 .* time 0"):
        nsbl.fit(trial("sqrt(a*b + (b*C)^2)", given=1))


def test_a_noise_with_a_floor_of_its_own_stops_at_the_rounding_of_the_readings():
    assert_near(nsbl.fit(trial(given=1)), {"k": 0.3}, 0.02)


@pytest.mark.parametrize("name", ["EVID", "evid", "Mdv"])
def test_a_row_that_is_marked_as_no_reading_is_left_out(name):
    result = nsbl.fit(trial(**{name: 1 * (T == 0)}), draws=100)
    assert "rows-dropped" in codes(result) and result.summary()["run"]["observations"] == len(T) - 1
    assert_near(result, {"k": 0.3}, 0.02)


@pytest.mark.parametrize(
    ("name", "value"), [("ADDL", 10), ("ss", 1), ("RATE", 2.5), ("CENS", -1), ("EVID", 4)]
)
def test_a_column_that_is_not_read_is_the_first_warning(name, value):
    column = [value, *["."] * (len(T) - 1)]
    warning = nsbl.fit(trial(None, **{name: column}), draws=100).summary()["warnings"][0]
    assert warning["code"] == "columns-ignored" and name in warning["message"]


def test_columns_that_say_nothing_pass():
    idle = {
        "ADDL": 0,
        "II": 12,
        "SS": ".",
        "RATE": "0,0e1",
        "MDV": 0.0,
        "EVID": np.nan,
        "CENS": "NA",
    }
    assert not {"columns-ignored", "rows-dropped"} & set(
        codes(nsbl.fit(trial(None, **idle), draws=100))
    )
