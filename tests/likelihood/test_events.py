"""Events, floors and late doses, against closed forms and SciPy's events."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import nsbl
from tests.likelihood.paths import every_way, filter_of, path

BALL = "x'' = -9.81\nwhen x < 0: x' = -k*x'"


def ball(t, height, restitution):
    """Parabolas, and rest once their times have added up."""
    speed, time = np.sqrt(2 * 9.81 * height), np.sqrt(2 * height / 9.81)
    x = height - 9.81 * t**2 / 2
    for _ in range(400):
        speed *= restitution
        x = np.where(t >= time, np.maximum(speed * (t - time) - 9.81 * (t - time) ** 2 / 2, 0), x)
        time += 2 * speed / 9.81
    return x


def by_scipy(drift, gap, jump, start, t):
    gap.terminal, gap.direction, now, rows = True, 1, t[0], []
    while now < t[-1]:
        piece = solve_ivp(
            drift, (now, t[-1]), start, events=gap, dense_output=True, rtol=1e-11, atol=1e-12
        )
        rows += [piece.sol(time) for time in t[len(rows) :] if time <= piece.t[-1]]
        now, start = piece.t[-1], jump(piece.y[:, -1])
    return np.transpose(rows)


@every_way
@pytest.mark.parametrize("restitution", [0.7, 0.0])
def test_bounces_that_pile_up_come_to_rest(way, restitution):
    t = np.linspace(0, 6, 121)
    x, speed = path(BALL, {"x": 2, "x'": 0}, t, way, restitution)
    np.testing.assert_allclose(x, ball(t, 2, restitution), atol=1e-5)
    assert np.abs(speed[t > 4]).max() < 1e-9


@every_way
def test_a_ball_that_is_put_back_on_the_floor_comes_to_rest_too(way):
    t = np.linspace(0, 6, 121)
    x, _ = path("x' = v\nv' = -9.81\nwhen x <= 0: x = 0, v = -k*v", {"x": 2, "v": 0}, t, way, 0.7)
    np.testing.assert_allclose(x, ball(t, 2, 0.7), atol=1e-5)


@every_way
def test_a_level_that_is_reset_to_the_brim_stays_there_until_it_falls(way):
    t = np.linspace(0, 4, 41)
    [x] = path("x' = 2 - t\nwhen x > k: x = k", {"x": 0}, t, way, 0.9)
    exact = np.where(t < 2, np.minimum(2 * t - t**2 / 2, 0.9), 0.9 - (t - 2) ** 2 / 2)
    np.testing.assert_allclose(x, exact, atol=1e-3)


@every_way
def test_a_body_at_rest_lifts_off_when_the_force_turns(way):
    t = np.linspace(0, 3, 61)
    x, _ = path("x'' = 2*(t - 1)\nwhen x < 0: x' = -k*x'", {"x": 0, "x'": 0}, t, way, 0.5)
    np.testing.assert_allclose(x, np.maximum(t - 1, 0) ** 3 / 3, atol=2e-3)


@every_way
def test_two_masses_that_stick_keep_their_momentum(way):
    t = np.linspace(0, 8, 81)
    equations = """a'' = 1
        b'' = 0
        when a > b: a' = a' - 0.75*(1 + k)*(a' - b'), b' = b' + 0.25*(1 + k)*(a' - b')"""
    a, va, b, vb = path(equations, {"a": 0, "a'": 0, "b": 0.5, "b'": 0}, t, way, 0.5)
    np.testing.assert_allclose(va + 3 * vb, t, atol=1e-8)
    np.testing.assert_allclose(a + 3 * b, 1.5 + t**2 / 2, atol=1e-6)
    np.testing.assert_allclose(a[t > 4], b[t > 4], atol=1e-8)


@every_way
def test_an_impact_oscillator_with_drag_follows_scipy(way):
    t = np.linspace(0, 20, 101)
    found = path(
        "x'' = -x - 0.1*x'*abs(x') + cos(1.3*t)\nn' = 0\nwhen x > 0.5: x' = -k*x', n = n + 1",
        {"x": 0, "x'": 0, "n": 0},
        t,
        way,
        0.8,
        substeps=8,
    )
    exact = by_scipy(
        lambda t, s: [s[1], -s[0] - 0.1 * s[1] * abs(s[1]) + np.cos(1.3 * t), 0],
        lambda t, s: s[0] - 0.5,
        lambda s: [0.5 - 1e-13, -0.8 * s[1], s[2] + 1],
        [0, 0, 0],
        t,
    )
    assert exact[2, -1] > 3
    np.testing.assert_allclose(found, exact, atol=2e-5)


@every_way
def test_a_neuron_fires_several_times_between_two_rows(way):
    t, period = np.linspace(0, 10, 11), np.log(5 / 4)
    v, n = path("v' = k - v\nn' = 0\nwhen v > 1: v = 0, n = n + 1", {"v": 0, "n": 0}, t, way, 5, 8)
    np.testing.assert_array_equal(n, t // period)
    np.testing.assert_allclose(v, 5 * (1 - np.exp(-(t % period))), atol=2e-3)


@every_way
def test_a_thermostat_keeps_between_its_thresholds(way):
    t = np.linspace(0, 9.9, 100)
    equations = "T' = k*(2*on - 1)\non' = 0\nwhen T > 1: on = 0\nwhen T < 0: on = 1"
    temperature, _ = path(equations, {"T": 0.03, "on": 1}, t, way, 0.7)
    np.testing.assert_allclose(temperature, 1 - np.abs((0.7 * t + 0.03) % 2 - 1), atol=1e-9)


@every_way
@pytest.mark.parametrize(("relation", "first"), [(">", 4), (">=", 3)])
def test_a_reading_at_the_very_time_sees_the_jump_only_with_an_equals_sign(way, relation, first):
    [x] = path(f"x' = 0\nwhen t {relation} 0.3: x = k", {"x": 0}, 0.1 * np.arange(8), way)
    np.testing.assert_array_equal(x, np.arange(8) >= first)


@every_way
def test_right_sides_are_from_before_and_one_event_sets_off_another(way):
    equations = (
        "a' = 0\nb' = 0\nc' = 0\nwhen t > k: a = b, b = a\nwhen a > 1.5: c = b\nwhen b > 0: c = 7"
    )
    states = path(equations, {"a": 1, "b": 2, "c": 0}, np.arange(3.0), way, 0.5)
    np.testing.assert_array_equal(states[:, 1], [2, 1, 1])


@every_way
def test_floor_ceil_and_mod_are_located(way):
    t = np.linspace(0, 6, 7)
    equations = (
        "x' = floor(k*t)\ny' = mod(t, 0.7)\nz' = ceil(x)\nn' = 0\nwhen mod(t, 1.3) < 0.2: n = n + 1"
    )
    x, y, _, n = path(equations, dict.fromkeys("xyzn", 0), t, way, 1.7)
    whole, turns = np.floor(1.7 * t), t // 0.7
    np.testing.assert_allclose(x, whole * t - whole * (whole + 1) / 2 / 1.7, atol=1e-4)
    np.testing.assert_allclose(y, turns * 0.7**2 / 2 + (t - 0.7 * turns) ** 2 / 2, atol=1e-4)
    np.testing.assert_array_equal(n, t // 1.3)


@pytest.mark.parametrize("integrator", ["explicit", "stiff"])
def test_the_covariance_is_carried_across_a_bounce(integrator):
    """It is that of the linearised flow, which includes the change in the bounce's time."""
    t, nothing = np.linspace(0, 1, 11), np.r_[np.full(10, np.nan), 0.0]
    starts = {"x": "normal(2, 0.01)", "x'": "normal(0, 0.03)"}
    filter = filter_of(BALL, starts, t, nothing).using(integrator=integrator, substeps=4)

    def end(height, speed):
        hit = np.sqrt(speed**2 + 2 * 9.81 * height)
        since = 1 - (speed + hit) / 9.81
        return np.array([0.8 * hit * since - 9.81 * since**2 / 2, 0.8 * hit - 9.81 * since])

    slopes = np.c_[end(2 + 1e-6, 0) - end(2 - 1e-6, 0), end(2, 1e-6) - end(2, -1e-6)] / 2e-6
    moments = filter.predictions(np.array([[0.8]]))
    np.testing.assert_allclose(
        moments.covariance[0, -1], slopes * [1e-4, 9e-4] @ slopes.T, rtol=1e-5
    )
    np.testing.assert_allclose(np.linalg.multi_dot(moments.transition[0, :0:-1]), slopes, rtol=1e-5)


