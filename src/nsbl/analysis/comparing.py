"""Finished fits side by side: by their evidence, and by the error of held-out forecasts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from nsbl.analysis.fitted_model import FittedModel
from nsbl.analysis.search.evidence import prior_cost
from nsbl.analysis.search.forecasts import Judge
from nsbl.analysis.search.variant import Fit, Variant
from nsbl.arrays import Floats
from nsbl.errors import listing
from nsbl.inference.modes.found_modes import FoundModes
from nsbl.inference.modes.hints import hinted_parameters
from nsbl.inference.selection.comparison import ModelComparison

_FOLLOWS = 0.2  # of the signal: over a longer horizon, a chaotic record's errors are mostly chance
_FAR_WORSE = 1.2  # times the least error


class Run(NamedTuple):
    path: str
    fitted: FittedModel
    summary: Mapping[str, Any]


def compare(runs: Sequence[Run], errors: Sequence[Mapping[str, float]] | None) -> dict[str, Any]:
    """The runs, best first. Without `errors` on a further record, they are cross-validated."""
    fits = [Fit.of(run.fitted, run.summary["kept"]) for run in runs]
    readings = [_readings(run.fitted, is_used=False) for run in runs]
    others = [
        run.path for run, own in zip(runs, readings, strict=True) if not _same(own, readings[0])
    ]
    notes = list(_obstacles(runs, others))
    evidences = np.array([log_evidence(run.fitted, run.summary["kept"]) for run in runs])
    is_comparable = not notes and np.isfinite(evidences).any()
    # Where even the best misfits, its likelihood overstates what the readings tell.
    widening = runs[int(np.argmax(evidences))].fitted.widening
    shares: list[float | None] = [None] * len(runs)
    if is_comparable:
        shares = special.softmax(evidences / widening**2).tolist()
        notes += ["Even the best run misfits, so the odds were softened."] * (widening > 1)
    horizon = None
    if errors is None:
        errors, horizon = _held_out(fits)
    errors = [_as_first(own, read, readings[0]) for own, read in zip(errors, readings, strict=True)]
    columns = set.intersection(*(set(own) for own in errors))
    overall = [
        math.prod(own[column] for column in columns) ** (1 / (len(columns) or 1)) for own in errors
    ]
    order = list(np.argsort(-evidences if is_comparable else overall, kind="stable"))
    if others:
        order = list(range(len(runs)))
    elif not is_comparable:
        notes.append("So the runs are ranked by their errors.")
    elif overall[order[0]] > _FAR_WORSE * min(overall):
        better = runs[int(np.argmin(overall))].path
        notes.append(f"{better} forecasts better than the most probable run. Both may misfit.")
    for run in runs:
        if codes := dict.fromkeys(warning["code"] for warning in run.summary["warnings"]):
            notes.append(f"{run.path} warns {listing(codes)}.")
    listed = [
        {
            "path": runs[k].path,
            "log_evidence": evidences[k],
            "probability": shares[k],
            "error": dict(errors[k]),
            "equations": runs[k].summary["equations"],
        }
        for k in order
    ]
    return {"runs": listed, "horizon": horizon, "notes": notes}


def log_evidence(fitted: FittedModel, kept: Sequence[str]) -> float:
    """Of the model that a fit reports, with the prior of its terms, laws and disturbances."""
    declared, posterior = (
        hinted_parameters(fitted.setup),
        Variant.of(fitted, fitted.written.parameter_names).posterior,
    )
    point = np.clip(
        posterior.space.points(fitted.estimate), posterior.space.lower, posterior.space.upper
    )
    comparison = ModelComparison(FoundModes(posterior, [posterior.expand(point)], declared), seed=0)
    terms = [parameter.name for parameter in declared if parameter.is_questionable]
    score = comparison.score(tuple(k for k, name in enumerate(terms) if name in kept))
    rows = len(fitted.filter.schedule.times)
    costs = [
        prior_cost(disturbance, rows)
        for disturbance in fitted.setup.disturbances
        if disturbance.unknowns
    ]
    costs += [term.cost for site in fitted.written.sites if not site.is_curve for term in site.law]
    return score - sum(costs) - _narrowing(fitted)


def _narrowing(fitted: FittedModel) -> float:
    """The log evidence that a fit gained by narrowing the priors of its starts about the data."""
    if fitted.starts.is_population:  # their prior was learned, as a part of the model
        return 0.0
    model, wide = fitted.setup.model, fitted.setup.filter.starts.sd
    inferred = [k for k, state in enumerate(model.own_states) if state not in model.initial]
    narrow, wide = fitted.starts.sd[:, inferred], wide[:, inferred]
    return float(np.log(wide / narrow)[(narrow > 0) & (narrow < wide)].sum())


def _readings(fitted: FittedModel, is_used: bool) -> dict[str, Floats]:
    """Each column's readings, in rising order: those in the files, or those that count in full."""
    setup, schedule = fitted.setup, fitted.filter.schedule
    table = np.concatenate(
        [record.observed for record in (setup.used if is_used else setup.records)]
    )
    table = np.where(schedule.is_clipped, np.nan, table) if is_used else table
    return {
        name: np.sort(own[~np.isnan(own)])
        for name, own in zip(setup.model.columns, table.T, strict=True)
    }


def _same(one: Mapping[str, Floats], other: Mapping[str, Floats]) -> bool:
    """Whatever the columns are called."""
    return sorted(own.tobytes() for own in one.values()) == sorted(
        own.tobytes() for own in other.values()
    )


def _as_first(
    errors: Mapping[str, float], own: Mapping[str, Floats], first: Mapping[str, Floats]
) -> dict[str, float]:
    """The errors, under the first run's names for the same readings."""
    names = {values.tobytes(): name for name, values in first.items() if name not in own}
    return {
        name if name in first else names.get(own[name].tobytes(), name): error
        for name, error in errors.items()
    }


def _obstacles(runs: Sequence[Run], on_other_data: Sequence[str]) -> Iterator[str]:
    """Why the evidences cannot be set against each other."""
    if on_other_data:
        yield (
            f"The runs are on different data: {listing(on_other_data)} did not have the readings "
            f"of {runs[0].path}. Their evidences cannot be compared, and they are not ranked."
        )
        return
    counts = {
        (
            sum(map(len, _readings(run.fitted, is_used=True).values())),
            tuple(c.is_count for c in run.fitted.written.channels).count(True),
        )
        for run in runs
    }
    if len(counts) > 1:
        yield (
            "The evidences are not comparable, since the runs did not weigh the same readings in "
            "the same way: one thinned them, set some aside, or took them as clipped or as counts."
        )


def _held_out(fits: Sequence[Fit]) -> tuple[list[dict[str, float]], int]:
    """Each fit's errors by column, at the longest horizon at which any follows the record."""
    judges = [Judge(fit) for fit in fits]
    pairs = list(zip(judges, fits, strict=True))
    horizon = max(j.fair_horizon(partial(j.error, j.of(fit)), _FOLLOWS) for j, fit in pairs)
    errors = []
    for judge, fit in pairs:
        held_out = judge.errors(judge.cross_validated(fit, horizon), horizon, as_read=True)
        errors.append(dict(zip(fit.setup.model.columns, held_out.tolist(), strict=True)))
    return errors, horizon
