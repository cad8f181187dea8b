"""The hidden states given the whole record, by the modified Bryson-Frazier smoother.

Unlike the Rauch-Tung-Striebel form it inverts no state covariance, which is singular in a model
without process noise.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.compiler.graph import Value, evaluate
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.filter import Filter
from nsbl.likelihood.steps import Step


@dataclass(frozen=True)
class Path:
    mean: Floats  # (rows, states)
    sd: Floats


def smooth(filter: Filter, vector: Floats) -> Path:
    [mean], [covariance] = filter.predictions(vector[None])
    if not mean.shape[1]:
        return Path(mean, mean)
    with np.errstate(all="ignore"):
        pull, information = _row_evidence(filter, vector, mean, covariance)
        filtered = mean + np.einsum("rij,rj->ri", covariance, pull)
        carry = _transitions(filter, vector, filtered) @ (
            np.eye(mean.shape[1]) - covariance @ information
        )
        carry[filter.schedule.bounds[1:] - 1] = 0.0
        pull, information = _gather_backwards(carry, pull, information)
        mean = mean + np.einsum("rij,rj->ri", covariance, pull)
        variance = np.einsum("rii->ri", covariance - covariance @ information @ covariance)
        return Path(mean, np.sqrt(np.maximum(variance, 0.0)))


def _row_evidence(
    filter: Filter, vector: Floats, mean: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """H' S^-1 e and H' S^-1 H for each row."""
    dynamics, schedule = filter.dynamics, filter.schedule
    channels, present = len(dynamics.outputs), schedule.present
    slopes = [entry for row in dynamics.output_jacobian for entry in row]
    wanted = [*dynamics.outputs, *dynamics.sensor_noise, *slopes]
    table = dynamics.evaluate(wanted, vector, schedule.times, mean, schedule.signals)
    errors = np.where(present, schedule.measured - table[:, :channels], 0.0)
    noise = np.where(present, table[:, channels : 2 * channels], 1.0)
    jacobian = np.where(present[..., None], table[:, 2 * channels :].reshape(*noise.shape, -1), 0.0)
    variance = jacobian @ covariance @ jacobian.mT + noise[..., None] ** 2 * np.eye(channels)
    weighted = np.linalg.solve(variance, jacobian).mT
    return np.einsum("ric,rc->ri", weighted, errors), weighted @ jacobian


@functools.lru_cache(maxsize=4)
def _mean_and_transition(dynamics: Dynamics) -> list[Value]:
    return Step(dynamics).mean_and_transition()


def _transitions(filter: Filter, vector: Floats, mean: Floats) -> Floats:
    """From each row to the next, by the filter's own steps, with all rows taken at once."""
    schedule, n = filter.schedule, mean.shape[1]
    outputs = _mean_and_transition(filter.dynamics)
    counts = schedule.counts[:, 0] * filter.substeps
    cubics = schedule.rows[:, 2 + len(filter.dynamics.outputs) :]
    mean, total = mean.copy(), np.tile(np.eye(n), (len(mean), 1, 1))
    rows = np.arange(len(mean))
    for substep in range(counts.max()):
        rows = rows[counts[rows] > substep]
        step = schedule.intervals[rows] / counts[rows]
        known: dict[Any, Any] = {
            "time": schedule.times[rows],
            "step": step,
            "offset": substep * step,
        }
        known |= {("parameter", index): value for index, value in enumerate(vector)}
        known |= {("state", index): mean[rows, index] for index in range(n)}
        known |= {(f"cubic {i // 4}", i % 4): cubics[rows, i] for i in range(cubics.shape[1])}
        results = np.stack(np.broadcast_arrays(step, *evaluate(outputs, known))[1:], axis=1)
        mean[rows], total[rows] = results[:, :n], results[:, n:].reshape(-1, n, n) @ total[rows]
    return total


def _gather_backwards(carry: Floats, pull: Floats, information: Floats) -> tuple[Floats, Floats]:
    """pull[r] += carry[r]' pull[r + 1], and the like for the information, from the last row up.

    Pairs of rows are merged and the half-length problem solved, so no Python loop runs over rows.
    """
    if len(carry) == 1:
        return pull, information

    def add(rows: slice, later_pull: Floats, later_information: Floats) -> None:
        pull[rows] += np.einsum("rji,rj->ri", carry[rows], later_pull)
        information[rows] += carry[rows].mT @ later_information @ carry[rows]

    paired = slice(0, len(carry) - 1, 2)
    add(paired, pull[1::2], information[1::2])
    merged = carry[::2].copy()
    merged[: len(carry) // 2] = carry[1::2] @ carry[paired]
    _gather_backwards(merged, pull[::2], information[::2])
    add(slice(1, len(carry) - 1, 2), pull[2::2], information[2::2])
    return pull, information
