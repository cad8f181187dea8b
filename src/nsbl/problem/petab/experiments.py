"""PEtab's measurements as runs, and what differs between their rows as signals."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from nsbl.arrays import Floats
from nsbl.data.record import Record
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression, Name, Number
from nsbl.errors import InputError, suggest
from nsbl.problem.petab.tables import Files, Row, Value


@dataclass
class Moment:
    """One row of a record. The condition holds from it to the next."""

    time: float
    condition: Row
    readings: dict[str, Row] = field(default_factory=dict)  # by observable
    settles: bool = False  # the state then runs until it is steady
    begins: bool = False  # the condition's own species are then set, after a pre-equilibration


class Experiments:
    def __init__(self, files: Files, fresh_name: Callable[[str], str]) -> None:
        runs: dict[tuple[str, str], list[Row]] = {}
        for row in files.measurements:
            before, during = row["preequilibrationConditionId"], row["simulationConditionId"]
            _check_named(row, "observableId", list(files.observables))
            for column in ("simulationConditionId", "preequilibrationConditionId")[
                : 1 + bool(before)
            ]:
                _check_named(row, column, list(files.conditions))
            runs.setdefault((before, during), []).append(row)
        self.runs = {
            f"{during} after {before}" if before else during: _moments(
                rows, files.conditions.get(before), files.conditions[during]
            )
            for (before, during), rows in runs.items()
        }
        self.moments = list(itertools.chain(*self.runs.values()))
        self.signals: dict[str, Floats] = {}
        self._fresh_name = fresh_name

    def signal(self, name: str, values: Sequence[float]) -> Expression:
        if len(set(values)) == 1:
            return Number(float(values[0]))
        self.signals[name := self._fresh_name(name)] = np.array(values, dtype=float)
        return Name(name)

    def selected(self, name: str, choices: Sequence[Value | Expression]) -> Expression:
        """What is a number, a parameter or an expression at each moment, as one expression."""
        numbers = [choice if isinstance(choice, float) else 0.0 for choice in choices]
        terms = [self.signal(f"{name}_given", numbers)]
        for other in dict.fromkeys(c for c in choices if not isinstance(c, float)):
            label, value = (other, Name(other)) if isinstance(other, str) else ("default", other)
            is_chosen = self.signal(f"{name}_is_{label}", [choice == other for choice in choices])
            terms.append(tree.multiply(is_chosen, value))
        return tree.add(*terms)

    def overrides(self, observable: str, column: str, count: int) -> list[list[Value]]:
        """For each placeholder, its value at every moment. Between readings, the last one's."""
        table: list[list[Value] | None] = []
        for moments in self.runs.values():
            rows = [moment.readings.get(observable) for moment in moments]
            last = next(filter(None, rows), None)
            for row in rows:
                last = row or last
                table.append(last.values(column) if last else None)
                if row and count and len(row.values(column)) != count:
                    fault = (
                        f"{observable} needs {count} {column}, and has {len(row.values(column))}"
                    )
                    raise InputError(row.place, fault, "Separate them with semicolons.")
                if row and row[column] and not count:
                    fault = f"{observable} has no placeholder for these {column}"
                    raise InputError(row.place, fault, "Remove them, or add one to its formula.")
        usual = next(values for values in table if values is not None)
        return [[(values or usual)[index] for values in table] for index in range(count)]

    def records(self, observables: Sequence[str], signals: Sequence[Floats]) -> list[Record]:
        records, first = [], 0
        for name, moments in self.runs.items():
            observed = np.full((len(moments), len(observables)), np.nan)
            for values, moment in zip(observed, moments, strict=True):
                for observable, row in moment.readings.items():
                    values[observables.index(observable)] = row.number("measurement")
            cubics = np.zeros((len(moments), len(signals), 4))
            for index, values in enumerate(signals):
                cubics[:, index, 0] = values[first : first + len(moments)]
            times, first = np.array([moment.time for moment in moments]), first + len(moments)
            lead_in = 2 * moments[1].begins if moments[1:] else 0
            records.append(Record(name, times, observed, cubics, has_events=True, lead_in=lead_in))
        return records


def _check_named(row: Row, column: str, known: Sequence[str]) -> None:
    if (name := row[column]) not in known:
        remedy = f"{suggest(name, known)}Add it to its table, or correct it."
        raise InputError(row.place, f'the {column} "{name[:60]}" is not defined', remedy)


def _moments(rows: Sequence[Row], before: Row | None, during: Row) -> list[Moment]:
    moments = [Moment(0.0, during)]
    if before:
        moments[:0] = [Moment(0.0, before, settles=True), Moment(0.0, during, begins=True)]
    by_time: dict[float, list[Row]] = {}
    for row in rows:
        if row.number("time") < 0 or math.isinf(row.number("measurement")):
            fault = "the time is negative, or the measurement is infinite"
            raise InputError(row.place, fault, "Correct it. Every condition begins at time 0.")
        by_time.setdefault(row.number("time"), []).append(row)
    for time in sorted(by_time):
        first = len(moments) - (time == 0)
        moments[-1].settles |= time == math.inf  # whose readings stand at the last finite time
        shown = moments[-1].time if time == math.inf else time
        for row in by_time[time]:
            name = row["observableId"]
            if not (free := [moment for moment in moments[first:] if name not in moment.readings]):
                moments += (free := [Moment(shown, during)])
            free[0].readings[name] = row
    return moments
