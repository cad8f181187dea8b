import errno
import json
import os
import shutil
from dataclasses import replace

import arviz as az
import h5py
import numpy as np
import pytest
from scipy import stats

import nsbl
from nsbl.output.document import with_scipy_priors
from nsbl.output.folder import claimed
from nsbl.result import contents_of
from tests.support import EXAMPLES, ROOT, duffing_record


def test_a_result_comes_back_whole_and_opens_in_arviz(airfoil_result, tmp_path):
    airfoil_result.save(tmp_path / "run")
    shutil.move(tmp_path / "run", tmp_path / "moved")
    loaded = nsbl.load_result(tmp_path / "moved")
    assert (
        loaded.summary()
        == airfoil_result.summary()
        == json.loads((tmp_path / "moved/summary.json").read_text(encoding="utf-8"))
    )
    np.testing.assert_equal(loaded.draws(before=True), airfoil_result.draws(before=True))
    assert loaded.states().equals(airfoil_result.states())
    posterior = az.from_netcdf(tmp_path / "moved/result.nc").posterior
    assert float(posterior["e3"].mean()) == pytest.approx(
        loaded.summary()["parameters"]["e3"]["mean"]
    )
    assert float(az.rhat(posterior, var_names=["e3"])["e3"]) < 1.02


def test_a_result_of_format_1_still_opens_and_predicts():
    """The stored file must never be written again: it stands for users' own."""
    result = nsbl.load_result(ROOT / "tests/results/format_1.nc")
    assert result.kept == ["x'':x", "x'':x'", "x'':x^3"]
    assert result.predict(duffing_record(seed=5), warmup=100).rmse["x"] < 0.06


def test_a_result_of_format_2_still_opens_with_its_disturbances():
    """Nor may this one. Its record has a hum of 0.05 at 3.1 Hz, and is clipped at 1.8."""
    result = nsbl.load_result(ROOT / "tests/results/format_2.nc")
    assert [found["kind"] for found in result.summary()["disturbances"]] == ["clipping", "tone"]
    record = duffing_record(seed=5, noise=0.01)
    record["x"] = np.minimum(record["x"] + 0.05 * np.cos(2 * np.pi * 3.1 * record["t"]), 1.8)
    assert result.predict(record, warmup=150).rmse["x"] < 0.025  # the hum alone is 0.035


def test_a_result_with_a_discovered_law_and_a_curve_still_opens():
    """Nor may this one. Its law is -x^3, and its curve tanh(2 u) for u from -1 to 1."""
    result = nsbl.load_result(ROOT / "tests/results/format_2_laws.nc")
    assert result.kept == ["x'':x^3"] and result.equations[1] == "y = curve(u)"
    record = duffing_record(seed=5, rows=60, noise=0.01)
    record |= {"u": (u := np.linspace(0, 1, 60)), "y": np.tanh(2 * u)}
    assert max(result.predict(record, warmup=20).rmse.values()) < 0.03


def test_a_result_with_an_event_a_delay_a_constraint_and_a_table_still_opens():
    """Nor may this one. It was fitted to a record of this model, with k = 0.8."""
    result = nsbl.load_result(ROOT / "tests/results/format_2_language.nc")
    assert result.equations[1:] == ["0 = z + z^3 - x", "when x < 0.2: x = 2"]
    assert result.summary()["parameters"]["k"]["mean"] == pytest.approx(0.8, abs=0.02)
    assert result.predict().rmse["y"] < 0.02


def test_a_result_of_a_dosing_record_still_opens():
    """Nor may this one, which is of the first eight subjects of the infusions example."""
    result = nsbl.load_result(ROOT / "tests/results/format_2_dosing_record.nc")
    assert result.predict(EXAMPLES / "infusions/trial.csv").coverage["DV"] > 0.85


def test_open_limits_survive(tmp_path):
    record = duffing_record()
    observe = {"x": {"value": "x", "limits": [-np.inf, 1.5], "distribution": "student"}}
    problem = nsbl.Problem(
        equations="x'' = -k*x - 0.1*x' - x^3",
        observe=observe,
        parameters={"k": "free"},
        data=record,
    )
    nsbl.fit(problem, draws=100, out=tmp_path / "run")
    loaded = nsbl.load_result(tmp_path / "run")
    assert loaded.predict(record, warmup=20).to_frame().x_upper.max() == 1.5
    loaded.to_problem_file(tmp_path / "sparse.toml")
    values = {"k": 1, "noise_x": 0.03, "freedom_x": 5}
    assert nsbl.load(tmp_path / "sparse.toml").log_likelihood(values) == pytest.approx(
        problem.log_likelihood(values)
    )


