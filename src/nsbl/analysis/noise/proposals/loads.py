"""A load that steps, tried in place of a slow random force.

Given the times of its steps, the load is one more state, whose variance jumps at each. The
smoother's backward pass gives what a step would gain at every row at once, also under feedback.
"""

from dataclasses import replace

import numpy as np

from nsbl.analysis.noise.bench import Bench
from nsbl.analysis.noise.trials import Trial, step_cost
from nsbl.arrays import Floats
from nsbl.equations.disturbances import Disturbance, Unknown, numbered
from nsbl.equations.language import algebra
from nsbl.equations.model import Model
from nsbl.likelihood.smoother import hindsight

_STRIKING = 3.0  # sds; a force with no push as sudden as this has no steps
_WORTH_A_TRY = 2.5
_MOST_STEPS = 40
_ROUNDS = 4
_HOPELESS = 25.0  # in log probability, behind the force once the steps have been placed


def in_place_of(bench: Bench, trial: Trial, force: Disturbance) -> Trial | None:
    pull, information = _evidence(trial, force)
    scores = np.abs(pull) / np.sqrt(information + 1e-300)
    if not scores.max() > _STRIKING:
        return None
    others = [disturbance for disturbance in trial.disturbances if disturbance is not force]
    size = Unknown(1.4 * trial.values[force.name("size")])
    facts = {"starts_at_zero": _has_constant(trial.setup.specification.model, force.place)}
    load = numbered(Disturbance("load", force.place, {"size": size}, facts), others)

    def stepping(rows: list[int]) -> list[Disturbance]:
        schedule, steps = trial.filter.schedule, []
        for record, first in zip(schedule.records, schedule.bounds.tolist(), strict=False):
            own = sorted(row - first for row in rows if 0 <= row - first < len(record))
            times = (record.times[own] + record.times[1:][own]) / 2
            steps.append({"times": times.tolist(), "duration": float(np.ptp(record.times))})
        return [*others, replace(load, facts={**facts, "steps": steps})]

    def gains(current: Trial, rows: list[int]) -> Floats:
        """Of a further step at each row."""
        setup = bench.setup.changed(stepping(rows))
        pull, information = _evidence(Trial(setup, bench.posterior(setup), current.mode), load)
        gain = 0.5 * pull**2 / (1 + information) - 0.5 * np.log1p(information)
        gain[rows] = -np.inf
        return gain - step_cost(len(gain), len(rows) + 1)

    rows, current = _peaks(scores), trial
    for round in range(_ROUNDS):
        refitted = bench.fitted(stepping(rows), [current.values])
        if refitted is None or refitted.score < trial.score - _HOPELESS * (3 if not round else 1):
            return None
        current, before = refitted, sorted(rows)
        if round == _ROUNDS - 1:
            break
        for row in before:  # each in turn goes where it does most good, or goes
            rows.remove(row)
            if (gain := gains(current, rows)).max() > 0:
                rows.append(int(np.argmax(gain)))
        while len(rows) < _MOST_STEPS and (gain := gains(current, rows)).max() > 0:
            rows.append(int(np.argmax(gain)))
        if not rows:
            return None
        if sorted(rows) == before:
            break
    return current


def _evidence(trial: Trial, disturbance: Disturbance) -> tuple[Floats, Floats]:
    """The slope and curvature of the log-likelihood in a jump of its level just after each row."""
    state = trial.setup.model.states.index(disturbance.name("level"))
    seen = hindsight(trial.filter, trial.vector)
    after = np.roll([seen.pull[:, state], seen.information[:, state, state]], -1, axis=1)
    after[:, trial.filter.schedule.bounds[1:] - 1] = 0.0
    pull, information = np.nan_to_num(after, posinf=0, neginf=0)
    return pull, np.maximum(information, 0.0)


def _peaks(scores: Floats) -> list[int]:
    """The highest row of each stretch that stands out."""
    rows = np.flatnonzero(scores > _WORTH_A_TRY / 2)
    stretches = np.split(rows, 1 + np.flatnonzero(np.diff(rows) > 1))
    tops = [int(stretch[np.argmax(scores[stretch])]) for stretch in stretches]
    tops.sort(key=lambda row: -scores[row])
    return [row for row in tops[:_MOST_STEPS] if scores[row] > _WORTH_A_TRY]


def _has_constant(model: Model, lead: str) -> bool:
    """Then the user's constant is the load's first level, which nothing could tell apart."""
    terms = algebra.terms(model.equations[model.leads.index(lead)].residual)
    return any(
        algebra.powers(term) and not algebra.shape(term, model.parameter_names) for term in terms
    )
