"""Records on which a fit could be sure and wrong. Each is simulated by SciPy or a closed form."""

import numpy as np
import pytest
from scipy import linalg, signal
from scipy.integrate import solve_ivp

import nsbl
from benchmarks.calibration.families import FAMILIES
from benchmarks.calibration.trial import score as calibration_score
from benchmarks.literature.trial import score as literature_score
from tests.support import assert_near, codes, duffing


def noise(sd, shape):
    return sd * np.random.default_rng(0).normal(size=shape)


def solved(drift, start, t, **tolerances):
    tolerances = tolerances or {"rtol": 1e-10, "atol": 1e-12}
    return solve_ivp(drift, (t[0], t[-1]), start, t_eval=t, **tolerances).y


@pytest.mark.slow
@pytest.mark.parametrize("system", ["Lorenz", "Roessler", "Rucklidge", "Lorenz-84", "Sprott C"])
def test_a_chaotic_flow_from_one_state_has_intervals_that_cover(system):
    found = literature_score(system, "one state", seed=0)
    assert found["right"]
    assert not found["warnings"]


def test_two_rates_that_trade_places_are_both_reported():
    t = np.linspace(0, 20, 60)
    y = 4 * 1.2 / (1.2 - 0.2) * (np.exp(-0.2 * t) - np.exp(-1.2 * t)) + noise(0.03, 60)
    problem = nsbl.Problem(
        equations="gut' = -ka*gut\nC' = ka*gut/V - ke*C",
        observe={"y": "C"},
        initial={"gut": 8, "C": 0},
        parameters=dict.fromkeys(["ka", "ke", "V"], "positive"),
        data={"t": t, "y": y},
    )
    result = nsbl.fit(problem)
    summary = result.summary()
    found = sorted(
        [one["parameters"][k] for k in ("ka", "ke", "V")] for one in summary["solutions"]
    )
    assert np.array(found) == pytest.approx(np.array([[0.2, 1.2, 1 / 3], [1.2, 0.2, 2]]), rel=0.05)
    assert codes(result) == ["several-modes"]
    shown = float(summary["equations"][0].removeprefix("gut' = -").removesuffix("*gut"))
    assert shown == pytest.approx(summary["parameters"]["ka"]["estimate"], rel=1e-4)


@pytest.mark.parametrize("sd", [0, 0.02])
def test_terms_that_are_the_same_function_share_their_probability(sd):
    u, x = np.repeat(np.random.default_rng(1).integers(2, size=20), 15), [0.0]
    for value in u[:-1]:
        x.append(2 * value + (x[-1] - 2 * value) * np.exp(-0.1))
    problem = nsbl.Problem(
        equations="x' = candidates(x, u, degree=2)",
        observe={"x": "x"},
        inputs={"u": {"column": "u", "hold": "zero"}},
        data={"t": np.arange(300.0), "u": u, "x": x + noise(sd, 300)},
    )
    result = nsbl.fit(problem, draws=200)
    table = result.summary()["parameters"]
    assert result.kept == ["x':x", "x':u"]
    assert [table[name]["probability"] for name in ("x':u", "x':u^2")] == pytest.approx(
        [0.5, 0.5], abs=0.01
    )
    assert codes(result) == ["record-noiseless"] * (not sd) + ["terms-inseparable"]


def test_many_short_runs_give_unbiased_rates(tmp_path):
    rng, t, rates = np.random.default_rng(0), np.arange(4.0), np.array([[-0.3, 0], [0.2, -0.15]])
    starts = rng.multivariate_normal([2, 1], [[0.25, 0.15], [0.15, 0.25]], 500)
    paths = np.concatenate([[linalg.expm(rates * time) @ start for time in t] for start in starts])
    a, b = (paths + 0.4 * rng.normal(size=paths.shape)).T
    data = {"run": np.repeat(range(500), 4), "t": np.tile(t, 500), "a": a, "b": b}
    problem = nsbl.Problem(
        equations="a' = -p*a\nb' = q*a - r*b",
        observe={"a": "a", "b": "b"},
        parameters=dict.fromkeys("pqr", "free"),
        data=data,
        group="run",
    )
    result = nsbl.fit(problem, draws=200, out=tmp_path)
    assert_near(result, {"p": 0.3, "q": 0.2, "r": 0.15}, within=0.2)
    assert not codes(result)
    assert nsbl.load_result(tmp_path).states().equals(result.states())


