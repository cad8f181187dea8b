"""Fitting to predictions further ahead, where the model is shown to be wrong at one step.

For a correct model, one-step predictions are the best thing to fit, and a longer horizon only
loses precision. For a wrong one the horizon decides where the error goes (Ljung, System
Identification, 1999, chapter 14): a short one spends the terms on the top of the band, at the cost
of the slow behaviour that the model is wanted for.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nsbl.analysis.checks.finding import LEAST_READINGS, Finding
from nsbl.analysis.search.forecasts import LOST, Forecasts, Judge
from nsbl.analysis.search.proposers.restarts import searched
from nsbl.analysis.search.variant import Fit
from nsbl.equations.disturbances import Disturbance
from nsbl.inference.modes.climb import ROUGH
from nsbl.inference.modes.multistart import StoppingRule
from nsbl.inference.modes.numerics import cheapest

MOST_RADIANS = 1.6  # between the readings that are left, with no input: four a cycle
_STRIDES = (2, 4, 8, 16)  # finer steps between them change the error little
_LEAST_OBSERVATIONS = 12  # that are left for each parameter, to keep it determined
_WORTHWHILE = 0.85  # of the one-step fit's error: a smaller gain does not pay for the precision
_HALVED = 0.5  # likewise for a fit to whole runs, which has that very error for its aim
_POOR = 0.15  # of the signal: a free run this far out is worth a wide search on whole runs
_QUIET = 1e-4  # of the process noise: as good as none
_RULE = StoppingRule(patience=60, most=120, tolerance=ROUGH, most_steps=60)  # there are many modes
_MOST_WORK = 1.7e11  # flops for them, a tenth of a fit's


@dataclass(frozen=True)
class Horizons:
    """Proposes and chooses a horizon. `plain`, without the added disturbances, is a rival too."""

    plain: Fit
    may_coarsen: bool  # unless the user chose the step
    rng: np.random.Generator
    _runs: dict[Fit, Forecasts] = field(default_factory=dict)

    @cached_property
    def _judge(self) -> Judge:
        return Judge(self.plain)

    def _error(self, fit: Fit, horizon: int | None = None) -> float:
        if fit not in self._runs:
            self._runs[fit] = self._judge.of(fit)
        return self._judge.error(self._runs[fit], horizon or self._judge.longest)

    def is_lost(self, fit: Fit) -> bool:
        """Whether a driven model cannot run on its own record, however white its errors are.

        Enough noise whitens those of any model. One with no input may only drift.
        """
        is_long = fit.filter.schedule.observations >= LEAST_READINGS
        return is_long and fit.setup.is_driven and _is_noisy(fit) and self._error(fit) > LOST

    def propose(self, fit: Fit) -> Iterator[Fit]:
        """Refit on fewer and fewer of the readings, and at last on whole runs."""
        sources, setup = list(dict.fromkeys([fit, self.plain])), fit.setup
        rivals, schedule = sources[1:], fit.filter.schedule
        radians = schedule.spacing * max(channel.frequency for channel in setup.scales.channels)
        most = schedule.observations / (_LEAST_OBSERVATIONS * len(fit.variant.sizes))
        most = most if setup.is_driven else min(most, MOST_RADIANS / radians)
        for stride in (stride for stride in _STRIDES if stride <= most and setup.may_be_thinned):
            sources = [
                replace(one.variant, setup=one.setup.changed(stride=stride)).fit([one.values])
                for one in sources
                if _is_noisy(one) and not one.has_diverged
            ]
            rivals += sources
        yield from rivals
        errors = (self._error(one) for one in (fit, *rivals))
        if all(error > _POOR for error in errors):
            yield from self.whole_runs(fit, is_poor=True)

    def whole_runs(self, fit: Fit, is_poor: bool = False) -> Iterator[Fit]:
        """The output-error fit. A poor one-step fit is no guide to it, so it has more starts."""
        plain, setup = self.plain, self.plain.setup
        quiet, declared = plain.noise_scaled(_QUIET), setup.model.parameters
        is_open = quiet and all(p.is_scale for p in declared if p.name in quiet)
        # With no input to bring it back, a run drifts in phase, and a fit would chase the drift.
        if not (is_open and setup.may_be_thinned and setup.is_driven) or _is_quiet(fit):
            return
        held = Disturbance("quiet", "", facts={"values": quiet})
        variant = plain.variant.having([*plain.disturbances, held])
        if not variant.windows:  # nor are its initial states
            variant = replace(variant, starts=setup.filter.starts)
        if self.may_coarsen:  # fine steps were for the noise, which is now gone
            variant = replace(variant, scheme=cheapest(plain.filter, setup.scales, plain.vector))
        for index, channel in enumerate(setup.scales.channels):  # the sensors now carry the misfit
            quiet = quiet | dict.fromkeys(plain.noise_scaled(1.0, index), channel.sd)
        rule = _RULE if is_poor else replace(_RULE, most=0)
        known = [one.vector for one in dict.fromkeys([plain, fit])]
        # The sizes are the plain fit's: a noise near zero would shrink them all.
        yield from searched(variant, plain, known, quiet, rule, _MOST_WORK, self.rng)

    def choose(self, fit: Fit, rivals: Sequence[Fit]) -> Fit:
        """The horizon that runs best, if it gains enough on the fit's."""
        fits = [one for one in (fit, *rivals) if one is fit or not one.has_diverged]
        if len(fits) == 1:
            return fit
        horizon = self._judge.fair_horizon(
            lambda rows: min(self._error(f, rows) for f in fits), LOST
        )
        errors = {one: self._error(one, horizon) for one in fits}
        # Whole runs have no added disturbance, so their match is the one-step fit with none too.
        halved = _HALVED * max(errors[fit], errors.get(self.plain, 0.0))
        gains = [
            one
            for one, error in errors.items()
            if error < min(LOST, _WORTHWHILE * errors[fit], halved if _is_quiet(one) else LOST)
        ]
        best = min(gains, key=errors.__getitem__, default=fit)
        if best is fit or best is self.plain:
            return fit if best is fit else best.noted(notices=fit.variant.notices)
        change = f"One observation in {best.setup.records[0].stride} was used"
        if _is_quiet(best):
            change = "The process noise was held near zero, so that whole runs were fitted"
        notice = Finding(
            "record-thinned",
            f"{change}. The model is not exact from one sample to the next, and this cut the "
            f"error of its free run on the record by {1 - errors[best] / errors[fit]:.0%}.",
            "Set every = 1 under [data] to fit one step ahead all the same.",
        )
        return best.noted(notices=(*fit.variant.notices, notice))


def _is_noisy(fit: Fit) -> bool:
    """Whether it has process noise. Without any, a fit is to whole runs already."""
    return fit.setup.model.has_process_noise


def _is_quiet(fit: Fit) -> bool:
    return any(disturbance.form == "quiet" for disturbance in fit.disturbances)
