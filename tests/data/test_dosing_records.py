"""Dosing records in NONMEM's format, against the closed form of one compartment."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import nsbl
from tests.support import EXAMPLES, assert_near, codes

DOSE = {"column": "AMT", "hold": "impulse"}


def problem(folder, text, **sections):
    (folder / "trial.csv").write_text("\n".join(line.strip() for line in text.strip().splitlines()))
    plain = {
        "equations": "x' = dose - k*x",
        "observe": {"DV": {"value": "x", "noise": 0.5}},
        "inputs": {"dose": DOSE},
        "initial": {"x": 0},
        "parameters": {"k": "positive"},
    }
    return nsbl.Problem(**plain | sections, data=folder / "trial.csv", format="nonmem")


def level(t, doses, k=0.2):
    """Each dose is (time, amount, duration). A reading at a bolus's time comes before it."""
    total = 0.0
    for time, amount, duration in doses:
        since = t - time
        if duration and since > 0:
            total += (
                amount / duration / k * (np.exp(-k * max(since - duration, 0)) - np.exp(-k * since))
            )
        elif since > 0:
            total += amount * np.exp(-k * since)
    return total


def assert_levels(stated, expected, values=None):
    """Every reading of the record is 1."""
    exact = stats.norm.logpdf(1.0, expected, 0.5).sum()
    assert stated.log_likelihood(values or {"k": 0.2}, substeps=32) == pytest.approx(
        exact, rel=2e-5
    )


@pytest.mark.parametrize("lag", [0, 0.7])
@pytest.mark.parametrize("each", [False, True], ids=["integrated", "exact"])
def test_further_doses_and_infusions_that_overlap(tmp_path, lag, each):
    text = """id,Time,amt,rate,addl,ii,evid,dv
        1,0,3,.,2,4,1,.
        1,1,5,0.8,1,2,1,0
        1,2,.,.,.,.,0,1
        1,4,0,0,0,0,0,1
        1,8.5,.,.,.,.,0,1
        1,9,.,.,.,.,2,77
        1,13,.,.,.,.,0,1"""
    own = {"k": {"each": "lognormal(median=0.2, sigma=s)"}, "s": "positive"}
    stated = problem(
        tmp_path,
        text,
        inputs={"dose": DOSE | ({"delay": lag} if lag else {})},
        **{"parameters": own} if each else {},
    )
    doses = [(0, 3, 0), (4, 3, 0), (8, 3, 0), (1, 5, 6.25), (3, 5, 6.25)]
    assert_levels(stated, [level(t - lag, doses) for t in (2, 4, 8.5, 13)], each and {"s": 1e-7})


def test_rows_at_one_time_keep_their_order(tmp_path):
    text = "ID,TIME,AMT,DV\n1,0,0,1\n1,0,4,.\n1,0,4,.\n1,0,0,1"
    assert_levels(problem(tmp_path, text + "\n1,1,0,1"), [0, 8, 8 * np.exp(-0.2)])


def test_a_steady_state_and_a_reset_begin_anew(tmp_path):
    text = """ID,TIME,AMT,SS,II,EVID,DV
        1,0,2,1,6,1,.
        1,1,.,.,.,0,1
        1,9,3,1,12,1,.
        1,11,.,.,.,0,1
        1,0,5,.,.,4,.
        1,3,.,.,.,0,1
        1,4,.,.,.,3,.
        1,5,.,.,.,0,1"""
    steady = [2 * np.exp(-0.2) / -np.expm1(-1.2), 3 * np.exp(-0.4) / -np.expm1(-2.4)]
    assert_levels(problem(tmp_path, text), [*steady, 5 * np.exp(-0.6), 0])


@pytest.mark.parametrize(("k", "warns"), [(0.1, False), (0.004, True)])
def test_a_steady_state_that_is_out_of_reach_is_said(tmp_path, k, warns):
    rows = "\n".join(
        f"1,{t},.,.,.,0,{np.exp(-k * t) / -np.expm1(-k * 6)}" for t in range(1, 300, 20)
    )
    stated = problem(tmp_path, f"ID,TIME,AMT,SS,II,EVID,DV\n1,0,1,1,6,1,.\n{rows}")
    assert ("steady-state-unreached" in codes(nsbl.fit(stated, draws=100))) == warns


