"""Dirt is found whatever else the problem has, and a check that cannot run says so."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import nsbl
from tests.support import duffing, duffing_record, shared

T = 0.1 * np.arange(300)
DRIVE = np.repeat(np.random.default_rng(0).normal(size=30), 10)


def lag(rate, push):
    return signal.lfilter([0, 1], [1, -np.exp(-0.1 * rate)], push)


def held(rate):
    return lag(rate, DRIVE * (1 - np.exp(-0.1 * rate)) / rate)


def with_impulses():
    blows = DRIVE * (np.arange(300) % 10 == 0)
    table = pd.DataFrame({"t": T, "u": blows, "y": lag(1, blows * np.exp(-0.1))})
    return table, {"inputs": {"u": {"column": "u", "hold": "impulse"}}}


def with_totals():
    x = held(1)
    total = np.r_[np.nan, DRIVE[:-1] - 10 * np.diff(x)]  # of 10 x, since x = u - x'
    reading = {"y": {"value": "10*x", "total": True}}
    return pd.DataFrame({"t": T, "u": DRIVE, "y": total}), {"observe": reading}


def with_replicates():
    table = pd.DataFrame({"t": T, "u": DRIVE, "y": held(1)})
    return table.loc[table.index.repeat(2)].reset_index(drop=True), {}


def with_a_population():
    runs = [pd.DataFrame({"t": T, "u": DRIVE, "y": held(k), "run": k}) for k in (0.9, 1, 1.1)]
    own = {"k": {"each": "lognormal(median=typical, sigma=0.1)"}, "typical": "positive"}
    return pd.concat(runs, ignore_index=True), {"parameters": own, "group": "run"}


DIRT = {
    "tone": lambda y, t, rng: y + 0.05 * np.sin(17 * t),
    "clipping": lambda y, t, rng: np.minimum(y, np.nanquantile(y, 0.9)),
    "heavy-tails": lambda y, t, rng: (
        y + 0.6 * rng.normal(size=len(y)) * (rng.random(len(y)) < 0.03)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", [with_impulses, with_totals, with_replicates, with_a_population])
@pytest.mark.parametrize("dirt", DIRT)
def test_dirt_is_named_and_the_terms_are_right(kind, dirt):
    (table, keys), rng = kind(), np.random.default_rng(1)
    table["y"] = DIRT[dirt](table.y + 0.01 * rng.normal(size=len(table)), table.t, rng)
    terms = {"c2": "questionable", "c3": "questionable"}
    problem = nsbl.Problem(
        equations="x' = u - k*x + c2*x^2 + c3*x^3",
        **{"inputs": {"u": {"column": "u", "hold": "zero"}}, "observe": {"y": "x"}}
        | keys
        | {"parameters": keys.get("parameters", {"k": "positive"}) | terms},
        initial={"x": 0},
        data=table,
        time="t",
    )
    summary = nsbl.fit(problem, draws=100).summary()
    assert [found["kind"] for found in summary["disturbances"]] == [dirt]
    assert summary["kept"] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "dirt"),
    [
        ("beam-clipped-idle-hammer", "clipping"),
        ("beam-hum-repeated-row", "tone"),
        ("beam-hum-two-specimens", "tone"),
        ("driven-wander-idle-hammer", "wandering-zero"),
    ],
)
def test_the_shared_restatements(name, dirt):
    folder = shared(f"cases/restated/{name}")
    summary = nsbl.fit(nsbl.load(folder / "problem.toml"), draws=100).summary()
    truth = json.loads((folder / "truth.json").read_text(encoding="utf-8"))
    assert set(summary["kept"]) == set(truth)
    assert [found["kind"] for found in summary["disturbances"]] == [dirt]


def test_a_short_record_says_what_could_not_be_looked_for(tmp_path):
    short = {name: values[::8] for name, values in duffing_record().items()}
    result = nsbl.fit(duffing(short), draws=100)
    skipped = {entry["check"]: entry["reason"] for entry in result.summary()["skipped"]}
    assert skipped["coloured noise or hum in x"] == skipped["spikes in x"] == "under 60 readings"
    result.report(tmp_path / "page.html")
    assert "under 60 readings" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_a_record_that_allows_every_check_lists_none():
    assert nsbl.fit(duffing(duffing_record()), draws=100).summary()["skipped"] == []


def test_peaks_that_doses_drive_to_the_limit_are_clipping():
    doses = np.where(np.arange(300) % 30 == 0, 10.0, 0.0)
    level = lag(0.5, doses * np.exp(-0.05)) + 0.03 * np.random.default_rng(0).normal(size=300)
    problem = nsbl.Problem(
        equations="x' = u - k*x",
        inputs={"u": {"column": "u", "hold": "impulse"}},
        observe={"y": "x"},
        parameters={"k": "positive"},
        data={"t": T, "u": doses, "y": np.minimum(level, 11.3)},
    )
    found = nsbl.fit(problem, draws=100).summary()["disturbances"]
    assert [one["kind"] for one in found] == ["clipping"]
