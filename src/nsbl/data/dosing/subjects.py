"""Each subject of a dosing record as rows, with further doses and infusions written out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from nsbl import limits
from nsbl.arrays import Flags, Floats, Integers
from nsbl.data.dosing.items import Items
from nsbl.data.record import Note
from nsbl.data.rows import Rows, checked_readings, input_values
from nsbl.data.settings import InputSettings
from nsbl.equations.language import expression as tree
from nsbl.equations.model import RESET, RUN_IN, TIME, Model, censoring_of, infusion_of
from nsbl.errors import InputError

RUN_IN_DOSES = 40  # before a steady state: within 0.1% of it, for a half-life of four intervals
_DIGITS = 9  # of a time that is computed, so that it meets the one that was typed


@dataclass
class _Moment:
    """A row to be. It is the table's own `row`, or follows from that."""

    time: float
    row: int
    is_own: bool = False
    signals: dict[str, float] = field(default_factory=dict)  # an infusion's are changes


def subjects(
    items: Items,
    times: Floats,
    model: Model,
    inputs: Mapping[str, InputSettings],
    needs_observations: bool,
) -> tuple[dict[str, Rows], list[Note]]:
    """The rows of each subject by name, and notes on them."""
    whole, targets = _as_written(items, times, model, inputs, needs_observations)
    names, found, notes = items.labels("ID"), {}, []
    if items.column("ID"):
        items.refuse(names == "", "the ID is empty", "Name the subject in every row.")
    for name in dict.fromkeys(names[items.is_used].tolist()):
        moments: list[_Moment] = []
        members = np.flatnonzero(items.is_used & (names == name))
        for rows in _occasions(items, _telling(items, whole, members), times):
            own = _moments(items, rows, times, targets, model, is_first=not moments)
            if moments and (shift := moments[-1].time - own[0].time) > 0:
                notes += _on_a_shift(items, rows[0], model)
                own = [_Moment(m.time + shift, m.row, m.is_own, m.signals) for m in own]
            moments += own
        found[name] = _as_rows(whole, moments, targets)
    return found, notes[:1]


def run_in_rows(run: Rows) -> int:
    """How many rows lead up to a steady state with which the subject begins."""
    marks = np.flatnonzero(run.inputs.get(RUN_IN, np.empty(0)) == 2)
    return int(marks[0]) if len(marks) and not run.inputs[RESET][: marks[0]].any() else 0


def _as_written(
    items: Items,
    times: Floats,
    model: Model,
    inputs: Mapping[str, InputSettings],
    needs_observations: bool,
) -> tuple[Rows, dict[str, Flags]]:
    """The table's own rows without their doses, and which of those each input takes."""
    table, targets, is_listed = items.table, items.targets(inputs), items.readings(model)
    columns = {
        name: np.where(items.is_used, input_values(table, source, items.rows), np.nan)
        for name, source in inputs.items()
        if name not in targets
    }
    observed = np.full(is_listed.shape, np.nan)
    if needs_observations and not items.column("DV") and not all(map(table.has, model.columns)):
        raise InputError(table.source, "there is no column DV", 'Name it with value = "...".')
    for index, channel in enumerate(model.channels):
        is_column = table.has(channel.column)
        values = (
            table.numbers(channel.column, items.rows) if is_column else items.numbers("DV", np.nan)
        )
        observed[:, index] = np.where(is_listed[:, index], values, np.nan)
        checked_readings(
            channel, observed[:, index], lambda row: table.place(items.rows.start + row)
        )
        columns[censoring_of(channel.column)] = items.censoring(channel, observed[:, index])
    places = np.arange(items.rows.start, items.rows.stop)
    return Rows(places, times, observed, columns, is_listed.astype(float)), targets


def _telling(items: Items, whole: Rows, rows: Integers) -> Integers:
    """A subject's rows, less readings that nobody asked for at a time that has another row."""
    is_idle = (items.kinds[rows] == 0) & ~whole.is_listed[rows].any(axis=1)
    is_idle &= np.diff(whole.times[rows], prepend=np.nan) == 0
    for values in whole.inputs.values():
        is_idle &= np.diff(values[rows], prepend=np.nan) == 0
    return np.asarray(rows[~is_idle])