def test_compartments_and_kinds_of_reading(tmp_path):
    text = """ID,TIME,AMT,CMT,DVID,MDV,DV
        1,0,4,1,.,1,.
        1,0,6,2,.,1,.
        1,1,.,1,2,0,1
        1,2,.,1,1,0,1
        1,2,.,1,1,1,50
        1,3,.,1,3,0,99"""
    stated = problem(
        tmp_path,
        text,
        equations="x' = a - k*x\nz' = b - k*z",
        initial={"x": 0, "z": 0},
        inputs={"a": DOSE | {"compartment": 1}, "b": DOSE | {"compartment": 2}},
        observe={"drug": {"value": "x", "noise": 0.5}, "effect": {"value": "z", "noise": 0.5}},
    )
    assert_levels(stated, [6 * np.exp(-0.2), 4 * np.exp(-0.4)])


@pytest.mark.parametrize("is_log", [False, True])
def test_censored_readings_have_the_chance_of_their_interval(tmp_path, is_log):
    text = """ID,TIME,AMT,DV,CENS,LIMIT
        1,0,2,.,.,.
        1,1,.,1.5,0,0.1
        1,2,.,1.1,1,.
        1,3,.,0.9,-1,.
        1,4,.,0.8,1,0.3
        1,5,.,2.5,1,2
        1,6,.,0.2,-1,0.7"""
    sensor = {"value": "x", "noise": 0.5, "scale": "log" if is_log else "linear"}
    means = 2 * np.exp(-0.2 * np.arange(1, 7))
    first, *others = (stats.lognorm(0.5, scale=m) if is_log else stats.norm(m, 0.5) for m in means)
    ranges = [(-np.inf, 1.1), (0.9, np.inf), (0.3, 0.8), (2, 2.5), (0.2, 0.7)]
    chances = [
        own.cdf(high) - own.cdf(low) for own, (low, high) in zip(others, ranges, strict=True)
    ]
    found = problem(tmp_path, text, observe={"DV": sensor}).log_likelihood({"k": 0.2})
    assert found == pytest.approx(first.logpdf(1.5) + np.log(chances).sum(), abs=1e-5)


def test_an_interval_moves_an_uncertain_state_as_the_exact_posterior_does(tmp_path):
    text = "ID,TIME,AMT,DV,CENS,LIMIT\n1,0,.,1.4,1,0.9\n1,0,.,1.2,0,.\n1,1,1,.,.,."
    stated = problem(tmp_path, text, initial={"x": "normal(0, 1)"})

    def joint(x):
        inside = stats.norm.cdf(1.4, x, 0.5) - stats.norm.cdf(0.9, x, 0.5)
        return stats.norm.pdf(x) * inside * stats.norm.pdf(1.2, x, 0.5)

    exact = np.log(integrate.quad(joint, -8, 8)[0])
    assert stated.log_likelihood({"k": 0.2}) == pytest.approx(exact, abs=1e-3)


def test_correlated_values_have_the_likelihood_of_a_linear_mixed_model():
    t, rng = np.arange(5.0), np.random.default_rng(0)
    y = rng.standard_normal((6, 5))
    own = {
        "a": {"each": "normal(1, 0.7)"},
        "b": {"each": "normal(0, 0.4)", "correlation": {"a": "rho"}},
        "c": {"each": "normal(0, 0.1)", "correlation": {"a": 0.3, "b": -0.2}},
        "rho": "uniform(-1, 1)",
    }
    stated = nsbl.Problem(
        observe={"y": {"value": "a + b*u + c*u^2", "noise": 0.5}},
        inputs={"u": "u"},
        parameters=own,
        data={"id": np.repeat(range(6), 5), "u": np.tile(t, 6), "y": y.ravel()},
        group="id",
    )
    design = np.c_[0.7 * t**0, 0.4 * t, 0.1 * t**2]
    correlations = [[1, -0.6, 0.3], [-0.6, 1, -0.2], [0.3, -0.2, 1]]
    exact = stats.multivariate_normal(
        np.ones(5), design @ correlations @ design.T + 0.25 * np.eye(5)
    )
    assert stated.log_likelihood({"rho": -0.6}) == pytest.approx(exact.logpdf(y).sum(), abs=1e-5)


