"""Each implementation of a likelihood, in the configuration that is fastest on this machine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import jax
import numpy as np
from jax import Array

from benchmarks.speed import airfoil
from benchmarks.speed.jax_filters import batched_filters
from benchmarks.speed.jax_setup import Batched, on_devices
from benchmarks.speed.measuring import best_seconds, environment
from benchmarks.speed.models import Model

_MOST_UNROLLED_STATES = 6  # beyond this the scalar layout is slower, and slow to compile
_WORTH_TUNING = 2.0  # a layout this much slower than the best is tried at one batch size only


@dataclass(frozen=True)
class Timing:
    nanoseconds: float  # for one row and one parameter vector
    configuration: str
    values: np.ndarray  # at `model.vectors(batch)`
    function: Batched


def _timing(model: Model, function: Batched, batch: int, configuration: str) -> Timing:
    vectors = model.vectors(batch)
    values = function(vectors)  # compiles
    nanoseconds = 1e9 * best_seconds(lambda: function(vectors)) / (batch * len(model.measured))
    return Timing(nanoseconds, f"{configuration}, batch {batch}", values, function)


def fastest(timings: Sequence[Timing]) -> Timing:
    return min(timings, key=lambda timing: timing.nanoseconds)


def time_nsbl(model: Model, threads: int, substeps: int | None, batches: Sequence[int]) -> Timing:
    """`batches` are for each thread, as they are for each device below."""
    problem, configuration = model.problem(), f"{threads} thread{'s' * (threads > 1)}"

    def function(vectors: np.ndarray) -> np.ndarray:
        return problem.log_likelihood(model.named(vectors.T), substeps=substeps)

    with environment("NSBL_THREADS", str(threads)):
        return fastest([_timing(model, function, threads * b, configuration) for b in batches])


def time_jax(model: Model, batches: Sequence[int]) -> Timing:
    layouts = batched_filters(model)
    if len(model.initial_mean) > _MOST_UNROLLED_STATES:
        del layouts["scalar"]
    return _tuned(model, {f"{name} layout": layout for name, layout in layouts.items()}, batches)


def time_dynamax(model: Model, batches: Sequence[int]) -> Timing:
    """With the cheapest solver that matches the airfoil's reference value."""
    from benchmarks.speed.dynamax_filter import SOLVERS, dynamax_filter  # slow to import

    for solver in SOLVERS:
        function = jax.vmap(partial(dynamax_filter, model, solver()))
        [value] = on_devices(function, 1)(model.vectors(1))
        if abs(value - airfoil.REFERENCE_LOG_LIKELIHOOD) < airfoil.TOLERANCE:
            return _tuned(model, {solver.__name__: function}, batches)
    raise AssertionError(f"No solver of cd-dynamax matches the reference; the last gave {value}.")


def _tuned(
    model: Model, variants: dict[str, Callable[[Array], Array]], batches: Sequence[int]
) -> Timing:
    def trial(name: str, devices: int, batch: int) -> Timing:
        configuration = f"{name}, {devices} device{'s' * (devices > 1)}"
        return _timing(model, on_devices(variants[name], devices), devices * batch, configuration)

    first = {name: trial(name, jax.device_count(), batches[0]) for name in variants}
    leader = min(first, key=lambda name: first[name].nanoseconds)
    limit = _WORTH_TUNING * first[leader].nanoseconds
    close = [name for name in variants if first[name].nanoseconds < limit]
    others = [trial(name, jax.device_count(), batch) for name in close for batch in batches[1:]]
    return fastest([*first.values(), *others, trial(leader, 1, batches[0])])
