"""From the modes under the user's noise to the modes under the noise that the record has."""

from dataclasses import dataclass, field, replace

import numpy as np

from nsbl.diagnostics.finding import Finding
from nsbl.diagnostics.innovations import is_noiseless
from nsbl.diagnostics.omissions import Omission
from nsbl.likelihood.filter import Filter, Starts
from nsbl.model.disturbances import Disturbance, Unknown
from nsbl.modes.filter_search import settled
from nsbl.modes.located import Located, climb_all, reweighted
from nsbl.modes.posterior import vectors_of
from nsbl.noise.bench import benches
from nsbl.noise.horizon import Rung, best_horizon
from nsbl.noise.screening import is_idle
from nsbl.noise.search import LEAST_ROWS, completed, omitted_term, search
from nsbl.noise.trials import Trial
from nsbl.noise.widening import has_correlated_errors, inflation
from nsbl.problem.schema import FitSettings
from nsbl.problem.study import Study
from nsbl.sampling.convergence import Report

# Of a found disturbance's unknowns, in logarithms. It holds those that the record leaves open,
# such as the width of a pure tone, whose long tails would only slow the sampler.
_FINAL_SPREAD = 0.5
_ROOM = 10.0


@dataclass(frozen=True)
class Learned:
    study: Study
    located: Located
    plain: Located  # before anything was learned
    notices: list[Finding] = field(default_factory=list)
    omission: Omission | None = None  # a term that was not offered, and that beat a disturbance
    has_misfit: bool = False
    widening: float = 1.0  # of the intervals, for that misfit


def learn_noise(
    study: Study, located: Located, settings: FitSettings, rng: np.random.Generator, report: Report
) -> Learned:
    unchanged = Learned(study, located, located)
    filter, may_add = located.posterior.likelihood, settings.disturbances == "auto"
    assert isinstance(filter, Filter)
    vector = located.posterior.space.vectors(located.modes[0].point)
    if study.model.is_static or not (may_add or study.specification.inputs):
        return unchanged
    if filter.schedule.observations < LEAST_ROWS or is_noiseless(located.declared, vector):
        return unchanged
    whole, quick = benches(study, located, may_coarsen=settings.substeps is None)
    plain = Trial(study, located.posterior, located.modes[0])
    if (start := quick.fitted(study.disturbances, [plain.values])) is None:
        return unchanged
    trial, omission = search(quick, start, report) if may_add else (start, None)
    rung, notices = Rung(quick, trial), list[Finding]()
    if has_misfit := bool(omission) or has_correlated_errors(trial) or inflation(trial, False) > 1:
        omission = omission or omitted_term(trial)  # a longer horizon would dull this test
        rung, notices = best_horizon(quick, trial, start, rng, report)

    bench = replace(rung.bench, windows=(), starts=whole.starts) if quick.windows else rung.bench
    is_same = rung.trial.disturbances == study.disturbances and not notices
    trial = plain if is_same else rung.trial
    if quick.windows and not is_same:
        report("on all the data")
        starts = [trial.values, trial.values | plain.values]
        if (on_all := bench.fitted(trial.disturbances, starts)) is None:
            return unchanged
        trial = on_all
    if quick.windows and may_add:
        trial = completed(bench, trial)
    widening = inflation(trial, has_misfit) ** 0.5 if may_add else 1.0
    final = [_final(d, trial) for d in trial.disturbances if not is_idle(d, trial)]
    has_misfit = may_add and (has_misfit or widening > 1)
    if trial is plain and len(final) == len(study.disturbances):
        return replace(unchanged, omission=omission, has_misfit=has_misfit, widening=widening)

    # The initial states were narrowed under the wrong noise, so they are given room again.
    report("refitting")
    narrow = bench.starts
    wide = Starts(narrow.mean, np.clip(study.filter.starts.sd, narrow.sd, _ROOM * narrow.sd))
    study = bench.study.changed(final)
    # The step need be no finer than the widened intervals can show.
    posterior = replace(replace(bench, starts=wide).posterior(study), weight=widening**-2)
    best = np.array([trial.values[name] for name in study.model.parameter_names])
    others = vectors_of(located.posterior.space, located.modes)[1:] if not notices else []
    vectors = np.array([best, *(np.r_[other, best[len(other) :]] for other in others)])
    if not (modes := climb_all(posterior, vectors, tolerance=0.05)):
        return unchanged
    declared = [*bench.parameters, *study.model.parameters[len(bench.parameters) :]]
    refitted = settled(study, posterior, modes, declared, settings.substeps is None, rng)
    refitted = replace(reweighted(refitted, 1.0), twins=located.twins)
    return Learned(study, refitted, located, notices, omission, has_misfit, widening)


def _final(disturbance: Disturbance, trial: Trial) -> Disturbance:
    values = {key: trial.values[disturbance.name(key)] for key in disturbance.unknowns}
    unknowns = {
        key: Unknown(values[key], spread=_FINAL_SPREAD)
        if unknown.spread
        else replace(unknown, start=values[key])
        for key, unknown in disturbance.unknowns.items()
    }
    settling = {"settling": values["delay"]} if disturbance.form == "delay" else {}
    return replace(disturbance, unknowns=unknowns, facts={**disturbance.facts, **settling})
