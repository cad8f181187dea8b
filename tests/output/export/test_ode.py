import numpy as np
import pytest
from scipy.integrate import solve_ivp

import nsbl
from nsbl.result import contents_of
from tests.output.report import results


def test_the_function_follows_the_true_system_under_a_new_load():
    f = results.oscillator().to_ode(inputs={"u": results.force}, constants={"load": 1.5})
    assert f.states == ["x", "x'"]
    assert f.initial == pytest.approx([1, 0], abs=0.03)
    options = {"t_span": (0, 10), "y0": [0.5, 1], "t_eval": np.arange(10), "rtol": 1e-7}
    truth = solve_ivp(results.true_drift, args=(1.5,), **options)
    assert solve_ivp(f, **options).y == pytest.approx(truth.y, abs=0.03)


def test_the_function_is_the_printed_equation_and_takes_columns_of_states():
    fitted = contents_of(results.oscillator()).fitted
    p = dict(zip(fitted.setup.model.parameter_names, fitted.estimate, strict=True))
    x, v = states = np.random.default_rng(0).normal(size=(2, 5))
    f = results.oscillator().to_ode(inputs={"u": 0.25}, constants={"load": 2})
    expected = [v, -p["c"] * v + p["x'':x"] * x + p["x'':x^3"] * x**3 + 0.5]
    assert f(0.0, states) == pytest.approx(np.array(expected), rel=1e-12)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"inputs": {"u": 0}}, "need load"),
        ({"constants": {"load": 1}}, "need u"),
        ({"constants": {"laod": 1}}, 'Did you mean "load"'),
        ({"inputs": {"u": [1, 2]}}, "neither a number nor a function"),
    ],
)
def test_missing_or_wrong_signals_are_named(keywords, message):
    with pytest.raises(nsbl.InputError, match=message):
        results.oscillator().to_ode(**keywords)


def test_a_regression_and_a_state_of_the_wrong_length_are_refused():
    with pytest.raises(nsbl.InputError, match="static regression"):
        results.regression().to_ode()
    with pytest.raises(nsbl.InputError, match="one value each for n"):
        results.decay().to_ode()(0.0, [1.0, 2.0])
