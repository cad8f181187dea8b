"""Fitting a driven model to predictions more than one sample ahead, where that predicts better.

The likelihood scores one-step predictions, which for a correct model is best. For a model that is
slightly wrong, it spends its terms on the top of the band, where an input's hold and the sensors'
own filters are least exact, at the cost of the band that the system responds in. Leaving out
observations lengthens the step. The choice is made by free runs on the fitted record itself.
"""

from dataclasses import replace

import numpy as np

from nsbl.arrays import Floats
from nsbl.diagnostics.finding import Finding
from nsbl.diagnostics.innovations import check_innovations
from nsbl.likelihood.filter import Filter
from nsbl.likelihood.schedule import Schedule
from nsbl.modes.located import Located, under_wide_priors
from nsbl.problem.study import Study

_STRIDES = (2, 4)
_WORTHWHILE = 0.75  # each doubling must cut the free run's error to this
_WARMUP_ROWS = 50
_LEAST_ROWS, _MOST_ROWS = 1000, 30_000


def lengthen_horizon(study: Study, located: Located) -> tuple[Study, Located, list[Finding]]:
    """Unchanged unless there are inputs, the errors are correlated, and `every` was left open."""
    posterior, sections = located.posterior, study.specification.data
    filter, vector = posterior.likelihood, posterior.space.vectors(located.modes[0].point)
    assert isinstance(filter, Filter)
    is_open = not any(section.every or section.lowpass for section in sections)
    is_driven = study.specification.inputs and study.model.noises
    if not (is_open and is_driven and max(map(len, study.records)) >= _LEAST_ROWS):
        return study, located, []
    if all(found.code != "innovations-correlated" for found in check_innovations(filter, vector)):
        return study, located, []

    first = error = _free_run_error(filter, vector)
    for stride in _STRIDES:
        thinner = Study(study.specification, [replace(r, stride=stride) for r in study.records])
        trial = replace(thinner.filter, starts=filter.starts, substeps=filter.substeps)
        if not thinner.filter.schedule.present.any(axis=0).all() or np.isinf(trial(vector[None])):
            break
        wide, modes = under_wide_priors(
            located.declared, posterior.space.sizes, vector[None], trial, posterior.engine
        )
        vector = wide.space.vectors(modes[0].point)
        if not (smaller := _free_run_error(filter, vector)) < _WORTHWHILE * error:
            break
        study, located, error = thinner, replace(located, posterior=wide, modes=modes), smaller
    if (stride := study.records[0].stride) == 1:
        return study, located, []
    notice = Finding(
        "record-thinned",
        f"One observation in {stride} was used. The model is not exact from one sample to the "
        f"next, and this cut the error of its free run on the record by {1 - error / first:.0%}.",
        "Set every = 1 under [data] to use them all.",
    )
    return study, located, [notice]


def _free_run_error(filter: Filter, vector: Floats) -> float:
    """The geometric mean over the channels of the root mean square error."""
    records = filter.schedule.records
    heads = [
        record.part(0, max(_MOST_ROWS // len(records), 4 * _WARMUP_ROWS)) for record in records
    ]
    blind = [replace(head, observed=head.observed.copy()) for head in heads]
    for record in blind:
        record.observed[_WARMUP_ROWS:] = np.nan
    dynamics = filter.dynamics
    truth, schedule = Schedule(dynamics.model, heads), Schedule(dynamics.model, blind)
    [states], _ = replace(filter, schedule=schedule).predictions(vector[None])
    outputs = dynamics.evaluate(dynamics.outputs, vector, truth.times, states, truth.signals)
    is_free = truth.present & ~schedule.present
    squares = np.where(is_free, outputs - truth.measured, 0.0) ** 2
    return float(np.exp(0.5 * np.log(squares.sum(axis=0) / is_free.sum(axis=0)).mean()))
