"""Errors with heavy tails: from a sensor's spikes and dropouts, or from shocks to the system."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from nsbl.analysis.checks.finding import LEAST_READINGS, Skipped
from nsbl.analysis.search.variant import Fit
from nsbl.arrays import Floats
from nsbl.data.windows import running_median
from nsbl.equations.disturbances import Disturbance, Unknown
from nsbl.problem.setup import FitSetup

_LEAST_GAIN = 7.0  # in log-likelihood: what the evidence will ask of it
_NEIGHBOURS = 75  # errors, whose median is their local size to within a fifth
_MEDIAN_SQUARE = 0.455  # of a standard normal
_OUTLYING = 5.0  # sds, which a normal error reaches once in a million
_FREEDOMS = np.array([1.0, 2.0, 4.0, 8.0, 16.0])  # from Cauchy's to nearly normal
_SHARE = Unknown(0.03, lower=1e-6, upper=0.9)  # of the rows that bring a shock
_EARLY = {"glitches", "filter", "limits", "period", "population", "slack", "hold", "shocks"}


def propose(fit: Fit) -> Iterator[Fit | Skipped]:
    """Refit with spikes, and with shocks, on each normal channel that has lone errors far out."""
    for index, channel in enumerate(fit.setup.model.channels):
        errors = fit.errors[:, index]
        squares = errors[np.isfinite(errors)] ** 2
        if channel.is_count:
            yield Skipped(f"spikes in {channel.column}", "counts have their own distribution")
        elif len(squares) < LEAST_READINGS:
            yield Skipped(f"spikes in {channel.column}", f"under {LEAST_READINGS} readings")
        if (
            channel.distribution != "normal"
            or len(squares) < LEAST_READINGS
            or not np.median(squares)
        ):
            continue
        # Errors that swell and fade together, as with the amplitude, are no fault of the sensor's.
        around = running_median(squares, _NEIGHBOURS, "symmetric") / _MEDIAN_SQUARE
        local = squares / np.maximum(around, 0.01 * np.median(squares))
        if not local.max() > _OUTLYING**2 or fit.is_rounding(index):
            continue
        gain, freedom, scale = _best_student(squares)
        if _best_student(local)[0] > max(_LEAST_GAIN, 0.5 * gain):
            # The process noise may have swollen to follow the bad readings.
            moves = [fit.noise_scaled(scale, index) | fit.noise_scaled(scale**n) for n in (0, 1, 3)]
            unknown = Unknown(freedom, lower=0.3, upper=100.0, spread=1.0)
            yield fit.adding(Disturbance("tails", channel.column, {"freedom": unknown}), *moves)
            # Without process noise the state cannot follow a shock. Beside greater flaws, the heavy
            # tails are more often the model's own errors, and shocks are not worth their cost.
            if fit.setup.model.has_process_noise and {d.form for d in fit.disturbances} <= _EARLY:
                yield fit.adding(_shocks_on(channel.column), *moves)


def first_shocks(fit: Fit, before: FitSetup) -> list[Disturbance]:
    """The shocks that the fit found where none were known, for which the search begins again.

    They have bent the mode under normal errors, and so the steps and initial states chosen there.
    """
    known, found = ([d for d in one.disturbances if d.form == "shocks"] for one in (before, fit))
    if known or fit.posterior.engine.is_out_of_budget:
        return []
    return [_shocks_on(disturbance.place) for disturbance in found]


def _shocks_on(column: str) -> Disturbance:
    return Disturbance("shocks", column, {"share": _SHARE})


def _best_student(squares: Floats) -> tuple[float, float, float]:
    """Fit Student's t by EM. Returns its gain over a normal, its freedom and its scale."""
    freedom, variance = _FREEDOMS[:, None], np.full((len(_FREEDOMS), 1), 2 * np.median(squares))
    for _ in range(8):
        weights = (freedom + 1) / (freedom + squares / variance)
        variance = np.sum(weights * squares, axis=1, keepdims=True) / weights.sum(1, keepdims=True)
    peak = special.gammaln((freedom + 1) / 2) - special.gammaln(freedom / 2)
    peak -= 0.5 * np.log(np.pi * freedom * variance)
    fits = np.sum(peak - (freedom + 1) / 2 * np.log1p(squares / (freedom * variance)), axis=1)
    normal = -0.5 * len(squares) * (np.log(2 * np.pi * squares.mean()) + 1)
    best = int(np.argmax(fits))
    return float(fits[best] - normal), float(_FREEDOMS[best]), float(np.sqrt(variance[best, 0]))
