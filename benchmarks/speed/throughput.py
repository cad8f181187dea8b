"""Likelihood throughput against a hand-written JAX filter and cd-dynamax."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.speed import airfoil, jax_setup
from benchmarks.speed.contenders import Timing, fastest, time_dynamax, time_jax, time_nsbl
from benchmarks.speed.measuring import cores, environment, in_fresh_process, timed
from benchmarks.speed.models import Model, airfoil_model, pendulum_model, ring_model
from benchmarks.speed.tables import Table

_BATCHES = (64, 32, 128, 512)  # for each core; the first is the likeliest
_ROUNDS = 3
_OURS, _TUNED = "nsbl, one RK4 step a row", "hand-written JAX, sharded, XLA tuned"
_SMOOTH_TOLERANCE = 0.01  # with no sign() in the model, two RK4 filters all but coincide
# The peers sample sign() at their stages, which makes their values jitter from vector to vector.
_SWITCHING_TOLERANCE = 3.0
_OTHER_MODELS = (pendulum_model, partial(ring_model, 3), partial(ring_model, 6))


def run(quick: bool) -> list[Table]:
    """Each contender keeps its best round: a machine's speed drifts, and varies by process."""
    jax_setup.configure()
    batches = (16,) if quick else _BATCHES
    rounds = [_airfoil_round(batches) for _ in range(1 if quick else _ROUNDS)]
    timings = {name: fastest([timings[name] for timings in rounds]) for name in rounds[0]}
    rows = [_comparison(airfoil_model, timings[_OURS], timings[_TUNED])]
    for make in _OTHER_MODELS:
        model = make()
        ours, theirs = time_nsbl(model, cores(), 1, batches), time_jax(model, batches)
        _check_agreement(ours, theirs, _SMOOTH_TOLERANCE)
        rows.append(_comparison(make, ours, theirs))
    note = "Cold compile is the time from the equations to the first value, with an empty cache."
    return [_airfoil_table(timings), Table("Likelihood throughput by model", rows, note)]


def _airfoil_round(batches: tuple[int, ...]) -> dict[str, Timing]:
    def ours(threads: int, substeps: int | None) -> Timing:
        return time_nsbl(airfoil_model(), threads, substeps, batches)

    def peer(timer: Callable[..., Timing], tuned: bool, devices: int) -> Timing:
        return in_fresh_process(_peer, timer, batches, tuned, devices)

    return {
        _OURS: ours(cores(), 1),
        "nsbl, the same on one core": ours(1, 1),
        "nsbl, default call (verified by halving)": ours(cores(), None),
        "hand-written JAX, plain jit and vmap": peer(time_jax, False, 1),
        "hand-written JAX, sharded": peer(time_jax, False, cores()),
        _TUNED: peer(time_jax, True, cores()),
        "cd-dynamax, one step a row": peer(time_dynamax, True, cores()),
    }


def _peer(
    timer: Callable[..., Timing], batches: tuple[int, ...], tuned: bool, devices: int
) -> Timing:
    jax_setup.configure(tuned, devices)
    return replace(timer(airfoil_model(), batches), function=np.asarray)  # so that it pickles


def _airfoil_table(timings: dict[str, Timing]) -> Table:
    model = airfoil_model()
    count = min(len(timing.values) for timing in timings.values())
    fine = model.problem().log_likelihood(model.named(model.vectors(count).T), substeps=16)
    ours, rows = timings[_OURS], []
    for name, timing in timings.items():
        error = timing.values[0] - airfoil.REFERENCE_LOG_LIKELIHOOD
        assert abs(error) < airfoil.TOLERANCE, f"{name} is {error:.2f} from the reference."
        _check_agreement(ours, timing, _SWITCHING_TOLERANCE)
        rows.append(
            {
                "Filter": name,
                "Fastest configuration": timing.configuration,
                "ns a row and vector": timing.nanoseconds,
                "Time over the first's": timing.nanoseconds / ours.nanoseconds,
                "Log-likelihood at the truth": float(timing.values[0]),
                "Largest error nearby": float(np.abs(timing.values[: len(fine)] - fine).max()),
            }
        )
    note = (
        f"The reference log-likelihood is {airfoil.REFERENCE_LOG_LIKELIHOOD}. The error nearby is "
        f"against 16 steps a row, over {count} vectors about 1% from the truth. All in float64, "
        f"compile time excluded. Tuned, XLA runs with `{' '.join(jax_setup.XLA_FLAGS)}`."
    )
    return Table("Likelihood throughput on the airfoil", rows, note)


def _check_agreement(ours: Timing, theirs: Timing, tolerance: float) -> None:
    shared = min(len(ours.values), len(theirs.values))
    gap = np.abs(ours.values[:shared] - theirs.values[:shared]).max()
    assert gap < tolerance, f"nsbl differs by {gap:.3g} from {theirs.configuration}."


def _comparison(make: Callable[[], Model], ours: Timing, theirs: Timing) -> dict[str, Any]:
    model = make()
    return {
        "Model": model.title,
        "States": len(model.initial_mean),
        "nsbl, ns": ours.nanoseconds,
        "JAX, ns": theirs.nanoseconds,
        "JAX over nsbl": theirs.nanoseconds / ours.nanoseconds,
        "JAX's fastest configuration": theirs.configuration,
        "nsbl's cold compile, s": in_fresh_process(_cold_seconds, make),
    }


def _cold_seconds(make: Callable[[], Model]) -> float:
    model = make()
    model.problem()  # imports are not compile time
    with tempfile.TemporaryDirectory() as folder, environment("NSBL_CACHE", folder):
        seconds, _ = timed(lambda: model.problem().log_likelihood(model.truth, substeps=1))
        assert any(Path(folder).iterdir()), "Nothing was compiled, so this start was not cold."
    return seconds
