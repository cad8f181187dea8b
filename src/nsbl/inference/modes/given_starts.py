"""Following the starts that the user gave, and deciding when to leave them."""

from dataclasses import replace

import numpy as np

from nsbl.arrays import Flags, Floats
from nsbl.equations.model import Model
from nsbl.inference.modes.climb import ROUGH, refit
from nsbl.inference.modes.posterior import Posterior
from nsbl.likelihood.filter import Filter

STRAYED = 0.25  # of a start: a value that was read off a plot is not so far out
_CLEAR_GAIN = 0.05  # in log density for each reading: the errors are then 5% smaller


def is_given(model: Model, size: int) -> Flags:
    """Which of so many parameters have a start of the user's, and are not in question."""
    stated = [p.start is not None and not p.is_questionable for p in model.stated]
    return np.pad(np.array(stated, dtype=bool), (0, size - len(stated)))


def settled_about(posterior: Posterior, vector: Floats) -> Floats:
    """Fit the rest to the given starts, then free those. The questionable terms stay as they are.

    A frequency's start is lost in one step while its gain is still zero, or its damping near one.
    """
    space = posterior.space
    is_sure = space.active & ~np.array([p.is_questionable for p in space.parameters])
    for active in (is_sure & ~is_given(posterior.filter.dynamics.model, len(vector)), is_sure):
        stage = replace(posterior, space=space.only(active, vector))
        for mode in refit(stage, vector[None], ROUGH):
            vector = stage.space.vectors(mode.point)
    return vector


def stands_against(filter: Filter, own: Floats, rival: Floats, gain: float) -> bool:
    """Whether the mode that the starts led to is kept, though another that misfits too is higher.

    A model with too few parts can fit many choices of them, about as badly. Which is highest among
    those found is the seed's doing, and the starts say which the user meant.
    """
    has_left = (np.abs(rival - own) > STRAYED * np.abs(own))[
        is_given(filter.dynamics.model, len(own))
    ]
    return bool(has_left.any()) and gain < _CLEAR_GAIN * filter.schedule.observations
