"""A random process that is more likely a part of the system, which the model lacks."""

from collections.abc import Iterator

import numpy as np

from nsbl.analysis.checks.finding import Finding
from nsbl.analysis.checks.shares import unit_force_share
from nsbl.analysis.noise.proposals.inputs import unexplained_response
from nsbl.analysis.noise.trials import Trial
from nsbl.data.statistics import main_frequency, rms
from nsbl.equations.disturbances import Disturbance

_MOST_SHARE, _NOTICEABLE_SHARE = 0.5, 0.05
_IN_TUNE = 0.1  # of the signal's frequency, for a tone's width and for its distance from it
_LEAST_SCORE = 4.5  # standard deviations, for the best of several lags


def check_disturbances(trial: Trial) -> Iterator[Finding]:
    processes = [d for d in trial.disturbances if d.form in ("force", "sensor")]
    model, filter = trial.setup.model, trial.filter
    for process in processes:
        level = (
            trial.values[process.name("size")]
            * trial.path.mean[:, model.states.index(process.name("level"))]
        )
        if process.form == "sensor":
            share = np.std(level) / np.nanstd(
                filter.schedule.measured[:, model.columns.index(process.place)]
            )
        else:
            share = rms(level) * unit_force_share(
                filter, trial.vector, trial.path.mean, process.place
            )
        if share > _MOST_SHARE:
            yield _finding(f"The disturbance on {process.place} is {share:.0%} of it")
            return
        if share > _NOTICEABLE_SHARE and _is_in_tune(trial, process):
            yield _finding(f"The tone on {process.place} has the frequency of the signal itself")
            return
    for name in trial.setup.specification.inputs if processes or model.slacks else ():
        if unexplained_response(trial, name) > _LEAST_SCORE:
            yield _finding(f"The disturbances move with the input {name}")
            return


def _is_in_tune(trial: Trial, process: Disturbance) -> bool:
    if process.form != "sensor" or "frequency" not in process.unknowns:
        return False
    rate, frequency = (trial.values[process.name(key)] for key in ("rate", "frequency"))
    own = main_frequency(trial.setup.used, trial.setup.model.columns.index(process.place))
    return bool(own and max(rate, abs(frequency - own)) < _IN_TUNE * own)


def _finding(symptom: str) -> Finding:
    return Finding(
        "disturbance-suspect",
        f"{symptom}, so the model probably lacks a part of the system, and the estimates may be "
        "far off.",
        "Look for a lag, a further state or a drive that is not in the equations, and give any "
        "delay a parameter with a start.",
    )


def astray() -> Finding:
    return Finding(
        "model-astray",
        "No values were found at which the equations follow the record by themselves, so a "
        "random force was added. Either the record has one, or the model lacks a part, or the "
        "search missed the solution.",
        "If there is such a force, write it as + sigma*xi. Otherwise give starts where you "
        "know a value roughly, and [initial] for hidden states; or offer more terms.",
    )
