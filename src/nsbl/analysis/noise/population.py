"""The population from which many records' initial states were drawn.

Under a wide prior for each, a model that forgets its start sooner explains every record more
cheaply. That bias is the same in each record, so it does not shrink as they are added.

A normal population removes it from a linear model, whatever the starts' true distribution. A
nonlinear model can bend itself until they look normal, so it gets a mixture if they are not.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from nsbl.analysis.checks.finding import Finding
from nsbl.analysis.noise.bench import Bench
from nsbl.analysis.noise.trials import Trial
from nsbl.arrays import Floats, Integers
from nsbl.equations.disturbances import Disturbance, Unknown
from nsbl.inference.mixtures.estimation import em_by_bic
from nsbl.inference.mixtures.gaussian import Mixture, invert
from nsbl.inference.modes.climb import walled
from nsbl.likelihood.filter import Starts
from nsbl.likelihood.smoother import Path, smooth

LEAST_RECORDS = 10
_MOST_CORRELATED = 5  # states; beyond, their correlations are too many to estimate
_VAGUE = 10.0  # spreads of the starts, on either side
_MATTERS = 0.25  # sds by which an estimate moves
_BENT = 1.0  # likewise, between a normal population and a mixture
_LEAST_VARIANCE = 0.1  # of a cluster of starts, in doubt^2; the record cannot show a smaller one
_LEAST_WIDENING = 1.25
_MOST_ROUNDS, _SETTLED = 12, 0.05  # sds; the mixture is fitted to the last round's starts


@dataclass(frozen=True)
class Population:
    bench: Bench
    trial: Trial
    widening: float = 1.0  # of the intervals, for a mixture that was taken as known

    def notices(self) -> list[Finding]:
        fault = (
            "The runs start in clusters, whose places were learned from the same readings. So the "
            f"intervals were widened {self.widening:.2g} times."
        )
        remedy = "Longer runs, or starts that are spread more evenly, give narrower ones."
        return [Finding("intervals-widened", fault, remedy)] * (self.widening > 1)


def with_population(bench: Bench, trial: Trial) -> Population:
    """Unchanged if the records are few, or each fixes its own start so well that nothing moves."""
    model, schedule, unchanged = trial.setup.model, trial.filter.schedule, Population(bench, trial)
    states = [state for state in model.own_states if state not in model.initial]
    if len(schedule.records) < LEAST_RECORDS or not states:
        return unchanged
    columns = np.array([model.states.index(state) for state in states])
    starts, doubt = _starts(trial, trial.path, columns)
    if not (np.isfinite(starts).all() and np.all(doubt > 0) and np.ptp(starts, axis=0).all()):
        return unchanged
    normal = bench.changed(trial, _normal(states, starts, doubt))
    found = Population(bench, normal) if normal else None
    if not trial.filter.dynamics.is_linear and len(em_by_bic(starts).means) > 1:
        mixed = _under_mixture(bench, trial, columns)
        if mixed and (normal is None or _moves(normal, mixed.trial, _BENT)):
            found = mixed
    if found is None or found.trial.has_correlated_errors > trial.has_correlated_errors:
        return unchanged
    return found if _moves(found.trial, trial, _MATTERS) else unchanged


def _starts(trial: Trial, path: Path, columns: Integers) -> tuple[Floats, Floats]:
    """Each record's own estimate of its start, and the usual sd of those."""
    at_starts = trial.filter.schedule.bounds[:-1, None]
    return path.mean[at_starts, columns], np.median(path.sd[at_starts, columns], axis=0)


def _normal(states: list[str], starts: Floats, doubt: Floats) -> Disturbance:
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
    return Disturbance("population", "", unknowns, {"states": states})


def _under_mixture(bench: Bench, trial: Trial, columns: Integers) -> Population | None:
    last = trial
    for _ in range(_MOST_ROUNDS):
        path = trial.path if last is trial else smooth(trial.filter, last.vector)
        starts, doubt = _starts(trial, path, columns)
        if not np.isfinite(starts).all():
            return None
        mean, sd = bench.starts.mean.copy(), bench.starts.sd.copy()
        mean[:, columns], sd[:, columns] = _local_priors(em_by_bic(starts), starts, doubt)
        bench = replace(bench, starts=Starts(mean, sd, is_population=True))
        if (found := bench.changed(last)) is None:
            return None
        before, last = last, found
        if not _moves(last, before, _SETTLED):
            break
    # The mixture is held fixed, so it may remove a bias but must not add precision.
    space, mode = last.posterior.space, last.mode
    alone = walled(space, trial.posterior.expand(mode.point, mode.steps))[1]
    gain = np.sqrt(np.linalg.eigvals(invert(alone) @ walled(space, mode)[1]).real.max())
    return Population(bench, last, float(gain) if gain > _LEAST_WIDENING else 1.0)


def _moves(found: Trial, trial: Trial, sds: float) -> bool:
    """In the sds of `found`."""
    (now, sd), (before, _) = found.answer, trial.answer
    return bool(np.any(np.abs(now - before) > sds * sd))


def _local_priors(mixture: Mixture, starts: Floats, doubt: Floats) -> tuple[Floats, Floats]:
    """For each record, the normal prior that moves its start as the mixture would.

    By Tweedie's formula, that move is doubt^2 times the slope of the estimates' log density.
    """
    lacking = np.maximum(doubt**2 - np.diagonal(mixture.covariances, axis1=1, axis2=2), 0)
    covariances = mixture.covariances + lacking[:, :, None] * np.eye(len(doubt))
    precisions, offsets = invert(covariances), mixture.means - starts[:, None]
    pulls = np.einsum("kij,nkj->nki", precisions, offsets)
    heights = mixture.log_weights - 0.5 * np.linalg.slogdet(covariances)[1]
    shares = softmax(heights - 0.5 * np.sum(pulls * offsets, axis=2), axis=1)
    slopes = np.einsum("nk,nki->ni", shares, pulls)
    spread = 1 / (shares @ np.diagonal(precisions, axis1=1, axis2=2))
    variance = np.maximum(spread - doubt**2, _LEAST_VARIANCE * doubt**2)
    return starts + (variance + doubt**2) * slopes, np.sqrt(variance)
