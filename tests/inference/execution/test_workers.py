import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from distributed import Client, LocalCluster

import nsbl
from nsbl.likelihood import filter as filtering
from nsbl.problem.problem import statement_of
from tests.support import DUFFING_FILE, duffing, run_nsbl, write_duffing


def own_likelihood(log=None):
    def log_likelihood(p):
        if log:
            (log / str(os.getpid())).touch()
        return -50 * (p["c"] - 2) ** 2 - 0.5 * (p["d"] - p["k"]) ** 2 - 8 * p["k"] ** 2

    parameters = {"c": "questionable", "d": "questionable", "k": "normal(0, 1)"}
    return nsbl.Problem.from_log_likelihood(
        log_likelihood, parameters, vectorized=True, fit={"draws": 100}
    )


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


def test_threads_do_not_change_the_result(monkeypatch):
    alone = nsbl.fit(duffing(), draws=100).summary()
    monkeypatch.setenv("NSBL_THREADS", "3")
    with ThreadPoolExecutor(5) as pool:
        assert nsbl.fit(duffing(), draws=100, executor=pool).summary() == alone


def test_local_processes_run_a_closure_to_the_same_result(tmp_path):
    assert (
        nsbl.fit(own_likelihood(tmp_path), workers=2).summary()
        == nsbl.fit(own_likelihood()).summary()
    )
    assert {path.name for path in tmp_path.iterdir()} - {str(os.getpid())}


def test_local_processes_end_when_the_fit_is_killed():
    script = """
import os, time, nsbl
def slow(p):
    print(os.getpid(), flush=True)
    time.sleep(600)
nsbl.fit(nsbl.Problem.from_log_likelihood(slow, {"a": "normal(0, 1)"}), workers=1)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        assert int(process.stdout.readline()) != process.pid
        process.kill()
        process.communicate(timeout=120)  # the pipe stays open for as long as a worker lives


@pytest.mark.slow
def test_a_cluster_survives_a_killed_worker_and_serves_both_kinds(client, tmp_path):
    killed = []

    def kill_one(stage, detail):
        if stage == "Sampling the full model" and detail and not killed:
            killed.append(next(iter(client.run(os.getpid).values())))
            psutil.Process(killed[0]).kill()

    result = nsbl.fit(own_likelihood(), executor=client, progress=kill_one)
    assert killed
    assert result.summary() == nsbl.fit(own_likelihood()).summary()

    path = write_duffing(tmp_path, DUFFING_FILE + "[fit]\ndraws = 50\n")
    arguments = ("fit", path, "--json", "--no-report", "--out")
    remote = run_nsbl(*arguments, tmp_path / "remote", "--scheduler", client.scheduler.address)
    assert remote.returncode == 0, remote.stderr
    assert remote.stdout == run_nsbl(*arguments, tmp_path / "local").stdout
    received = client.run(
        lambda: len(
            __import__("nsbl.inference.execution.workers").inference.execution.workers._RECEIVED  # noqa: SLF001
        )
    )
    assert max(received.values()) > 1


def test_threads_that_share_a_filter_write_its_kernel_once(monkeypatch):
    written, write = [], filtering.filter_source

    def slowly(*options):
        written.append(options)
        time.sleep(0.1)
        return write(*options)

    monkeypatch.setattr(filtering, "filter_source", slowly)
    filter = statement_of(duffing()).setup.filter.using(filter="second-order")
    filter.dynamics.kernels.clear()
    with ThreadPoolExecutor(3) as pool:
        kernels = set(pool.map(filter.kernel, [False] * 3))
    assert len(kernels) == len(written) == 1
