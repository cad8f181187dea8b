"""Late inputs, against an adaptive solver and a closed form."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import nsbl

RNG = np.random.default_rng(0)
T = np.cumsum(RNG.uniform(0.06, 0.14, 120))
U = np.sin(1.3 * T) + 0.3 * np.cos(3.1 * T)


def lag(y, hold="cubic", delay="d", **keys):
    return nsbl.Problem(
        equations="x' = -k*x + u",
        observe={"y": {"value": "x", "noise": 0.05}},
        inputs={"u": {"column": "u", "hold": hold, "delay": delay}},
        initial={"x": 0},
        parameters={"k": "positive"} | ({"d": "uniform(-1, 3)"} if delay == "d" else {}),
        data={"t": T, "u": U, "y": y},
        **keys,
    )


def solved(delay, scale=1.0):
    spline = CubicSpline(T, U)

    def slope(t, x):
        return scale * (-0.7 * x + spline(np.clip(t - delay, T[0], T[-1])))

    return solve_ivp(slope, T[[0, -1]], [0], t_eval=T, rtol=1e-10, atol=1e-12, max_step=0.02).y[0]


@pytest.mark.parametrize("scale", [1.0, 2.5])
def test_each_vector_has_its_own_delay_in_the_datas_time(scale):
    delays, y = np.array([0.0, 0.037, 0.4, 2.2, -0.3]), solved(0.4, scale)
    exact = [stats.norm.logpdf(y, solved(delay, scale), 0.05).sum() for delay in delays]
    values = lag(y, time_scale=scale).log_likelihood({"k": 0.7, "d": delays}, substeps=8)
    np.testing.assert_allclose(values, exact, atol=2e-3)


def test_a_stepwise_input_between_the_rows():
    steps, since = np.diff(np.r_[0, U]), T[:, None] - np.r_[T[0], T[1:] + 0.23]
    y = np.where(since > 0, -np.expm1(-0.7 * since) / 0.7, 0) @ steps
    problem = lag(y, hold="zero", delay=0.23)
    perfect = len(T) * stats.norm.logpdf(0, 0, 0.05)
    assert problem.log_likelihood({"k": 0.7}, substeps=4) == pytest.approx(perfect, abs=1e-3)
    simulated = nsbl.simulate(problem, {"k": 0.7}).y
    assert np.std(simulated - y) == pytest.approx(0.05, rel=0.2)


def test_a_declared_delay_is_estimated_predicted_and_exported(tmp_path):
    y = solved(0.8)
    result = nsbl.fit(lag(y + 0.05 * RNG.normal(size=len(T))), draws=200)
    entry = result.summary()["parameters"]["d"]
    assert abs(entry["mean"] - 0.8) < 3 * entry["sd"] < 0.1
    assert result.summary()["disturbances"] == []
    # The free run begins after the warm-up, and needs the inputs from before that.
    assert result.predict({"t": T, "u": U, "y": y}, warmup=30).rmse["y"] < 0.02
    slope = result.to_ode(inputs={"u": lambda t: t})(5.0, [0.0])
    assert slope == pytest.approx(5 - entry["mean"])
    result.to_problem_file(tmp_path / "sparse.toml")
    assert nsbl.load(tmp_path / "sparse.toml").parameter_names == ["k", "d"]


def test_a_delay_must_be_steady():
    with pytest.raises(nsbl.InputError, match="cannot depend on x"):
        lag(U, delay="x")
