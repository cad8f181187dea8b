"""Guessing what each column of a table is: the time, a run's name, an input or a reading."""

import re
from dataclasses import dataclass, field

import numpy as np

from nsbl.arrays import Floats
from nsbl.data.formats import Table
from nsbl.data.reshaping import header_time
from nsbl.errors import InputError, listing
from nsbl.problem.drafting.causes import drivers_among

_GROUP = re.compile(
    r"(id|run|subject|trial|group|batch|series|"
    r"experiment|specimen|sample|patient|well|rep(licate)?)([ _]?(id|no\.?|number))?",
    re.IGNORECASE,
)
_INPUT = re.compile(
    r"\b(u\d*|in|inputs?|force|torque|driv(e|ing)|control|cmd|command|set ?point|dose|heater|power|"
    r"duty|pwm|throttle|inflow|feed|supply|excitation|stimulus|ambient|outdoor|rain(fall)?|pump|valve)\b",
    re.IGNORECASE,
)
_OUTPUT = re.compile(r"\b(y\d*|out|outputs?|response|target)\b", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?", re.IGNORECASE)
_STEPPED = 0.5  # the share of its rows in which a signal that steps stays as it was
_SMOOTH = 0.8  # a column's correlation with itself a row later, if the rows are in order of time
_CLEANER = 30.0  # times less noisy than another: it was set, and not measured


@dataclass
class Roles:
    time: str | None = None
    group: str | None = None
    runs: str | None = None
    is_static: bool = False
    inputs: dict[str, str] = field(default_factory=dict)  # each column's hold
    readings: dict[str, Floats] = field(default_factory=dict)
    guesses: list[str] = field(default_factory=list)  # in words


def roles_of(table: Table, has_input_file: bool) -> Roles:
    if _has_times_in_its_header(table):
        names = [name for name in table.names if not np.isnan(header_time(name))]
        readings = {"y": np.array([table.numbers(name, slice(0, 1))[0] for name in names])}
        return Roles(
            runs="rows",
            readings=readings,
            guesses=["Each row is a run, with the times in the header."],
        )
    roles, columns = Roles(), numeric_columns(table)
    roles.group = next(
        (n for n in table.names if _GROUP.fullmatch(n.strip()) and _has_runs(table, n)), None
    )
    roles.time = table.time_column or next(
        (n for n in list(columns)[:2] if n != roles.group and _is_a_clock(columns[n], roles.group)),
        None,
    )
    if roles.time and not roles.group and (np.diff(table.times(roles.time)) < 0).any():
        roles.group = next(
            (n for n in table.names if n != roles.time and _has_runs(table, n)), None
        )
    columns = {n: x for n, x in columns.items() if n not in (roles.time, roles.group)}
    columns = {n: x for n, x in columns.items() if not (roles.time and (np.diff(x) == 1).all())}
    if unused := [n for n in table.names if n not in (*columns, roles.time, roles.group)]:
        roles.guesses.append(f"Left out, as text, row numbers or constants: {listing(unused)}.")
    if not columns:
        raise InputError(table.source, "no column holds readings that change", "Check the file.")
    if roles.group:
        roles.guesses.append(f"{roles.group} tells the runs apart.")
    is_ordered = any(_likeness(x) > max(0.5, 4 / len(x) ** 0.5) for x in columns.values())
    roles.is_static = not (roles.time or is_ordered or len(columns) == 1)
    if roles.is_static:
        reading = next(
            (name for name in columns if _OUTPUT.search(_words(name))), list(columns)[-1]
        )
        roles.readings = {reading: columns.pop(reading)}
        roles.inputs = dict.fromkeys(columns, "")
        roles.guesses.append(
            f"No column is a time, so this is a regression of {reading} on the rest."
        )
        return roles
    roles.guesses.append(
        f"{roles.time} is the time."
        if roles.time
        else "No column is a time, so the rows count as one unit apart."
    )
    _share_out(roles, columns, has_input_file)
    return roles


def _share_out(roles: Roles, columns: dict[str, Floats], has_input_file: bool) -> None:
    """Into inputs and readings, of which there is at least one."""
    noises = {name: _noise(values) for name, values in columns.items()}
    reasons = {}
    for name, values in columns.items() if not has_input_file else ():
        if np.isnan(values).any() or _OUTPUT.search(_words(name)):
            continue
        if _INPUT.search(_words(name)):
            reasons[name] = "by its name"
        elif (
            is_stepped(values)
            and len(np.unique(values)) < len(values) / 10
            and not all(map(is_stepped, columns.values()))
        ):
            reasons[name] = "since it moves in steps"
        elif noises[name] * _CLEANER < max(noises.values()):
            reasons[name] = "since it has next to no noise"
    if not (reasons or has_input_file):
        reasons = dict.fromkeys(
            drivers_among(columns), "since it leads the others and follows none"
        )
    if len(reasons) == len(columns):
        del reasons[max(noises, key=noises.__getitem__)]
    roles.inputs = {name: hold_of(columns[name]) for name in reasons}
    roles.guesses += [f"{name} is an input, {reason}." for name, reason in reasons.items()]
    roles.readings = {name: values for name, values in columns.items() if name not in reasons}
    stems = {re.sub(r"\W*\d+\W*$", "", name) for name in roles.readings}
    if (
        len(roles.readings) > 2
        and len(stems) == 1
        and not roles.group
        and _GROUP.fullmatch(stems.pop().strip("_ "))
    ):
        roles.guesses.append(f"{listing(roles.readings, 4)} are runs of one quantity.")
        roles.runs, roles.readings = "columns", {"y": next(iter(roles.readings.values()))}
    else:
        roles.guesses.append(f"Readings: {listing(roles.readings)}.")


def numeric_columns(table: Table) -> dict[str, Floats]:
    """Those that change."""
    columns = {}
    for name in table.names:
        try:
            values = table.numbers(name)
        except InputError:
            if np.mean([bool(_NUMBER.fullmatch(cell)) for cell in table.labels(name)]) > 0.5:
                raise  # numbers with a bad cell, which is not to be left out in silence
            continue
        if len(np.unique(values[~np.isnan(values)])) > 1:
            columns[name] = values
    return columns


def hold_of(values: Floats) -> str:
    return "zero" if is_stepped(values) or _likeness(values) < _SMOOTH / 2 else "cubic"


def is_stepped(values: Floats) -> bool:
    return bool(np.mean(np.diff(values) == 0) > _STEPPED)


def _words(name: str) -> str:
    return re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", name)


def _has_times_in_its_header(table: Table) -> bool:
    """Whether its headings, after the first, are rising numbers such as 0.5 or t=10."""
    names = table.names[1:]
    times = np.array([header_time(name) for name in names])
    is_time = all(
        re.fullmatch(r"(t|time|day|week|hour)?[ _=]*[-\d.,eE+]+ ?(s|ms|min|h|d)?", n, re.IGNORECASE)
        for n in names
    )
    return len(names) > 4 and is_time and bool((np.diff(times) > 0).all()) and not table.time_column


def _has_runs(table: Table, name: str) -> bool:
    """Whether its cells come in a few blocks, each with a value of its own."""
    labels = np.array(table.labels(name))
    blocks = 1 + int(np.sum(labels[1:] != labels[:-1]))
    return 1 < blocks == len(set(labels)) <= len(labels) / 3


def _is_a_clock(values: Floats, group: str | None) -> bool:
    """Whether it rises evenly, or at least always, but where a run begins."""
    steps = np.diff(values)
    return bool(np.mean(steps > 0) >= (0.6 if group else 1.0))


def _likeness(values: Floats) -> float:
    values = values[~np.isnan(values)]
    values = values - values.mean()
    return float(values[1:] @ values[:-1] / (values @ values))


def _noise(values: Floats) -> float:
    """From the fourth differences, as a share of its sd."""
    values = values[~np.isnan(values)]
    return float(np.median(np.abs(np.diff(values, 4))) / values.std()) if len(values) > 8 else 1.0
