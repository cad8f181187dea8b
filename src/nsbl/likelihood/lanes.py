"""Spreading parameter vectors over vector lanes, and blocks of lanes over threads."""

import functools
import itertools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from nsbl.arrays import Floats
from nsbl.errors import InputError

THREAD_PREFIX = "nsbl-lanes"
_STEPS_WORTH_A_THREAD = 1500  # below this, waking a thread takes longer than the work


def thread_count() -> int:
    setting = os.environ.get("NSBL_THREADS", "")
    if setting.isdecimal() and int(setting) > 0:
        return int(setting)
    if setting:
        raise InputError("NSBL_THREADS", f"it is {setting!r}", "Give a number from 1, or unset it.")
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process too: a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix=THREAD_PREFIX)


def check_width(vectors: Floats, least: int, spare: int = 0) -> None:
    """Refuse vectors of another model: a kernel would read and write past their ends."""
    if vectors.ndim != 2 or not least <= vectors.shape[1] <= least + spare:
        raise ValueError(f"A kernel for {least} values was given the shape {vectors.shape}.")


def in_blocks(vectors: Floats, lanes: int, width: int) -> Floats:
    """(blocks, width, lanes), padded with zeros to the width and with copies to a whole block."""
    blocks = -(-len(vectors) // lanes)
    padded = np.zeros((blocks * lanes, width))
    padded[: len(vectors), : vectors.shape[1]] = vectors
    padded[len(vectors) :] = padded[len(vectors) - 1]
    return np.ascontiguousarray(padded.reshape(blocks, lanes, width).transpose(0, 2, 1))


def run_blocks(run: Callable[[int, int], None], blocks: int, steps: int) -> None:
    """Call `run(first, end)` on ranges that cover the blocks. Lanes never affect each other."""
    threads = min(thread_count(), blocks, max(1, blocks * steps // _STEPS_WORTH_A_THREAD))
    edges = [blocks * index // threads for index in range(threads + 1)]
    pool = _pool(thread_count(), os.getpid())
    others = [pool.submit(run, *ends) for ends in itertools.pairwise(edges[1:])]
    try:
        run(edges[0], edges[1])
    finally:
        for future in others:
            future.result()
