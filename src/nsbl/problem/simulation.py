"""Synthetic measurements from a problem and values for its parameters."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.data.dosing.items import Items
from nsbl.data.reading import chosen_rows, open_table, records_of, runs_of
from nsbl.data.record import Record
from nsbl.data.settings import DataSettings
from nsbl.equations.model import clearing
from nsbl.errors import FitError, InputError, listing, suggest
from nsbl.likelihood.schedule import Schedule
from nsbl.likelihood.scheme import Scheme
from nsbl.likelihood.simulator import FINE_AND_STIFF, Simulator
from nsbl.problem.problem import Problem, as_vectors, statement_of
from nsbl.problem.specification import Specification
from nsbl.problem.statements import ByEquations

_LEAST_STEPS_WITH_NOISE = 8


def simulate(
    problem: Problem,
    values: Mapping[str, float],
    *,
    times: Any = None,
    data: Any = None,
    initial: Mapping[str, float] | None = None,
    seed: int = 0,
) -> Any:
    """A pandas frame of noisy measurements, which the same problem can be fitted to.

    A questionable parameter left out of `values` is 0. `initial` overrides [initial], and a state
    in neither starts at 0. Without `times`, the times and the inputs come from `data`, a path or
    a frame, or else from the problem's own data.
    """
    if not isinstance(statement := statement_of(problem), ByEquations):
        remedy = "Simulate a problem that has equations."
        raise InputError("simulate", "a log-likelihood alone does not say how to make data", remedy)
    specification = statement.setup.specification
    if data is not None:
        section = specification.data[0].model_dump(exclude_defaults=True) | {"file": data}
        document = specification.document | {"data": section}
        specification = Specification(document, Path(), imported=specification.imported)
    return simulate_specification(specification, values, times, initial or {}, seed)


def simulate_specification(
    specification: Specification,
    values: Mapping[str, float],
    times: Any,
    initial: Mapping[str, float],
    seed: int,
) -> Any:
    import pandas as pd

    specification.require_laws("simulate")
    model = specification.model
    zeros = {parameter.name: 0.0 for parameter in model.parameters if parameter.is_questionable}
    vectors, shape = as_vectors(zeros | dict(values), model.parameter_names, model.known)
    if shape or not np.isfinite(vectors).all():
        raise InputError("simulate", "each parameter needs one finite number", "Check the values.")
    dynamics = specification.dynamics
    for name, symbol, value in zip(
        model.parameter_names, dynamics.parameters, vectors[0], strict=True
    ):
        if value < 0 and symbol in (*dynamics.lengths, *dynamics.lags):
            raise InputError(name, f"a delay cannot be {value:g}", "Give zero or more.")
    for state in set(initial) - set(states := model.named_states):
        remedy = suggest(state, states) + f"The states are {listing(states)}."
        raise InputError("initial", f'"{state}" is not a state', remedy)
    rng, simulator = np.random.default_rng(seed), Simulator(dynamics)
    frames: list[Any] = []
    for section in specification.data:
        records = _blank_records(specification, section, times)
        made = [_measure(specification, simulator, r, vectors, initial, rng) for r in records]
        if section.format and times is None:
            frames.append(_as_dosing_record(specification, section, made))
            continue
        for record, measured in zip(records, made, strict=True):
            columns: dict[str, Any] = {}
            if specification.imported:
                columns["condition"] = record.name
            elif section.group or len(specification.data) > 1:
                columns[section.group or "run"] = len(frames) + 1
            if model.uses_time:
                columns[section.time or "t"] = np.round(
                    record.times / record.time_scale, 14 - _digits(record)
                )
            for name, source in specification.inputs.items():
                if name in model.signals and not specification.imported:
                    columns[source.column] = source.cells(
                        record.signals[:, model.signals.index(name), 0]
                    )
            columns |= {channel.column: measured[:, i] for i, channel in enumerate(model.channels)}
            frame = pd.DataFrame(columns)[record.lead_in :]
            if section.channel:
                others = [column for column in columns if column not in model.columns]
                frame = _stacked(
                    frame, others, [specification.inputs[n].column for n in model.impulses], section
                )
            frames.append(frame)
    return pd.concat(frames, ignore_index=True)


def _as_dosing_record(
    specification: Specification, section: DataSettings, made: list[Floats]
) -> Any:
    """The table as it is, with each subject's new readings in place of its own."""
    import pandas as pd

    table, model = open_table(section), specification.model
    items = Items(table, section, slice(0, len(table)))
    frame = pd.DataFrame({name: table.labels(name) for name in table.names})
    for name in table.names:
        with contextlib.suppress(InputError):
            frame[name] = table.numbers(name)
    runs, _ = runs_of(table, section, model, specification.inputs, needs_observations=False)
    for run, measured in zip(runs.values(), made, strict=True):
        for k, column in enumerate(model.columns):
            name = table.find(column) if table.has(column) else items.column("DV") or "DV"
            is_read = run.is_listed[:, k] > 0
            frame.loc[run.places[is_read], name] = measured[-len(is_read) :][is_read, k]
    for name in frame.select_dtypes(float):
        if (frame[name] % 1 == 0).all():  # as ID and EVID
            frame[name] = frame[name].astype(int)
    censoring = [name for name in map(items.column, ("CENS", "LIMIT")) if name]
    return frame[chosen_rows(table, section)].drop(columns=censoring)


