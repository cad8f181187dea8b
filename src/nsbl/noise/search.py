"""The search for disturbances: propose, try, keep the best, and at last drop what is not needed.

All of it is done on the full model, so a disturbance is kept only if no offered term would serve.
The best term that was not offered competes in every round too.
"""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nsbl.diagnostics.omissions import Omission, best_omission
from nsbl.likelihood.filter import Filter, Starts
from nsbl.model.disturbances import Disturbance, Unknown, numbered
from nsbl.modes.filter_search import settled
from nsbl.modes.located import Located, climb_all
from nsbl.modes.posterior import vectors_of
from nsbl.noise import colours, inputs, loads, tails
from nsbl.noise.screening import without_idle_limits
from nsbl.noise.trials import Bench, Proposal, Trial, Window, recentred_priors
from nsbl.problem.study import Study
from nsbl.sampling.convergence import Report

LEAST_ROWS = 60  # fewer errors than this have no spectrum or tails to speak of
_MOST_ROUNDS = 6
_MOST_TERMS = 2
_MOST_ADDED_STATES, _MOST_STATES = 8, 16
_SEARCHED_ROWS, _WINDOWS = 12_000, 3
_FINAL_SPREAD = 0.5


@dataclass(frozen=True)
class Learned:
    study: Study
    located: Located
    omission: Omission | None = None  # a term that was not offered, and that beat a disturbance


def learn_noise(
    study: Study, located: Located, may_refine: bool, rng: np.random.Generator, report: Report
) -> Learned:
    wide = located.posterior
    assert isinstance(wide.likelihood, Filter)
    filter, vectors = wide.likelihood, vectors_of(wide.space, located.modes)
    if study.model.is_static or filter.schedule.observations < LEAST_ROWS:
        return Learned(study, located)
    whole = Bench(
        study, located.declared, wide.space.sizes, filter.starts, filter.substeps, wide.engine
    )
    values = dict(zip(study.model.parameter_names, vectors[0].tolist(), strict=True))
    bench = _on_windows(whole, filter, vectors[0])
    trial = bench.fitted(study.disturbances, [values])
    if trial is None:
        return Learned(study, located)
    trial, omissions = _pruned(bench, *_grown(bench, trial, report))
    if bench is not whole and (on_all := whole.fitted(trial.disturbances, [trial.values, trial.values | values])):
        trial = _with_loads(whole, on_all)
        for proposal in tails.propose(trial, LEAST_ROWS):
            trial = _better(trial, whole.tried(trial, proposal))
    final = [_settling(d, trial) for d in recentred_priors(trial, _FINAL_SPREAD) if d.form != "term"]
    needed = without_idle_limits(trial.study, trial.filter, trial.vector)
    final = [d for d in final if d.form != "limits" or d in needed]
    omission = next(iter(omissions), None)
    if tuple(final) == study.disturbances:
        return Learned(study, located, omission)

    # The initial states were narrowed under the wrong noise, so they start wide again.
    report("refitting")
    wide_sd = np.maximum(study.filter.starts.sd, filter.starts.sd)
    study = study.changed(final)
    posterior = replace(whole, starts=Starts(filter.starts.mean, wide_sd)).posterior(study)
    best = np.array([trial.values[name] for name in study.model.parameter_names])
    others = [np.r_[vector, best[len(vector) :]] for vector in vectors[1:]]
    modes = climb_all(posterior, np.array([best, *others]), tolerance=0.05)
    if not modes:
        return Learned(whole.study, located, omission)
    declared = [*located.declared, *study.model.parameters[len(located.declared) :]]
    refitted = settled(study, posterior, modes, declared, may_refine, rng)
    return Learned(study, replace(refitted, twins=located.twins), omission)


def _settling(disturbance: Disturbance, trial: Trial) -> Disturbance:
    if disturbance.form != "delay":
        return disturbance
    length = trial.values[disturbance.name("delay")]
    return replace(disturbance, facts={**disturbance.facts, "settling": length})


