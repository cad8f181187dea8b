"""A variant of a problem, and its fit. Every changed model is refitted through these two."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nsbl.analysis.checks.finding import Finding
from nsbl.analysis.checks.innovations import has_correlated_errors, standardised
from nsbl.analysis.fitted_model import FittedModel
from nsbl.arrays import Flags, Floats
from nsbl.data.record import Record
from nsbl.data.statistics import rounding_step
from nsbl.equations.disturbances import Disturbance, Unknown
from nsbl.equations.laws import Law
from nsbl.inference.execution.engine import Engine
from nsbl.inference.modes.climb import ROUGH, covariance_at, refit, tamed
from nsbl.inference.modes.curvature import Sensitivity
from nsbl.inference.modes.found_modes import prior_widths
from nsbl.inference.modes.hints import hinted_parameters
from nsbl.inference.modes.posterior import Expansion, Posterior
from nsbl.inference.modes.space import Space, with_wide_priors
from nsbl.likelihood.compiler.graph import Value, in_order
from nsbl.likelihood.filter import Filter, Starts
from nsbl.likelihood.scheme import Scheme
from nsbl.likelihood.smoother import Path, smooth
from nsbl.problem.setup import FitSetup

Values = Mapping[str, float]
Window = tuple[int, int, int]  # a record's position, its first row and its end

_MOST_STEPS = 30  # of a climb, which starts at the parent's mode
_WINDOWS = 2  # in an excerpt: each must infer its own start, so few and long is best
_WIDE = 100.0  # times its size: such a prior leaves a parameter alone
LOOSE_START = 0.3  # of a state's sd: room for a start that another model's path suggests


@dataclass(frozen=True, eq=False)
class Variant:
    """A problem with changes: to its noise, its terms or its rows. The priors never change."""

    setup: FitSetup
    sizes: Floats  # of the user's parameters
    widths: Floats  # of their wide priors
    starts: Starts
    scheme: Scheme
    spacing: float  # of the rows that `scheme` is for
    engine: Engine
    windows: Sequence[Window] = ()  # none, for all the rows
    held_out: Sequence[Flags] = ()  # for each record, the rows whose readings are not fitted
    pruned: frozenset[str] = frozenset()
    widening: float = 1.0  # that the changes call for in the intervals
    notices: tuple[Finding, ...] = ()  # that tell the user of the changes
    is_confirmed: bool | None = None  # whether a second start led to its mode, if that is known

    @classmethod
    def of(cls, fitted: FittedModel, kept: Iterable[str]) -> "Variant":
        """A finished fit with these questionable terms. An old one's priors are derived anew."""
        setup, own = fitted.setup, fitted.written.parameters
        sizes, widths = fitted.sizes, fitted.widths
        if sizes is None or widths is None:
            sizes = np.maximum(setup.scales.parameters, np.abs(fitted.estimate))
            widths = prior_widths(hinted_parameters(setup), sizes, fitted.ensemble)
        pruned = frozenset(p.name for p in own if p.is_questionable).difference(kept)
        numerics = (fitted.starts, fitted.scheme, fitted.filter.schedule.spacing, Engine())
        return cls(setup, sizes[: len(own)], widths[: len(own)], *numerics, pruned=pruned)

    @property
    def spans(self) -> Sequence[Window]:
        return self.windows or [(i, 0, len(record)) for i, record in enumerate(self.setup.records)]

    def records(self) -> list[Record]:
        """The variant's windows of the prepared records, before any thinning."""
        whole = {index: self.setup.unthinned(index) for index in {span[0] for span in self.spans}}
        if self.held_out:
            whole = {index: record.without(self.held_out[index]) for index, record in whole.items()}
        return [whole[index].part(first, end) for index, first, end in self.spans]

    def filter_on(self, records: Sequence[Record]) -> Filter:
        """The filter on these records, with steps as long as the scheme's at any spacing."""
        filter = self.setup.filter_on(records, self.starts)
        ratio = filter.schedule.spacing / (self.spacing or 1.0)
        return replace(filter, scheme=self.scheme.across(ratio if ratio < 1 else round(ratio)))

    @cached_property
    def posterior(self) -> Posterior:
        declared, own = hinted_parameters(self.setup), len(self.sizes)
        added = [1.0 if p.is_scale else (p.upper - p.lower) / 8 for p in declared[own:]]
        priors = [*with_wide_priors(declared[:own], self.widths), *declared[own:]]
        active = np.array([parameter.name not in self.pruned for parameter in declared])
        is_whole = not (self.windows or self.held_out)
        records = self.setup.used if is_whole else [r.thinned() for r in self.records()]
        space = Space(priors, np.r_[self.sizes, added], active)
        return Posterior(space, self.filter_on(records), self.engine)

    def fit(self, near: Iterable[Values], climbs: int = 1, most_steps: int = _MOST_STEPS) -> "Fit":
        """Climb from the best of these starts. What one leaves out is at its prior's centre."""
        space = self.posterior.space
        vectors = np.array(
            [[v.get(p.name, p.start) for p in space.parameters] for v in near], float
        )
        if modes := refit(self.posterior, vectors, ROUGH, most_steps, climbs):
            return Fit(self, self.posterior, modes[0])
        point = space.points(vectors[0])
        return Fit(self, self.posterior, Expansion.nowhere(point))

    def having(self, disturbances: Sequence[Disturbance], **changes: Any) -> "Variant":
        return replace(self, setup=self.setup.changed(disturbances), **changes)

    def with_laws(self, laws: Sequence[Law]) -> "Variant":
        """The laws' parameters get wide priors about their starts."""
        setup = self.setup.with_laws(laws)
        own, shared = setup.specification.model.parameters, len(setup.specification.model.stated)
        starts = np.abs([parameter.start or 0.0 for parameter in own[shared:]])
        sizes = np.maximum(setup.scales.parameters[shared : len(own)], starts)
        sizes, widths = (
            np.r_[self.sizes[:shared], sizes],
            np.r_[self.widths[:shared], _WIDE * sizes],
        )
        return replace(self, setup=setup, sizes=sizes, widths=widths)


