"""Running a fitted model on a record that it has not seen."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nsbl.analysis.fitted_model import FittedModel
from nsbl.analysis.new_records import read_new
from nsbl.arrays import Flags, Floats
from nsbl.data.record import Record
from nsbl.equations.model import Model
from nsbl.errors import InputError
from nsbl.inference.modes.initial_states import recentred
from nsbl.likelihood.filter import Starts
from nsbl.likelihood.population import PopulationFilter
from nsbl.likelihood.scales import guess_starts, observed_states
from nsbl.likelihood.schedule import Schedule
from nsbl.likelihood.scheme import Scheme
from nsbl.likelihood.simulator import Simulator

DEFAULT_WARMUP = 50
_NUMBERS_IN_AN_ENSEMBLE = 30_000_000


@dataclass(frozen=True)
class FreeRun:
    """One record's prediction. Arrays are (rows, channels), and NaN during the warm-up."""

    record: Record
    predicted: Floats  # the noise-free run at the estimate
    lower: Floats  # 95% of measurements should fall between these
    upper: Floats
    is_free: Flags
    diverged: float  # the share of the ensemble that left every bound


@dataclass(frozen=True)
class Prediction:
    """What `Result.predict` returns."""

    _columns: Sequence[str]
    _runs: Sequence[FreeRun]
    notes: list[str]  # what had to be assumed

    def _score(self, of: str) -> dict[str, float]:
        joined = {
            k: np.concatenate([getattr(r, k)[r.is_free] for r in self._runs])
            for k in ("predicted", "lower", "upper")
        }
        measured = np.concatenate([run.record.observed[run.is_free] for run in self._runs])
        scores = {}
        for index, column in enumerate(self._columns):
            if (present := ~np.isnan(measured[:, index])).any():
                y, (predicted, lower, upper) = (
                    measured[present, index],
                    (a[present, index] for a in joined.values()),
                )
                with np.errstate(all="ignore"):
                    error = float(np.sqrt(np.mean((predicted - y) ** 2)))
                inside = float(np.mean((lower <= y) & (y <= upper) & np.isfinite(upper - lower)))
                scores[column] = (
                    inside if of == "coverage" else error if error < math.inf else math.inf
                )
        return scores

    @property
    def rmse(self) -> dict[str, float]:
        """Over the rows after the warm-up, for each column that was measured there."""
        return self._score("rmse")

    @property
    def coverage(self) -> dict[str, float]:
        """The share of those measurements that lie within the 95% band, where it is finite."""
        return self._score("coverage")

    @property
    def diverged(self) -> float:
        """The largest share, over the records, of the simulations behind the band that blew up."""
        return max(run.diverged for run in self._runs)

    def to_frame(self) -> Any:
        """A pandas frame: time, then each column as measured, predicted, and its band."""
        import pandas as pd

        frames = []
        for run in self._runs:
            table = [("record", run.record.name)] if len(self._runs) > 1 else []
            columns: list[tuple[str, Any]] = [
                *table,
                ("time", run.record.times / run.record.time_scale),
            ]
            for index, column in enumerate(self._columns):
                columns.append((column, run.record.observed[:, index]))
                columns += [
                    (f"{column}_{k}", getattr(run, k)[:, index])
                    for k in ("predicted", "lower", "upper")
                ]
            frames.append(pd.DataFrame(dict(columns))[run.record.lead_in :])
        return pd.concat(frames, ignore_index=True)


