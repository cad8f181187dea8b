"""Timing a fit's stages through its progress callback."""

import time
from dataclasses import dataclass
from typing import Any

import nsbl

_SAMPLING = "Sampling the full model"


@dataclass(frozen=True)
class TimedFit:
    result: nsbl.Result
    search: float  # seconds to find the mode
    sampling: float  # seconds from there until the stage after sampling the full model begins
    total: float


def timed_fit(problem: nsbl.Problem, **settings: Any) -> TimedFit:
    starts: dict[str, float] = {}

    def note(stage: str, detail: str) -> None:
        starts.setdefault(stage, time.perf_counter())

    began = time.perf_counter()
    result = nsbl.fit(problem, progress=note, **settings)
    ended = time.perf_counter()
    found = starts[_SAMPLING]
    sampled = min((start for start in starts.values() if start > found), default=ended)
    return TimedFit(result, found - began, sampled - found, ended - began)
