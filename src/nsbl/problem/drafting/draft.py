"""Writing a commented problem file for a table."""

import os
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from nsbl import limits
from nsbl.data.formats import ReadOptions, Table, read_table
from nsbl.data.reshaping import SPARSE, header_time, later_by
from nsbl.equations.model import TIME, is_noise
from nsbl.errors import InputError, listing
from nsbl.problem.drafting.orders import is_first_order
from nsbl.problem.drafting.roles import Roles, hold_of, numeric_columns, roles_of
from nsbl.text import printable

_MOST_STATES = 4  # beyond which a law for each is more than one record can tell
_MODEL = '''[model]
# discover(...) stands for the terms that nsbl is to find. Write what you know beside it,
# as in -k*x + discover(x), with k = "positive" under [parameters].
# A prime is a time derivative. If the fit is poor, try one more or one fewer on the left.
equations = """
{lines}"""'''
_DOSING = """[model]
# One compartment. For a tablet, add gut' = dose - ka*gut, and feed the body with ka*gut.
equations = "body' = dose - CL/V*body"

[observe]
{reading} = "body/V"

[inputs]
dose = {{ column = {amount}, hold = "impulse" }}

[initial]
body = 0

[parameters]
# Each subject has values of its own. Put a covariate in question into a median.
CL = {{ each = "lognormal(median=CL_typical, sigma=CL_spread)" }}
V = {{ each = "lognormal(median=V_typical, sigma=V_spread)" }}
CL_typical = "positive"
V_typical = "positive"
CL_spread = "positive"
V_spread = "positive"
"""


def draft(data: Path, input_file: Path | None, folder: Path) -> tuple[str, list[str]]:
    """The text of a problem file that is to lie in this folder, and what was guessed."""
    table, keys = _opened(data)
    keys = {"file": _relative(data, folder), **keys}
    items = {name.lstrip("#@ ").upper(): name for name in table.names}
    if {"TIME", "AMT", "DV"} <= set(items):
        kinds = table.labels(items["DVID"]) if "DVID" in items else []
        reading = next((kind for kind in kinds if kind not in ("", ".", "0")), items["DV"])
        body = _DOSING.format(reading=_key(reading), amount=_value(items["AMT"]))
        return _file(
            [f"This is a dosing record, and {reading} is the concentration."],
            body,
            keys | {"format": "nonmem"},
        )
    roles = roles_of(table, has_input_file=input_file is not None)
    drivers = [table.numbers(name) for name in roles.inputs]
    if input_file:
        keys["input_file"] = _relative(input_file, folder)
        drivers = _add_inputs(roles, table, read_table(input_file))
    if (
        len(roles.readings) > _MOST_STATES
        or len(roles.readings) + len(roles.inputs) > limits.DISCOVERED_ARGUMENTS
    ):
        remedy = (
            "Save the few that matter in a file of their own; or if they are runs of one quantity, "
            "call them run 1, run 2, ..."
        )
        counts = f"{len(roles.readings)} readings and {len(roles.inputs)} inputs"
        fault = f"{counts} are too many to guess a model for"
        raise InputError(table.source, fault, remedy)
    keys |= {"time": roles.time, "group": roles.group, "runs": roles.runs}
    keys |= {} if roles.time or roles.is_static or roles.runs == "rows" else {"rate": 1}
    return _file(roles.guesses, _body(roles, table, drivers), keys)


def _opened(data: Path) -> tuple[Table, dict[str, Any]]:
    """A header of times is all numbers, and so is taken for a row unless the reader is told."""
    table = read_table(data)
    if len(table.names) > max(len(table), 4) and table.names[1].startswith("column"):
        headed = read_table(data, ReadOptions(header=True))
        if (np.diff([header_time(name) for name in headed.names[1:]]) > 0).all():
            return headed, {"header": True}
    return table, {}


