import os
import subprocess
import sys

PROGRAM = """
import nsbl
problem = nsbl.Problem(
    equations="x' = -k*x", observe={"y": {"value": "x", "noise": 1}}, parameters={"k": "free"},
    initial={"x": 1}, data={"t": [0, 1], "y": [1, 0]},
)
print(round(problem.log_likelihood({"k": 1}, substeps=64), 6))
"""
EXPECTED = "-1.905545\n"  # -log(2 pi) - exp(-2) / 2


def start(cache):
    environment = os.environ | {"NSBL_CACHE": str(cache)}
    return subprocess.Popen(
        [sys.executable, "-c", PROGRAM], env=environment, stdout=subprocess.PIPE, text=True
    )


def test_runs_share_the_cache_and_mend_it(tmp_path):
    assert [run.communicate()[0] for run in [start(tmp_path), start(tmp_path)]] == [EXPECTED] * 2
    [kernel] = tmp_path.iterdir()
    sound, written = kernel.read_bytes(), kernel.stat().st_mtime_ns
    assert start(tmp_path).communicate()[0] == EXPECTED
    assert kernel.stat().st_mtime_ns == written
    kernel.write_bytes(sound[:200] + bytes(300) + sound[500:])
    assert start(tmp_path).communicate()[0] == EXPECTED
    assert kernel.read_bytes() == sound


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").write_text("")
    assert start(tmp_path / "file" / "cache").communicate()[0] == EXPECTED
