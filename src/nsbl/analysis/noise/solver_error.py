"""A record with no noise: the output of an ODE solver.

Its errors are smooth and follow the state, so no model of noise describes them, and terms as small
as they are would be found real. The record is therefore counted as a few observations a channel.
"""

import numpy as np

from nsbl.analysis.checks.finding import Finding
from nsbl.analysis.checks.innovations import is_noiseless
from nsbl.analysis.noise.bench import Bench
from nsbl.analysis.noise.trials import Trial
from nsbl.arrays import Floats
from nsbl.equations.disturbances import Disturbance, Unknown
from nsbl.text import figures

_OBSERVATIONS = 10  # then a term must stand some way above the errors to be kept
_LEAST_ROWS = 8
_FIRST_SLACK = 1e-3  # of a state's sd, over a radian
_MOST_NOISE = 5e-4  # of a channel's sd, from one reading to the next: finer than most sensors
_MOST_ERROR = 0.02  # likewise, for a prediction: a solver's default tolerance stays under it


def is_solver_output(trial: Trial) -> bool:
    setup = trial.setup
    if setup.specification.model.noises:
        return False
    if not (trial.has_correlated_errors or _is_at_floor(trial)):
        return False
    table = trial.filter.innovations(trial.vector[None])[1][0].reshape(
        -1, len(setup.model.channels)
    )
    for errors, channel in zip(table.T, setup.scales.channels, strict=True):
        errors = errors[errors != 0]
        if len(errors) < _LEAST_ROWS:
            return False
        # Differences leave little of a smooth error, and all of a sensor's noise.
        jitter = np.median(np.abs(np.diff(errors, 4))) / np.sqrt(70) / 0.6745
        if not (jitter < _MOST_NOISE * channel.sd and _usual(errors) < _MOST_ERROR * channel.sd):
            return False
    return True


def with_slack(bench: Bench, trial: Trial) -> Trial:
    """A solver's errors add up along a run, and a false term can undo their sum. With slack, only
    the error of each step is compared.
    """
    model, scales = trial.setup.model, trial.setup.scales
    if _is_at_floor(trial) or model.slacks:
        return trial
    sizes = _FIRST_SLACK * scales.spreads * np.sqrt(scales.frequency)
    added = [
        Disturbance(
            "slack", lead, {"size": Unknown(sizes[model.states.index(lead[:-1])], spread=4.0)}
        )
        for lead in model.leads
    ]
    return bench.changed(trial, *added) or trial


def _is_at_floor(trial: Trial) -> bool:
    return is_noiseless(trial.posterior.space.parameters, trial.vector)


def widening_for(trial: Trial) -> float:
    rows = trial.filter.schedule.observations / len(trial.setup.model.channels)
    return float(np.sqrt(max(rows / _OBSERVATIONS, 1.0)))


def notice(widening: float) -> Finding:
    return Finding(
        "record-noiseless",
        "The record has no noise, only errors as small and smooth as an ODE solver's. The "
        f"intervals were widened {figures(widening, 2)} times, but a tiny term that is kept, and "
        "the last digits of any, may still be the solver's.",
        "To see how nsbl does on measurements, add some noise. To find smaller terms, tighten the "
        "solver's tolerance.",
    )


def _usual(errors: Floats) -> float:
    return float(np.quantile(np.abs(errors), 0.68))
