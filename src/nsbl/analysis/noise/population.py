"""The population from which many records' initial states were drawn.

Under a wide prior for each, a model that forgets its start sooner explains every record more
cheaply. That bias is the same in each record, so it does not shrink as they are added.
"""

import numpy as np

from nsbl.analysis.noise.bench import Bench
from nsbl.analysis.noise.trials import Trial
from nsbl.equations.disturbances import Disturbance, Unknown

LEAST_RECORDS = 10
_MOST_CORRELATED = 5  # states; beyond, their correlations are too many to estimate
_VAGUE = 10.0  # spreads of the starts, on either side
_MATTERS = 0.25  # sds by which an estimate moves


def with_population(bench: Bench, trial: Trial) -> Trial:
    """Unchanged if the records are few, or each fixes its own start so well that nothing moves."""
    model, schedule = trial.setup.model, trial.filter.schedule
    states = [state for state in model.own_states if state not in model.initial]
    if len(schedule.records) < LEAST_RECORDS or not states:
        return trial
    at_starts = schedule.bounds[:-1, None], np.array([model.states.index(s) for s in states])
    starts, doubt = trial.path.mean[at_starts], np.median(trial.path.sd[at_starts], axis=0)
    if not (np.isfinite(starts).all() and np.all(doubt > 0)):
        return trial
    spreads = np.hypot(starts.std(axis=0), doubt)
    covariance = np.atleast_2d(np.cov(starts.T)) + np.diag(0.01 * doubt**2 + 1e-9 * spreads**2)
    root, unknowns = np.linalg.cholesky(covariance), {}
    for row, (state, centre) in enumerate(zip(states, starts.mean(axis=0), strict=True)):
        reach = _VAGUE * spreads[row]
        unknowns[f"centre {state}"] = Unknown(centre, centre - reach, centre + reach, None)
        unknowns[f"root {state} {state}"] = Unknown(root[row, row], spread=1.0)
        for column in range(row if len(states) <= _MOST_CORRELATED else 0):
            unknowns[f"root {state} {states[column]}"] = Unknown(
                root[row, column], -reach, reach, None
            )
    found = bench.changed(trial, Disturbance("population", "", unknowns, {"states": states}))
    if found is None or found.has_correlated_errors > trial.has_correlated_errors:
        return trial
    (now, sd), (before, _) = found.answer, trial.answer
    return found if np.any(np.abs(now - before) > _MATTERS * sd) else trial
