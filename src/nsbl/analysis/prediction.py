"""Running a fitted model on a record that it has not seen."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nsbl.analysis.checks.assumptions import beyond_tables
from nsbl.analysis.fitted_model import FittedModel
from nsbl.analysis.forecast import filtered_states
from nsbl.analysis.new_records import read_new
from nsbl.arrays import Flags, Floats
from nsbl.data.record import Record
from nsbl.equations.language.printing import to_text
from nsbl.equations.model import Model, censoring_of, is_own
from nsbl.errors import InputError, listing
from nsbl.inference.modes.initial_states import recentred
from nsbl.likelihood.filter import Filter, Starts
from nsbl.likelihood.scales import guess_starts, observed_states
from nsbl.likelihood.schedule import Schedule
from nsbl.likelihood.scheme import Scheme
from nsbl.likelihood.simulator import Simulator

DEFAULT_WARMUP = 50  # rows that are filtered before a free run, to find the hidden states
_NUMBERS_IN_AN_ENSEMBLE = 30_000_000  # which bounds the time and the memory
_LEAST_MEMBERS = 40  # the fewest whose extremes are a 95% band
_POOR_BAND = 0.85  # a true band's share seldom falls this low, though neighbours miss together
_BEYOND = 0.1  # of the fitted range: less is within the noise
_NO_WARMUP = "With no warm-up, each record starts as the first fitted one did."
_AT_ONCE = 16  # members that are filtered together, with a covariance on every row


@dataclass(frozen=True)
class FreeRun:
    """One record's prediction. Arrays are (rows, channels), and NaN during the warm-up."""

    record: Record
    predicted: Floats  # the noise-free run at the estimate
    lower: Floats  # 95% of measurements should fall between these
    upper: Floats
    is_free: Flags
    diverged: float  # the share of the ensemble that left every bound
    states: Floats  # of the run at the estimate


@dataclass(frozen=True)
class Prediction:
    """A forecast with its band, as `Result.predict` returns it.

    `notes` lists what had to be assumed, and why a band fails.
    """

    _columns: Sequence[str]
    _runs: Sequence[FreeRun]
    notes: list[str]

    def _scored(self) -> Iterator[tuple[str, Floats]]:
        """Each measured column, with rows of (measured, predicted, lower, upper)."""
        parts = [
            np.array([r.record.observed, r.predicted, r.lower, r.upper])[:, r.is_free]
            for r in self._runs
        ]
        for column, table in zip(self._columns, np.concatenate(parts, axis=1).T, strict=True):
            if (present := ~np.isnan(table[:, 0])).any():
                yield column, table[present].T

    @property
    def rmse(self) -> dict[str, float]:
        """The root mean square error after the warm-up, for each column measured there."""
        with np.errstate(all="ignore"):
            errors = {name: np.sqrt(np.mean((t[1] - t[0]) ** 2)) for name, t in self._scored()}
        return {name: float(e) if e < math.inf else math.inf for name, e in errors.items()}

    @property
    def coverage(self) -> dict[str, float]:
        """The share of the measurements after the warm-up that lie within a finite 95% band."""
        return {
            name: float(
                np.mean((lower <= y) & (y <= upper) & np.isfinite(lower) & np.isfinite(upper))
            )
            for name, (y, _, lower, upper) in self._scored()
        }

    @property
    def diverged(self) -> float:
        """The largest share, over the records, of the simulations behind the band that blew up."""
        return max(run.diverged for run in self._runs)

    def to_frame(self) -> Any:
        """A pandas frame: time, then each column as measured, predicted, and its band."""
        import pandas as pd

        frames = []
        for run in self._runs:
            columns: dict[str, Any] = {"record": run.record.name} if len(self._runs) > 1 else {}
            columns["time"] = run.record.times / run.record.time_scale
            for index, column in enumerate(self._columns):
                columns[column] = run.record.observed[:, index]
                for part in ("predicted", "lower", "upper"):
                    columns[f"{column}_{part}"] = getattr(run, part)[:, index]
            frames.append(pd.DataFrame(columns)[run.record.lead_in :])
        return pd.concat(frames, ignore_index=True)