def test_a_correlation_is_found_and_each_subjects_values_follow_it(tmp_path):
    rng, t = np.random.default_rng(0), np.arange(6.0)
    a, b = rng.multivariate_normal([2, 1], [[1, 0.4], [0.4, 0.25]], 60).T
    y = a[:, None] + b[:, None] * t + 0.05 * rng.standard_normal((60, 6))
    own = {"a": {"each": "normal(2, 1)"}, "rho": "questionable"}
    own["b"] = {"each": "normal(1, 0.5)", "correlation": {"a": "rho"}}
    pd.DataFrame({"id": np.repeat(range(60), 6), "u": np.tile(t, 60), "y": y.ravel()}).to_csv(
        tmp_path / "d.csv", index=False
    )
    result = nsbl.fit(
        nsbl.Problem(
            observe={"y": "a + b*u"},
            inputs={"u": "u"},
            parameters=own,
            data=tmp_path / "d.csv",
            group="id",
        ),
        draws=200,
    )
    assert result.kept == ["rho"]
    assert_near(result, {"rho": 0.8}, 0.15)
    np.testing.assert_allclose([one["mean"] for one in result.summary()["each"]["b"]], b, atol=0.05)
    result.to_problem_file(tmp_path / "sparse.toml")
    assert "rho" in nsbl.load(tmp_path / "sparse.toml").parameter_names


def test_the_example_finds_its_covariate_and_reads_a_table_of_men_alike(tmp_path):
    nsbl.fit(nsbl.load(EXAMPLES / "infusions/infusions.toml"), draws=200, out=tmp_path)
    result = nsbl.load_result(tmp_path)
    assert result.kept == ["by_sex"] and not codes(result) and not result.summary()["disturbances"]
    assert_near(result, {"by_sex": np.log(1.5), "CL_typical": 4, "V_typical": 30}, 0.3)
    table = pd.read_csv(EXAMPLES / "infusions/trial.csv")
    everyone, men = (
        result.predict(own, warmup=0).to_frame() for own in (table, table[table.SEX == "M"])
    )
    np.testing.assert_allclose(men.DV_predicted[:10], everyone.DV_predicted[:10])
    with pytest.raises(nsbl.InputError, match='SEX has no number for "male"'):
        result.predict(table.replace("M", "male"))


def test_a_simulated_record_is_the_same_table_with_new_readings():
    stated = nsbl.load(EXAMPLES / "infusions/infusions.toml")
    values = {"CL_typical": 6, "V_typical": 30, "CL_spread": 0, "V_spread": 0, "noise_DV": 0}
    made = nsbl.simulate(stated, values)[:8]
    doses = [(time, 300, 2) for time in (0, 12, 24, 36)]
    np.testing.assert_allclose(
        made.DV[1:], [level(t, doses) / 30 for t in made.TIME[1:]], rtol=1e-4
    )
    assert made.ADDL[0] == 3 and made.SEX[0] == "M" and np.isnan(made.DV[0])


@pytest.mark.parametrize(
    ("columns", "first", "words"),
    [
        ("EVID", "5", "line 2: this EVID is not supported"),
        ("EVID", "0", "AMT is given, but EVID says"),
        ("RATE", "-2", "line 2: a RATE or a duration that the model sets"),
        ("RATE,DUR", "1,2", "both a rate and a duration"),
        ("SS,II", "2,12", "only SS = 1"),
        ("ADDL", "3", "need the time between doses"),
        ("ADDL,II", "1.5,2", "ADDL is not a count"),
        ("ADDL,II", "1e9,1e-9", "more than 100000 doses"),
        ("CMT", "-1", "a negative CMT"),
    ],
)
def test_what_is_left_out_is_refused_by_name(tmp_path, columns, first, words):
    empty = ",." * (1 + columns.count(","))
    with pytest.raises(nsbl.InputError, match=words):
        problem(
            tmp_path, f"ID,TIME,AMT,DV,{columns}\n1,0,5,.,{first}\n1,1,.,1{empty}\n1,2,.,2{empty}"
        )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ID,TIME,AMT,DV\n1,0,5,3\n1,1,0,1", "line 2: a row with both AMT and DV"),
        ("ID,TIME,AMT,DV\n1,2,5,.\n1,1,0,1", "line 3: TIME runs backwards"),
        (
            "ID,TIME,AMT,DV,CMT\n1,0,5,.,1\n1,0,5,.,2\n1,1,0,1,2",
            "the compartments 1 and 2|compartments 1, 2",
        ),
        ("ID,TIME,AMT,DV,DVID\n1,0,5,.,.\n1,1,0,1,a\n1,1,0,1,b", "DVID tells the readings a"),
        ("ID,TIME,AMT,DV,CENS,LIMIT\n1,0,5,.,.,.\n1,1,0,1,1,2", "line 3: LIMIT leaves no room"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, text, words):
    with pytest.raises(nsbl.InputError, match=words):
        problem(tmp_path, text)