def _add_inputs(roles: Roles, table: Table, source: Table) -> list[Any]:
    """Take every column of the source as an input. Returns their values at the table's rows."""
    clock = roles.time if roles.time and source.has(roles.time) else source.time_column
    skipped = {source.find(name) for name in (clock, roles.group) if name and source.has(name)}
    columns = {n: x for n, x in numeric_columns(source).items() if n not in skipped}
    if not columns:
        raise InputError(source.source, "no column holds an input that changes", "Check the file.")
    # A schedule lists only the changes.
    roles.inputs = {
        n: "zero" if SPARSE * len(x) <= len(table) + len(x) else hold_of(x)
        for n, x in columns.items()
    }
    roles.guesses.append(f"Inputs, from {source.source}: {listing(columns)}.")
    if not (clock and roles.time):
        return [np.resize(values, len(table)) for values in columns.values()]
    times, own = table.times(roles.time), source.times(clock)
    rows = np.searchsorted(own + later_by(source, clock, table, roles.time), times, "right") - 1
    return [values[np.maximum(rows, 0)] for values in columns.values()]


def _body(roles: Roles, table: Table, drivers: list[Any]) -> str:
    names = _names([*roles.readings, *roles.inputs])
    inputs, blocks = [names[column] for column in roles.inputs], []
    observe = {column: names[column] for column in roles.readings}
    if roles.is_static:
        observe = dict.fromkeys(roles.readings, f"discover({', '.join(inputs)})")
    else:
        orders = _orders(roles, table, drivers)
        states = [names[c] + "'" * k for c, order in orders.items() for k in range(order)]
        law = f"discover({', '.join([*states, *inputs][: limits.DISCOVERED_ARGUMENTS])})"
        lines = "".join(f"{names[c]}{chr(39) * order} = {law}\n" for c, order in orders.items())
        blocks.append(_MODEL.format(lines=lines))
    holds = {
        names[column]: {"column": column, "hold": hold} if hold == "zero" else column
        for column, hold in roles.inputs.items()
    }
    blocks.append(_section("observe", observe, "Each column, and what it measures."))
    blocks += [_section("inputs", holds, "What drives the model, and its column.")] * bool(holds)
    return "\n\n".join(blocks) + "\n"


def _orders(roles: Roles, table: Table, drivers: list[Any]) -> dict[str, int]:
    readings = roles.readings
    count = len(next(iter(readings.values())))
    times = table.times(roles.time) if roles.time else np.arange(float(count))
    if roles.runs == "rows":
        times = np.array([t for t in map(header_time, table.names) if not np.isnan(t)])
    columns = [*readings.values(), *drivers]
    orders = {name: 2 - is_first_order(x, columns, times) for name, x in readings.items()}
    if len(columns) + sum(orders.values()) - len(orders) > limits.DISCOVERED_ARGUMENTS:
        return dict.fromkeys(orders, 1)
    for name in (name for name, order in orders.items() if order == 2):
        roles.guesses.append(
            f"{name} gets a second derivative: the columns alone do not give its rate."
        )
    return orders


def _names(columns: Iterable[str]) -> dict[str, str]:
    """A name for each column that can stand in an equation."""
    names: dict[str, str] = {}
    for column in columns:
        bare = unicodedata.normalize("NFKC", re.sub(r"\s*(\(.*\)|\[\D*\])\s*$", "", column))
        name = re.sub(r"\W+", "_", bare).strip("_")[:24]
        name = name if re.match(r"[^\W\d]", name) else f"x{name}"
        while _is_taken(name, names.values()):
            name += "_"
        names[column] = name
    return names


def _is_taken(name: str, others: Collection[str]) -> bool:
    return name in (TIME, "pi", *others) or is_noise(name)


def _file(guesses: list[str], body: str, keys: Mapping[str, Any]) -> tuple[str, list[str]]:
    comments = "".join(f"# {printable(guess)}\n" for guess in guesses)
    data = _section("data", {key: value for key, value in keys.items() if value is not None})
    return f"# Written by nsbl new. Check these guesses:\n{comments}\n{body}\n{data}\n", guesses


def _section(name: str, entries: Mapping[str, Any], comment: str = "") -> str:
    lines = [f"{_key(key)} = {_value(value)}" for key, value in entries.items()]
    return "\n".join([f"[{name}]", *[f"# {comment}"] * bool(comment), *lines])


def _key(text: str) -> str:
    return tomli_w.dumps({text: 0}).removesuffix(" = 0\n")


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(k)} = {_value(x)}" for k, x in value.items()) + " }"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return path.absolute().as_posix()
