"""Records that came from memory, as one CSV file and the [data] sections that read it back."""

from collections.abc import Collection
from typing import Any

import numpy as np

from nsbl.errors import InputError
from nsbl.problem.setup import FitSetup
from nsbl.text import spreadsheet_safe, to_csv


def as_csv(setup: FitSetup, inputs: Collection[str]) -> tuple[str, list[dict[str, Any]]]:
    import pandas as pd

    model, records, specification = setup.specification.model, setup.records, setup.specification
    if any(section.format for section in specification.data):
        fault = "the result no longer holds the dosing record as a table"
        raise InputError("to_problem_file", fault, "Fit from a data file instead of a frame.")
    observed = np.concatenate([record.observed for record in records])
    signals = np.concatenate([record.signals[:, :, 0] for record in records])
    columns = {channel.column: observed[:, i] for i, channel in enumerate(model.channels)}
    for name in inputs:
        if name not in model.signals:
            fault = f"the result holds the derivative of {name}, but not {name} itself"
            raise InputError("to_problem_file", fault, "Fit from a data file instead of a frame.")
        columns[specification.inputs[name].column] = specification.inputs[name].cells(
            signals[:, model.signals.index(name)]
        )
    time = "t"
    while time in columns:
        time += "_"
    # Always written: it also keeps a row of missing values from being a blank line.
    columns = {time: np.concatenate([r.times / r.time_scale for r in records]), **columns}
    shared: dict[str, Any] = {"time": time}
    if any(record.has_replicates for record in records) and not model.is_static:
        shared["replicates"] = True
    for channel in (channel for channel in model.channels if channel.is_total):
        if specification.data[0].channel:  # a wide table would end its intervals at every row
            fault = f"the result no longer holds the long table of {channel.column}"
            raise InputError("to_problem_file", fault, "Fit from a data file instead of a frame.")
    if any(spreadsheet_safe(name) != name for name in columns):
        shared |= {"header": True, "columns": list(columns)}

    sections, first = [], 0
    for record in records:
        constants = {
            name: float(record.signals[0, model.signals.index(name), 0])
            for name in specification.data[0].constants
        }
        own = {
            "rows": [first, first + len(record)] if len(records) > 1 else None,
            "time_scale": record.time_scale if record.time_scale != 1 else None,
            "every": record.stride if record.stride != 1 else None,
            "lowpass": record.lowpass,
            "constants": constants,
        }
        sections.append(shared | {key: value for key, value in own.items() if value})
        first += len(record)
    return to_csv(pd.DataFrame(columns)), sections
