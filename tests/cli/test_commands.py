import io
import json

import numpy as np
import pandas as pd
import pytest

from nsbl.problem.files import load_specification
from nsbl.text import printable, rounded, to_csv
from tests.support import DUFFING_FILE, DUFFING_TERMS, EXAMPLES, run_nsbl, write_duffing


@pytest.mark.slow
def test_from_a_simulation_to_a_prediction(tmp_path):
    problem = write_duffing(tmp_path)
    values = ["--set", "x'':x=-1", "--set", "x'':x'=-0.1,x'':x^3=-1", "--set", "noise_x=0.02,x=2"]
    made = run_nsbl(
        "simulate", problem, *values, "--duration", 20, "--rate", 20, "--out", tmp_path / "made.csv"
    )
    assert made.returncode == 0, made.stderr
    fitted = run_nsbl("fit", problem, "--data", "made.csv", cwd=tmp_path)
    assert "x'^3" in fitted.stdout and "pruned" in fitted.stdout and "Sampling" in fitted.stderr
    folder = tmp_path / "problem-run"
    assert (
        json.loads((folder / "summary.json").read_text(encoding="utf-8"))["kept"] == DUFFING_TERMS
    )
    (folder / "report.html").unlink()
    assert run_nsbl("report", folder).returncode == 0 and (folder / "report.html").exists()
    arguments = (
        "--data",
        tmp_path / "record.csv",
        "--rows",
        "50:",
        "--warmup",
        150,
        "--out",
        tmp_path / "p.csv",
    )
    predicted = run_nsbl("predict", folder, *arguments, "--json")
    assert json.loads(predicted.stdout)["rmse"]["x"] == pytest.approx(0.03, rel=0.4)
    assert len(pd.read_csv(tmp_path / "p.csv")) == 350
    for precious in (folder / "result.nc", tmp_path / "made.csv"):
        assert run_nsbl("predict", folder, *arguments[:2], "--out", precious).returncode == 2


def test_check_shows_what_was_read(tmp_path):
    assert run_nsbl("example", "airfoil", tmp_path).returncode == 0
    shown = run_nsbl("check", tmp_path / "airfoil.toml").stdout
    assert "5000 rows, time 0 to 4.999" in shown and "theta^4*theta'" in shown
    (tmp_path / "airfoil.toml").write_text("# edited")
    assert run_nsbl("example", "airfoil", tmp_path).returncode == 2
    assert (tmp_path / "airfoil.toml").read_text(encoding="utf-8") == "# edited"


def test_every_example_is_listed_and_is_a_sound_problem():
    listed = run_nsbl("example").stdout
    for path in EXAMPLES.glob("*/*.toml"):
        assert path.stem in listed
        assert any(p.is_questionable for p in load_specification(path).model.parameters)


def test_prune_takes_a_prior_for_all_or_for_one(tmp_path):
    draws = np.random.default_rng(0).normal([4, 0], 0.5, (2000, 2))
    pd.DataFrame(draws, columns=["a", "b"]).to_csv(tmp_path / "draws.csv")
    priors = ("--prior", "normal(0, 100, min=-inf)", "--prior", "a=normal(0, 1)")
    summary = json.loads(
        run_nsbl("prune", tmp_path / "draws.csv", "--questionable", "a,b", *priors, "--json").stdout
    )
    assert summary["kept"] == ["a"] and list(summary["parameters"]) == ["a", "b"]
    assert summary["parameters"]["a"]["mean"] == pytest.approx(16 / 3, abs=0.15)


@pytest.mark.parametrize(
    ("text", "status", "message"),
    [
        (DUFFING_FILE.replace("[observe]", "[observed]"), 2, 'Did you mean "observe"'),
        (DUFFING_FILE.replace("record.csv", "absent.csv"), 2, "absent.csv"),
        (DUFFING_FILE + "[initial]\nx' = 0", 2, "line 10"),
        (DUFFING_FILE.replace("candidates", "log(-1 - x^2) + candidates"), 1, "diverged"),
    ],
    ids=["key", "file", "toml", "hopeless"],
)
def test_failures_have_a_status_and_no_traceback(tmp_path, text, status, message):
    done = run_nsbl("fit", write_duffing(tmp_path, text), cwd=tmp_path)
    assert (done.returncode, done.stdout) == (status, "")
    assert message in done.stderr and "Traceback" not in done.stderr


def test_users_text_stays_text(tmp_path):
    name = "[red]=x\x1b[2J"
    (tmp_path / "record.csv").write_text(f"t,{name}\n0,1\n1,2\n2,4\n")
    (tmp_path / "p.toml").write_text(DUFFING_FILE.replace('x = "x"', f'{json.dumps(name)} = "x"'))
    shown = run_nsbl("check", tmp_path / "p.toml").stdout
    assert printable(name) in shown and "\x1b" not in shown
    table = pd.read_csv(io.StringIO(to_csv(pd.DataFrame({"=1+1": [-2.5], "b": ["@SUM(A1)"]}))))
    assert table.to_dict("list") == {"'=1+1": [-2.5], "b": ["'@SUM(A1)"]}


@pytest.mark.parametrize(
    ("value", "sd", "text"),
    [
        (102.53, 4.0, "102.5"),
        (14912, 22300, "15000"),
        (0.0019071, 0.00023, "0.00191"),
        (1.2345e21, 3e18, "1.2345e+21"),
    ],
)
def test_estimates_are_rounded_by_their_errors(value, sd, text):
    assert rounded(value, sd) == text