def test_a_noisy_reading_near_the_threshold_does_not_count_a_crossing_twice():
    t = np.linspace(0, 40, 801)
    noisy = np.sin(t) + 0.2 * np.random.default_rng(0).standard_normal(len(t))
    equations = "x' = cos(t) + k*xi\nn' = 0\nwhen x > 0.3: n = n + 1"
    filter = filter_of(
        equations, {"x": 0, "n": 0}, t, noisy, observe={"y": {"value": "x", "noise": 0.2}}
    )
    assert filter.predictions(np.array([[0.3]])).mean[0, -1, 1] == pytest.approx(7)


@every_way
def test_doses_land_late_even_past_later_rows_and_doses(way):
    t, amounts = np.array([0, 0.3, 0.5, 1, 1.2, 4, 9]), np.array([5, 0, 2, 0, 0, 1, 0.0])
    source = {"column": "given", "hold": "impulse", "delay": "k"}
    [x] = path(
        "x' = dose - 0.9*x",
        {"x": 0},
        t,
        way,
        0.75,
        8,
        inputs={"dose": source},
        data={"given": amounts},
    )
    since = t[:, None] - t - 0.75
    np.testing.assert_allclose(x, np.exp(-0.9 * since) * (since > 0) @ amounts, atol=1e-6)


@pytest.mark.parametrize(
    "equations",
    [
        "x' = k\nwhen x > 1: x = 1 - 1e-9",
        "x' = k\ny' = 0\nwhen x + y > 1: y = -9\nwhen y < -5: y = 9",
    ],
)
def test_an_event_that_fires_for_ever_is_named(equations):
    initial = dict.fromkeys("xy"[: equations.count("'")], 0)
    problem = nsbl.Problem(
        equations=equations,
        observe={"z": {"value": "x", "noise": 0.1}},
        initial=initial,
        parameters={"k": 1},
        time="t",
    )
    with pytest.raises(nsbl.FitError, match=r"at time 1\.5.*fires for ever.*equations, line \d"):
        nsbl.simulate(problem, {}, times=np.arange(0, 3, 0.75))
