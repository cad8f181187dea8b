"""`simplify`: the ladder as JSON, the rung that is recommended, and that rung fitted in full."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nsbl.analysis.fitted_model import FittedModel
from nsbl.analysis.ladder.rungs import Rung, ladder, longest_course
from nsbl.analysis.noise.free_runs import WORST
from nsbl.analysis.noise.trials import Trial
from nsbl.analysis.noise.widening import inflation, spread
from nsbl.analysis.refitting import bench_of, with_terms
from nsbl.analysis.settings import checked_number
from nsbl.arrays import Floats
from nsbl.errors import FitError, InputError
from nsbl.inference.drawing import draw
from nsbl.inference.modes.found_modes import climb_all
from nsbl.inference.sampling.convergence import Draws, Progress
from nsbl.problem.schema import FitSettings
from nsbl.streams import Stream

_NO_SKILL = 0.9  # of the signal: the record's mean predicts about as well


@dataclass(frozen=True)
class Simplified:
    """One rung, fitted to all the data."""

    fitted: FittedModel
    vectors: Floats  # (chains, draws, parameters), widened
    draws: Draws
    errors: (
        Floats  # of its free run and the whole model's, over the signal; infinite if one blows up
    )


def simplify(
    fitted: FittedModel, kept: Sequence[str], tolerance: Any, terms: Any, progress: Progress
) -> tuple[dict[str, Any], Rung]:
    """Also returns the rung that `terms` names, or else the recommended one."""
    if not 0 <= checked_number(tolerance, "tolerance") < 1:
        remedy = "Give a share of the signal from 0 to under 1, such as 0.02."
        raise InputError("tolerance", f"{tolerance:g} is not allowed", remedy)
    if terms is not None and not (
        isinstance(terms, numbers.Integral) and 0 <= int(terms) <= len(kept)
    ):
        fault = f"no rung has {terms!r} terms"
        raise InputError("terms", fault, f"Give 0 to {len(kept)}, which is how many the fit kept.")
    progress(title := "Refitting simpler models", "")
    found = ladder(fitted, bench_of(fitted), kept, partial(progress, title))
    columns, errors = fitted.written.columns, np.array([rung.errors for rung in found.rungs])
    strays = np.array([rung.stray > found.most_stray for rung in found.rungs])
    best = errors[np.lexsort([((errors / found.signal) ** 2).sum(axis=1), strays])[0]]
    losses = ((errors - best) / found.signal).max(axis=1)
    rows = [
        {
            "terms": len(rung.kept),
            "kept": rung.kept,
            "error": dict(zip(columns, rung.errors, strict=True)),
            "loss": loss,
            "strays": is_stray,
        }
        for rung, loss, is_stray in zip(found.rungs, losses, strays, strict=True)
    ]
    recommended = int(np.argmax((losses <= tolerance) & ~strays))
    notes = []
    if (
        best > _NO_SKILL * found.signal
    ).all():  # then a loss says nothing, and no term should go for it
        recommended = len(kept)
        notes.append("No model follows this record in a free run, so all the terms are advised.")
    if logs := [channel.column for channel in fitted.written.channels if channel.is_log]:
        notes.append(f"The errors and the signal of {', '.join(logs)} are in natural logarithms.")
    longest, course = max(fitted.setup.records, key=len), found.course
    answer = {
        "ladder": rows,
        "recommended": rows[recommended],
        "tolerance": tolerance,
        "signal": dict(zip(columns, found.signal, strict=True)),
        "horizon": float(np.ptp(longest.times[course.warmup - 1 : course.length]))
        / longest.time_scale,
        "notes": notes,
    }
    return answer, found.rungs[recommended if terms is None else terms]


def fitted_in_full(fitted: FittedModel, rung: Rung, seed: int, progress: Progress) -> Simplified:
    """Real terms are gone, so the intervals are widened by the misfit that this leaves."""
    progress(title := "Sampling the simpler model", "")
    bench = bench_of(fitted)
    posterior = with_terms(bench.posterior(fitted.setup), rung.kept)
    if not (modes := climb_all(posterior, rung.vectors)):
        raise FitError(f"The model of {len(rung.kept)} terms diverges. Choose a higher rung.")
    rng, space = Stream.SPARSE_MODEL.of(seed), posterior.space
    draws = draw(posterior, modes[:1], FitSettings(), rng, partial(progress, title))
    misfit = inflation(Trial(fitted.setup, posterior, modes[0]), True) ** 0.5
    widening = max(fitted.widening, misfit)
    vectors = space.vectors(spread(space, draws.points, widening))
    flat = vectors.reshape(-1, vectors.shape[-1])
    simpler = replace(
        fitted,
        estimate=space.vectors(modes[0].point),
        ensemble=flat[rng.integers(len(flat), size=len(fitted.ensemble))],
        widening=widening,
        plain_errors=None,
    )
    both = np.vstack([simpler.estimate, fitted.estimate])
    runs = longest_course(bench).runs(fitted.setup, fitted.filter, both)
    is_seen = ~np.isnan(runs.measured)
    squares = np.where(is_seen, runs.misses / np.nanstd(runs.measured, axis=0), 0.0) ** 2
    errors = np.sqrt(squares.sum(axis=(1, 2)) / is_seen.sum())
    return Simplified(simpler, vectors, draws, np.where(errors < WORST, errors, np.inf))