@dataclass(frozen=True, eq=False)
class Fit:
    """A variant at its posterior mode, whose value is -inf if it diverged from every start."""

    variant: Variant
    posterior: Posterior
    mode: Expansion

    @classmethod
    def at(cls, setup: FitSetup, posterior: Posterior, mode: Expansion) -> "Fit":
        """The fit at a mode that is already known."""
        space, filter = posterior.space, posterior.filter
        own, names = len(setup.specification.model.parameters), setup.model.parameter_names
        numerics = (filter.starts, filter.scheme, filter.schedule.spacing, posterior.engine)
        pruned = frozenset(np.array(names)[~space.active].tolist())
        variant = Variant(setup, space.sizes[:own], space.widths[:own], *numerics, pruned=pruned)
        return cls(variant, posterior, mode)

    @classmethod
    def of(cls, fitted: FittedModel, kept: Iterable[str]) -> "Fit":
        """A finished fit, at its estimate."""
        variant = Variant.of(fitted, kept)
        return variant.fit(
            [dict(zip(fitted.setup.model.parameter_names, fitted.estimate, strict=True))],
            most_steps=0,
        )

    def having(self, disturbances: Sequence[Disturbance], *moves: Values) -> "Fit":
        """Refit with these disturbances, from this mode or the best of these moves from it."""
        variant = self.variant.having(disturbances)
        fit = variant.fit(self.values | dict(move) for move in moves or [{}])
        if not fit.has_diverged:
            return fit
        names, starts = self.setup.model.parameter_names, tamed(self.posterior.space, self.vector)
        return variant.fit(dict(zip(names, start, strict=True)) for start in starts)

    def adding(self, disturbance: Disturbance, *moves: Values) -> "Fit":
        return self.having([*self.disturbances, disturbance], *moves)

    def noted(self, *added: Finding, **changes: Any) -> "Fit":
        """The same mode, of a variant with further notices, or changes that do not move it."""
        changes = {"notices": (*self.variant.notices, *added)} | changes
        return replace(self, variant=replace(self.variant, **changes))

    def excerpt(self, share: float) -> Variant:
        """Evenly spread windows with about this share of the rows, or all if it is most."""
        variant, spans, stride = self.variant, self.variant.spans, self.setup.records[0].stride
        if share > 2 / 3 or self.setup.model.pasts:  # a window has no past
            return variant
        rows = share * sum(end - first for _, first, end in spans)
        length = max(int(rows) // _WINDOWS // stride, 1) * stride
        pieces = [
            (number, (index, row, min(row + length, end)))
            for number, (index, first, end) in enumerate(spans)
            for row in range(first, max(end - length // 2, first + 1), length)
        ]
        count = max(1, round(len(pieces) * share))
        chosen = [pieces[int((part + 0.5) * len(pieces) / count)] for part in range(count)]
        starts = variant.starts.of([number for number, _ in chosen])
        [states], schedule = self.filter.predictions(self.vector[None]).mean, self.filter.schedule
        for position, (number, (index, first, _)) in enumerate(chosen):
            if first > spans[number][1]:
                time = self.setup.records[index].times[first]
                row = schedule.bounds[number] + schedule.records[number].times.searchsorted(time)
                own = slice(min(states.shape[1], starts.mean.shape[1]))
                starts.mean[position, own] = states[row, own]
                starts.sd[position, own] = LOOSE_START * states[:, own].std(axis=0)
        return replace(variant, windows=[window for _, window in chosen], starts=starts)

    @property
    def setup(self) -> FitSetup:
        return self.variant.setup

    @property
    def disturbances(self) -> tuple[Disturbance, ...]:
        return self.setup.disturbances

    @property
    def filter(self) -> Filter:
        return self.posterior.filter

    @property
    def has_diverged(self) -> bool:
        return not np.isfinite(self.mode.value)

    @cached_property
    def vector(self) -> Floats:
        return self.posterior.space.vectors(self.mode.point)

    @cached_property
    def values(self) -> dict[str, float]:
        return dict(zip(self.setup.model.parameter_names, self.vector.tolist(), strict=True))

    @cached_property
    def covariance(self) -> Floats:
        return covariance_at(self.posterior.space, self.mode)

    @cached_property
    def errors(self) -> Floats:
        """The standardised innovations, (rows, channels)."""
        return standardised(self.filter, self.vector)

    @cached_property
    def has_correlated_errors(self) -> bool:
        return has_correlated_errors(self.errors)

    @cached_property
    def path(self) -> Path:
        return smooth(self.filter, self.vector)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        return self.posterior.sensitivity(self.mode)

    @cached_property
    def is_acting(self) -> Flags:
        """Of the mode's coordinates, the user's that do more than size a noise."""
        is_acting = self.filter.dynamics.is_acting
        is_own = np.arange(len(is_acting)) < len(self.variant.sizes)
        return (is_acting & is_own)[self.posterior.space.active]

    def moves_from(self, other: "Fit") -> Floats:
        """How far each acting parameter lies from the other's estimate, in this fit's sds."""
        shift = self.mode.point[self.is_acting] - other.mode.point[other.is_acting]
        return np.asarray(np.abs(shift) / np.sqrt(np.diag(self.covariance))[self.is_acting])

    def is_rounding(self, channel: int) -> bool:
        """Whether its errors are no more than a quantised reading's, which is no disturbance."""
        schedule = self.filter.schedule
        if not (step := rounding_step(schedule.measured[:, channel])):
            return False
        errors = self.filter.innovations(self.vector[None])[1][0].reshape(-1, self.errors.shape[1])
        errors = errors[np.isfinite(self.errors[schedule.is_observed, channel]), channel]
        return bool(np.quantile(np.abs(errors), 0.9) < 0.6 * step)

    def held(self, disturbance: Disturbance, spread: float) -> Disturbance:
        """The disturbance with its priors centred on these estimates, and at most this wide."""
        values = {key: self.values[disturbance.name(key)] for key in disturbance.unknowns}
        unknowns = {
            key: Unknown(values[key], spread=min(spread, unknown.spread))
            if unknown.spread
            else replace(unknown, start=values[key])
            for key, unknown in disturbance.unknowns.items()
        }
        return replace(disturbance, unknowns=unknowns)

    def noise_scaled(self, factor: float, channel: int | None = None) -> dict[str, float]:
        """The user's parameters that only size a channel's noise, or the process's, multiplied."""
        dynamics = self.filter.dynamics
        noises: list[Value] = [entry for row in dynamics.diffusion for entry in row]
        used = set(in_order(noises if channel is None else [dynamics.sensor_noise[channel]]))
        names = self.setup.specification.model.parameter_names
        triples = zip(names, dynamics.parameters, dynamics.is_acting, strict=False)
        return {n: factor * self.values[n] for n, x, acts in triples if x in used and not acts}