def predict(
    fitted: FittedModel,
    data: Any,
    warmup: int | None,
    seed: int,
    data_keys: Mapping[str, Any],
    horizon: int | None = None,
) -> Prediction:
    """Forecast each record of `data`, or of the fit: freely, or `horizon` rows from every row."""
    for name, rows, least in (("warmup", warmup, 0), ("horizon", horizon, 1)):
        if rows is not None and (not isinstance(rows, int | np.integer) or rows < least):
            raise InputError(name, f"{rows!r} is not a count of rows", f"Give {least} or more.")
    fitted, records, notes = read_new(fitted, data, data_keys)
    rng, model, runs = np.random.default_rng(seed), fitted.setup.model, []
    for record in records:
        own = len(record) - record.lead_in
        is_needless = model.is_static or model.is_imported or np.isnan(record.observed).all()
        rows = min(DEFAULT_WARMUP, own // 4) * (not is_needless) if warmup is None else warmup
        rows *= bool(model.states)
        if rows + (horizon or 1) > own:
            ahead = f" and a horizon of {horizon}" * bool(horizon)
            fault = f"{rows} rows{ahead} leave nothing of the {own} in {record.name}"
            raise InputError("horizon" if horizon else "warmup", fault, "Use fewer.")
        notes += _assumptions(fitted, record, rows, horizon)
        rows += record.lead_in * bool(rows)
        run = run_freely(fitted, fitted.setup.prepared(record), rows, rng, horizon)
        schedule = Schedule(model, [run.record])
        notes += _beyond_the_laws(fitted, schedule, run.states)
        notes += [found.fault for found in beyond_tables(fitted, schedule, run.states)]
        runs.append(_as_recorded(run, record, model))
    prediction = Prediction(model.columns, runs, list(dict.fromkeys(notes)))
    prediction.notes.extend(_on_poor_bands(fitted, prediction, records))
    return prediction


def _on_poor_bands(
    fitted: FittedModel, prediction: Prediction, records: Sequence[Record]
) -> Iterator[str]:
    """A note for each band that holds far too few readings, with the likely cause."""
    if prediction.diverged:
        yield (
            f"{prediction.diverged:.0%} of the simulations blew up, so this record is near or "
            "beyond where the model can be trusted. If most did not, the band is theirs."
        )
    signals = fitted.written.signals
    old, new = (
        np.vstack([np.hstack([r.observed, r.signals[:, : len(signals), 0]]) for r in own])
        for own in (fitted.setup.records, records)
    )
    low, high = np.fmin.reduce(old), np.fmax.reduce(old)
    is_beyond = np.fmax(low - new, new - high) > _BEYOND * (high - low)
    names = np.array([*fitted.written.columns, *signals])[is_beyond.any(axis=0)]
    cause = "The model misses something slow, which the fit's noise does not allow for"
    if _NO_WARMUP in prediction.notes:
        cause = "If this record starts from another state, give it a warm-up"
    if beyond := [name for name in dict.fromkeys(names.tolist()) if is_own(name)]:
        cause = f"This record takes {listing(beyond)} beyond the range that was fitted"
    for column, share in prediction.coverage.items():
        if share < _POOR_BAND:
            yield f"The 95% band holds only {share:.0%} of {column}. {cause}."


def _beyond_the_laws(fitted: FittedModel, schedule: Schedule, states: Floats) -> Iterator[str]:
    """A note for each `discover` and `curve` that the run takes beyond what was measured."""
    if not fitted.written.sites:  # which spares smoothing the fitted record
        return
    new = fitted.arguments_on(schedule, states)
    for site, old, own in zip(fitted.written.sites, fitted.arguments, new, strict=True):
        low, high = old.min(axis=0), old.max(axis=0)
        for k in np.flatnonzero(
            np.any(np.fmax(low - own, own - high) > _BEYOND / 2 * (high - low), 0)
        ):
            yield (
                f"This run takes {to_text(site.library.arguments[k])} beyond the range in which "
                f"{to_text(site.call)} was measured, {low[k]:.3g} to {high[k]:.3g}. There "
                + ("the curve is a guess." if site.is_curve else "another law may hold.")
            )


def _assumptions(
    fitted: FittedModel, record: Record, warmup: int, horizon: int | None
) -> Iterator[str]:
    """Notes on what had to be assumed to predict this record."""
    model = fitted.setup.model
    opening = np.diff(record.times[max(record.lead_in - 1, 0) :][:2]).sum()
    has_totals = any(channel.is_total for channel in model.channels)
    if has_totals and record.lead_in and opening > 2 * fitted.filter.schedule.spacing:
        yield (
            "The first total covers all the time since start. For one interval's, put a row "
            "before it."
        )
    if model.pasts and not np.isnan(record.observed).all():
        yield "Before its first row, each record is taken to have held its first state."
    if model.each:
        is_told = warmup and record.is_read[: record.lead_in + warmup].any()
        source = (
            f"inferred from its first {warmup} rows" if is_told else "drawn from the population"
        )
        source = "inferred from the rows before each forecast" if horizon else source
        yield f"Each record's own values are {source}."
    if not warmup and not model.is_static and (fitted.setup.is_a_signal or not model.is_certain):
        yield _NO_WARMUP
    for values, channel in zip(record.observed.T, model.channels, strict=True):
        low, high = channel.limits
        if np.any((values < low - channel.margin) | (values > high + channel.margin)):
            yield (
                f"{channel.column} passes the limit at which the fitted record was clipped, "
                "and the prediction does not."
            )


def _as_recorded(run: FreeRun, record: Record, model: Model) -> FreeRun:
    """The run on the original record, with a wrapping reading moved to the measurement's turn.

    A forecast that agrees with a censored reading is that reading.
    """
    turns = np.zeros_like(run.predicted)
    for index, channel in enumerate(model.channels):
        if period := channel.period:
            measured = record.observed[:, index]
            middle = period / 2 if np.nanmax(measured, initial=0) > 0.6 * period else 0.0
            gap = np.where(np.isnan(measured), middle, measured) - run.predicted[:, index]
            turns[:, index] = period * np.round(np.nan_to_num(gap / period, posinf=0, neginf=0))
    moved = {name: getattr(run, name) + turns for name in ("predicted", "lower", "upper")}
    for index, name in enumerate(map(censoring_of, model.columns)):
        if name in model.signals:
            side, read = (
                np.sign(record.signals[:, model.signals.index(name), 0]),
                record.observed[:, index],
            )
            for values in moved.values():
                values[:, index] = np.where(
                    side * (values[:, index] - read) > 0, read, values[:, index]
                )
    return replace(run, record=record, **moved)


def run_freely(
    fitted: FittedModel,
    record: Record,
    warmup: int,
    rng: np.random.Generator,
    horizon: int | None = None,
) -> FreeRun:
    """Forecast a prepared record at the estimate, with a band from noisy runs of the ensemble."""
    model, simulator = fitted.setup.model, Simulator(fitted.setup.dynamics)
    schedule, rows = Schedule(model, [record]), np.arange(len(record))
    coarser = schedule.spacing / (fitted.filter.schedule.spacing or 1.0)
    scheme = fitted.scheme.across(2 * max(1, round(coarser)))
    filter = _filter_on(fitted, record, warmup, horizon is not None, scheme)
    # Runs that restart every `horizon` rows, each a row later than the last, end on every row.
    passes = [
        rows[first :: horizon or len(rows)] for first in range(warmup, warmup + (horizon or 1))
    ]

    def simulate(vectors: Floats, rng: np.random.Generator | None) -> tuple[Floats, Floats]:
        # Misfit acts on the slow behaviour as more process noise would, by its widening.
        wanted = (warmup, len(filter.schedule.times) - 1)
        origins = filtered_states(filter, vectors, wanted, rng, fitted.widening)
        states = np.full((len(vectors), len(rows), len(model.states)), np.nan)
        for offset, firsts in enumerate(passes):
            ends = rows[warmup + offset + len(passes) - 1 :: len(passes)]
            run = (schedule, vectors, origins, scheme, rng, fitted.widening, firsts)
            states[:, ends] = simulator.paths(*run)[:, ends]
        return simulator.measure(schedule, vectors, states, rng), states

    numbers = len(passes) * len(rows) * (len(model.states) + 2 * len(model.channels))
    members = fitted.ensemble[: max(_LEAST_MEMBERS, _NUMBERS_IN_AN_ENSEMBLE // numbers)]
    parts = np.split(members, range(_AT_ONCE, len(members), _AT_ONCE) if horizon else [])
    is_free = rows >= warmup + len(passes) - 1
    ensemble = np.concatenate([simulate(part, rng)[0] for part in parts])
    is_lost = ~np.isfinite(ensemble)
    # The record did not blow up, so the band is of the runs that did not. A forecast starts anew.
    is_left_out = is_lost if horizon else is_lost[:, is_free].any(axis=(1, 2))[:, None, None]
    lower, upper = _band(np.where(is_left_out, np.nan, ensemble))
    [predicted], [states] = simulate(fitted.estimate[None], None)
    predicted, lower, upper = np.where(is_free[:, None], [predicted, lower, upper], np.nan)
    diverged = float(is_lost[:, is_free].any(axis=(1, 2)).mean())
    return FreeRun(record, predicted, lower, upper, is_free, diverged, states)


def _band(ensemble: Floats) -> tuple[Floats, Floats]:
    """The 95% range of the members that are not NaN. It has no ends if most of them are."""
    ordered, count = np.sort(ensemble, axis=0), np.sum(~np.isnan(ensemble), axis=0, keepdims=True)
    outside = (0.025 * (count - 1)).astype(int)
    lower, upper = (np.take_along_axis(ordered, k, 0) for k in (outside, count - 1 - outside))
    has_ends = 2 * count > len(ensemble)
    return np.where(has_ends, lower, -np.inf)[0], np.where(has_ends, upper, np.inf)[0]


def _filter_on(
    fitted: FittedModel, record: Record, warmup: int, goes_on: bool, scheme: Scheme
) -> Filter:
    """The filter that gives the forecasts' starts: on the warm-up, or if `goes_on` on every row.

    With no warm-up, it starts as the fitted one did.
    """
    setup, model, rows = fitted.setup, fitted.setup.model, np.arange(warmup + 1)
    stride = record.stride if record.lowpass else max(1, min(record.stride, warmup // 10))
    # A signal may be cut from anywhere in a run, but a subject or an epidemic begins as stated.
    is_stated = not warmup or not setup.is_a_signal or bool(record.lead_in)
    record = replace(record, stride=1, is_from_start=is_stated)
    head = record.part(0, warmup + 1).without((rows == warmup) | ((warmup - 1 - rows) % stride > 0))
    starts = Starts(fitted.path.mean[:1], fitted.path.sd[:1])
    if warmup:
        if not head.is_read.any() and not (is_stated and set(model.states) <= set(model.initial)):
            fault = f"the first {warmup} rows of {record.name} hold no measurement"
            raise InputError("warmup", fault, "Supply the observed columns, or use a warm-up of 0.")
        guess, path = guess_starts(model, [head], setup.scales), fitted.path.mean
        is_guessed = [state.removesuffix("'") in observed_states(model) for state in model.states]
        mean = np.where(is_guessed, guess.mean, path.mean(axis=0))
        starts = Starts(mean, 2 * np.maximum(path.std(axis=0), fitted.path.sd[:1]))
    # The start is only guessed, and across so wide a spread second-order terms run away.
    scheme = replace(scheme, filter="extended")
    filter = replace(setup.filter, schedule=Schedule(model, [head]), starts=starts, scheme=scheme)
    for _ in range(2 if warmup else 0):
        filter = recentred(filter, fitted.estimate[None])
    return replace(filter, schedule=Schedule(model, [record])) if goes_on else filter
