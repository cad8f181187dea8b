import tomllib

import numpy as np
import pandas as pd
import pytest

import nsbl
from tests.output.report import results


def exported(result, folder):
    result.to_problem_file(path := folder / "sparse.toml")
    return nsbl.load(path), tomllib.loads(path.read_text(encoding="utf-8"))


def starts(document):
    entries = document["parameters"].items()
    return {name: entry["start"] for name, entry in entries if isinstance(entry, dict)}


def test_the_sparse_problem_fits_to_the_same_answer(tmp_path):
    problem, document = exported(results.oscillator(), tmp_path)
    # The helper, its known parameter and its input went with the pruned term.
    assert document["model"]["equations"] == "x'' + c*x' = kk1*x + kk2*x^3 + load*u + 0.001*xi\n"
    assert list(document["inputs"]) == ["u"]
    assert set(document["parameters"]) == {"c", "noise_position", "kk1", "kk2"}
    again = nsbl.fit(problem, draws=200).summary()
    assert again["kept"] == again["pruned"] == []
    first = results.oscillator().summary()["parameters"]
    for new, old in {"c": "c", "kk1": "x'':x", "kk2": "x'':x^3"}.items():
        expected = pytest.approx(first[old]["mean"], abs=0.4 * first[old]["sd"])
        assert again["parameters"][new]["mean"] == expected
        assert starts(document)[new] == expected


def test_a_log_channel_and_the_time_scale_keep_their_likelihood(tmp_path):
    problem, document = exported(results.decay(), tmp_path)
    values = starts(document)
    table, sd = pd.read_csv(tmp_path / "sparse.data.csv"), values["noise_level"]
    errors = np.log(table.level / values["n0"]) + 2 * table.t / values["tau"]
    exact = np.sum(-0.5 * (errors / sd) ** 2 - np.log(np.sqrt(2 * np.pi) * sd * table.level))
    assert problem.log_likelihood(values) == pytest.approx(exact, abs=0.05)
    assert "tau had the prior scipy.stats.uniform" in (tmp_path / "sparse.toml").read_text(
        encoding="utf-8"
    )


def test_awkward_columns_are_read_back_and_run_no_formula(tmp_path):
    problem, _ = exported(results.regression(), tmp_path)
    assert list(pd.read_csv(tmp_path / "sparse.data.csv")) == ["t", results.AWKWARD, "'=x"]
    value = problem.log_likelihood({"k1": 1, "k2": 0.5, f"noise_{results.AWKWARD}": 1})
    errors = results.Y - 1 - 0.5 * results.X**2
    assert value == pytest.approx(-0.5 * np.sum(errors**2 + np.log(2 * np.pi)))


def test_a_kept_term_keeps_its_sign(tmp_path):
    parameters = exported(results.plane(), tmp_path)[1]["parameters"]
    assert [parameters[name]["prior"] for name in "pq"] == ["positive", "questionable(max=0)"]


def test_a_data_file_is_pointed_to_from_anywhere_and_not_copied(tmp_path):
    pd.DataFrame({"x": results.X, "y": results.Y}).to_csv(tmp_path / "data.csv", index=False)
    problem = nsbl.Problem(
        observe={"y": {"value": "a + b*x^2", "noise": "0.1 + drift*x"}},
        inputs={"x": "x"},
        parameters={"a": "free", "b": "free", "drift": "questionable"},
        data=tmp_path / "data.csv",
        rows=(10, 110),
    )
    nsbl.fit(problem, draws=200).save(tmp_path / "run")
    result = nsbl.load_result(tmp_path / "run")
    assert exported(result, tmp_path)[1]["data"] == {"file": "data.csv", "rows": [10, 110]}
    sparse, _ = exported(result, tmp_path / "run")
    values = {"a": 1.0, "b": 0.5}
    assert sparse.log_likelihood(values) == pytest.approx(
        problem.log_likelihood(values | {"drift": 0})
    )
    assert not list(tmp_path.rglob("*.data.csv"))


def test_an_unwritable_path_is_an_input_error(tmp_path):
    with pytest.raises(nsbl.InputError, match="cannot be written"):
        results.decay().to_problem_file(tmp_path / "absent" / "sparse.toml")
