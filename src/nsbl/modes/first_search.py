"""The loosened search, repeated with shorter steps until the filter is stable."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nsbl import limits
from nsbl.arrays import Floats
from nsbl.errors import FitError
from nsbl.execution.engine import Engine
from nsbl.model.priors import Parameter
from nsbl.modes.slack import Loosened
from nsbl.modes.step_length import stable_substeps, substeps_for_signal
from nsbl.problem.study import Study
from nsbl.records.record import Record
from nsbl.sampling.convergence import Report


def first_search(
    study: Study,
    records: Sequence[Record],
    parameters: Sequence[Parameter],
    substeps: int | None,
    shortening: int,
    engine: Engine,
    rng: np.random.Generator,
    report: Report,
) -> tuple[Floats, int]:
    """The modes, and the substeps with which they were found."""
    filter = study.filter_on(records)
    steps = first = substeps or shortening * substeps_for_signal(filter, study.scales)
    is_fixed = bool(substeps) or study.model.is_static
    while True:
        filter = replace(filter, substeps=steps)
        loosened = Loosened(filter, parameters, study.scales, engine)
        if len(vectors := loosened.search(rng, report)):
            if not is_fixed:
                steps = min(stable_substeps(filter, vector) for vector in vectors)
            if steps == filter.substeps:
                return vectors, steps
        elif loosened.has_followed and (is_fixed or steps > first):
            raise FitError(
                "The model can follow the data only with more process noise than it has. Add "
                "some to each equation (+ sigma*xi), offer the terms it lacks, or give starts."
            )
        else:
            steps *= 4
        if is_fixed or steps > limits.SUBSTEPS:
            break
    if study.model.is_static:
        raise FitError(
            "The model has no finite value at any point tried. Look for a division by zero or the "
            'log or root of a negative number, or give starts: { prior = "free", start = 2.5 }.'
        )
    raise FitError(
        f"The filter diverged or was unstable from every start, with up to {filter.substeps} steps "
        "between samples. The model may be too stiff: replace its fastest state by its "
        "equilibrium, or raise substeps if it is set under [fit]. Otherwise check the units of "
        "time and the known values, give [initial] for hidden states, or add process noise "
        "(+ sigma*xi)."
    )
