"""What goes wrong on Windows, brought about on any system."""

import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import nsbl
from tests.support import DUFFING_FILE, duffing, run_nsbl, write_duffing

SLOW_FIT = """
import os, time, nsbl

def log_likelihood(p):
    print(os.getpid(), flush=True)
    time.sleep(0.05)
    return -p["c"] ** 2

nsbl.fit(nsbl.Problem.from_log_likelihood(log_likelihood, {"c": "normal(0, 1)"}), workers=2)
"""


def test_a_redirected_table_is_utf_8_under_any_code_page(tmp_path):
    (tmp_path / "a.csv").write_text("t,θ\n0,1\n1,0.5\n2,0.3\n3,0.1\n", encoding="utf-8")
    text = """
    model.equations = "x' = -0.7*x"
    observe."θ" = { value = "x", noise = 0.1 }
    initial.x = 1
    data.file = "a.csv"
    """
    (tmp_path / "a.toml").write_text(text, encoding="utf-8")
    command = [sys.executable, "-m", "nsbl", "simulate", tmp_path / "a.toml"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(command, capture_output=True, check=False, env=environment)
    assert done.stdout.decode("utf-8").startswith("t,θ"), done.stderr


def with_path(folder, written):
    path = write_duffing(folder)
    (record,) = folder.glob("*.csv")
    (folder / "data").mkdir()
    record.rename(folder / "data" / "test.csv")
    path.write_text(DUFFING_FILE.replace(f'"{record.name}"', written), encoding="utf-8")
    return path


@pytest.mark.parametrize("written", [r"'data\test.csv'", r'"data\\test.csv"'])
def test_a_path_may_have_backslashes(tmp_path, written):
    assert run_nsbl("check", with_path(tmp_path, written)).returncode == 0


@pytest.mark.parametrize(
    ("written", "words"),
    [(r'"data\test.csv"', r"\\t has become a tab"), (r'"C:\Users\a.csv"', "forward slashes")],
)
def test_a_backslash_in_double_quotes_is_explained(tmp_path, written, words):
    with pytest.raises(nsbl.InputError, match=words):
        nsbl.load(with_path(tmp_path, written))


@pytest.mark.slow
@pytest.mark.parametrize("held", ["result.nc", "summary.json", "report.html"])
def test_a_file_held_open_loses_and_mixes_nothing(tmp_path, monkeypatch, held):
    old, new = (nsbl.fit(duffing(), draws=50, seed=seed) for seed in (1, 2))
    old.save(tmp_path)
    names = ("result.nc", "summary.json", "report.html")
    (tmp_path / "report.html").write_text("the earlier report", encoding="utf-8")
    before, replace = [(tmp_path / name).read_bytes() for name in names], Path.replace

    def refuse(source, target):
        if tmp_path / held in (source, target):
            raise PermissionError(13, "Access is denied", str(source), None, str(target))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(nsbl.FitError, match=f"{held}.*newer-1.*close that"):
        new.save(tmp_path)
    assert [(tmp_path / name).read_bytes() for name in names] == before
    assert nsbl.load_result(tmp_path / "newer-1").summary() == new.summary()


@pytest.mark.parametrize("name", ["desktop.ini", "Desktop.ini", ".DS_Store"])
def test_a_folder_with_only_the_systems_own_file_is_empty(tmp_path, airfoil_result, name):
    (tmp_path / name).touch()
    airfoil_result.save(tmp_path)
    assert nsbl.load_result(tmp_path).kept == airfoil_result.kept


def test_workers_die_with_a_killed_fit():
    def is_alive(worker):
        try:
            return psutil.Process(worker).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    with subprocess.Popen([sys.executable, "-c", SLOW_FIT], stdout=subprocess.PIPE) as fit:
        worker = next(int(line) for line in fit.stdout if line.strip() and int(line) != fit.pid)
        fit.kill()
        deadline = time.monotonic() + 60
        while is_alive(worker) and time.monotonic() < deadline:
            time.sleep(0.1)
        assert not is_alive(worker)