def _occasions(items: Items, rows: Integers, times: Floats) -> Iterator[Integers]:
    """A subject's rows, cut wherever its states begin anew."""
    is_new = (items.kinds[rows] > 2) | (items.is_steady & items.is_dose)[rows]
    for own in np.split(rows, 1 + np.flatnonzero(is_new[1:])):
        items.refuse(
            np.isin(np.arange(items.count), own[1:][np.diff(times[own]) < 0]),
            "TIME runs backwards",
            "Sort each subject's rows by time. A new occasion begins with an EVID of 3 or 4.",
        )
        yield own


def _moments(
    items: Items,
    rows: Integers,
    times: Floats,
    targets: Mapping[str, Flags],
    model: Model,
    is_first: bool,
) -> list[_Moment]:
    """One occasion. A dose that no row states comes after any reading at its time."""
    stated = [_Moment(times[row], row, True) for row in rows]
    implied, end = list[_Moment](), times[rows[-1]]
    for moment in (moment for moment in stated if items.is_dose[moment.row]):
        row, interval = moment.row, items.intervals[moment.row]
        count = int(min(items.further[row], (end - moment.time) / (interval or 1.0) + 1))
        if len(implied) + count > limits.DOSES:
            fault = f"this subject has more than {limits.DOSES} doses"
            raise InputError(items.table.place(items.rows.start + row), fault, "Check ADDL and II.")
        for number in range(-RUN_IN_DOSES * int(items.is_steady[row]), count + 1):
            dose = (
                _Moment(round(moment.time + number * interval, _DIGITS), row) if number else moment
            )
            implied += [dose] * bool(number) + _give(dose, items, targets)
            if items.is_steady[row] and number in (-RUN_IN_DOSES // 2, 0):
                dose.signals[RUN_IN] = 1.0 + (number == 0)
    moments = sorted((m for m in [*stated, *implied] if m.time <= end), key=lambda m: m.time)
    if not is_first:
        items.refuse(
            (np.arange(items.count) == rows[0]) & (RESET not in model.signals),
            "the states begin anew here, but not all of them have a start",
            "Give each under [initial].",
        )
        moments.insert(0, _Moment(moments[0].time, rows[0], False, {RESET: 1.0}))
    return moments


def _give(dose: _Moment, items: Items, targets: Mapping[str, Flags]) -> list[_Moment]:
    """Put the dose of its row on this moment, and return the end of its infusion."""
    amount, duration, ends = items.amounts[dose.row], items.durations[dose.row], {}
    for name in (name for name, takes in targets.items() if takes[dose.row]):
        if duration:
            dose.signals[infusion_of(name)] = amount / duration
            ends[infusion_of(name)] = -amount / duration
        else:
            dose.signals[name] = amount
    return [_Moment(round(dose.time + duration, _DIGITS), dose.row, False, ends)] if ends else []


def _on_a_shift(items: Items, row: int, model: Model) -> list[Note]:
    place = items.table.place(items.rows.start + row)
    parts = [e.residual for e in model.equations] + [channel.value for channel in model.channels]
    if TIME in tree.names(*parts, *(event.gap for event in model.events)):
        fault = "the time begins anew here, but the model depends on t"
        raise InputError(place, fault, "Count the time on, or give each occasion an ID of its own.")
    fault = f"From {place}, an occasion overlaps the last in time, so its times were moved later."
    return [Note("time-shifted", fault, "The fit is the same. Figures show the later times.")]


def _as_rows(whole: Rows, moments: list[_Moment], targets: Mapping[str, Flags]) -> Rows:
    run = whole.at(np.array([moment.row for moment in moments]))
    is_added = ~np.array([moment.is_own for moment in moments])
    run.times[:], run.observed[is_added] = [moment.time for moment in moments], np.nan
    run.is_listed[is_added] = 0.0
    for values in run.inputs.values():
        values[is_added] = np.nan

    def column(name: str) -> Floats:
        return np.array([moment.signals.get(name, 0.0) for moment in moments])

    run.inputs.update({name: column(name) for name in (*targets, RESET, RUN_IN)})
    for name in map(infusion_of, targets):
        occasions = np.split(changes := column(name), np.flatnonzero(column(RESET)))
        flows = np.concatenate([np.cumsum(own) for own in occasions])
        run.inputs[name] = np.where(flows > 1e-9 * changes.max(), flows, 0.0)
    return run
