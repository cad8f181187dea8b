"""SBML's events, algebraic rules and delays, and PEtab's version 2."""

import libsbml
import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import nsbl
from nsbl.problem.problem import statement_of
from tests.networks import sbml
from tests.problem.test_petab import add_event, decay, grow_the_cell, observing
from tests.support import shared

VERSION_TWO = """format_version: 2.0.0
parameter_files: [parameters.tsv]
model_files: {m: {location: model.xml, language: sbml}}
observable_files: [observables.tsv]
measurement_files: [measurements.tsv]
condition_files: [conditions.tsv]
experiment_files: [experiments.tsv]
"""


def assert_reads(index, means, sd=0.5):
    """The two measurements are 1 and 2, at the times 1 and 6."""
    exact = stats.norm.logpdf([1, 2], means, sd).sum()
    assert nsbl.load(index).log_likelihood({"k": 0.3}) == pytest.approx(exact, abs=1e-3)


def test_an_event_and_a_cell_that_grows(tmp_path):
    assert_reads(decay(tmp_path, change=add_event), [3 * np.exp(-0.3), 0])
    t = np.array([1, 6])
    assert_reads(decay(tmp_path, change=grow_the_cell), 6 * np.exp(-0.3 * t) / (2 + t))


def test_a_nonlinear_algebraic_rule_and_a_delay(tmp_path):
    def add_root(model):
        (parameter := model.createParameter()).setId("z")
        parameter.setConstant(False)
        parameter.setValue(-1)
        model.createAlgebraicRule().setMath(libsbml.parseL3Formula("z^2 - delay(A, 2)"))

    means = -np.sqrt(3 * np.exp([0, -1.2]))
    assert_reads(decay(tmp_path, change=add_root, **observing("z")), means, 1)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("piecewise(1, cell, 0)", 1),
        ("cell && 3", 1),
        ("xor(1, cell, 1)", 1),
        ("factorial(cell + 1)/6", 1),
        ("ceil(cell/5) + floor(-cell/5)", 0),
        ("sech(cell)*cosh(2) + arcsinh(sinh(cell)) - arccoth(coth(cell))", 1),
    ],
)
def test_conditions_and_functions_mean_what_sbml_says(tmp_path, formula, value):
    index = decay(tmp_path, law=f"cell*k*A*({formula})")
    assert_reads(index, 3 * np.exp(-0.3 * value * np.array([1, 6])))


@pytest.mark.slow
def test_the_suite_of_sbml():
    """A simulation is right if the mean square of its errors, over their tolerance, is under 1."""
    cases = sorted(shared("data/sbml").glob("*/problem.yaml"))
    for index in cases:
        problem = nsbl.load(index)
        close, loose = problem.log_likelihood({"widen": np.array([1, 1e3])})
        count = statement_of(problem).setup.filter.schedule.observations
        assert 2 * (loose - close) / count + 2 * np.log(1e3) < 1, index.parent.name
    assert cases


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ("na-cells", -8.575),
        ("number-as-condition", -8.575),
        ("species-named-xi", -8.575),
        ("zero-dimensional-compartment", -15.585),
    ],
)
def test_the_formats_own_rules(case, expected):
    problem = nsbl.load(shared(f"cases/formats/{case}/problem.yaml"))
    assert problem.log_likelihood({"k": 0.7}) == pytest.approx(expected, abs=1e-3)


def test_version_two_with_periods_that_add_a_dose_and_change_a_rate(tmp_path):
    tables = {
        "parameters": ["parameterId|lowerBound|upperBound|estimate", "k|0.001|10|true"],
        "observables": [
            "observableId|observableFormula|noiseFormula|noisePlaceholders",
            "y|A|sd|sd",
        ],
        "conditions": ["conditionId|targetId|targetValue", "dose|A|A + 2", "fast|g|2*k", "off|g|0"],
        "experiments": [
            "experimentId|time|conditionId",
            "e|-1|off",
            "e|1|dose",
            "e|2|fast",
            "e|4|dose",
        ],
        "measurements": [
            "observableId|experimentId|time|measurement|noiseParameters",
            "y|e|1|1|0.5",
            "y|e|6|2|0.5",
        ],
    }
    for name, lines in tables.items():
        (tmp_path / f"{name}.tsv").write_text("\n".join(lines).replace("|", "\t"))
    (tmp_path / "model.xml").write_text(sbml({"A": 3}, {"g": 1}, {"v": ("A", "", "cell*g*A")}))
    (tmp_path / "problem.yaml").write_text(VERSION_TWO)
    assert_reads(tmp_path / "problem.yaml", [5, (5 * np.exp(-1.2) + 2) * np.exp(-1.2)])
    (tmp_path / "observables.tsv").write_text(
        "observableId\tobservableFormula\tnoiseFormula\tnoisePlaceholders\tnoiseDistribution\n"
        "y\t2\tsd\tsd\tlog-normal"
    )
    found = nsbl.load(tmp_path / "problem.yaml").log_likelihood({"k": 0.3})
    assert found == pytest.approx(stats.lognorm.logpdf([1, 2], 0.5, scale=2).sum())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "case", [f"{number:04}" for number in range(1, 21) if number not in (7, 16)]
)
def test_the_formats_own_suite_as_its_library_converts_it_to_version_two(case, tmp_path):
    """Cases 7 and 16 compare logarithms, which that conversion loses."""
    convert = pytest.importorskip("petab.v2.petab1to2").petab1to2
    folder = shared(f"data/petab/suite/{case}")
    convert(folder / f"_{case}.yaml", tmp_path)
    solution = yaml.safe_load((folder / f"_{case}_solution.yaml").read_text(encoding="utf-8"))
    [index], [table] = tmp_path.glob("*.yaml"), tmp_path.glob("*parameters.tsv")
    values = pd.read_csv(table, sep="\t").set_index("parameterId").nominalValue
    problem = nsbl.load(index)
    found = problem.log_likelihood(values[problem.parameter_names].to_dict())
    assert found == pytest.approx(solution["llh"], abs=solution["tol_llh"])
