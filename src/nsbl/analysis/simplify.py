"""`simplify`: backward elimination of the kept terms, judged by cross-validated forecasts."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from nsbl.analysis.fitted_model import FittedModel
from nsbl.analysis.search.forecasts import WORST, Forecasts, Judge
from nsbl.analysis.search.loop import Search
from nsbl.analysis.search.proposers import removals
from nsbl.analysis.search.sandwich import inflation, widened
from nsbl.analysis.search.variant import Fit, Variant
from nsbl.analysis.settings import checked_number
from nsbl.arrays import Floats
from nsbl.errors import FitError, InputError
from nsbl.inference.drawing import draw
from nsbl.inference.modes.climb import MOST_STEPS
from nsbl.inference.sampling.convergence import Draws, Progress
from nsbl.problem.schema import FitSettings
from nsbl.streams import Stream

_MOST_OBSERVATIONS = 12_000  # more would not change which terms matter
_MOST_ERROR = (
    0.2  # of the signal: over a longer horizon, a chaotic record's errors are mostly chance
)
_MOST_DISTANCE = 0.1  # of the signal, beyond the whole model's: less is chance in a chaotic record
_NO_SKILL = 0.9  # of the signal: the record's mean predicts about as well


@dataclass(frozen=True)
class Simplified:
    """One of the simpler models, fitted to all the data."""

    fitted: FittedModel
    vectors: Floats  # (chains, draws, parameters), widened
    draws: Draws
    errors: Floats  # of its free run and the whole model's, over the signal; inf if one blows up


def simplify(
    fitted: FittedModel, kept: Sequence[str], tolerance: Any, terms: Any, progress: Progress
) -> tuple[dict[str, Any], Fit]:
    """Remove the terms one at a time, and score each model by its held-out forecasts.

    Returns the ladder of models as JSON, and the fit with `terms` terms or else the recommended
    one.
    """
    if not 0 <= checked_number(tolerance, "tolerance") < 1:
        remedy = "Give a share of the signal from 0 to under 1, such as 0.02."
        raise InputError("tolerance", f"{tolerance:g} is not allowed", remedy)
    if terms is not None and not (
        isinstance(terms, numbers.Integral) and 0 <= int(terms) <= len(kept)
    ):
        fault = f"no rung has {terms!r} terms"
        raise InputError("terms", fault, f"Give 0 to {len(kept)}, which is how many the fit kept.")
    progress(title := "Refitting simpler models", "")
    whole = Fit.of(fitted, kept)
    excerpt = whole.excerpt(_MOST_OBSERVATIONS / whole.filter.schedule.is_observed.sum())
    top, judge = excerpt.fit([whole.values]), Judge(whole)
    if top.has_diverged:
        raise FitError("The model diverges on its own record. Mend what the fit warns of first.")
    horizon = judge.fair_horizon(partial(judge.error, judge.of(top)), _MOST_ERROR)

    @cache
    def scores(fit: Fit) -> tuple[Floats, float]:
        held_out = judge.cross_validated(fit, horizon)
        return judge.errors(held_out, horizon), _wasserstein(judge, held_out) * (
            horizon < judge.longest
        )

    def rank(fit: Fit) -> tuple[bool, float]:
        return scores(fit)[1] > scores(top)[1] + _MOST_DISTANCE, float(np.sum(scores(fit)[0] ** 2))

    search = Search(partial(progress, title))
    steps = search.steps(
        top, [removals.of_terms], lambda _, rivals: min(rivals, key=rank), len(kept)
    )
    ladder, columns = list(steps)[::-1], fitted.written.columns
    least = scores(min(ladder, key=rank))[0]
    rows: list[dict[str, Any]] = [
        {
            "terms": count,
            "kept": [name for name in kept if name not in fit.variant.pruned],
            "error": dict(zip(columns, scores(fit)[0] * judge.signal, strict=True)),
            "loss": np.max(scores(fit)[0] - least),
            "strays": rank(fit)[0],
        }
        for count, fit in enumerate(ladder)
    ]
    recommended, notes = next(r for r in rows if r["loss"] <= tolerance and not r["strays"]), []
    if (least > _NO_SKILL).all():  # then a loss says nothing, and no term should go for it
        recommended = rows[-1]
        notes.append("No model follows this record in a free run, so all the terms are advised.")
    if logs := [channel.column for channel in fitted.written.channels if channel.is_log]:
        notes.append(f"The errors and the signal of {', '.join(logs)} are in natural logarithms.")
    if fitted.written.each and fitted.setup.model.is_certain:
        notes.append("Each record is forecast as a new one, from the population's typical values.")
    answer = {
        "ladder": rows,
        "recommended": recommended,
        "tolerance": tolerance,
        "signal": dict(zip(columns, judge.signal, strict=True)),
        "horizon": judge.duration(horizon),
        "notes": notes,
    }
    return answer, ladder[recommended["terms"] if terms is None else terms]


def _wasserstein(judge: Judge, forecasts: Forecasts) -> float:
    """The 2-Wasserstein distance from the longest runs' values to the record's, over the signal.

    A short horizon cannot show that a cycle is lost, and sorted values ignore the phase.
    """
    misses, measured = judge.misses(forecasts, judge.longest), judge.measured / judge.signal
    gaps = np.sort(measured + misses, axis=0) - np.sort(measured + 0 * misses, axis=0)
    return float(np.sqrt(np.ma.masked_invalid(gaps**2).mean(axis=0).max()))


def fitted_in_full(fitted: FittedModel, rung: Fit, seed: int, progress: Progress) -> Simplified:
    """Sample a simpler model. Real terms are gone, so its intervals are widened for the misfit."""
    progress(title := "Sampling the simpler model", "")
    kept = set(rung.values) - rung.variant.pruned
    fit = Variant.of(fitted, kept).fit([rung.values], most_steps=MOST_STEPS)
    if fit.has_diverged:
        raise FitError("The model with so few terms diverges. Choose a higher rung.")
    rng = Stream.SPARSE_MODEL.of(seed)
    draws = draw(fit.posterior, [fit.mode], FitSettings(), rng, partial(progress, title))
    widening = max(fitted.widening, inflation(fit, True) ** 0.5)
    vectors = widened(fit.posterior, fit.mode, draws.points, widening)
    ensemble = rng.choice(vectors.reshape(-1, vectors.shape[-1]), len(fitted.ensemble))
    simpler = replace(
        fitted, estimate=fit.vector, ensemble=ensemble, widening=widening, plain_errors=None
    )
    judge = Judge(fit)
    runs = (judge.forecasts(fit.variant, one.estimate[None]) for one in (simpler, fitted))
    misses = np.array([judge.misses(run, judge.longest) for run in runs])
    has_blown_up = (np.abs(misses) >= WORST).sum(axis=(1, 2)) > np.isfinite(misses[0]).sum() / 10
    errors = np.sqrt(np.nanmean(misses**2, axis=(1, 2)))
    return Simplified(simpler, vectors, draws, np.where(has_blown_up, np.inf, errors))
