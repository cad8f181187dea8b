"""The settings at which a fitted model's dynamics are wanted, beside those that were measured."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from nsbl.analysis.fitted_model import FittedModel
from nsbl.analysis.settings import Range
from nsbl.arrays import Floats
from nsbl.equations.language import expression as tree
from nsbl.errors import InputError
from nsbl.likelihood.compiler.graph import Value
from nsbl.likelihood.dynamics import Dynamics

_PATH_ROWS = 2000  # of the smoothed states: enough for their ranges, and for starts along them


@dataclass(frozen=True)
class Conditions:
    """The parameters and steady signals that are asked about, and the scales of the record."""

    dynamics: Dynamics  # as written, with any known parameter that is set or varied made unknown
    values: Floats  # (1 + draws, parameters + signals), the estimate first
    settings: dict[str, float]  # of the signals, and of the parameters that were set
    measured: dict[str, Range]  # what the records cover, of all that can be set
    path: Floats  # some of the recorded states
    centre: Floats
    scale: Floats  # half of each state's measured range
    rate: float  # typical of the record, in radians a unit of model time
    time: float  # at which the record starts
    duration: float
    time_scale: float
    notes: list[str]

    def along(self, output: Value, states: Floats) -> Floats:
        """An expression's value at each of these states, under the estimate."""
        parameters, signals = np.split(self.values[0], [len(self.dynamics.parameters)])
        time = np.array(self.time)
        return self.dynamics.evaluate([output], parameters, time, states, signals)[:, 0]

    def covers(self, changes: Mapping[str, float]) -> bool:
        """Whether the records cover every setting, after these changes."""
        return all(
            low - (slack := 1e-9 * max(abs(low), abs(high))) <= value <= high + slack
            for name, value in (self.settings | dict(changes)).items()
            for low, high in [self.measured[name]]
        )


def settable(fitted: FittedModel) -> list[str]:
    """The names that may be set or varied."""
    model = fitted.written.typical
    signals = [
        name for name in model.signals if not name.endswith("'") and name not in model.impulses
    ]
    used = tree.names(*(equation.residual for equation in (*model.equations, *model.constraints)))
    return [*signals, *model.known, *(name for name in model.parameter_names if name in used)]


def conditions_of(
    fitted: FittedModel, given: Mapping[str, float], varied: Mapping[str, Range]
) -> Conditions:
    """The fit's own conditions, with the user's settings in place of some."""
    written, records = fitted.written.typical, fitted.setup.records
    dynamics = _with_unknown(fitted, {*given, *varied} & set(written.known))
    model, vectors = dynamics.model, np.vstack([fitted.estimate, fitted.ensemble])
    columns = dict(zip(written.parameter_names, vectors.T, strict=False))
    columns |= {name: np.full(len(vectors), value) for name, value in written.known.items()}
    measured = {name: (float(c.min()), float(c.max())) for name, c in columns.items()}
    settings, notes = {name: float(columns[name][0]) for name in varied if name in columns}, []
    for index, name in enumerate(written.signals):
        logged = np.concatenate([record.signals[:, index, 0] for record in records])
        if not name.endswith("'"):
            is_input = name in fitted.setup.specification.inputs
            measured[name] = (float(logged.min()), float(logged.max()))
            settings[name] = float(logged.mean() if is_input and np.ptp(logged) else logged[0])
            if name in written.impulses:
                settings.pop(name)
            elif np.ptp(logged) and name not in (*given, *varied):
                source = "its mean" if is_input else "as in the first record"
                notes.append(f"{name} is held at {settings[name]:.4g}, {source}.")
    if fitted.written.each:
        notes.append("This is for a record at the centre of the population.")
    settings |= {name: float(np.clip(settings[name], *span)) for name, span in varied.items()}
    settings |= given
    for name, value in settings.items():
        # Off its branches, a varied parameter keeps its draws, with which the others' go together.
        if name in given or name not in columns or value != columns[name][0]:
            columns[name] = np.full(len(vectors), value)
    names = (*model.parameter_names, *model.signals)
    values = np.column_stack([columns.get(name, np.zeros(len(vectors))) for name in names])
    path = fitted.path.mean[:, : len(written.states)]
    low, high = path.min(axis=0), path.max(axis=0)
    scale = np.maximum((high - low) / 2, 1e-3 * np.abs(high))
    path = path[:: -(-len(path) // _PATH_ROWS)]
    if len({record.time_scale for record in records}) > 1:
        notes.append("Times are in the first record's time_scale.")
    return Conditions(
        dynamics,
        _without_time(dynamics, values, path, fitted.filter.schedule.times),
        settings,
        measured,
        path,
        (low + high) / 2,
        np.where(scale > 0, scale, 1.0),
        fitted.setup.scales.frequency,
        float(records[0].times[0]),
        max(float(np.ptp(record.times)) for record in records),
        records[0].time_scale,
        notes,
    )


def _with_unknown(fitted: FittedModel, names: Collection[str]) -> Dynamics:
    """The equations built again, with these known constants as parameters that can be varied."""
    specification = fitted.setup.specification
    if not names:
        return Dynamics(specification.model.typical)
    declared = dict(specification.document["parameters"]) | dict.fromkeys(names, "free")
    dynamics = Dynamics(specification.with_sections({"parameters": declared}).model.typical)
    if set(dynamics.model.parameter_names) != {*specification.model.parameter_names, *names}:
        fault = "the model's candidate terms depend on that number"
        raise InputError(", ".join(names), fault, "Make it a constant under [data], and fit again.")
    return dynamics


def _without_time(dynamics: Dynamics, values: Floats, path: Floats, times: Floats) -> Floats:
    """The rows of `values` under which time drops out, as when its terms were pruned."""
    if not dynamics.is_timed:
        return values
    parameters, signals = np.split(values[:, None], [len(dynamics.parameters)], axis=-1)
    some = np.linspace(times.min(), times.max(), len(path))
    now, then = (
        dynamics.evaluate(dynamics.drift, parameters, t, path, signals) for t in (some, some[0])
    )
    is_same = np.isclose(now, then, rtol=1e-12, atol=0, equal_nan=True)
    is_timeless = np.asarray(is_same.all(axis=(1, 2)))
    if not is_timeless[0]:
        fault = "the equations depend on t, so they have no equilibria or cycles of their own"
        remedy = "Give the drive as a column under [inputs], fit again, and shake it with --force."
        raise InputError("dynamics", fault, remedy)
    return np.asarray(values[is_timeless])
