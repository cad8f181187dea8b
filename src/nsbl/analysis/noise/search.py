"""The search for disturbances: propose, try, keep the best, and at last drop what is not needed.

All of it is done on the full model, so a disturbance is kept only if no offered term would serve.
The best terms that were not offered compete in every round too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nsbl.analysis.checks.omissions import Omission, omissions
from nsbl.analysis.noise.bench import Bench
from nsbl.analysis.noise.proposals import colours, holds, inputs, loads, tails
from nsbl.analysis.noise.trials import LOG_ODDS_AGAINST, Proposal, Trial
from nsbl.analysis.noise.widening import inflation
from nsbl.equations.disturbances import Disturbance, Unknown, numbered
from nsbl.inference.sampling.convergence import ProgressCallback

LEAST_ROWS = 60  # fewer errors than this have no spectrum or tails to speak of
_MOST_ROUNDS = 7
_MOST_WORK = 1e11  # floating-point operations, after which no further round begins
_MOST_TERMS = 2
_TERMS_TRIED = 3  # the score test is local, and a refit may rank them otherwise
_MOST_ADDED_STATES, _MOST_STATES = 8, 16
_HELD = 0.03  # the sd of a logarithm that is all but fixed
_EQUAL, _TIE = 0.5, 3.0  # in log probability: no different, and too close to call
_MOVED = 0.7  # sds
_RESIZED = 0.15  # in the logarithm of an sd
_LARGE = 0.005  # of the signal


def search(bench: Bench, start: Trial, report: ProgressCallback) -> tuple[Trial, list[Omission]]:
    """Also returns the terms that were not offered and did better than any disturbance."""
    trial, lacking = start, dict[str, Omission]()
    for _ in range(_MOST_ROUNDS):
        if sum(bench.work) > _MOST_WORK or bench.engine.is_hurried:
            break
        rivals = list(_rivals(bench, trial, report))
        if _best(trial, *rivals) is trial:
            break
        best = _best(trial, *(rival for rival in rivals if _matters(rival, trial)))
        for omission in omitted_terms(trial)[:_TERMS_TRIED] if len(lacking) < _MOST_TERMS else ():
            term = _as_disturbance(omission, trial.disturbances)
            best = _best(best, bench.tried(trial, Proposal(term)))
            if term in best.disturbances:
                lacking[term.name("")] = omission
        if best is trial:
            break
        trial = _noting_rivals(best, rivals)
    # An early choice may only have stood in for those that came later.
    if added := trial.disturbances[len(start.disturbances) :]:
        trial = without_needless(bench, trial, [*slacks(start), *added[:-1]])
    terms = [lacking[d.name("")] for d in trial.disturbances if d.form == "term"]
    terms.sort(key=lambda omission: -omission.score)
    if not terms:
        return trial, []
    # Once the terms are gone, a disturbance must not swell to take their place.
    rest = [trial.held(d, _HELD) for d in trial.disturbances if d.form not in ("term", "slack")]
    rest = [*slacks(start), *rest]
    return bench.fitted(rest, [trial.values, trial.values | start.values]) or start, terms


def slacks(trial: Trial) -> list[Disturbance]:
    return [disturbance for disturbance in trial.disturbances if disturbance.form == "slack"]


def behind_slack(bench: Bench, trial: Trial) -> list[Omission]:
    """The term that was not offered, if there is one that does most of the work of the slack."""
    for omission in omitted_terms(trial)[:_TERMS_TRIED] if slacks(trial) else ():
        rival = bench.changed(trial, _as_disturbance(omission, trial.disturbances))
        sizes = [d.name("size") for d in slacks(trial) if d.place == omission.place]
        if rival and any(rival.values[size] < trial.values[size] / 2 for size in sizes):
            return [omission]
    return []


def without_needless(bench: Bench, trial: Trial, suspects: Sequence[Disturbance]) -> Trial:
    for suspect in suspects:
        rest = [d for d in trial.disturbances if d.name("") != suspect.name("")]
        trial = _best(trial, bench.fitted(rest, [trial.values]))
    return trial


def completed(bench: Bench, trial: Trial) -> Trial:
    """After a search on part of the data: with what only the whole can show, steps and spikes."""
    for force in [d for d in trial.disturbances if d.form == "force"]:
        trial = _best(trial, loads.in_place_of(bench, trial, force))
    for proposal in tails.propose(trial, LEAST_ROWS):
        if (rival := bench.tried(trial, proposal)) and _matters(rival, trial):
            trial = _best(trial, rival)
    return trial


def _noting_rivals(best: Trial, rivals: Sequence[Trial]) -> Trial:
    """A slow force and a wandering zero, for one, can be too alike to tell apart."""
    *others, new = best.disturbances
    forms = [r.disturbances[-1].form for r in rivals if r.score > best.score - _TIE]
    if new.form == "term" or not (forms := [form for form in forms if form != new.form]):
        return best
    noted = replace(new, facts={**new.facts, "rival": forms[0]})
    return replace(best, setup=best.setup.changed([*others, noted]))


def _best(trial: Trial, *rivals: Trial | None) -> Trial:
    scored = [rival for rival in rivals if rival and np.isfinite(rival.score)]
    best = max([trial, *scored], key=lambda one: one.score)
    # The first of equals: a periodic input, for one, fits as well whole periods later.
    return next(one for one in [trial, *scored] if one is best or one.score > best.score - _EQUAL)


def _rivals(bench: Bench, trial: Trial, report: ProgressCallback) -> Iterator[Trial]:
    model = trial.setup.model
    room = min(len(model.own_states) + _MOST_ADDED_STATES, _MOST_STATES) - len(model.states)
    proposals = list(holds.propose(trial))
    if trial.filter.schedule.observations >= LEAST_ROWS:
        proposals += colours.propose(trial, LEAST_ROWS) if room >= 2 else []
        has_stray_force = any(proposal.disturbance.form == "force" for proposal in proposals)
        proposals += [*tails.propose(trial, LEAST_ROWS), *inputs.propose(trial, has_stray_force)]
    for proposal in proposals:
        if bench.engine.is_hurried:
            return
        new = proposal.disturbance
        report(f"trying {new.form} on {new.place}")
        if rival := bench.tried(trial, proposal):
            yield rival
            may_step = new.form == "force" and not bench.windows and rival.score > trial.score
            if may_step and (stepping := loads.in_place_of(bench, rival, new)):
                yield stepping


def _matters(rival: Trial, trial: Trial) -> bool:
    """A long record always has one more flaw. One is added if it is large, or moves the answer."""
    new = rival.disturbances[-1]
    if new.form == "sensor" and trial.has_line_at(
        new.place, rival.values.get(new.name("frequency"))
    ):
        return False
    (now, now_sd), (before, before_sd) = rival.answer, trial.answer
    widening = np.sqrt(inflation(rival, rival.has_correlated_errors))
    # The misfit that would remain softens its evidence, as it does a term's.
    if rival.score - trial.score < 2 * LOG_ODDS_AGAINST * (widening**2 - 1):
        return False
    if np.any(np.abs(now - before) > _MOVED * widening * now_sd):
        return True
    if np.any(np.abs(np.log(now_sd / before_sd)) > _RESIZED + np.log(widening)):
        return True
    if new.form != "sensor":
        return bool(widening == 1)
    readings = rival.filter.schedule.measured[:, rival.setup.model.columns.index(new.place)]
    return bool(rival.values[new.name("size")] > _LARGE * np.nanstd(readings))


def omitted_terms(trial: Trial) -> list[Omission]:
    setup = trial.setup
    return omissions(trial.posterior, trial.mode, setup.specification.model, setup.scales)


def _as_disturbance(omission: Omission, others: Sequence[Disturbance]) -> Disturbance:
    unknowns = {"coefficient": Unknown(0.0, -omission.size, omission.size, spread=None)}
    return numbered(Disturbance("term", omission.place, unknowns, {"term": omission.term}), others)
