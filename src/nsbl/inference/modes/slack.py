"""The first search of a model given by equations: a homotopy in the process noise.

Extra process noise, the slack, is estimated along with the parameters. It keeps the filter on the
data from any start, as in synchronisation-based estimation. It is then taken away (see
`tightening`).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nsbl.arrays import Floats
from nsbl.equations.model import is_own
from nsbl.equations.priors import LogNormal, Parameter
from nsbl.inference.execution.engine import Engine
from nsbl.inference.modes.climb import DEPTH, ROUGH, apart
from nsbl.inference.modes.found_modes import centre_of
from nsbl.inference.modes.given_starts import is_given, settled_about, stands_against
from nsbl.inference.modes.initial_states import recentred
from nsbl.inference.modes.multistart import (
    Multistart,
    StoppingRule,
    candidate_starts,
    rescaled_starts,
)
from nsbl.inference.modes.posterior import Expansion, Posterior
from nsbl.inference.modes.restarts import across_decades, across_delays, to_lines, trades
from nsbl.inference.modes.space import Space, with_heavy_tails
from nsbl.inference.modes.tightening import tightened
from nsbl.inference.modes.twins import has_one_solution
from nsbl.inference.sampling.convergence import ProgressCallback
from nsbl.likelihood.filter import Filter, Starts
from nsbl.likelihood.scales import Scales, observed_states
from nsbl.problem.schema import FitSettings

_MOST_MODES = 8  # to tighten, each of which costs several climbs
_MOST_OTHERS = 3  # lower ones, which are climbed again once the noise is known
_RESTART_ROUNDS = 3  # a restart from a far better mode may gain again
_MOST_TRADES = 10  # of two parameters, each of which is a further base for those restarts
_RESTARTS = 64  # with other hidden states, of which the best is climbed
_ASTRAY = 0.08  # of a channel's sd: errors this large no longer follow the data
_LOST = 0.3  # and these, even with slack, show that the search is far from the solution
_TRACE = 1e-4  # of the usual slack: as good as none
_WORSE = 2.5  # times the errors with slack: more shows that the model cannot do without
_FIRST_SLACK = 0.3  # of a state's sd, over a radian: enough to follow the data under any model
_SLACK_SPREAD = 3.0  # in its logarithm, so that it may shrink by decades at little cost
# A restart's hidden states and slack, in decades of their usual sizes.
_SHIFT_DECADES, _SLACK_DECADES = (-1, 0.5), (-2.5, -0.5)
_SEARCH_WORK = 40_000  # innovations x parameters; a cheaper model is given more starts
_LEAST_PATIENCE, _MOST_PATIENCE, _MOST_STATIC_PATIENCE = 3, 8, 40  # in fruitless starts
_SCATTER = 1.5  # the sd of a wide start's logarithm, beyond the doubt in its size
_WIDE_STARTS, _WIDE_ROUNDS = 24, 12  # in each further round of the search; and the most rounds
_SOME_WORK, _MUCH_WORK = 3e9, 3e10  # flops for those rounds: for a doubt, and for a smooth misfit
_WHITE = 3.0  # sds of the errors' autocorrelation at one row
_SMOOTH = 0.5  # that autocorrelation: a wrong mode's errors are slow, and a hum's are not
_STEPS, _STATIC_STEPS = 80, 400  # a regression has no slack to straighten its valleys


@dataclass(frozen=True)
class RoughModes:
    """What the first search found, on the rows that it used."""

    filter: Filter
    vectors: Floats  # at the modes, the best first; with slack only if the model cannot do without
    starts: list[Starts]  # for each of them
    value: float = -math.inf  # the best log density with slack
    is_far_off: bool = True  # even there
    is_confirmed: bool = True  # by a second start that led there
    others: Sequence[Floats] = ()  # the next best ends of climbs, however far below


class SlackSearch:
    """The search. Its vectors hold the parameters, each state's slack, and each start's shift."""

    def __init__(
        self,
        filter: Filter,
        parameters: Sequence[Parameter],
        scales: Scales,
        engine: Engine,
        settings: FitSettings,
    ) -> None:
        model, self.filter, self.engine = filter.dynamics.model, filter, engine
        self.scales, self.may_refine = scales, settings.substeps is None
        self.may_keep_slack = settings.disturbances == "auto"
        slack_sizes = _FIRST_SLACK * scales.spreads * math.sqrt(scales.frequency)
        slack = [
            Parameter("slack", "prior", "", LogNormal(size, _SLACK_SPREAD), 0.0, is_scale=True)
            for size in slack_sizes
        ]
        shift = [Parameter("shift", "free", "")] * len(model.states)
        has_slack = [is_own(state) and state + "'" in model.leads for state in model.states]
        is_guessed = {
            *model.initial,
            *observed_states(model),
            *(s + "'" for s in observed_states(model)),
        }
        has_shift = [state not in is_guessed for state in model.states]
        everything = [*parameters, *slack, *shift]
        sizes = np.r_[scales.parameters, slack_sizes, scales.states]
        active = np.array([True] * len(parameters) + has_slack + has_shift)
        self.is_slack = np.array([parameter in slack for parameter in everything])
        self.is_shift = active & np.array([parameter in shift for parameter in everything])
        self.centre = centre_of(everything, sizes) * active
        self.posterior = Posterior(
            Space(with_heavy_tails(everything, sizes), sizes, active), filter, engine
        )

    def search(
        self, rng: np.random.Generator, report: ProgressCallback, keeps_slack: bool = False
    ) -> RoughModes:
        """Climb from many starts and restarts, and take the slack away from the best modes."""
        search, budget = Multistart(self.posterior, self._effort(), report), self.engine.budget
        centre = self.posterior.space.points(self.centre)
        if is_given(self.filter.dynamics.model, len(self.centre)).any():
            search.restart_from(settled_about(self.posterior, self.centre)[None])
        followed = search.modes[:1]
        search.climb_from(candidate_starts(self.posterior, centre, search.rule.most, rng))
        if not search.modes:
            search.climb_from(self._wide_starts(self.posterior, rng))
        if keeps_slack and search.modes:
            filter, vector = self._restarted(self.posterior.space.vectors(search.modes[0].point))
            return RoughModes(filter, vector[None], [filter.starts], search.best, False)
        found, spent = self._followed_up(search, rng), budget.work
        # Errors that are not white are first a sign that the mode was missed.
        for round in range(_WIDE_ROUNDS + 1):
            if not (work := self._further_work(found)):
                return replace(found, is_confirmed=True)
            if budget.work > (limit := spent + work) or budget.has_ended() or round == _WIDE_ROUNDS:
                break
            before = search.best
            if round % 2 or not self.is_slack.any():
                search.climb_from(self._wide_starts(self.posterior, rng), most_work=limit)
            else:
                self._without_slack(search, rng, limit)
            found = self._followed_up(search, rng) if search.best > before + 1 else found
            found = replace(found, is_confirmed=search.agreeing > 1)
        return self._or_followed(found, followed[0]) if followed else found

    def _or_followed(self, found: RoughModes, followed: Expansion) -> RoughModes:
        """The modes found, which misfit; or the one that the user's starts led to."""
        own, best = self.posterior.space.vectors(followed.point), found.vectors[0]
        is_kept = stands_against(self.filter, own, best, found.value - followed.value)
        if not (is_kept and (tight := self._tightened(own))):
            return found
        _, filter, vector = tight
        others = [best, *found.others]
        return RoughModes(
            filter, vector[None], [filter.starts], followed.value, False, False, others
        )

    def _without_slack(self, search: Multistart, rng: np.random.Generator, limit: float) -> None:
        """Add the best mode of the model as it is: with slack, a wrong one may draw every start."""
        space = self.posterior.space.only(self.posterior.space.active & ~self.is_slack)
        rule = replace(search.rule, patience=_WIDE_STARTS)  # each start is of other sizes
        direct = Multistart(replace(self.posterior, space=space), rule, search.report)
        direct.climb_from(self._wide_starts(direct.posterior, rng), most_work=limit)
        before = search.best
        for vector in (space.vectors(mode.point) for mode in direct.modes[:1]):
            search.restart_from(np.where(self.is_slack, _TRACE * self.centre, vector)[None])
        search.agreeing = direct.agreeing if search.best > before + 1 else search.agreeing

    def _wide_starts(self, posterior: Posterior, rng: np.random.Generator) -> Floats:
        """Starts about other sizes than the first, which can be out by decades."""
        space, count = posterior.space, len(self.scales.parameters)
        logs = self.scales.rivals(_WIDE_STARTS, rng)
        logs[:, :count] += _SCATTER * rng.standard_normal((len(logs), count))
        is_sized = [p.kind != "prior" for p in space.parameters[:count]]
        logs[:, :count] *= self.filter.dynamics.is_acting & is_sized
        factors = np.hstack([logs, logs[:, count:]])[:, space.active]
        return rescaled_starts(posterior, space.points(self.centre), factors, rng)

    def _further_work(self, found: RoughModes) -> float:
        """What to spend on searching again: nothing if no other mode is likely to fit better."""
        if not len(found.vectors):
            return 0.0
        filter, vector = found.filter, found.vectors[0]
        errors = filter.standardised_errors(vector[None])[..., 0]
        likeness = np.sum(errors[1:] * errors[:-1], axis=0) / (np.sum(errors**2, axis=0) + 1e-300)
        is_white = np.all(likeness * np.sqrt(np.count_nonzero(errors, axis=0)) <= _WHITE)
        # Process noise whitens the errors of a wrong mode too, and a regression's have no order.
        is_telling = self.is_slack.any() and not filter.dynamics.model.noises
        has_slack = vector[self.is_slack].any()
        is_near = found.is_confirmed and (self._errors(filter, vector) < _LOST).all()
        if filter.dynamics.model.each and found.is_confirmed:  # pooled errors are never white
            return 0.0
        is_regression_like = is_near and has_one_solution(filter)
        is_adequate = is_white and (is_telling or found.is_confirmed)
        if not has_slack and (is_regression_like or is_adequate):
            return 0.0
        return _MUCH_WORK if has_slack or likeness.max() > _SMOOTH else _SOME_WORK

    def _followed_up(self, search: Multistart, rng: np.random.Generator) -> RoughModes:
        """Restart from the best mode, and take the slack away from the leading ones."""
        space = self.posterior.space
        if not search.modes:
            return RoughModes(self.filter, np.empty(0), [])
        for _ in range(_RESTART_ROUNDS):
            before = search.best
            for batch in self._restarts(space.vectors(search.modes[0].point), rng):
                search.restart_from(batch)
            if search.best < before + DEPTH:
                break
        search.add_mirror_images()
        loose = [space.vectors(mode.point) for mode in self._unlike(search.modes, _MOST_MODES)]
        tight = [found for vector in loose if (found := self._tightened(vector))]
        tight.sort(key=lambda found: -found[0])
        if not tight and (self.may_keep_slack or self.engine.is_out_of_budget):
            tight = [(0.0, *self._restarted(loose[0]))]
        vectors = np.array([vector for _, _, vector in tight])
        ends = self._unlike(sorted(search.ends, key=lambda end: -end.value), 1 + _MOST_OTHERS)
        starts_of_each = [filter.starts for _, filter, _ in tight]
        return RoughModes(
            tight[0][1] if tight else self.filter,
            vectors,
            starts_of_each,
            search.best,
            self._is_far_off(loose[0]),
            search.agreeing > 1,
            [space.vectors(end.point) for end in ends[1:]],
        )

    def _restarts(self, best: Floats, rng: np.random.Generator) -> Iterator[Floats]:
        yield from to_lines(self.filter, best, self.centre)
        yield from across_delays(self.filter, best, self.centre)
        if self._is_far_off(best):
            yield from self._decades(best)
        if self.is_shift.any():
            traded = trades(self.filter, best)
            for base in (best, *traded[: _MOST_TRADES * (len(traded) <= _MOST_TRADES)]):
                yield self._hidden_starts(base, rng)

    def _decades(self, vector: Floats) -> Iterator[Floats]:
        """Scans over decades, with no slack, which would kick a fast state off its slow curve."""
        return across_decades(self.filter, np.where(self.is_slack, _TRACE * self.centre, vector))

    def _hidden_starts(self, best: Floats, rng: np.random.Generator) -> Floats:
        """Restarts with hidden states moved: a filter may never recover from a wrong sign."""
        normals = rng.standard_normal((_RESTARTS, len(best)))
        shifts = normals * 10 ** rng.uniform(*_SHIFT_DECADES, (_RESTARTS, 1))
        copies = np.where(self.is_shift, self.posterior.space.sizes * shifts, best)
        shares = 10 ** rng.uniform(*_SLACK_DECADES, (_RESTARTS, 1))
        return np.where(self.is_slack, self.centre * shares, copies)

    def _is_far_off(self, vector: Floats) -> bool:
        """Whether the filter misses the data by much, even with its slack."""
        noises = np.array([channel.noise / channel.sd for channel in self.scales.channels])
        errors = self._errors(self.filter, vector, 0.95) / 2
        return bool(self.is_slack.any() and (errors > np.maximum(_LOST, _WORSE * noises)).any())

    def _unlike(self, modes: list[Expansion], most: int) -> list[Expansion]:
        """The modes that differ in the parameters: one start could not serve two of the others."""
        count, kept = len(self.filter.dynamics.parameters), list[Expansion]()
        for mode in modes:
            if len(kept) < most and all(apart(mode, k.point)[:count].any() for k in kept):
                kept.append(mode)
        return kept

    def _restarted(self, vector: Floats) -> tuple[Filter, Floats]:
        """The filter with its initial states where this mode puts them, in place of a shift."""
        starts, shift = self.filter.starts, vector[len(vector) - self.filter.starts.mean.shape[1] :]
        shifted = replace(self.filter, starts=Starts(starts.mean + shift, starts.sd))
        vector = vector * ~self.is_shift
        if self.is_shift.any():
            shifted = recentred(shifted, np.array([vector, vector]))
        return shifted, vector

    def _errors(self, filter: Filter, vector: Floats, share: float = 0.68) -> Floats:
        """The size within which this share of each channel's prediction errors lie, over its sd."""
        errors = filter.innovations(vector[None])[1][0].reshape(-1, len(self.scales.channels))
        usual = [np.quantile(np.abs(e[e != 0]), share) if e.any() else 0.0 for e in errors.T]
        return np.asarray(np.divide(usual, [channel.sd for channel in self.scales.channels]))

    def _effort(self) -> StoppingRule:
        """The stopping rule, which allows more starts where they are cheap."""
        cost = self.filter.innovation_count * int(self.posterior.space.active.sum())
        most = _MOST_PATIENCE if self.is_slack.any() else _MOST_STATIC_PATIENCE
        patience = int(np.clip(_SEARCH_WORK // cost, _LEAST_PATIENCE, most))
        if not self.is_slack.any():
            return StoppingRule(patience, most=3 * patience, most_steps=_STATIC_STEPS)
        return StoppingRule(patience, most=2 * patience + 8, tolerance=ROUGH, most_steps=_STEPS)

    def _tightened(self, vector: Floats) -> tuple[float, Filter, Floats] | None:
        """Follow a mode as its slack shrinks to nothing, unless it then leaves the data."""
        filter, vector = self._restarted(vector)
        loose, n = self.posterior.space, len(filter.dynamics.state)
        space = loose.only(loose.active & ~self.is_slack & ~self.is_shift)
        most_errors = np.maximum(_ASTRAY, _WORSE * self._errors(filter, vector))

        def is_lost(filter: Filter, vector: Floats) -> bool:
            return self.may_keep_slack and bool((self._errors(filter, vector) > most_errors).any())

        posterior = replace(self.posterior, space=space, likelihood=filter)
        slack = vector[len(vector) - 2 * n :][:n]
        if not (
            found := tightened(posterior, space.points(vector), slack, self.may_refine, is_lost)
        ):
            return None
        return found[1].value, found[0].filter, space.vectors(found[1].point)
