import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import nsbl
from nsbl.likelihood.filter import Filter
from tests.support import duffing, duffing_record, run_nsbl, write_duffing


class Counted:
    """A log-likelihood that counts its points, and can be interrupted."""

    def __init__(self, centre=2.0, limit=np.inf):
        self.points, self.centre, self.limit = 0, centre, limit
        parameters = {"c": "questionable", "k": "uniform(-9, 9)"}
        self.problem = nsbl.Problem.from_log_likelihood(self, parameters, vectorized=True)

    def __call__(self, p):
        self.points += len(p["c"])
        if self.points > self.limit:
            raise KeyboardInterrupt
        return -0.5 * (p["c"] - self.centre) ** 2 - 2 * (p["k"] - p["c"]) ** 2


@pytest.mark.parametrize("sampler", ["auto", "dram", "tmcmc"])
def test_resuming_repeats_an_unbroken_run_without_its_work(tmp_path, sampler):
    whole, options = Counted(), {"sampler": sampler, "draws": 200}
    expected = nsbl.fit(whole.problem, **options).summary()
    with pytest.raises(KeyboardInterrupt):
        nsbl.fit(Counted(limit=0.7 * whole.points).problem, out=tmp_path, **options)
    with (tmp_path / "checkpoint.bin").open("ab") as file:
        file.write(b"half an entry, as a kill would leave it")
    resumed = Counted()
    assert nsbl.fit(resumed.problem, out=tmp_path, resume=True, **options).summary() == expected
    assert 0.25 * whole.points < resumed.points < 0.4 * whole.points


def test_a_slow_function_loses_few_values_to_an_interrupt(tmp_path):
    def one_by_one(limit=np.inf):
        counted = Counted(limit=limit)
        counted.problem = nsbl.Problem.from_log_likelihood(
            lambda p: counted({name: np.array([value]) for name, value in p.items()})[0],
            {"c": "free", "k": "uniform(-9, 9)"},
        )
        return counted

    whole, resumed = one_by_one(), one_by_one()
    expected, left = nsbl.fit(whole.problem).summary(), 700  # in the midst of the largest batch
    with pytest.raises(KeyboardInterrupt):
        nsbl.fit(one_by_one(limit=whole.points - left).problem, out=tmp_path)
    assert nsbl.fit(resumed.problem, out=tmp_path, resume=True).summary() == expected
    assert left <= resumed.points <= left + 16 + 28  # the piece in hand, and the spot checks


def test_a_run_resumes_with_another_number_of_workers(tmp_path):
    whole = Counted()
    expected = nsbl.fit(whole.problem).summary()
    with pytest.raises(KeyboardInterrupt):
        nsbl.fit(Counted(limit=0.4 * whole.points).problem, out=tmp_path)
    with ThreadPoolExecutor(3) as pool:
        resumed = nsbl.fit(Counted().problem, out=tmp_path, resume=True, executor=pool)
    assert resumed.summary() == expected


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_the_command_resumes_after_a_signal(tmp_path, stop):
    arguments = ["fit", str(write_duffing(tmp_path)), "--json", "--no-report", "--out"]
    command = [sys.executable, "-m", "nsbl", *arguments, str(tmp_path / "run")]

    def heed_interrupts():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=heed_interrupts
    ) as process:
        next(line for line in process.stderr if "Comparing" in line)
        process.send_signal(getattr(signal, stop))
        assert "Traceback" not in process.stderr.read()
    if stop == "SIGINT":
        assert process.returncode == 130
        assert nsbl.load_result(tmp_path / "run").summary()["run"]["stopped_by"] == "interrupt"
    else:
        assert not (tmp_path / "run" / "result.nc").exists()
    resumed = run_nsbl(*arguments, tmp_path / "run", "--resume")
    assert "Reusing" in resumed.stderr
    assert resumed.stdout == run_nsbl(*arguments, tmp_path / "unbroken").stdout


def test_a_changed_problem_is_refused(tmp_path):
    nsbl.fit(duffing(), out=tmp_path / "a", draws=100)
    record = duffing_record()
    record["x"][7] += 1e-9
    for problem in (duffing(record), duffing(initial={"x'": 0})):
        with pytest.raises(nsbl.InputError, match="problem or its data has changed"):
            nsbl.fit(problem, out=tmp_path / "a", resume=True)
    with pytest.raises(nsbl.InputError, match="the seed has changed"):
        nsbl.fit(duffing(), out=tmp_path / "a", resume=True, seed=1)
    nsbl.fit(Counted().problem, out=tmp_path / "b", draws=100)
    with pytest.raises(nsbl.InputError, match="has changed"):
        nsbl.fit(Counted(centre=3).problem, out=tmp_path / "b", resume=True)


def test_decision_settings_reuse_the_draws(tmp_path, monkeypatch):
    first = nsbl.fit(duffing(), out=tmp_path, draws=100)
    batches, evaluate = [], Filter.__call__
    monkeypatch.setattr(
        Filter,
        "__call__",
        lambda self, vectors: batches.append(len(vectors)) or evaluate(self, vectors),
    )
    settings = {"threshold": 0.95, "mixture": "gaussian", "hyperprior": {"log_r": -6, "log_s": -16}}
    second = nsbl.fit(duffing(), out=tmp_path, draws=100, **settings)
    assert max(batches) == 1  # checks of single points, and no sampling
    assert second.summary()["run"]["threshold"] == 0.95
    np.testing.assert_array_equal(
        first.draws(before=True)["x'':x"], second.draws(before=True)["x'':x"]
    )
