import threading

import pytest

from nsbl.likelihood.lanes import run_blocks


@pytest.mark.parametrize("threads", [1, 2, 3, 8])
@pytest.mark.parametrize("blocks", [1, 2, 7, 100])
def test_each_block_is_run_exactly_once(monkeypatch, threads, blocks):
    monkeypatch.setenv("NSBL_THREADS", str(threads))
    done = []
    run_blocks(lambda first, end: done.extend(range(first, end)), blocks, steps=10_000)
    assert sorted(done) == list(range(blocks))


def test_one_thread_means_the_callers_own(monkeypatch):
    monkeypatch.setenv("NSBL_THREADS", "1")
    used = set()
    run_blocks(lambda first, end: used.add(threading.current_thread()), 10, steps=10_000)
    assert used == {threading.current_thread()}