@pytest.mark.parametrize("starts", ["skewed", "clustered"])
def test_a_nonlinear_model_does_not_bend_to_make_its_starts_look_normal(starts, tmp_path):
    rng, t = np.random.default_rng(0), np.array([0, 0.5, 1])
    first = rng.lognormal(-1, 1, 150) if starts == "skewed" else rng.choice([0.2, 1, 2.5], 150)
    x = 2 / (1 + np.outer(2 / first - 1, np.exp(-t))).ravel()
    data = {"run": np.repeat(range(150), 3), "t": np.tile(t, 150)}
    data["x"] = rng.normal(x, 0.1)
    parts = {"observe": {"x": "x"}, "data": data, "group": "run"}
    problem = nsbl.Problem(equations="x' = candidates(1, x, degree=3)", **parts)
    result = nsbl.fit(problem, draws=200, out=tmp_path)
    assert result.kept == ["x':x", "x':x^2"]
    assert_near(result, {"x':x": 1, "x':x^2": -0.5}, within=0.15)
    assert set(codes(result)) <= {"intervals-widened"}
    assert nsbl.load_result(tmp_path).states().equals(result.states())


def test_a_linear_hold_is_chosen_although_the_inputs_slope_is_on_offer():
    t, u = 0.25 * np.arange(400), np.random.default_rng(1).normal(size=400)
    x = signal.lsim(([2], [1, 0.8, 4]), u, t)[1] + noise(0.01, 400)
    parts = {"observe": {"x": "x"}, "inputs": {"u": "u"}, "data": {"t": t, "u": u, "x": x}}
    result = nsbl.fit(nsbl.Problem(equations="x'' = candidates(x, x', u, u')", **parts), draws=200)
    assert_near(result, {"x'':x": -4, "x'':x'": -0.8, "x'':u": 2}, within=0.02)
    assert codes(result) == ["hold-chosen"]


@pytest.mark.parametrize(
    ("term", "loss"), [("x'*abs(x')", lambda v: v * abs(v)), ("sign(x')", lambda v: np.sign(v) / 2)]
)
def test_drag_or_dry_friction_that_was_not_offered_is_named(term, loss):
    t = np.arange(0, 15, 0.03)
    x = solved(lambda _, s: [s[1], -4 * s[0] - 0.3 * loss(s[1])], [1.5, 0], t)[0]
    result = nsbl.fit(duffing({"t": t, "x": x + noise(0.005, len(t))}), draws=200)
    assert codes(result)[0] == "term-missing"
    assert f"`k*{term}`, in" in result.summary()["warnings"][0]["message"]
    assert not result.summary()["disturbances"]


def test_a_prediction_says_when_time_has_started_again():
    t = np.arange(0, 20, 0.1)
    x = np.sin(t) - np.cos(t) + noise(0.01, 200)
    parts = {"observe": {"x": "x"}, "parameters": {"a": "free"}, "data": {"t": t[:99], "x": x[:99]}}
    result = nsbl.fit(nsbl.Problem(equations="x' = -x + a*sin(t)", **parts), draws=100)
    assert not result.predict({"t": t[99:], "x": x[99:]}).notes
    stamps = np.datetime64("2024-05-01") + (1000 * t[99:]).astype("m8[ms]")
    assert "counts from the first row" in result.predict({"t": stamps, "x": x[99:]}).notes[0]


