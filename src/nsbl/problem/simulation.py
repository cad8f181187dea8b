"""Synthetic measurements from a problem and values for its parameters."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.data.reading import open_table, records_of
from nsbl.data.record import Record
from nsbl.data.settings import DataSettings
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
        specification = Specification(specification.document | {"data": section}, Path())
    return simulate_specification(specification, values, times, initial or {}, seed)


def simulate_specification(
    specification: Specification,
    values: Mapping[str, float],
    times: Any,
    initial: Mapping[str, float],
    seed: int,
) -> Any:
    import pandas as pd

    model = specification.model
    zeros = {parameter.name: 0.0 for parameter in model.parameters if parameter.is_questionable}
    vectors, shape = as_vectors(zeros | dict(values), model.parameter_names, model.known)
    if shape or not np.isfinite(vectors).all():
        raise InputError("simulate", "each parameter needs one finite number", "Check the values.")
    for state in set(initial) - set(model.states):
        remedy = suggest(state, model.states) + f"The states are {listing(model.states)}."
        raise InputError("initial", f'"{state}" is not a state', remedy)
    rng, simulator = np.random.default_rng(seed), Simulator(specification.dynamics)
    frames: list[Any] = []
    for section in specification.data:
        for record in _blank_records(specification, section, times):
            measured = _measure(specification, simulator, record, vectors, initial, rng)
            columns: dict[str, Any] = {}
            if section.group or len(specification.data) > 1:
                columns[section.group or "run"] = len(frames) + 1
            if model.uses_time:
                columns[section.time or "t"] = np.round(
                    record.times / record.time_scale, 14 - _digits(record)
                )
            for name, source in specification.inputs.items():
                if name in model.signals:
                    columns[source.column] = record.signals[:, model.signals.index(name), 0]
            columns |= {channel.column: measured[:, i] for i, channel in enumerate(model.channels)}
            frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def _digits(record: Record) -> int:
    return int(np.ceil(np.log10(np.abs(record.times / record.time_scale).max() or 1.0)))


def _blank_records(specification: Specification, section: DataSettings, times: Any) -> list[Record]:
    model = specification.model
    source = section
    if times is not None:
        if specification.inputs:
            remedy = "Leave the times out, and give a file that has the times and the inputs."
            raise InputError(
                "simulate", "a model with inputs takes its times from their file", remedy
            )
        source = DataSettings(
            file={"t": times}, time="t", time_scale=section.time_scale, constants=section.constants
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
    nowhere = np.zeros((1, len(model.states)))
    start = dynamics.evaluate(
        dynamics.initial_mean, vectors, schedule.times[:1], nowhere, schedule.signals[:1]
    )[0]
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
    if not np.isfinite(measured).all():
        when = record.times[np.argmin(np.isfinite(measured).all(axis=1))] / record.time_scale
        raise FitError(
            f"The simulation blew up at time {when:g}. Check the signs and sizes of the values."
        )
    for values, channel in zip(measured.T, model.channels, strict=True):
        if channel.period:
            values -= channel.period * np.round(values / channel.period)
    return np.asarray(measured)