def _on_windows(bench: Bench, filter: Filter, vector: np.ndarray) -> Bench:
    """A few unbroken stretches of a long record show its noise as well as the whole would."""
    schedule = filter.schedule
    most = _SEARCHED_ROWS * len(schedule.times) // int(schedule.is_observed.sum())
    if len(schedule.times) <= 1.5 * most:
        return bench
    length = most // _WINDOWS
    windows: list[Window] = [
        (index, first, min(first + length, len(record)))
        for index, record in enumerate(schedule.records)
        for first in range(0, max(len(record) - length // 2, 1), length)
    ]
    count = max(1, round(len(windows) * most / len(schedule.times)))
    windows = [windows[index] for index in np.linspace(0, len(windows) - 1, count).astype(int)]
    [states], _ = filter.predictions(vector[None])
    mean = states[[schedule.bounds[index] + first for index, first, _ in windows]]
    sd = np.array([0.1 * states.std(axis=0) if f else filter.starts.sd[i] for i, f, _ in windows])
    return replace(bench, windows=windows, starts=Starts(mean, sd))


def _better(trial: Trial, *rivals: Trial | None) -> Trial:
    return max([trial, *filter(None, rivals)], key=lambda one: np.nan_to_num(one.score, nan=-np.inf))


def _proposals(trial: Trial) -> Iterator[Proposal]:
    model = trial.study.model
    room = min(len(model.own_states) + _MOST_ADDED_STATES, _MOST_STATES) - len(model.states)
    processes = colours.propose(trial, LEAST_ROWS) if room >= 2 else []
    yield from processes
    yield from tails.propose(trial, LEAST_ROWS)
    yield from inputs.propose(trial, any(p.disturbance.form == "force" for p in processes))


def _grown(bench: Bench, trial: Trial, report: Report) -> tuple[Trial, dict[Disturbance, Omission]]:
    omissions: dict[str, Omission] = {}
    for _ in range(_MOST_ROUNDS):
        rivals = []
        for proposal in _proposals(trial):
            report(f"trying {proposal.disturbance.form} on {proposal.disturbance.place}")
            rivals.append(rival := bench.tried(trial, proposal))
            if rival and proposal.disturbance.form == "force" and bench.windows is None:
                rivals.append(loads.in_place_of(bench, rival, rival.disturbances[-1]))
        best = _better(trial, *rivals)
        if os.environ.get("DBG"):
            for r in filter(None, rivals):
                d = r.disturbances[-1]
                print(f"  {r.score - trial.score:8.1f}", d.form, d.place, {k: float(f"{r.values[d.name(k)]:.3g}") for k in d.unknowns}, {k: float(f"{u.start:.3g}") for k, u in d.unknowns.items()}, [len(e["times"]) for e in d.facts.get("steps", [])])
        if best is trial:
            break
        if len(omissions) < _MOST_TERMS and (omission := _omission(bench, trial)):
            term = _as_disturbance(omission, trial.disturbances)
            t = bench.tried(trial, Proposal(term))
            if os.environ.get("DBG") and t:
                print(f"  {t.score - trial.score:8.1f} term", omission.finding().fault[25:80])
            best = _better(best, t)
            if best.disturbances[-1] is term:
                omissions[term.name("")] = omission
        trial = best
    return trial, omissions


def _omission(bench: Bench, trial: Trial) -> Omission | None:
    study = trial.study
    scales = study.scales
    return best_omission(trial.posterior, trial.mode, study.specification.model, scales)


def _as_disturbance(omission: Omission, others: Sequence[Disturbance]) -> Disturbance:
    unknowns = {"coefficient": Unknown(0.0, -omission.size, omission.size, spread=None)}
    return numbered(Disturbance("term", omission.place, unknowns, {"term": omission.term}), others)


def _pruned(bench: Bench, trial: Trial, omissions: dict[str, Omission]) -> tuple[Trial, list[Omission]]:
    """An early choice may only have stood in for those that came later."""
    for old in trial.disturbances[len(bench.study.disturbances) : -1]:
        rest = [disturbance for disturbance in trial.disturbances if disturbance is not old]
        trial = _better(trial, bench.fitted(rest, [trial.values]))
    return trial, [omissions[d.name("")] for d in trial.disturbances if d.form == "term"]


def _with_loads(bench: Bench, trial: Trial) -> Trial:
    for force in [d for d in trial.disturbances if d.form == "force"]:
        trial = _better(trial, loads.in_place_of(bench, trial, force))
    return trial
