"""PEtab problems: the format's own suite, published models, closed forms and refusals."""

import importlib.util

import libsbml
import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import integrate, stats

import nsbl
from nsbl.problem.problem import statement_of
from tests.networks import sbml, written
from tests.support import shared

PUBLISHED = {"Boehm": -138.222, "Sneyd": 319.792, "Zheng": 278.334}
PUBLISHED |= {"Bruno": 46.688, "Crauste": -190.964, "Brannmark": -141.889}
HEAD = "parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate"
TABLES = {
    "conditions": ["conditionId", "c"],
    "observables": ["observableId|observableFormula|noiseFormula", "y|A|0.5"],
    "parameters": [HEAD, "k|log10|0.001|1000|1|1"],
    "measurements": ["observableId|simulationConditionId|time|measurement", "y|c|1|1", "y|c|6|2"],
}


def decay(folder, law="cell*k*A", change=None, **tables):
    model = sbml({"A": 3}, {"k": 1, "t": 2}, {"v": ("A", "", law)}, 2.0, change)
    return written(folder, model, **TABLES | tables)


def at_nominal(index):
    table = pd.read_csv(
        index.parent / yaml.safe_load(index.read_text(encoding="utf-8"))["parameter_file"], sep="\t"
    )
    values = table[table["estimate"] == 1].set_index("parameterId")["nominalValue"].to_dict()
    problem = nsbl.load(index)
    assert problem.parameter_names == list(values)
    return problem.log_likelihood(values)


@pytest.mark.parametrize("case", [f"{number:04}" for number in range(1, 21)])
def test_the_formats_own_suite(case):
    folder = shared(f"data/petab/suite/{case}")
    solution = yaml.safe_load((folder / f"_{case}_solution.yaml").read_text(encoding="utf-8"))
    assert at_nominal(folder / f"_{case}.yaml") == pytest.approx(
        solution["llh"], abs=solution["tol_llh"]
    )


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_problems(name):
    [index] = shared("data/petab").glob(f"{name}_*/*.yaml")
    assert at_nominal(index) == pytest.approx(PUBLISHED[name], abs=0.005)


@pytest.mark.parametrize(
    ("law", "means"),
    [
        ("cell*t*k*A", 3 * np.exp(-0.7 * 2 * np.array([1, 6]))),
        ("piecewise(0, time < 5*k, cell*A)", [3, 3 * np.exp(-2.5)]),
        ("piecewise(cell*A, time >= 0 && time <= k, 0)", [3 * np.exp(-0.7)] * 2),
        ("piecewise(cell*k, A > 2, cell*k*A/2)", [2.3, 2 * np.exp(-0.35 * (6 - 1 / 0.7))]),
        ("k*A*log10(100)*root(3, 8)/pow(2, 1)", 3 * np.exp(-0.7 * np.array([1, 6]))),
    ],
)
def test_laws_against_closed_forms(tmp_path, law, means):
    value = nsbl.load(decay(tmp_path, law)).log_likelihood({"k": 0.7})
    assert value == pytest.approx(stats.norm(means, 0.5).logpdf([1, 2]).sum(), abs=1e-4)


def test_a_steady_state_in_laplaces_noise_with_a_name_like_our_own(tmp_path):
    tables = {
        "parameters": [*TABLES["parameters"], "xi_1|lin|0|9|1|1"],
        "observables": [
            "observableId|observableFormula|noiseFormula|noiseDistribution|observableTransformation",
            "y|xi_1 * A ^ log(8, 2)|0.1|laplace|log10",
        ],
        "measurements": [TABLES["measurements"][0], "y|c|inf|20", "y|c|0|50"],
    }
    problem = nsbl.load(decay(tmp_path, "0.001*(k*A - 1)", **tables))
    truth = stats.loglaplace(1 / (0.1 * np.log(10)), scale=[2 * 2**3, 2 * 3**3])
    value = problem.log_likelihood({"k": 0.5, "xi_1": 2})
    assert value == pytest.approx(truth.logpdf([20, 50]).sum(), abs=1e-4)


def test_a_model_that_never_rests_has_no_steady_value(tmp_path):
    index = decay(tmp_path, "-k", measurements=[TABLES["measurements"][0], "y|c|inf|20"])
    with pytest.warns(RuntimeWarning, match="unreliable"):
        assert nsbl.load(index).log_likelihood({"k": 1}) == -np.inf


