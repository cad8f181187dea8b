"""Everything that can be done with a result, on each included example."""

import math

import arviz
import numpy as np
import pytest

import nsbl
from tests.support import EXAMPLES, shared

# What `design` may vary; and for a measured rig its file, and a budget that keeps the test short.
CASES = {
    "airfoil": ({"theta": (0.01, 0.1)}, None, None),
    "blowflies": ({"n": (100, 2000)}, None, None),
    "bounce": ({"x": (0.5, 2)}, None, None),
    "infusions": ({"dose": (100, 800)}, None, None),
    "dosing": ({"dose": (100, 800), "weight": (50, 110)}, None, None),
    "epidemic": ({"I": (1, 100)}, None, None),
    "freeplay": ({"u.amplitude": (1, 10)}, None, None),
    "quadratic": ({"x": (0, 2)}, None, None),
    "shear_frame": ({"u1": (0, 0.02)}, None, None),
    "signalling": ({"ligand": (0.1, 10)}, None, 0.1),
    "emps": ({"q": (0, 0.1)}, "DATA_EMPS.mat", 0.002),
    "flag": ({"x": (0.1, 0.5)}, "train.csv", 0.01),
    "flutter": ({"a": (0, 0.05)}, "Measured_data.mat", 0.005),
    "pendulum": ({"theta": (2.5, 3)}, "free_swing.csv", 0.005),
    "silverbox": ({"u.amplitude": (0.01, 0.1)}, "SNLS80mV.csv", 0.002),
}
DURATIONS = {"emps": 0.5, "flag": 5, "flutter": 1, "freeplay": 5, "pendulum": 1, "silverbox": 0.3}
INPUTS = {
    "dosing": ["weight", "age"],
    "infusions": ["weight", "male"],
    "signalling": ["ligand"],
    "emps": ["voltage"],
    "freeplay": ["u"],
    "silverbox": ["u"],
}


# The exports that cannot hold a model, with the words in which they say so.
REFUSED = {
    "quadratic": {"to_ode": "regression"},
    "bounce": {"to_ode": "has events", "to_sympy": "the event at", "dynamics": "has events"},
    "blowflies": {"to_ode": "has delay", "dynamics": "has delay"},
}


def test_no_example_is_left_out():
    assert set(CASES) == {path.parent.name for path in EXAMPLES.glob("*/*.toml")}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
@pytest.mark.parametrize("name", CASES)
def test_everything_works_with(name, tmp_path):
    vary, file, budget = CASES[name]
    data = file and shared(f"data/{name}/{file}")
    problem = nsbl.load(EXAMPLES / name / f"{name}.toml", data=data)
    nsbl.fit(problem, draws=100, budget=budget, out=tmp_path / "run")
    result, refused = nsbl.load_result(tmp_path / "run"), REFUSED.get(name, {})
    table = result.summary()["parameters"]

    ladder = result.simplify()
    assert [rung["terms"] for rung in ladder["ladder"]] == list(range(len(result.kept) + 1))
    ahead = result.predict(horizon=2)
    for column, signal in ladder["signal"].items():
        assert 0 < ladder["recommended"]["error"][column] < signal
        assert ahead.coverage[column] > 0.8
    assert set(result.predict().rmse) == set(ahead.rmse) == set(ladder["signal"])

    values = {key: entry.get("estimate", entry["mean"]) for key, entry in table.items()}
    if result.summary()["laws"]:  # only its own problem file has the law that was found
        result.to_problem_file(tmp_path / "found.toml")
        problem = nsbl.load(tmp_path / "found.toml")
        values = dict(zip(problem.parameter_names, [0.01, 0.1, -1, -1], strict=True))
    simulated = nsbl.simulate(problem, values)
    assert all(np.isfinite(simulated[column]).any() for column in ladder["signal"])

    plan = result.design(vary=vary, duration=DURATIONS.get(name))
    assert plan["runs"][0]["parameter_gain"] > 0 and set(plan["runs"][0]["settings"]) == set(vary)

    result.report(tmp_path / "page.html", simplify=ladder, design=plan)
    assert '<section id="design">' in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "aligned" in result.to_latex() and ("to_sympy" in refused or result.to_sympy())
    result.to_problem_file(tmp_path / "sparse.toml")
    assert len(nsbl.load(tmp_path / "sparse.toml").parameter_names) == len(table) - len(
        result.pruned
    )
    for method, words in refused.items():
        with pytest.raises(nsbl.InputError, match=words):
            getattr(result, method)()
    if "to_ode" not in refused:
        ode = result.to_ode(inputs=dict.fromkeys(INPUTS.get(name, ()), 1.0))
        assert np.isfinite(ode(0.0, ode.initial)).all()
    assert math.isfinite(arviz.loo(arviz.from_netcdf(tmp_path / "run" / "result.nc")).elpd_loo)
