"""Reading a record that a fitted model is to predict."""

import contextlib
from collections.abc import Mapping
from typing import Any

from nsbl.analysis.fitted_model import FittedModel
from nsbl.data.reading import open_table, records_of
from nsbl.data.record import Record
from nsbl.data.reshaping import stacked
from nsbl.data.rows import Series
from nsbl.data.settings import FILES, DataSettings
from nsbl.errors import InputError, listing, suggest
from nsbl.problem.files import on_other_tables
from nsbl.problem.schema import checked
from nsbl.problem.setup import FitSetup
from nsbl.problem.specification import Specification

# These describe the fitted file, not the rig. A new file that explains itself does without them.
_LAYOUT = ("columns", "header", "skip", "decimal", "delimiter")


def read_new(
    fitted: FittedModel, data: Any, data_keys: Mapping[str, Any]
) -> tuple[FittedModel, list[Record], list[str]]:
    """Read the records to predict, which are the fit's own if `data` is None.

    Returns the model as it applies to them, the records, and notes.
    """
    specification = fitted.setup.specification
    if data is not None and not specification.imported:
        return fitted, *_from_table(specification, data, data_keys)
    for key in (key for key, value in data_keys.items() if value):
        source = (
            "the fitted records are taken whole" if data is None else "PEtab has its own tables"
        )
        raise InputError(key, f"this applies to a table of data, and {source}", "Leave it out.")
    if data is None:
        return fitted, fitted.setup.records, ["These are the records that the model was fitted to."]
    setup = FitSetup(on_other_tables(specification, data))
    known = specification.model.parameter_names
    if lacking := [name for name in setup.model.parameter_names if name not in known]:
        remedy = "Give each a nominalValue and estimate 0, or fit these tables too."
        raise InputError(str(data), f"the fit has no value for {listing(lacking)}", remedy)
    columns = [known.index(name) for name in setup.model.parameter_names]
    values = (fitted.estimate[columns], fitted.ensemble[:, columns])
    return FittedModel(setup, setup.filter.starts, fitted.scheme, *values), setup.records, []


def _from_table(
    specification: Specification, data: Any, data_keys: Mapping[str, Any]
) -> tuple[list[Record], list[str]]:
    """Read records and notes from a table, by the fit's [data] settings and the caller's."""
    keys = specification.data[0].model_dump(exclude={*FILES, "rows"}, exclude_defaults=True)
    if "time" in data_keys or "rate" in data_keys:
        keys = {key: value for key, value in keys.items() if key not in ("time", "rate")}
    given = {**data_keys, "file": data, "constants": _constants(specification, data_keys)}

    def read(inherited: Mapping[str, Any], is_strict: bool) -> tuple[list[Record], list[str]]:
        settings = checked(DataSettings, {**inherited, **given}, "predict")
        table, model = open_table(settings), specification.model
        table, settings = stacked(
            table, settings, model, [s.column for s in specification.inputs.values()]
        )
        if specification.data[0].input_file is not None and settings.input_file is None:
            for column in (s.column for s in specification.inputs.values()):
                if not table.has(column):
                    remedy = "Give the file of its inputs with --inputs, or input_file= in Python."
                    raise InputError(table.source, f"there is no column {column}", remedy)
        if "group" not in given and not table.has(settings.group or ""):
            settings = settings.model_copy(update={"group": None})
        if "channel" not in given and not table.has(settings.channel or ""):
            settings = settings.model_copy(update={"channel": None, "value": None})
        series = Series(table, settings, slice(0, len(table)))
        notes = [
            f"{table.source} has no column {channel.column}, so it is predicted but neither used "
            f"nor scored. {suggest(channel.column, table.names)}".strip()
            for channel in model.channels
            if not (settings.format or series.has(channel.column))
        ]
        notes += table.notes[-1:] if "runs" in inherited else []  # which says what the runs are
        records = records_of(table, settings, model, specification.inputs, is_strict)
        if specification.dynamics.is_timed and (settings.rate or table.has_stamps):
            notes.append(
                f"The model depends on t, which counts from the first row of {table.source}. If "
                "that file goes on from the fitted one, give both a time column of plain numbers."
            )
        return records, [*notes, *(note.fault for note in records[0].notes)]

    if any(key in keys for key in _LAYOUT):
        with contextlib.suppress(InputError):
            return read({k: v for k, v in keys.items() if k not in _LAYOUT}, is_strict=True)
    return read(keys, is_strict=False)


def _constants(specification: Specification, data_keys: Mapping[str, Any]) -> dict[str, float]:
    """The new record's constants: those given, and the fit's where all its records agree."""
    first = specification.data[0].constants
    given = checked(
        DataSettings, {"constants": data_keys.get("constants", {})}, "predict"
    ).constants
    for name in set(given) - set(first):
        remedy = suggest(name, first) + "Only names under constants in [data] can be set here."
        raise InputError("constants", f"the model has no constant {name}", remedy)
    for name in set(first) - set(given):
        if any(section.constants[name] != first[name] for section in specification.data):
            remedy = f"Give this record's, as in --set {name}={first[name]:g}."
            raise InputError("constants", f"{name} differs between the fitted records", remedy)
    return first | given
