import signal

import numpy as np
import pytest

import nsbl
from nsbl.fitting import glimpse
from nsbl.fitting.fit import _WORK
from tests.support import DUFFING_TERMS, codes, duffing, duffing_record


@pytest.fixture(scope="module")
def whole():
    return nsbl.fit(duffing(), draws=200).summary()


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.001, 0.2, 0.5, 0.8])
def test_a_spent_budget_gives_a_provisional_result_that_a_seed_fixes(share, whole, tmp_path):
    budget = share * whole["run"]["work"] / _WORK
    result = nsbl.fit(duffing(), draws=200, budget=budget, out=tmp_path)
    summary = result.summary()
    assert summary["provisional"]
    assert not whole["provisional"]
    assert codes(result)[0] == "provisional"
    assert summary == nsbl.fit(duffing(), draws=200, budget=budget).summary()
    assert summary == nsbl.load_result(tmp_path).summary()
    assert share < 0.1 or result.kept == DUFFING_TERMS
    assert "Provisional" in result._repr_html_()
    assert "provisional" in result.predict(duffing_record()).notes[-1]
    assert nsbl.fit(duffing(), draws=200, out=tmp_path, resume=True).summary() == whole


@pytest.mark.parametrize("stage", ["Finding", "Learning", "Sampling the full", "Comparing"])
def test_an_interrupt_gives_the_best_result_so_far(stage):
    pressed = []

    def progress(title, _):
        if title.startswith(stage) and not pressed:
            pressed.append(title)
            signal.raise_signal(signal.SIGINT)

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        summary = nsbl.fit(duffing(), progress=progress).summary()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert summary["run"]["stopped_by"] == "interrupt"
    assert summary["equations"]


def test_a_time_limit_ends_a_fit_of_ones_own_likelihood():
    def log_likelihood(p):
        return -0.5 * ((p["a"] - 3) ** 2 + p["b"] ** 2) / 0.01

    problem = nsbl.Problem.from_log_likelihood(log_likelihood, {"a": "free", "b": "questionable"})
    summary = nsbl.fit(problem, time_limit=1e-9).summary()
    assert summary["run"]["stopped_by"] == "time"
    assert np.isfinite(summary["parameters"]["a"]["interval"]).all()


def test_the_best_equation_so_far_is_shown_and_changes_nothing(whole, monkeypatch):
    monkeypatch.setattr(glimpse, "_FIRST_SECONDS", 0)
    monkeypatch.setattr(glimpse, "_LATER_SECONDS", 0)
    said = []
    assert nsbl.fit(duffing(), draws=200, progress=lambda *a: said.append(a)).summary() == whole
    *_, last = (detail for stage, detail in said if stage == "Best so far")
    assert [part.partition("*")[2] for part in last.split(" = ")[1].split(" - ")] == [
        "x",
        "x'",
        "x^3",
    ]
