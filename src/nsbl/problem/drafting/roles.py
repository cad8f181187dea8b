"""Guessing what each column of a table is: the time, a run's name, an input or a reading."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from nsbl.arrays import Floats
from nsbl.data.formats import Table
from nsbl.data.reshaping import header_time, is_text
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
_CLOCK = re.compile(
    r"\b(t|times?|date|years?|months?|weeks?|days?|hours?|hr?|min(utes)?|sec(onds)?|m?s|elapsed|age|"
    r"step|sample|index|frame|cycle|generation|column1)\b",
    re.IGNORECASE,
)
_ALIKE = 0.9  # the correlation of two runs of one quantity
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
        (n for n in columns if _CLOCK.search(_words(n)) and _rises(columns[n], roles.group)),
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
    # A table that was sorted by a setting, or lists a grid of them, is no record in time.
    moves = np.diff(next(iter(columns.values())))
    is_ordered &= bool(np.sum(moves < 0) > 0.2 * np.sum(moves > 0))
    roles.is_static = not (roles.time or is_ordered or len(columns) == 1)
    if roles.is_static:
        reading = next(
            (name for name in columns if _OUTPUT.search(_words(name))), list(columns)[-1]
        )
        roles.readings = {reading: columns.pop(reading)}
        roles.inputs = dict.fromkeys(columns, "")
        roles.guesses.append(
            f"No column is a time, so this is a regression of {reading} on the rest. "
            "If one is, call it time."
        )
        return roles
    roles.guesses.append(
        f"{roles.time} is the time."
        if roles.time
        else "No column is a time, so the rows count as one unit apart."
    )
    if not roles.group and (runs := _replicates(columns)):
        roles.runs, roles.readings = "columns", {"y": columns[runs[0]]}
        roles.inputs = {n: hold_of(x) for n, x in columns.items() if n not in runs}
        roles.guesses.append(f"{listing(runs, 4)} are runs of one quantity, y.")
        roles.guesses += [f"{name} is an input, since it is no run." for name in roles.inputs]
    else:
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
        elif noises[name] * _CLEANER < min(max(noises.values()), 1.0):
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
    roles.guesses.append(f"Readings: {listing(roles.readings)}.")


def _replicates(columns: dict[str, Floats]) -> list[str]:
    """Columns such as run 1 and run 2; or three or more such as A1, A2 and B1, that move alike."""
    stems = {n: found[1] for n in columns if (found := re.fullmatch(r"(.*?)[\W_]*\d+\W*", n))}
    if len(named := [name for name, stem in stems.items() if _GROUP.fullmatch(stem)]) > 1:
        return named
    if len(stems) < 3:
        return []
    likeness = pd.DataFrame({name: columns[name] for name in stems}).corr()
    return list(stems) if likeness.median().min() > _ALIKE else []


def numeric_columns(table: Table) -> dict[str, Floats]:
    """Those that change."""
    columns = {name: table.numbers(name) for name in table.names if not is_text(table, name)}
    return {name: x for name, x in columns.items() if len(np.unique(x[~np.isnan(x)])) > 1}


def hold_of(values: Floats) -> str:
    return "zero" if is_stepped(values) or _likeness(values) < _SMOOTH / 2 else "cubic"


def is_stepped(values: Floats) -> bool:
    return bool(np.mean(np.diff(values) == 0) > _STEPPED)


def _words(name: str) -> str:
    return re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", name)


def _has_times_in_its_header(table: Table) -> bool:
    """Whether most of its headings are times, such as 0.5 or t=10."""
    times = [time for time in map(header_time, table.names) if not np.isnan(time)]
    return len(times) > max(4, len(table.names) / 2) and not table.time_column


def _has_runs(table: Table, name: str) -> bool:
    """Whether its cells come in a few blocks, each with a value of its own."""
    labels = np.array(table.labels(name))
    blocks = 1 + int(np.sum(labels[1:] != labels[:-1]))
    return 1 < blocks == len(set(labels)) <= len(labels) / 3


def _rises(values: Floats, group: str | None) -> bool:
    """Whether it always rises, but where a run begins."""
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