def predict(
    fitted: FittedModel, data: Any, warmup: int | None, seed: int, data_keys: Mapping[str, Any]
) -> Prediction:
    model = fitted.setup.model
    if model.is_imported:
        remedy = "Add the condition to the PEtab tables, and run nsbl simulate with --from."
        raise InputError("predict", "a PEtab problem's conditions are in its own tables", remedy)
    if warmup is not None and (not isinstance(warmup, int | np.integer) or warmup < 0):
        raise InputError("warmup", f"{warmup!r} is not a count of rows", "Give 0 or more.")
    rng, simulator = np.random.default_rng(seed), Simulator(fitted.setup.dynamics)
    runs = []
    records, notes = read_new(fitted.setup.specification, data, data_keys)
    for record in records:
        own = len(record) - record.lead_in
        rows = min(DEFAULT_WARMUP, own // 4) if warmup is None else warmup
        if (model.is_static and not (model.each and warmup)) or (
            warmup is None and np.isnan(record.observed).all()
        ):
            rows = 0
        opening = np.diff(record.times[max(record.lead_in - 1, 0) :][:2]).sum() * bool(
            record.lead_in
        )
        if opening > 2 * fitted.filter.schedule.spacing and any(c.is_total for c in model.channels):
            notes.append(
                "The first total covers all the time since start. For one interval's, put "
                "a row before it."
            )
        if model.each:
            source = f"inferred from its first {rows} rows" if rows else "drawn from the population"
            notes.append(f"Each record's own values are {source}.")
        if not rows and not model.is_static and (fitted.setup.is_a_signal or not model.is_certain):
            notes.append("With no warm-up, each record starts as the first fitted one did.")
        if rows >= own:
            fault = f"{rows} rows leave nothing of the {own} in {record.name}"
            raise InputError("warmup", fault, "Use fewer.")
        for values, channel in zip(record.observed.T, model.channels, strict=True):
            if np.any(
                (values < channel.limits[0] - channel.margin)
                | (values > channel.limits[1] + channel.margin)
            ):
                notes.append(
                    f"{channel.column} passes the limit at which the fitted record was clipped, "
                    "and the prediction does not."
                )
        rows += record.lead_in * bool(rows)
        run = run_freely(fitted, simulator, fitted.setup.prepared(record), rows, rng)
        runs.append(_as_recorded(run, record, model))
    return Prediction(
        [channel.column for channel in model.channels], runs, list(dict.fromkeys(notes))
    )


def _as_recorded(run: FreeRun, record: Record, model: Model) -> FreeRun:
    """A reading that wraps is predicted within half a turn of the measurement, if there is one."""
    turns = np.zeros_like(run.predicted)
    for index, channel in enumerate(model.channels):
        if period := channel.period:
            measured = record.observed[:, index]
            middle = period / 2 if np.nanmax(measured, initial=0) > 0.6 * period else 0.0
            gap = np.where(np.isnan(measured), middle, measured) - run.predicted[:, index]
            turns[:, index] = period * np.round(np.nan_to_num(gap / period, posinf=0, neginf=0))
    moved = {name: getattr(run, name) + turns for name in ("predicted", "lower", "upper")}
    return replace(run, record=record, **moved)


def run_freely(
    fitted: FittedModel, simulator: Simulator, record: Record, warmup: int, rng: np.random.Generator
) -> FreeRun:
    dynamics, model = fitted.setup.dynamics, fitted.setup.model
    schedule = Schedule(model, [record.part(warmup, len(record))])
    room = _NUMBERS_IN_AN_ENSEMBLE // (len(record) * (len(model.states) + 2 * len(model.channels)))
    vectors = np.vstack([fitted.estimate, fitted.ensemble[: max(40, room)]])
    coarser = schedule.spacing / (fitted.setup.filter.schedule.spacing or 1.0)
    scheme = fitted.scheme.across(2 * max(1, round(coarser)))
    mean, covariance = _state_after_warmup(fitted, record, warmup, vectors, scheme, rng)
    # Misfit acts on the slow behaviour as more process noise would, by the factor that widened it.
    starts = mean + fitted.widening * _normal_offsets(covariance, rng)

    def measure(vectors: Floats, starts: Floats, rng: np.random.Generator | None) -> Floats:
        paths = simulator.paths(schedule, vectors, starts, scheme, rng, fitted.widening)
        return simulator.measure(schedule, vectors, paths, rng)

    predicted = measure(vectors[:1], mean[:1], None)[0]
    ensemble = measure(vectors[1:], starts[1:], rng)
    is_lost = ~np.isfinite(ensemble)
    # A run that blew up may be anywhere, so it counts against both edges.
    lower = np.quantile(np.where(is_lost, -np.inf, ensemble), 0.025, axis=0, method="lower")
    upper = np.quantile(np.where(is_lost, np.inf, ensemble), 0.975, axis=0, method="higher")
    blank = np.full((warmup, len(dynamics.readings)), np.nan)
    predicted, lower, upper = (np.vstack([blank, part]) for part in (predicted, lower, upper))
    return FreeRun(
        record,
        predicted,
        lower,
        upper,
        np.arange(len(record)) >= warmup,
        float(is_lost.any(axis=(1, 2)).mean()),
    )


def _state_after_warmup(
    fitted: FittedModel,
    record: Record,
    warmup: int,
    vectors: Floats,
    scheme: Scheme,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """For each vector. With no warm-up, a record starts as the first fitted one did."""
    setup, model = fitted.setup, fitted.setup.model
    observed = record.observed[: warmup + 1].copy()
    observed[warmup] = np.nan  # nothing from the free run may leak in
    stride = record.stride if record.lowpass else max(1, min(record.stride, warmup // 10))
    observed[np.arange(warmup + 1) % stride != (warmup - 1) % stride] = np.nan
    # A signal may be cut from anywhere in a run, but a subject or an epidemic begins as stated.
    is_stated = not warmup or not setup.is_a_signal or bool(record.lead_in)
    head = replace(record.part(0, warmup + 1), observed=observed, stride=1, is_from_start=is_stated)
    # The start is only guessed, and across so wide a spread second-order terms run away.
    scheme = replace(scheme, filter="extended")
    filter = replace(setup.filter, schedule=Schedule(model, [head]), scheme=scheme)
    if not warmup:
        filter = replace(filter, starts=Starts(fitted.path.mean[:1], fitted.path.sd[:1]))
    elif np.isnan(observed).all() and not (is_stated and set(model.states) <= set(model.initial)):
        fault = f"the first {warmup} rows of {record.name} hold no measurement"
        raise InputError("warmup", fault, "Supply the observed columns, or use a warm-up of 0.")
    else:
        guess, path = guess_starts(model, [head], setup.scales), fitted.path.mean
        is_guessed = [state.removesuffix("'") in observed_states(model) for state in model.states]
        mean = np.where(is_guessed, guess.mean, path.mean(axis=0))
        sd = 2 * np.maximum(path.std(axis=0), fitted.path.sd[:1])
        filter = replace(filter, starts=Starts(mean, sd))
        for _ in range(2):
            filter = recentred(filter, vectors[:1])
    deviates = None
    if isinstance(filter, PopulationFilter):
        found = filter.individuals(vectors)
        deviates = np.concatenate([found.deviates[:1], found.drawn(rng)[1:]])
    moments = filter.predictions(vectors, deviates)
    return moments.mean[:, -1], moments.covariance[:, -1]


def _normal_offsets(covariances: Floats, rng: np.random.Generator) -> Floats:
    """One draw from each covariance, which may be singular and in mixed units."""
    covariances = np.nan_to_num(covariances, posinf=0.0, neginf=0.0)
    sizes = np.sqrt(np.maximum(np.einsum("nii->ni", covariances), 1e-300))
    values, axes = np.linalg.eigh(
        np.clip(covariances / sizes[:, :, None] / sizes[:, None, :], -1, 1)
    )
    normals = np.sqrt(np.maximum(values, 0.0)) * rng.standard_normal(values.shape)
    return np.asarray(sizes * np.einsum("nij,nj->ni", axes, normals))