@pytest.mark.parametrize("rows", [45, 200])
def test_the_hold_is_chosen_by_the_evidence_unless_the_user_chose(rows, tmp_path):
    rain, level = np.random.default_rng(1).gamma(2, size=rows), [4.0]
    for total in rain[:-1]:
        level.append(total / 0.4 + (level[-1] - total / 0.4) * np.exp(-0.4))

    def fitted(source):
        data = {"t": np.arange(rows), "rain": rain, "S": level + noise(0.05, rows)}
        parts = {"observe": {"S": "S"}, "inputs": {"P": source}, "data": data}
        return nsbl.fit(nsbl.Problem(equations="S' = candidates(1, S, P)", **parts), draws=200)

    result = fitted("rain")
    assert_near(result, {"S':S": -0.4, "S':P": 1}, within=0.03)
    assert codes(result) == ["hold-chosen"]
    result.to_problem_file(tmp_path / "again.toml")
    assert 'hold = "zero"' in (tmp_path / "again.toml").read_text(encoding="utf-8")
    assert "hold-chosen" not in codes(fitted({"column": "rain", "hold": "cubic"}))


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-10])
def test_a_solvers_output_gives_the_true_terms_and_one_message(tolerance):
    def drift(_, s):
        return [1.1 * s[0] - 0.4 * s[0] * s[1], 0.1 * s[0] * s[1] - 0.4 * s[1]]

    t = np.linspace(0, 30, 400)
    x, y = solved(drift, [8, 3], t, rtol=tolerance, atol=1e-3 * tolerance)
    library = "candidates(1, x, y, degree=2)"
    problem = nsbl.Problem(
        equations=f"x' = {library}\ny' = {library}",
        observe={"x": "x", "y": "y"},
        data={"t": t, "x": x, "y": y},
    )
    result = nsbl.fit(problem, draws=200)
    assert result.kept == ["x':x", "x':x*y", "y':y", "y':x*y"]
    assert codes(result) == ["record-noiseless"]
    assert not result.summary()["disturbances"]


@pytest.mark.parametrize("origin", [0, 1_700_000_123])
def test_a_drive_is_told_from_the_natural_frequency(origin):
    t = np.linspace(0, 30, 900)
    x = solved(lambda t, s: [s[1], 2 * np.cos(3.1 * t - 2) - 25 * s[0] - 0.2 * s[1]], [1, 0], t)[0]
    problem = nsbl.Problem(
        equations="x'' + c*x' + k*x = F*cos(w*t + phase)",
        observe={"x": "x"},
        parameters=dict.fromkeys("ckFw", "positive") | {"phase": "free"},
        data={"t": origin + t, "x": x + noise(0.01, 900)},
    )
    result = nsbl.fit(problem, draws=200)
    assert_near(result, {"c": 0.2, "k": 25, "F": 2, "w": 3.1}, within=0.03)
    assert codes(result) == ["time-shifted"] * bool(origin)
    assert (f"t - {origin}" in result.equations[0]) == bool(origin)


@pytest.mark.slow
def test_a_library_that_is_too_small_names_the_term_that_it_lacks():
    t = np.linspace(0, 40, 800)
    x, y = solved(lambda _, s: [s[1], 2 * (1 - s[0] ** 2) * s[1] - s[0]], [0.5, 0], t) + noise(
        0.02, (2, 800)
    )
    library = "candidates(1, x, y, degree=2)"
    problem = nsbl.Problem(
        equations=f"x' = {library}\ny' = {library}",
        observe={"x": "x", "y": "y"},
        data={"t": t, "x": x, "y": y},
    )
    first = nsbl.fit(problem, draws=200).summary()["warnings"][0]
    assert first["code"] == "term-missing"
    assert "x^2*y in the equation for y'" in first["message"]


@pytest.mark.slow
def test_intervals_and_probabilities_are_calibrated():
    """The bounds are three binomial sds; `make calibration` is the full study."""
    fits = [calibration_score(family, seed, draws=200) for family in FAMILIES for seed in range(5)]
    offsets = np.abs(np.concatenate([fit["ranks"] for fit in fits]) - 0.5)
    assert np.mean(offsets < 0.475) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(offsets))
    assert np.mean(offsets < 0.25) == pytest.approx(0.5, abs=1.5 / np.sqrt(len(offsets)))
    given, is_real = np.concatenate([fit["terms"] for fit in fits]).T
    assert is_real[given > 0.95].all()
    assert np.mean((given - is_real) ** 2) < 0.6 * np.var(is_real)
