"""Showing the best equation so far, once a fit has taken long enough to keep someone waiting."""

import time

import numpy as np

from nsbl.equations.language.expression import names
from nsbl.equations.model import Model
from nsbl.inference.modes.climb import walled
from nsbl.inference.modes.posterior import Expansion, Posterior
from nsbl.inference.modes.space import side_of
from nsbl.inference.sampling.convergence import Progress
from nsbl.inference.selection.search import search
from nsbl.inference.selection.surrogate import Quadratic, Surrogate
from nsbl.likelihood.filter import Filter
from nsbl.output.summary import equation_texts

STAGE = "Best so far"
_FIRST_SECONDS, _LATER_SECONDS = 2.0, 10.0  # so a quick fit shows none, and a slow one few


class Glimpses:
    """A progress callback that also reports the best equation so far.

    It evaluates no likelihood, so the clock cannot change the result.
    """

    def __init__(self, progress: Progress) -> None:
        self._progress, self._due = progress, time.monotonic() + _FIRST_SECONDS
        self._latest: tuple[Posterior, Expansion] | None = None
        self._shown: Expansion | None = None

    def offer(self, posterior: Posterior, mode: Expansion) -> None:
        """Take note of the latest best mode, and show it if a report is due."""
        if type(filter := posterior.likelihood) is Filter and filter.dynamics.model.each:
            return  # the records are still pooled, so the spreads mean nothing
        if isinstance(filter, Filter) and _lacks_a_law(filter.dynamics.model):
            return
        self._latest = posterior, mode
        self._show()

    def __call__(self, stage: str, detail: str) -> None:
        self._progress(stage, detail)
        self._show()

    def _show(self) -> None:
        if self._latest and self._latest[1] is not self._shown and time.monotonic() > self._due:
            self._shown, began = self._latest[1], time.monotonic()
            self._progress(STAGE, _likeliest(*self._latest))
            now = time.monotonic()  # a wide search is slow, and must stay a small part of the fit
            self._due = now + max(_LATER_SECONDS, 20 * (now - began))


def _lacks_a_law(model: Model) -> bool:
    """Whether a `discover` still stands in its equations."""
    shown = names(*(part for line in model.lines for part in line.parts), *model.readings)
    return any(site.library.placeholder in shown and not site.is_curve for site in model.sites)


def _likeliest(posterior: Posterior, mode: Expansion) -> str:
    """The likeliest sparse model as text, from the quadratic expansion at a mode."""
    space, point = posterior.space, mode.point
    own = [p for p, is_on in zip(space.parameters, space.active, strict=True) if is_on]
    if len(columns := np.flatnonzero([parameter.is_questionable for parameter in own])):
        quadratic = Quadratic(point, mode.value, *walled(space, mode))
        sides = np.array([side_of(own[column]) for column in columns], float)
        surrogate = Surrogate([quadratic], columns, space.sizes[space.active][columns], sides)
        scores = search(surrogate)
        [point] = surrogate.optima(max(scores, key=scores.__getitem__))
    vector = space.vectors(point)
    if posterior.has_equations:
        model = posterior.filter.dynamics.model
        return "; ".join(equation_texts(model, vector[: len(model.parameters)], digits=3))
    pairs = zip(space.parameters, vector, strict=True)
    return ", ".join(f"{parameter.name} = {value:.3g}" for parameter, value in pairs if value)