def test_a_chain_of_sixty_species(tmp_path):
    species = {f"S{i}": float(i == 0) for i in range(59)} | {"A": 0.0}
    names = list(species)
    reactions = {f"v{i}": (names[i], names[i + 1], f"k*S{i}") for i in range(59)}
    problem = nsbl.load(written(tmp_path, sbml(species, {"k": 1}, reactions), **TABLES))
    exact = stats.norm(stats.gamma(59, scale=0.1).cdf([1, 6]), 0.5).logpdf([1, 2]).sum()
    assert problem.log_likelihood({"k": 10}) == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize(
    ("scale", "kind", "truth"),
    [
        ("log10", "|", stats.loguniform(0.5, 20)),
        ("lin", "|", stats.uniform(0.5, 19.5)),
        ("log10", "parameterScaleUniform|0;1", stats.loguniform(1, 10)),
        ("log10", "normal|1;2", stats.norm(1, 2)),
        ("lin", "laplace|1;2", stats.laplace(1, 2)),
        ("lin", "logNormal|1;2", stats.lognorm(2, scale=np.e)),
        ("log10", "parameterScaleNormal|1;0.5", stats.lognorm(0.5 * np.log(10), scale=10)),
        ("log", "parameterScaleLaplace|1;2", stats.loglaplace(0.5, scale=np.e)),
    ],
)
def test_priors_are_cut_off_at_the_bounds(tmp_path, scale, kind, truth):
    rows = [f"{HEAD}|objectivePriorType|objectivePriorParameters", f"k|{scale}|0.5|20||1|{kind}"]
    [parameter] = statement_of(nsbl.load(decay(tmp_path, parameters=rows))).parameters
    points, mass = np.array([1.5, 4, 9]), truth.cdf(20) - truth.cdf(0.5)
    assert np.exp(parameter.distribution.log_density(points)) == pytest.approx(
        truth.pdf(points) / mass
    )
    [middle] = parameter.distribution.quantile(np.array([0.3]))
    assert integrate.quad(truth.pdf, 0.5, middle, points=[1])[0] == pytest.approx(0.3 * mass)


def add_event(model):
    (event := model.createEvent()).setId("wash")
    event.createTrigger().setMath(libsbml.parseL3Formula("time > 1"))
    (assignment := event.createEventAssignment()).setVariable("A")
    assignment.setMath(libsbml.parseL3Formula("0"))


def add_late_event(model):
    add_event(model)
    model.getEvent(0).createDelay().setMath(libsbml.parseL3Formula("1"))


def add_algebraic_rule(model):
    model.createAlgebraicRule().setMath(libsbml.parseL3Formula("A - k"))


def grow_the_cell(model):
    (rule := model.createRateRule()).setVariable("cell")
    rule.setMath(libsbml.parseL3Formula("1"))


def observing(formula):
    return {"observables": [TABLES["observables"][0], f"y|{formula}|1"]}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"change": add_late_event}, "the delay of the event wash is not supported. Let the"),
        ({"change": add_algebraic_rule}, "an algebraic rule has no variable of its own"),
        ({"law": "k*delay(A, A)"}, "the delay A changes with a state"),
        ({"law": "k*B"}, '"B" is not defined'),
        (observing("__import__('os')"), "observables.tsv, line 2: .* not a formula"),
        (observing("A*9^9^9^9"), "observables.tsv, line 2"),
        (observing("observableParameter1_y*A"), "measurements.tsv, line 2: y needs 1"),
        ({"parameters": [HEAD, "K|lin|0|1|1|1"]}, 'K is used nowhere. Did you mean "k"'),
        (
            {"parameters": [HEAD[:-10] + "|estimate", "k|lin|0|1|1|1"]},
            '"nominalValu" would be ignored',
        ),
        ({"conditions": ["conditionId|kk", "c|1"]}, 'column "kk"'),
        ({"conditions": ["conditionId", "d"]}, 'line 2: the simulationConditionId "c" is not'),
        ({"parameters": [HEAD, "k|log10|0|1|1|1"]}, "parameters.tsv, line 2: the range from 0"),
        ({"measurements": ["observableId|time", "y|1"]}, "no column simulationConditionId"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(tmp_path, arguments, words):
    with pytest.raises(nsbl.InputError, match=words):
        nsbl.load(decay(tmp_path, **arguments))


def test_an_entity_is_never_read(tmp_path):
    index, model = decay(tmp_path), tmp_path / "model.xml"
    entity = f'<!DOCTYPE sbml [<!ENTITY e SYSTEM "{index.as_uri()}">]>\n<sbml'
    model.write_text(model.read_text(encoding="utf-8").replace("<sbml", entity))
    with pytest.raises(nsbl.InputError, match="DOCTYPE"):
        nsbl.load(index)


def test_a_missing_table_and_a_missing_extra(tmp_path, monkeypatch):
    index = decay(tmp_path)
    (tmp_path / "conditions.tsv").unlink()
    with pytest.raises(nsbl.InputError, match=r"condition_files: there is no file conditions\.tsv"):
        nsbl.load(index)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(nsbl.InputError, match=r"pynsbl\[petab\]"):
        nsbl.load(index)


def test_a_fit_predicts_other_tables(tmp_path):
    def tables(name, start, times, **more):
        (folder := tmp_path / name).mkdir()
        rows = [f"y|c|{t}|{start * np.exp(-0.7 * t)}" for t in times]
        own = {"conditions": ["conditionId|A", f"c|{start}"]}
        own["observables"] = [TABLES["observables"][0], "y|A|0.01"]
        return decay(folder, measurements=[TABLES["measurements"][0], *rows], **own | more)

    result = nsbl.fit(nsbl.load(tables("fitted", 3, [1, 2, 4])), draws=100, budget=0.01)
    frame = result.predict(tables("other", 8, [0.5, 3])).to_frame().dropna()
    np.testing.assert_allclose(frame.y_predicted, 8 * np.exp(-0.7 * np.array([0.5, 3])), rtol=0.01)
    assert ((frame.y_lower < frame.y) & (frame.y < frame.y_upper)).all()

    scaled = {"parameters": [*TABLES["parameters"], "gain|lin|0|9|1|1"]}
    scaled["observables"] = [TABLES["observables"][0], "y|gain*A|0.01"]
    with pytest.raises(nsbl.InputError, match="no value for gain"):
        result.predict(tables("scaled", 8, [1], **scaled))