def test_a_commented_header_and_a_row_that_is_commented_out(tmp_path):
    text = "#C,ID,TIME,AMT,DV\n.,1,0,5,.\nC,1,0.5,900,.\n.,1,1,0,1\n.,1,2,0,1"
    assert_levels(problem(tmp_path, text), 5 * np.exp(-0.2 * np.array([1, 2])))


def test_zeros_before_a_late_dose_do_not_let_the_noise_vanish(tmp_path):
    """They are met exactly. The pooled search, which now climbs, would follow that without end."""
    rng, rows = np.random.default_rng(0), ["ID,TIME,AMT,DV"]
    for subject in range(10):
        k = 0.2 * np.exp(0.3 * rng.standard_normal())
        rows += [f"{subject},0,20,.", f"{subject},0.5,.,0"]
        for t in (1.5, 2, 3, 6, 9, 12):
            exact = 20 * (np.exp(-k * (t - 1)) - np.exp(-2 * (t - 1))) * 2 / (2 - k)
            rows.append(f"{subject},{t},.,{exact * (1 + 0.05 * rng.standard_normal()):.1f}")
    own = {"k": {"each": "lognormal(median=typical, sigma=0.3)"}}
    stated = problem(
        tmp_path,
        "\n".join(rows),
        equations="g' = dose - ka*g\nx' = ka*g - k*x",
        initial={"g": 0, "x": 0},
        inputs={"dose": DOSE | {"delay": "lag"}},
        observe={"DV": {"value": "x", "noise": "sqrt(a^2 + (b*x)^2)"}},
        parameters=own | dict.fromkeys(["typical", "ka", "lag", "a", "b"], "positive"),
    )
    assert_near(nsbl.fit(stated, draws=100), {"lag": 1, "ka": 2, "typical": 0.2}, 0.25)


def test_the_doses_before_a_steady_state_are_no_rows_of_a_prediction(tmp_path):
    times = np.arange(1.0, 9.0)
    exact = [level(t, [(-12.0 * n, 10, 0) for n in range(60)]) for t in times]
    noisy = exact + np.random.default_rng(0).normal(0, 0.05, len(times))
    rows = "".join(f"\n1,{t},.,.,.,{y}" for t, y in zip(times, noisy, strict=True))
    stated = problem(tmp_path, "ID,TIME,AMT,SS,II,DV\n1,0,10,1,12,." + rows, observe={"DV": "x"})
    frame = nsbl.fit(stated).predict(tmp_path / "trial.csv", warmup=3).to_frame()
    assert frame["time"].tolist() == [0, *times]
    np.testing.assert_allclose(frame["DV_predicted"][3:], exact[2:], atol=0.1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ID,TIME,AMT,DVID,DV\n1,0,1,.,.\n1,1,.,2,1\n1,2,.,3,1", "it is DVID 1, but the table"),
        ("ID,TIME,AMT,DV\n1,0,1,.\n1,1,.,1\n1,2,.,1", "Add a column DVID"),
    ],
)
def test_two_kinds_of_reading_must_be_told_apart(tmp_path, text, words):
    with pytest.raises(nsbl.InputError, match=words):
        nsbl.fit(problem(tmp_path, text, observe={"level": "x", "effect": "x^2"}))
