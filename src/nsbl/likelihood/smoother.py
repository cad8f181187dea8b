"""The hidden states given the whole record, by the modified Bryson-Frazier smoother.

Unlike the Rauch-Tung-Striebel form it inverts no state covariance, which is singular in a model
without process noise.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.likelihood.compiler.graph import Value, evaluate
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.filter import Filter
from nsbl.likelihood.update import update


@dataclass(frozen=True)
class Path:
    mean: Floats  # (rows, states)
    sd: Floats


@dataclass(frozen=True)
class Adjoints:
    """For each row, the state as predicted, and what that row and all later ones say of it.

    `score` and `information` are the slope and the curvature of their log-likelihood in its mean.
    """

    mean: Floats
    covariance: Floats
    score: Floats
    information: Floats


def smooth(filter: Filter, vector: Floats) -> Path:
    if not filter.dynamics.state:
        nothing = np.empty((len(filter.schedule.times), 0))
        return Path(nothing, nothing)
    if filter.is_certain and not vector[len(filter.dynamics.parameters) :].any():
        [mean] = filter.predictions(vector[None]).mean
        return Path(mean, np.zeros_like(mean))
    seen = adjoints(filter, vector)
    covariance = seen.covariance
    with np.errstate(all="ignore"):
        mean = seen.mean + np.einsum("rij,rj->ri", covariance, seen.score)
        variance = np.einsum("rii->ri", covariance - covariance @ seen.information @ covariance)
        return Path(mean, np.sqrt(np.maximum(variance, 0.0)))


def adjoints(filter: Filter, vector: Floats) -> Adjoints:
    moments = filter.predictions(vector[None])
    [mean], [covariance], [transition] = moments.mean, moments.covariance, moments.transition
    with np.errstate(all="ignore"):
        signals = filter.schedule.signals_for(filter.dynamics, vector)
        score, information = _row_evidence(filter, vector, signals, mean, covariance)
        carry = np.roll(transition, -1, axis=0) @ (np.eye(mean.shape[1]) - covariance @ information)
        carry[filter.schedule.bounds[1:] - 1] = 0.0
        return Adjoints(mean, covariance, *_gather_backwards(carry, score, information))


@functools.lru_cache(maxsize=4)
def _observations(dynamics: Dynamics) -> list[list[Value]]:
    taken = update(dynamics)
    pairs = zip(taken.observations, taken.rows, strict=True)
    return [[observation.error, observation.precision, *row] for observation, row in pairs]


def pseudo_observations(
    filter: Filter, vector: Floats, signals: Floats, mean: Floats, covariance: Floats
) -> list[list[Floats]]:
    """Each channel's error, precision and slopes in the state, by row, as the filter has them."""
    schedule, n = filter.schedule, mean.shape[1]
    known: dict[Any, Any] = {"time": schedule.times}
    groups = {"parameter": vector, "state": mean, "signal": signals, "measured": schedule.measured}
    for kind, array in groups.items():
        known |= {(kind, index): column for index, column in enumerate(array.T)}
    known |= {("covariance", i, j): covariance[:, i, j] for i in range(n) for j in range(i, n)}
    wanted = [value for observation in _observations(filter.dynamics) for value in observation]
    table = np.stack(np.broadcast_arrays(schedule.times, *evaluate(wanted, known))[1:], axis=1)
    return [np.split(own, [1, 2], 1) for own in np.split(table, len(filter.dynamics.outputs), 1)]


def _row_evidence(
    filter: Filter, vector: Floats, signals: Floats, mean: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """H' S^-1 e and H' S^-1 H for each row, gathered a channel at a time as the filter does."""
    score, information = np.zeros_like(mean), np.zeros_like(covariance)
    for error, precision, row in pseudo_observations(filter, vector, signals, mean, covariance):
        fresh = row - (information @ (covariance @ row[..., None]))[..., 0]
        score += fresh * precision * error
        information += (fresh * precision)[:, :, None] * fresh[:, None, :]
    return score, information


def _gather_backwards(carry: Floats, score: Floats, information: Floats) -> tuple[Floats, Floats]:
    """score[r] += carry[r]' score[r + 1], and the like for the information, from the last row up.

    Pairs of rows are merged and the half-length problem solved, so no Python loop runs over rows.
    """
    if len(carry) == 1:
        return score, information

    def add(rows: slice, later_score: Floats, later_information: Floats) -> None:
        score[rows] += np.einsum("rji,rj->ri", carry[rows], later_score)
        information[rows] += carry[rows].mT @ later_information @ carry[rows]

    paired = slice(0, len(carry) - 1, 2)
    add(paired, score[1::2], information[1::2])
    merged = carry[::2].copy()
    merged[: len(carry) // 2] = carry[1::2] @ carry[paired]
    _gather_backwards(merged, score[::2], information[::2])
    add(slice(1, len(carry) - 1, 2), score[2::2], information[2::2])
    return score, information