def test_awkward_names_survive(tmp_path):
    draws = np.random.default_rng(0).normal([9, 0, 3], 1, (400, 3))
    result = nsbl.prune(dict(zip(["a/b", "50%", "θ x"], draws.T, strict=True)), ["a/b", "50%"])
    result.save(tmp_path)
    np.testing.assert_equal(nsbl.load_result(tmp_path).draws(), result.draws())


def test_a_damaged_or_newer_file_is_refused(airfoil_result, tmp_path):
    airfoil_result.save(tmp_path)
    with h5py.File(tmp_path / "result.nc", "r+") as file:
        file.attrs["nsbl_format"] = 99
    with pytest.raises(nsbl.InputError, match="Upgrade"):
        nsbl.load_result(tmp_path)
    os.truncate(tmp_path / "result.nc", 5000)
    with pytest.raises(nsbl.InputError, match="damaged"):
        nsbl.load_result(tmp_path)


def test_a_folder_that_is_not_ours_is_left_alone(airfoil_result, tmp_path):
    (tmp_path / "summary.json").write_text("mine")
    with pytest.raises(nsbl.InputError, match="not a run of nsbl"):
        airfoil_result.save(tmp_path)
    assert [path.read_text(encoding="utf-8") for path in tmp_path.iterdir()] == ["mine"]


def test_two_runs_cannot_write_to_one_folder(airfoil_result, tmp_path):
    with claimed(tmp_path), pytest.raises(nsbl.InputError, match="another run"):
        airfoil_result.save(tmp_path)


def test_a_full_disk_leaves_the_earlier_result(airfoil_result, tmp_path, monkeypatch):
    nsbl.prune({"c": np.random.default_rng(0).normal(size=300)}, ["c"]).save(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("[!.]*")}

    def room_for_small_files_only(descriptor):
        if os.fstat(descriptor).st_size > 100_000:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", room_for_small_files_only)
    with pytest.raises(nsbl.FitError, match="earlier result there is intact"):
        airfoil_result.save(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.glob("[!.]*")} == before
    assert not list(tmp_path.glob("*partial"))


def test_the_optional_arrays_come_back_or_are_none(airfoil_result, tmp_path):
    contents = contents_of(airfoil_result)
    numbers = np.arange(len(contents.fitted.estimate), dtype=float)
    for sizes, widths in ((numbers, None), (None, 2 * numbers)):
        fitted = replace(contents.fitted, sizes=sizes, widths=widths)
        nsbl.Result(replace(contents, fitted=fitted)).save(tmp_path)
        loaded = contents_of(nsbl.load_result(tmp_path)).fitted
        np.testing.assert_equal((loaded.sizes, loaded.widths), (sizes, widths))


def test_scipys_priors_come_back(tmp_path):
    class Impostor(type(stats.expon)):
        pass

    priors = {
        "a": stats.truncnorm(-1, np.inf, loc=1, scale=2),
        "b": stats.gamma(a=np.int64(3)),
        "c": Impostor(a=0.0, name="norm")(),
    }
    x = np.linspace(0, 1, 30)
    problem = nsbl.Problem(
        observe={"y": {"value": "a + b*x + c*x^2", "noise": 0.1}},
        inputs={"x": "x"},
        parameters=priors | {"b": {"prior": priors["b"], "start": 2}},
        data={"x": x, "y": 1 + 2 * x + x**2 + np.random.default_rng(0).normal(0, 0.1, 30)},
    )
    nsbl.fit(problem, draws=100, out=tmp_path / "run")
    nsbl.load_result(tmp_path / "run").save(tmp_path / "again")
    a, b, c = contents_of(nsbl.load_result(tmp_path / "again")).fitted.written.parameters
    for loaded in (a, b):
        np.testing.assert_equal(loaded.distribution.log_density(x), priors[loaded.name].logpdf(x))
    assert (b.start, c.kind) == (2, "positive")


def test_a_stored_prior_can_name_only_a_distribution():
    document = {"parameters": {"a": "free"}}
    entry = {"name": "describe", "args": ["1"], "kwds": {}}
    assert with_scipy_priors(document, {"a": entry}) == document
