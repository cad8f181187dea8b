"""From the fit in which all records share their values to the one in which each has its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nsbl.arrays import Floats
from nsbl.data.record import Record
from nsbl.inference.modes.climb import ROUGH, climb
from nsbl.inference.modes.posterior import Posterior
from nsbl.likelihood.population import PopulationFilter

_POOLED_RECORDS = 12
_STAGES = (1.0, 0.3, 0.08, 0.015, 0.0)  # of the slack: a record's own frequency is a needle without
_MOST_STEPS = 12  # after which the anchors are moved up


def some_of(records: Sequence[Record]) -> list[Record]:
    """Whole records, since a part of one would not begin as [initial] says."""
    chosen = np.linspace(0, len(records) - 1, min(len(records), _POOLED_RECORDS))
    return [records[round(index)] for index in chosen]


def with_individuals(
    posterior: Posterior, vector: Floats, slack: Floats
) -> tuple[Posterior, Floats]:
    """The pooled fit may have needed `slack`, which goes as the records find their own values."""
    space, filter = posterior.space, posterior.filter
    assert isinstance(filter, PopulationFilter)
    # At a spread of zero the likelihood is level, whatever the records say.
    is_idle = ~filter.dynamics.is_acting & (np.abs(vector) < 1e-3 * space.sizes)
    is_idle &= [parameter.is_questionable for parameter in space.parameters]
    point = np.clip(space.points(np.where(is_idle, space.sizes, vector)), space.lower, space.upper)
    for fraction in (*_STAGES[: len(_STAGES) * bool(slack.any())], 0.0, 0.0):
        filter = replace(filter, slack=fraction * slack).anchored(space.vectors(point))
        posterior = replace(posterior, likelihood=filter)
        if np.isfinite(posterior(point[None])[0]):
            point = climb(posterior, point, ROUGH, _MOST_STEPS).point
    return posterior, space.vectors(point)
