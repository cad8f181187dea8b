"""Whether the fitted path keeps to what was assumed in reading the problem."""

from collections.abc import Iterator

import numpy as np

from nsbl.analysis.checks.finding import Finding
from nsbl.analysis.fitted_model import FittedModel
from nsbl.arrays import Floats
from nsbl.data.dosing.subjects import RUN_IN_DOSES
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Lookup
from nsbl.equations.model import RUN_IN
from nsbl.likelihood.schedule import Schedule

_BEYOND = 0.02  # of a table's range: a path that ends at its edge strays so far by noise
_STILL_RISING = 0.1  # over the later half of the doses, which leaves about a percent to go


def beyond_tables(fitted: FittedModel, schedule: Schedule, states: Floats) -> Iterator[Finding]:
    """Warn of each table that this path leaves."""
    model, dynamics = fitted.setup.model, fitted.setup.dynamics
    parts = [equation.residual for equation in (*model.equations, *model.constraints)]
    nodes = (n for part in (*parts, *(c.value for c in model.channels)) for n in tree.walk(part))
    calls = [node for node in dict.fromkeys(nodes) if isinstance(node, Lookup)]
    if not calls:
        return
    at = (fitted.estimate, schedule.times, states, schedule.signals_for(dynamics, fitted.estimate))
    values = dynamics.evaluate([dynamics.trace(call.arguments[0]) for call in calls], *at)
    found = {}
    for call, own in zip(calls, values.T, strict=True):
        first, last = call.table.x[0], call.table.x[-1]
        excess = np.nan_to_num(np.fmax(first - own, own - last))
        if excess.max() > _BEYOND * (last - first):
            found[call.function] = Finding(
                "table-exceeded",
                f"The table {call.function} runs from {first:g} to {last:g}, but is read at "
                f"{own[excess.argmax()]:.4g}. Beyond its ends it was taken as level.",
                "Add points, if it is not.",
            )
    yield from found.values()


def check_run_in(fitted: FittedModel) -> Iterator[Finding]:
    """Warn if the doses that stand for SS = 1 were too few to reach the steady state."""
    model, schedule = fitted.setup.model, fitted.filter.schedule
    marks = schedule.signals[:, [name == RUN_IN for name in model.signals]].sum(axis=1)
    if not marks.any():
        return
    dynamics = fitted.setup.dynamics
    at = (fitted.estimate, schedule.times, fitted.path.mean, schedule.signals)
    readings = dynamics.evaluate(dynamics.readings, *at)
    halfway, steady = (readings[marks == mark] for mark in (1, 2))
    if np.any(
        np.abs(steady - halfway)
        > _STILL_RISING * np.abs(steady) + 1e-3 * np.abs(readings).max(axis=0)
    ):
        yield Finding(
            "steady-state-unreached",
            f"SS = 1 was taken as {RUN_IN_DOSES} earlier doses, after which the fitted model is "
            "still more than a percent from its steady state.",
            "Write the real earlier doses instead, with ADDL and II.",
        )
