"""The user's starts choose among solutions that misfit alike, and yield to one that is right."""

import numpy as np
import pytest
from scipy import signal

import nsbl
from tests.support import assert_near, codes

pytestmark = pytest.mark.slow


def two_modes_of(frequencies, noise, starts):
    """A model of two modes, and the record of a structure with these, all equally strong."""
    rng, t = np.random.default_rng(0), 0.2 * np.arange(2000)
    u = rng.normal(size=len(t))
    parts = [signal.lsim(([1], [1, 0.06 * w, w * w]), u, t, interp=False)[1] for w in frequencies]
    y = sum(part / part.std() for part in parts) + rng.normal(0, noise, len(t))
    given = {name: {"prior": "positive", "start": start} for name, start in starts.items()}
    return nsbl.Problem(
        equations="a'' + 2*za*wa*a' + wa^2*a = u\nb'' + 2*zb*wb*b' + wb^2*b = u",
        inputs={"u": {"column": "u", "hold": "zero"}},
        observe={"y": "ga*a + gb*b"},
        parameters={"za": "positive", "zb": "positive", "ga": "free", "gb": "free"} | given,
        data={"t": t, "u": u, "y": y},
        time="t",
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_starts_and_not_the_seed_pick_two_modes_of_five(seed):
    problem = two_modes_of((1, 1.6, 2.3, 3.1, 4), 3, {"wa": 1.6, "wb": 3.1})
    result = nsbl.fit(problem, seed=seed, draws=200)
    table = result.summary()["parameters"]
    assert table["wa"]["mean"] == pytest.approx(1.6, rel=0.02)
    assert table["wb"]["mean"] == pytest.approx(3.1, rel=0.15)  # it widens over its neighbours
    assert "innovations-correlated" in codes(result)


def test_a_wrong_start_yields_to_the_solution_whose_errors_are_white():
    result = nsbl.fit(two_modes_of((1, 3.1), 3, {"wa": 1, "wb": 9}), draws=200)
    assert_near(result, {"wa": 1, "wb": 3.1}, within=0.02)
