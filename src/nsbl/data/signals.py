"""A run's inputs, constants and events, as the signals that drive a model."""

from collections.abc import Mapping

import numpy as np

from nsbl.arrays import Floats
from nsbl.data import holds
from nsbl.data.formats import Table
from nsbl.data.rows import Rows
from nsbl.data.settings import DataSettings, InputSettings
from nsbl.equations.model import INTERVAL, Model, clearing, is_own
from nsbl.errors import InputError


def signals_of(
    rows: Rows,
    table: Table,
    settings: DataSettings,
    model: Model,
    inputs: Mapping[str, InputSettings],
) -> Floats:
    times = rows.times * settings.time_scale
    signals = np.zeros((len(times), len(model.signals), 4))
    totals = {clearing(channel): index for index, channel in enumerate(model.channels)}
    for index, name in enumerate(model.signals):
        base = name.rstrip("'")
        if name in totals:
            signals[:, index, 0] = _last_at_each_time(times, rows.is_listed[:, totals[name]])
        elif name == INTERVAL:
            gaps = np.diff(times, append=times[-1])
            signals[:, index, 0] = np.where(gaps > 0, gaps, gaps.max() or 1.0)
        elif not is_own(name):  # of a dosing record, and nothing in any other table
            signals[:, index, 0] = np.nan_to_num(rows.inputs.get(name, 0.0))
        elif base in inputs:
            is_level = name in model.held or (model.is_static and name == base)
            hold = "zero" if is_level else inputs[base].hold
            _check_derivative(name, hold)
            _check_values(rows, table, base, inputs[base].column, hold, name in model.covariates)
            signals[:, index] = holds.pieces(times, rows.inputs[base], hold, len(name) - len(base))
        else:
            signals[:, index, 0] = settings.constants[name]
    return signals


def _last_at_each_time(times: Floats, is_listed: Floats) -> Floats:
    """Replicates of a total all read the same interval."""
    rows, flags = np.flatnonzero(is_listed), np.zeros(len(times))
    flags[rows[np.diff(times[rows], append=np.inf) > 0]] = 1.0
    return flags


def _check_derivative(name: str, hold: holds.Hold) -> None:
    base = name.rstrip("'")
    if len(name) - len(base) > holds.DERIVATIVES[hold]:
        remedy = "A cubic hold has two derivatives and a linear hold has one."
        raise InputError(f"[inputs] {base}", f"{name} does not exist with a {hold} hold", remedy)


def _check_values(
    rows: Rows, table: Table, name: str, column: str, hold: holds.Hold, is_covariate: bool
) -> None:
    given = np.flatnonzero(~np.isnan(rows.inputs[name]))
    if not len(given) and hold != "impulse":
        fault = f"the input {column} has no value in this record"
        raise InputError(table.place(int(rows.places[0])), fault, "Fill it in.")
    values = rows.inputs[name][given]
    changes = np.diff(values) != 0
    if is_covariate:
        how = "within a record, but a population needs one value for each record"
        remedy = "Give the same value in every row, or move its effect into the equations."
    else:
        changes &= (np.diff(rows.times[given]) == 0) & bool(holds.DERIVATIVES[hold])
        how, remedy = "while time stands still", 'For a jump, give it hold = "zero".'
    if changes.any():
        row = int(np.argmax(changes))
        fault = f"{column} changes from {values[row]:.8g} to {values[row + 1]:.8g} {how}"
        raise InputError(table.place(int(rows.places[given[row + 1]])), fault, remedy)
