"""PySINDy's STLSQ on a weak form, on the records of the dirty-records study, tuned in its favour.

As in the discovery benchmark, it gets nsbl's candidates, thresholds set from the true coefficients,
and the best setting of a grid, picked on the very records that are scored. It is tuned once for
each system, and again for each system and kind of dirt, with three records or fewer to a setting.
"""

import functools
import itertools
import json
import warnings
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import numpy as np
import sklearn

from benchmarks.dirty.records import Case, record_of, study
from benchmarks.dirty.systems import SYSTEMS
from benchmarks.dirty.trial import problem_of
from benchmarks.discovery import sindy
from benchmarks.discovery.sindy import Cell, Form, Record, Regression, Signals

OUTPUT = Path("build/dirty/sindy.json")


@functools.cache
def _candidates(name: str) -> dict[str, list[str]]:
    terms = [term for term in problem_of(Case(name, "clean", 1, 0)).parameter_names if ":" in term]
    groups = itertools.groupby(terms, lambda term: term.partition(":")[0])
    return {left: list(group) for left, group in groups}


def pose(name: str, record: Record, form: Form) -> list[Regression]:
    system = SYSTEMS[name]
    signals, regressions = Signals(system, record, form), []
    known = signals.states | (
        {"u": sindy.smoothed(record["u"], form.cutoff)} if system.drive else {}
    )
    needed = [known[v] for v, factor in (("x", "k"), ("u", "g")) if factor in system.known_truth]
    for left, terms in _candidates(name).items():
        series = [sindy.term_function(term, tuple(known))(*known.values()) for term in terms]
        columns = signals.value(np.column_stack([np.ones(system.rows) * s for s in series]))
        posed = Regression(terms, columns, signals.rate(known[left[:-1]]))
        regressions.append(
            sindy.keeping(posed, signals.value(np.column_stack(needed))) if needed else posed
        )
    return regressions


def _tuned(cases: list[Case]) -> Iterator[bool]:
    name = cases[0].system
    cell = Cell(SYSTEMS[name].truth, list(map(record_of, cases)), functools.partial(pose, name))
    setting = cell.best(sindy.stlsq_grid(cell.screened(sindy.HALF_WIDTHS, sindy.WEAK_FORMS)))
    for index in range(len(cases)):
        yield cell.score(setting, cell.posed(index, setting.form))[0]


def main() -> None:
    warnings.simplefilter("ignore")  # much of the grid prunes everything, and PySINDy says so
    sklearn.set_config(assume_finite=True, skip_parameter_validation=True)
    results = {case: asdict(case) for case in study()}
    groupings = {"by system": lambda c: c.system, "by kind": lambda c: (c.system, c.dirt)}
    for label, key in groupings.items():
        for _, group in itertools.groupby(sorted(results, key=key), key):
            cases = list(group)
            for case, is_exact in zip(cases, _tuned(cases), strict=True):
                results[case][label] = is_exact
    OUTPUT.parent.mkdir(parents=True, exist_ok=True)
    OUTPUT.write_text(json.dumps(list(results.values())))


if __name__ == "__main__":
    main()