def _stacked(frame: Any, others: list[str], impulses: list[str], section: DataSettings) -> Any:
    """Long, as the problem reads it. Each impulse stays on one row, after its readings."""
    long = frame.melt(others, None, section.channel, section.value, ignore_index=False)
    long = long.sort_index(kind="stable")
    for column in impulses:
        long.loc[long.index.duplicated(keep="last"), column] = 0.0
    return long


def _digits(record: Record) -> int:
    return int(np.ceil(np.log10(np.abs(record.times / record.time_scale).max() or 1.0)))


def _blank_records(specification: Specification, section: DataSettings, times: Any) -> list[Record]:
    model = specification.model
    if specification.imported:
        if times is not None or section.file is not None:
            fault = "a PEtab problem takes its times from its table of measurements"
            raise InputError("simulate", fault, "Leave the times and the data out.")
        return specification.runs
    source = section
    if times is not None:
        if specification.inputs:
            remedy = "Leave the times out, and give a file that has the times and the inputs."
            raise InputError(
                "simulate", "a model with inputs takes its times from their file", remedy
            )
        source = DataSettings(
            file={"t": times},
            time="t",
            time_scale=section.time_scale,
            constants=section.constants,
            start=section.start,
            replicates=True,
        )
    records = records_of(
        open_table(source), source, model, specification.inputs, needs_observations=False
    )
    return [replace(record, observed=np.full_like(record.observed, np.nan)) for record in records]


def _measure(
    specification: Specification,
    simulator: Simulator,
    record: Record,
    vectors: Floats,
    initial: Mapping[str, float],
    rng: np.random.Generator,
) -> Floats:
    model, dynamics = specification.model, specification.dynamics
    schedule = Schedule(model, [record])
    random_effects = rng.standard_normal(len(model.each))
    start = dynamics.starting_states(
        vectors[0], random_effects, schedule.times[0], schedule.signals[0]
    )
    start += [
        model.initial[s].sd * rng.standard_normal() if s in model.initial else 0.0
        for s in model.states
    ]
    start = np.array(
        [initial.get(state, value) for state, value in zip(model.states, start, strict=True)], float
    )
    fixed, least = specification.fit.substeps, _LEAST_STEPS_WITH_NOISE if model.noises else 1
    scheme = Scheme(fixed) if fixed else simulator.scheme_for(schedule, vectors[0], start, least)
    paths = simulator.paths(schedule, vectors, start[None], scheme, rng)
    if not (fixed or np.isfinite(paths).all()):  # it may have turned stiff later on
        paths = simulator.paths(schedule, vectors, start[None], FINE_AND_STIFF, rng)
    measured = simulator.measure(schedule, vectors, paths, rng)[0]
    is_wanted = ~np.isnan(record.observed) if model.is_imported else np.ones_like(measured, bool)
    is_wanted[: record.lead_in] = False
    for index, channel in enumerate(model.channels):
        if channel.is_total:
            is_cleared = schedule.signals[:, model.signals.index(clearing(channel))] > 0
            is_read = np.isin(record.times, record.times[is_cleared])
            is_wanted[:, index] &= is_read & (record.times > record.times[0])
    if not (is_sound := np.isfinite(measured) | ~is_wanted).all():
        when = record.times[np.argmin(is_sound.all(axis=1))] / record.time_scale
        raise FitError(
            f"The simulation blew up at time {when:g}. Check the signs and sizes of the values."
            + model.suspects
        )
    for values, channel in zip(measured.T, model.channels, strict=True):
        if channel.period:
            values -= channel.period * np.round(values / channel.period)
    return np.where(is_wanted, measured, np.nan)
