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
from nsbl.errors import InputError
from nsbl.problem.petab.files import Files, Period, check_named
from nsbl.problem.petab.tables import Row, Value


@dataclass
class Moment:
    """One row of a record. The condition holds from it to the next."""

    time: float
    condition: Row
    readings: dict[str, Row] = field(default_factory=dict)  # by observable
    settles: bool = False  # the state then runs until it is steady
    sets: Row | None = None  # of a later period: the states that are then set


class Experiments:
    def __init__(self, files: Files, fresh_name: Callable[[str], str]) -> None:
        for row in (row for _, rows in files.experiments.values() for row in rows):
            check_named(row, "observableId", list(files.observables))
        self.runs = {name: _moments(*own) for name, own in files.experiments.items()}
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
            lead_in = 2 if moments[1:] and moments[0].settles and moments[1].sets else 0
            records.append(Record(name, times, observed, cubics, has_events=True, lead_in=lead_in))
        return records


def _moments(periods: Sequence[Period], rows: Sequence[Row]) -> list[Moment]:
    """A reading at the time at which a period begins comes after that."""
    moments: list[Moment] = []
    start = next(period.time for period in periods if math.isfinite(period.time))
    by_time: dict[float, list[Row]] = {}
    for row in rows:
        if row.number("time") < start or math.isinf(row.number("measurement")):
            fault = "the time is before the start, or the measurement is infinite"
            raise InputError(row.place, fault, f"Correct it. This experiment begins at {start:g}.")
        by_time.setdefault(row.number("time"), []).append(row)
    beginning, during = {period.time: period for period in periods}, periods[0].condition
    for time in sorted({*by_time, *beginning}):
        if period := beginning.get(time):
            if time > max(by_time):
                break
            during = period.condition
            if moments:
                moments.append(Moment(time, during, sets=period.sets))
            moments.append(Moment(max(time, start), during, settles=time == -math.inf))
        first = len(moments) - bool(period)
        moments[-1].settles |= time == math.inf  # whose readings stand at the last finite time
        shown = moments[-1].time if time == math.inf else time
        for row in by_time.get(time, ()):
            name = row["observableId"]
            if not (free := [moment for moment in moments[first:] if name not in moment.readings]):
                moments += (free := [Moment(shown, during)])
            free[0].readings[name] = row
    return moments
