"""A user's function that is edited between runs, or breaks down during one."""

import itertools

import numpy as np
import pytest

import nsbl


def healthy(p):
    return -12.5 * (p["a"] - 1) ** 2 - 50 * p["q"] ** 2


def fit(function, **options):
    problem = nsbl.Problem.from_log_likelihood(function, {"a": "normal(0, 3)", "q": "questionable"})
    return nsbl.fit(problem, draws=200, **options).summary()


def failing_after(calls, error):
    count = itertools.count()

    def function(p):
        if next(count) >= calls:
            raise error
        return healthy(p)

    return function


@pytest.mark.parametrize("share", [0.05, 0.3, 0.6, 0.9])
def test_an_outage_stops_the_fit_and_spoils_nothing(tmp_path, share):
    expected = fit(healthy)
    broken = failing_after(share * expected["run"]["evaluations"], OSError("no licence"))
    with pytest.raises(nsbl.FitError, match=r"now fails.*no licence"):
        fit(broken, out=tmp_path)
    assert fit(healthy, out=tmp_path, resume=True) == expected


def test_a_mended_function_is_tried_again_where_it_failed(tmp_path):
    buggy = fit(lambda p: np.nan if p["a"] > 1.2 else healthy(p), out=tmp_path)
    assert buggy["run"]["failed_evaluations"]
    assert fit(healthy, out=tmp_path, resume=True) == fit(healthy)


def test_an_edit_that_the_probes_miss_is_found_by_spot_checks(tmp_path):
    fit(healthy, out=tmp_path)
    with pytest.raises(nsbl.InputError, match="function's values have changed"):
        fit(lambda p: -np.inf if p["a"] > 1.1 else healthy(p), out=tmp_path, resume=True)


def test_an_unfinished_fit_is_not_wiped_by_forgetting_to_resume(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        fit(failing_after(1000, KeyboardInterrupt), out=tmp_path)
    journal = (tmp_path / "checkpoint.bin").read_bytes()
    with pytest.raises(nsbl.InputError, match="resume=True"):
        fit(healthy, out=tmp_path)
    assert (tmp_path / "checkpoint.bin").read_bytes() == journal
