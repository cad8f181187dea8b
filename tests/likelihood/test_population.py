"""Each record's own values, integrated out: against closed forms and quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import nsbl
from nsbl.analysis.checks.approximations import check_population, integration_errors
from nsbl.likelihood.schedule import Schedule
from nsbl.problem.problem import statement_of
from tests.support import EXAMPLES

TIMES = np.array([0.5, 1, 2, 4, 8.0])
VALUES = {"typical": 0.3, "spread": 0.5, "effect": 0.4, "sd": 0.15}


def subjects(count=6, times=TIMES, sd=0.15):
    rng = np.random.default_rng(0)
    size = rng.uniform(0.5, 2, (count, 1))
    rates = 0.3 * size**0.4 * rng.lognormal(0, 0.5, (count, 1))
    y = 4 * np.exp(-rates * times) + rng.normal(0, sd, (count, len(times)))
    columns = np.broadcast_arrays(np.arange(count)[:, None], size, times, y)
    return dict(zip(("id", "size", "t", "y"), (column.ravel() for column in columns), strict=True))


def decays(data, noise="sd", each="lognormal(median=typical*size^effect, sigma=spread)"):
    return nsbl.Problem(
        equations="x' = -k*x",
        observe={"y": {"value": "x", "noise": noise}},
        inputs={"size": "size"},
        initial={"x": 4},
        parameters={"k": {"each": each}} | dict.fromkeys(VALUES, "positive"),
        data=data,
        group="id",
        start=0,
    )


@pytest.mark.parametrize(("noise", "share"), [("sd", 0.0), ("sd*(1 + 0.3*x)", 0.3)])
def test_laplaces_integral_and_its_check_agree_with_quadrature(noise, share):
    data, grid, exact = subjects(), np.linspace(-6, 6, 6001)[:, None], 0.0
    for size, y in zip(data["size"][::5], data["y"].reshape(-1, 5), strict=True):
        x = 4 * np.exp(-0.3 * size**0.4 * np.exp(0.5 * grid) * TIMES)
        logs = stats.norm(x, 0.15 * (1 + share * x)).logpdf(y).sum(1) + stats.norm.logpdf(
            grid[:, 0]
        )
        exact += special.logsumexp(logs) + np.log(0.002)
    problem, vector = decays(data, noise), np.array(list(VALUES.values()))
    assert (value := problem.log_likelihood(VALUES)) == pytest.approx(exact, abs=0.03 * 6)
    filter = statement_of(problem).setup.filter.using(integrator="stiff")
    correction = integration_errors(filter, vector).mean(axis=0).sum()
    assert value + correction == pytest.approx(exact, abs=0.03)
    values, (errors, logs) = filter.innovations(vector[None])
    whitened = stats.norm(0, np.exp(logs / 2)).logpdf(errors).sum()
    assert whitened == pytest.approx(values[0]) == pytest.approx(value, abs=0.01)


def test_offsets_and_process_noise_together_are_exact_in_a_linear_model():
    data = subjects()
    problem = nsbl.Problem(
        equations="x' = slope + 0.4*xi",
        observe={"y": {"value": "x + offset", "noise": 0.2}},
        initial={"x": 0},
        parameters={
            "offset": {"each": "normal(a, 1.5)"},
            "slope": {"each": "normal(-0.3, 0.1)"},
            "a": "free",
        },
        data=data,
        group="id",
        start=0,
    )
    covariance = 0.16 * np.minimum.outer(TIMES, TIMES) + 0.01 * np.outer(TIMES, TIMES) + 2.25
    truth = stats.multivariate_normal(3 - 0.3 * TIMES, covariance + 0.04 * np.eye(5))
    exact = truth.logpdf(data["y"].reshape(-1, 5)).sum()
    assert problem.log_likelihood({"a": 3}) == pytest.approx(exact, abs=1e-5)


def test_a_value_depends_neither_on_its_batch_nor_on_the_anchors():
    filter = statement_of(decays(subjects())).setup.filter.using(integrator="stiff")
    vectors = np.array(list(VALUES.values())) * np.random.default_rng(0).lognormal(0, 0.4, (20, 4))
    assert filter(vectors)[7] == filter(vectors[7:8])[0]
    assert filter.anchored(vectors[:2])(vectors) == pytest.approx(filter(vectors), abs=0.02)


def test_an_integral_that_is_poor_is_reported():
    draws = np.array([[0.3, spread, 0.4, 0.15] for spread in np.linspace(1, 2.5, 8)])
    for times, count in ((TIMES, 0), (np.array([20.0]), 1)):
        filter = statement_of(decays(subjects(100, times))).setup.filter.using(integrator="stiff")
        assert len(list(check_population(filter, draws))) == count


def test_specimens_with_their_own_frequencies_are_found_with_no_starts():
    rng, t = np.random.default_rng(1), np.arange(150) * 0.2
    stiffness = 4 * rng.lognormal(0, 0.2, (6, 1))
    ringing = np.sqrt(stiffness - 0.05**2)
    x = np.exp(-0.05 * t) * (np.cos(ringing * t) + 0.05 / ringing * np.sin(ringing * t))
    problem = nsbl.Problem(
        equations="x'' = -k*x - c*x' - cubic*x^3",
        observe={"y": "x"},
        initial={"x": 1, "x'": 0},
        parameters={
            "k": {"each": "lognormal(median=k0, sigma=s)"},
            "k0": "positive",
            "s": "positive",
        }
        | {"c": "questionable", "cubic": "questionable"},
        data=[{"t": t, "y": row + rng.normal(0, 0.03, 150)} for row in x],
    )
    summary = nsbl.fit(problem, draws=200).summary()
    assert summary["kept"] == ["c"]
    found = [entry["estimate"] for entry in summary["each"]["k"]]
    assert found == pytest.approx(stiffness[:, 0], rel=2e-3)


def test_a_regression_with_an_offset_for_each_group_matches_least_squares():
    rng, group = np.random.default_rng(2), np.repeat(np.arange(10), 12)
    u = np.tile(np.linspace(-1, 1, 12), 10)
    y = 2 * u + rng.normal(5, 1, 10)[group] + rng.normal(0, 0.1, 120)
    problem = nsbl.Problem(
        observe={"y": "level + slope*u"},
        inputs={"u": "u"},
        parameters={
            "level": {"each": "normal(a, b)"},
            "a": "free",
            "b": "positive",
            "slope": "free",
        },
        data={"id": group, "u": u, "y": y},
        group="id",
    )
    table = nsbl.fit(problem).summary()["parameters"]
    assert table["slope"]["mean"] == pytest.approx(u @ y / (u @ u), abs=0.003)
    assert table["a"]["mean"] == pytest.approx(y.mean(), abs=0.05)


def test_a_record_without_a_likelihood_is_named():
    data = subjects()
    data["size"][10:15] = -99
    with pytest.raises(nsbl.FitError, match="no value in data, id 2, though"):
        nsbl.fit(decays(data))


def test_a_covariate_may_be_given_once_but_may_not_change():
    data = subjects()
    once = data | {"size": np.where(data["t"] == 1, data["size"], np.nan)}
    assert decays(once).log_likelihood(VALUES) == decays(data).log_likelihood(VALUES)
    data["size"][8] = 9
    with pytest.raises(nsbl.InputError, match=r"row 8: size changes .* to 9 within a record.*same"):
        decays(data)


@pytest.mark.parametrize(
    ("each", "words"),
    [
        ("lognormal(median=typical*x*size^effect, sigma=spread)", "cannot depend on x"),
        ("gamma(1, 2)", "not a population"),
    ],
)
def test_what_is_no_population_is_refused(each, words):
    with pytest.raises(nsbl.InputError, match=rf"\[parameters\] k: .*{words}"):
        decays(subjects(), each=each)


def test_the_pooled_likelihood_is_the_same_with_its_innovations():
    """Or the first search, which compares the two, could not climb."""
    problem = nsbl.load(EXAMPLES / "dosing/dosing.toml")
    setup = statement_of(problem).setup
    pooled, vectors = setup.filter.pooled.using(integrator="stiff"), setup.scales.parameters[None]
    np.testing.assert_allclose(pooled.innovations(vectors)[0], pooled(vectors), equal_nan=False)


def test_slack_leaves_the_stiff_likelihood_smooth():
    t = np.array([0, 0.5, 1, 2, 3, 6, 12, 24, 48, 96])
    problem = nsbl.Problem(
        equations="g' = -k*g\nx' = k*g - 0.02*x",
        observe={"y": {"value": "x", "noise": 1.0}},
        initial={"g": 100, "x": 0},
        parameters={"k": "positive"},
        data={"t": t, "y": 70 * np.exp(-0.02 * t) * (t > 0.7)},
    )
    filter = statement_of(problem).setup.filter.using(integrator="stiff")
    values = filter(np.c_[np.linspace(1, 1.2, 400), np.full((400, 2), 3.0)])
    assert np.abs(np.diff(values, 2)).max() < 1e-3


def test_an_anchor_does_not_tell_of_readings_that_are_held_out():
    filter, vector = statement_of(decays(subjects())).setup.filter, np.array([[*VALUES.values()]])
    anchored = filter.anchored(vector)
    assert anchored.individuals(vector).random_effects.all()
    blank = [record.without(record.is_read) for record in filter.schedule.records]
    unread = replace(anchored, schedule=Schedule(filter.dynamics.model, blank))
    assert not unread.individuals(vector).random_effects.any()
