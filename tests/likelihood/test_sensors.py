"""Clipped, wrapped and heavy-tailed readings, against SciPy's densities and quadrature."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import nsbl
from nsbl.likelihood.compiler.graph import Graph, evaluate
from nsbl.likelihood.smoother import smooth
from nsbl.likelihood.special import normal_tail, student_peak
from nsbl.problem.problem import statement_of

X = np.linspace(-2, 2, 41)
NOISE = np.random.default_rng(0).standard_t(3, len(X))


def line(y, parameters=None, **sensor):
    observe = {"y": {"value": "a*x + 3", "noise": "s", **sensor}}
    parameters = {"a": "free", "s": "positive"} | (parameters or {})
    data = {"x": X, "y": y}
    return nsbl.Problem(observe=observe, inputs={"x": "x"}, parameters=parameters, data=data)


def test_the_special_functions():
    graph, a = Graph(), np.r_[-np.geomspace(1e-3, 300, 40), 0, np.geomspace(1e-3, 8, 20)]
    log_chance, slope = evaluate(normal_tail(graph.input("a")), {"a": a})
    np.testing.assert_allclose(log_chance, special.log_ndtr(a), rtol=1e-10, atol=1e-15)
    exact = np.exp(stats.norm.logpdf(a) - special.log_ndtr(a))
    np.testing.assert_allclose(slope, exact, rtol=1e-9)
    freedom = np.geomspace(0.1, 1e4, 30)
    [peak] = evaluate([student_peak(graph.input("a"))], {"a": freedom})
    np.testing.assert_allclose(peak, stats.t.pdf(0, freedom) / stats.norm.pdf(0), rtol=1e-9)


@pytest.mark.parametrize("freedom", [0.8, 4, 200])
def test_student_readings(freedom):
    y = 1.5 * X + 3 + 0.2 * NOISE
    y[7] = 1e6
    values = {"a": 1.4, "s": 0.3, "freedom_y": freedom}
    exact = stats.t.logpdf(y, freedom, 1.4 * X + 3, 0.3).sum()
    assert line(y, distribution="student").log_likelihood(values) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("slope", [1.4, -30.0])
def test_clipped_readings_are_tobits(slope):
    y, mean = np.clip(1.5 * X + 3 + 0.2 * NOISE, 1, 5), slope * X + 3
    terms = np.select(
        [y <= 1, y >= 5],
        [stats.norm.logcdf(1, mean, 0.3), stats.norm.logsf(5, mean, 0.3)],
        stats.norm.logpdf(y, mean, 0.3),
    )
    value = line(y, limits=[1, 5]).log_likelihood({"a": slope, "s": 0.3})
    assert value == pytest.approx(terms.sum(), rel=1e-9)


def test_a_detection_limit_on_a_log_scale():
    y, mean = np.maximum((X + 3) * np.exp(0.1 * NOISE), 2), np.log(1.1 * X + 3)
    terms = np.where(
        y <= 2,
        stats.norm.logcdf(np.log(2), mean, 0.2),
        stats.lognorm.logpdf(y, 0.2, scale=np.exp(mean)),
    )
    value = line(y, scale="log", limits=[2, np.inf]).log_likelihood({"a": 1.1, "s": 0.2})
    assert value == pytest.approx(terms.sum(), rel=1e-9)


def test_a_spike_to_the_rail_costs_only_students_tail():
    y = np.minimum(1.5 * X + 3, 7.0)
    y[5] = 7.0
    problem = line(y, limits=[-np.inf, 7], distribution="student", freedom=4)
    exact = 40 * stats.t.logpdf(0, 4, scale=0.1) + stats.t.logsf(7, 4, 1.5 * X[5] + 3, 0.1)
    assert problem.log_likelihood({"a": 1.5, "s": 0.1}) == pytest.approx(exact, abs=1.5)


def test_a_wrapped_reading_is_the_unwrapped_one():
    y, values = 40 * X + 3 + 0.2 * NOISE, {"a": 40.1, "s": 0.3}
    wrapped = line(y % (2 * np.pi), period="2*pi").log_likelihood(values)
    assert wrapped == pytest.approx(line(y).log_likelihood(values), rel=1e-10)


def test_a_clipped_reading_moves_the_state_to_its_exact_moments():
    problem = nsbl.Problem(
        equations="x' = -k*x",
        observe={"y": {"value": "x", "noise": 0.5, "limits": [-np.inf, 1]}},
        initial={"x": "normal(0.4, 1.3)"},
        parameters={"k": "free"},
        data={"t": [0, 1, 0], "y": [1, np.nan, 0.2], "run": [1, 1, 2]},
        group="run",
    )

    def moment(power):
        def weighed(x):
            return x**power * stats.norm.pdf(x, 0.4, 1.3) * stats.norm.sf(1, x, 0.5)

        return integrate.quad(weighed, -15, 15)[0]

    path, mean = smooth(statement_of(problem).setup.filter, np.zeros(1)), moment(1) / moment(0)
    unclipped = stats.norm.logpdf(0.2, 0.4, np.hypot(1.3, 0.5))
    assert problem.log_likelihood({"k": 0}) == pytest.approx(
        np.log(moment(0)) + unclipped, rel=1e-8
    )
    assert path.mean[:2, 0] == pytest.approx([mean, mean], rel=1e-8)
    assert path.sd[0, 0] ** 2 == pytest.approx(moment(2) / moment(0) - mean**2, rel=1e-8)


def test_simulated_readings_follow_their_sensor():
    times, known = np.arange(4000.0), {"observe": {}, "parameters": {"a": "free"}}

    def simulated(value, **sensor):
        problem = nsbl.Problem(**known | {"observe": {"y": {"value": value, **sensor}}})
        return nsbl.simulate(problem, {"a": 1}, times=times).y

    heavy = simulated("a", noise=2, distribution="student", freedom=3)
    assert stats.kstest(heavy, stats.t(3, 1, 2).cdf).pvalue > 1e-3
    clipped = simulated("a", noise=1, limits=[0, np.inf])
    assert np.mean(clipped == 0) == pytest.approx(stats.norm.cdf(-1), abs=0.02)
    turning = simulated("a*t", noise=1e-9, period=7)
    np.testing.assert_allclose(turning, (times + 3.5) % 7 - 3.5, atol=1e-6)


@pytest.mark.parametrize(
    ("sensor", "said"),
    [
        ({"limits": [5, 1]}, "leaves no readings"),
        ({"limits": [np.nan, 1]}, "leaves no readings"),
        ({"limits": 10}, r"limits = \[low, high\]"),
        ({"period": 0}, "above 0"),
        ({"period": "a"}, "above 0"),
        ({"period": 1, "limits": [0, 1]}, "neither limits"),
        ({"freedom": 3}, 'distribution = "student"'),
        ({"distribution": "student", "freedom": -1}, "above 0"),
        ({"distribution": "student", "freedom": "x"}, "cannot depend on x"),
        ({"distribution": "cauchy"}, "one of normal, student"),
    ],
)
def test_a_bad_sensor_is_refused(sensor, said):
    with pytest.raises(nsbl.InputError, match=said):
        line(X + 3, **sensor)
