"""The likelihood of records that each have parameters of their own, with those integrated out.

For each record, Gauss and Newton's method finds its most probable random effects, and Laplace's
method integrates about them. Pharmacometrics knows this as FOCE with interaction (Wang, Journal of
Pharmacokinetics and Pharmacodynamics 34, 2007). The filter runs inside it, so any noise serves.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from nsbl.arrays import Flags, Floats, Integers
from nsbl.equations.language.expression import Name
from nsbl.equations.populations import deviates
from nsbl.likelihood.filter import Filter, Moments, Totals

_DIFFERENCE = 2e-3  # of a random effect
_SETTLED = 0.015**2  # the square of a step, in a record's own sds
_LONGEST_STEP, _LONGEST_LOG_STEP = 3.0, 1.0
_OUTLYING = 4.5
_MOST_STEPS, _USUAL_STEPS = 40, 3
_NUMBERS_AT_ONCE = 1_000_000  # so that a table of innovations stays in the processor's cache


@dataclass(frozen=True)
class Individuals:
    """Arrays of (vectors, records, ...)."""

    random_effects: Floats
    precision: Floats
    misfit: Floats  # -2 log of the joint density there, without its constant

    def drawn(self, rng: np.random.Generator) -> Floats:
        normals = rng.standard_normal((*self.random_effects.shape, 1))
        roots = np.linalg.cholesky(self.precision)
        return self.random_effects + np.linalg.solve(roots.mT, normals)[..., 0]


@dataclass(frozen=True)
class _Slopes:
    """Arrays of (innovations, vectors), with the random effects first if they are slopes."""

    errors: Floats  # over their sds
    log_variances: Floats
    of_errors: Floats  # likewise
    of_log_variances: Floats
    firsts: Integers  # of each record


@dataclass(frozen=True)
class PopulationFilter(Filter):
    """`starts.anchors` holds what each record alone said of its values, at each of some modes.

    That is a precision, and last a score, on the scale on which the population is normal. It makes
    each search short, and keeps it in one basin. The result does not otherwise depend on it.
    """

    @property
    def pooled(self) -> Filter:
        """With every record at the centre of the population."""
        return Filter(**{field.name: getattr(self, field.name) for field in fields(self)})

    @cached_property
    def cost(self) -> int:
        passes = _USUAL_STEPS * (len(self.dynamics.random_effects) + 1)
        return passes * (self.pooled.cost + 100 * self.innovation_count)

    def totals(self, vectors: Floats) -> Totals:
        found, table = self.individuals(vectors), np.zeros((len(vectors), 4))
        table[:, 0], table[:, 1] = found.misfit.sum(axis=1), 1.0
        table[:, 2] = np.linalg.slogdet(found.precision)[1].sum(axis=1) / np.log(2)
        return Totals(table, self.schedule.log_constant)

    def predictions(self, vectors: Floats, random_effects: Floats | None = None) -> Moments:
        random_effects = (
            self.individuals(vectors).random_effects if random_effects is None else random_effects
        )
        return self.pooled.predictions(vectors, random_effects)

    def innovations(self, vectors: Floats) -> tuple[Floats, Floats]:
        """Each reading's error given the earlier ones of its record, in the linearised model."""
        found, table = self.individuals(vectors), np.empty((2, self.innovation_count, len(vectors)))
        exact = found.misfit + np.linalg.slogdet(found.precision)[1]
        with np.errstate(all="ignore"):
            for part in self._parts(len(vectors)):
                own = found.random_effects[part][:, self._read]
                here = self._slopes(vectors[part], self._read, own)
                table[:, :, part] = self._whitened(here, own, exact[part][:, self._read].T)
        values = self.schedule.log_constant - 0.5 * exact.sum(axis=1)
        return np.where(np.isfinite(values), values, -np.inf), table

    def anchored(self, vectors: Floats) -> "PopulationFilter":
        """At each of these. A record keeps the better of its last basin and the centre's."""
        found, (centres, spreads) = (
            self.individuals(vectors, outlying=0.0),
            self.populations(vectors),
        )
        random_effects, centres, spreads = (
            x[..., None] for x in (found.random_effects, centres, spreads)
        )
        with np.errstate(all="ignore"):
            alone = (found.precision - np.eye(random_effects.shape[2])) / (spreads * spreads.mT)
            score = alone @ (centres + spreads * random_effects) + random_effects / spreads
        anchors = np.concatenate([alone, score], axis=3)
        anchors[~np.isfinite(anchors).all(axis=(2, 3))] = 0.0
        return replace(self, starts=replace(self.starts, anchors=anchors))

    def populations(self, vectors: Floats) -> list[Floats]:
        """The centres and the spreads, each (vectors, records, populations)."""
        dynamics, firsts = self.dynamics, self.schedule.bounds[:-1]
        at = (np.zeros(()), np.empty(0), self.schedule.signals[firsts])
        wanted = [*dynamics.centres, *dynamics.spreads]
        return np.split(dynamics.evaluate(wanted, vectors[:, None], *at), 2, axis=-1)

    def own_values(self, vectors: Floats, random_effects: Floats) -> Floats:
        """Each record's values at these random effects, on the scale on which they are normal."""
        model, (centres, spreads) = self.dynamics.model, self.populations(vectors)
        names = {own.name: Name(own.random_effect) for own in model.each}
        scores = deviates({own.name: own for own in model.each}, names).values()
        signals = self.schedule.signals[self.schedule.bounds[:-1]]
        states = np.zeros((*random_effects.shape[:2], len(model.states)))
        states[..., [model.states.index(name.text) for name in names.values()]] = random_effects
        at = (vectors[:, None], np.zeros(()), states, signals)
        return centres + spreads * self.dynamics.evaluate([*map(self.dynamics.trace, scores)], *at)

    def joint_misfit(self, vectors: Floats, random_effects: Floats) -> Floats:
        """(vectors, records), like that of `Individuals` but at any random effects."""
        misfit = np.sum(random_effects**2, axis=2)
        (errors, logs), firsts = self._table(vectors, self._read, random_effects[:, self._read])
        misfit[:, self._read] += np.add.reduceat(errors**2 * np.exp(-logs) + logs, firsts).T
        return np.asarray(misfit)

    def individuals(self, vectors: Floats, outlying: float = _OUTLYING) -> Individuals:
        """A record whose anchor leads it this many sds out is sought from the centre as well."""
        parts = []
        with np.errstate(all="ignore"):
            for some in (vectors[part] for part in self._parts(len(vectors))):
                is_read = np.tile(self._counts > 0, (len(some), 1))
                parts.append(found := self._climbed(some, is_read, self.starts.anchors))
                is_far = is_read & (np.abs(found.random_effects).max(axis=2) >= outlying)
                if self.starts.anchors is not None and is_far.any():
                    other = self._climbed(some, is_far, None)
                    is_better = is_far & (other.misfit < found.misfit - 0.01)
                    for name in (field.name for field in fields(found)):
                        getattr(found, name)[is_better] = getattr(other, name)[is_better]
        columns = ([getattr(part, field.name) for part in parts] for field in fields(Individuals))
        return Individuals(*map(np.concatenate, columns))

    def _parts(self, count: int) -> list[slice]:
        each = 2 * self.innovation_count * (len(self.dynamics.random_effects) + 1)
        size = self.lanes * max(1, _NUMBERS_AT_ONCE // (self.lanes * max(each, 1)))
        return [slice(first, first + size) for first in range(0, max(count, 1), size)]

    @cached_property
    def _counts(self) -> Integers:
        """Of each record's innovations."""
        rows = np.add.reduceat(self.schedule.is_observed.astype(int), self.schedule.bounds[:-1])
        return np.asarray(rows * len(self.dynamics.outputs))

    @cached_property
    def _read(self) -> Integers:
        return np.flatnonzero(self._counts).astype(np.int64)

    def _climbed(self, vectors: Floats, wanted: Flags, anchors: Floats | None) -> Individuals:
        """Each pair of vector and record stops by itself, so that no batch changes its value."""
        centres, spreads = self.populations(vectors)
        is_log = np.array([own.is_log for own in self.dynamics.model.each])
        longest = np.minimum(
            _LONGEST_STEP, np.where(is_log, _LONGEST_LOG_STEP / abs(spreads), np.inf)
        )
        # An anchor remembers readings, so a record that has none here must not start from it.
        step = _first_guess(anchors, centres, spreads) * wanted[..., None]
        best = np.zeros_like(centres)
        is_open = wanted.copy()
        misfit, forecast = np.where(is_open, np.inf, 0.0), np.zeros(is_open.shape)
        precision = np.tile(np.eye(len(is_log)), (*is_open.shape, 1, 1))
        for _ in range(_MOST_STEPS):
            rows, records = (np.flatnonzero(is_open.any(axis=axis)) for axis in (1, 0))
            if not len(rows):
                break
            pairs = np.ix_(rows, records)
            value, slope, bend = self._expanded(vectors[rows], records, (best + step)[pairs])
            is_better = is_open[pairs] & (value < misfit[pairs])
            gained = np.zeros_like(is_open)
            gained[pairs] = is_better
            best[gained] += step[gained]
            misfit[gained], precision[gained] = value[is_better], bend[is_better]
            newton = -np.linalg.solve(bend[is_better], slope[is_better][..., None])[..., 0]
            excess = np.max(np.abs(newton) / longest[gained], axis=1, initial=1.0)
            step[gained] = newton / excess[:, None]
            # After a loss the step is shortened. If there is no value yet, the centre is next.
            is_lost = is_open & ~gained
            is_hopeless = is_lost & np.isinf(misfit) & ~step.any(axis=2)
            step[is_lost] *= np.where(np.isinf(misfit[is_lost]), 0.0, 0.4)[:, None]
            moving = step[is_open]
            forecast[is_open] = np.einsum("ni,nij,nj->n", moving, precision[is_open], moving)
            is_open &= ((forecast > _SETTLED) | np.isinf(misfit)) & ~np.any(
                is_hopeless, 1, keepdims=True
            )
        has_settled = forecast <= _SETTLED
        random_effects = best + step * has_settled[..., None]
        return Individuals(random_effects, precision, misfit - forecast * has_settled)

    def _table(
        self, vectors: Floats, records: Integers, random_effects: Floats
    ) -> tuple[Floats, Integers]:
        """The errors and log variances (2, innovations, vectors), and where each record's begin."""
        table = np.full(
            (self.innovation_count, 2, -(-len(vectors) // self.lanes) * self.lanes), np.nan
        )
        self.run(vectors, innovations=table, random_effects=random_effects, records=records)
        counts = self._counts[records]
        if counts.sum() < len(table):
            is_run = np.bincount(records, minlength=len(self._counts)) > 0
            table = table[np.repeat(is_run, self._counts)]
        return table.transpose(1, 0, 2)[..., : len(vectors)], np.cumsum(counts) - counts

    def _slopes(self, vectors: Floats, records: Integers, random_effects: Floats) -> _Slopes:
        count, size = len(vectors), random_effects.shape[2]
        moved = random_effects + _DIFFERENCE * np.eye(size + 1, size, -1)[:, None, None, :]
        table, firsts = self._table(np.tile(vectors, (size + 1, 1)), records, np.concatenate(moved))
        errors, logs = np.ascontiguousarray(
            np.moveaxis(table.reshape(2, -1, size + 1, count), 2, 1)
        )
        inverse_sd = np.exp(-0.5 * logs[0])
        of_errors = (errors[1:] - errors[0]) * (inverse_sd / _DIFFERENCE)
        of_logs = (logs[1:] - logs[0]) / _DIFFERENCE
        return _Slopes(errors[0] * inverse_sd, logs[0], of_errors, of_logs, firsts)

    def _expanded(
        self, vectors: Floats, records: Integers, random_effects: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The misfit, and half of its gradient and of its expected curvature."""
        here, size = self._slopes(vectors, records, random_effects), random_effects.shape[2]
        errors, slopes, spreads = here.errors, here.of_errors, here.of_log_variances
        rows, columns = np.triu_indices(size)
        pulls, bends = errors * slopes, slopes[rows] * slopes[columns]
        if spreads.any():
            pulls += 0.5 * (1 - errors**2) * spreads
            bends += 0.5 * spreads[rows] * spreads[columns]
        value = np.add.reduceat(errors**2 + here.log_variances, here.firsts).T
        gradient, upper = (np.add.reduceat(x, here.firsts, axis=1).T for x in (pulls, bends))
        curvature = np.empty((*value.shape, size, size))
        curvature[..., rows, columns] = curvature[..., columns, rows] = upper
        value = np.where(
            np.abs(upper).max(axis=2) < 1e100, value + np.sum(random_effects**2, axis=2), np.nan
        )
        unit = np.eye(size)
        return value, gradient + random_effects, curvature * (1 + 1e-13 * unit) + unit

    def _whitened(
        self, here: _Slopes, random_effects: Floats, exact: Floats
    ) -> tuple[Floats, Floats]:
        counts, unit = self._counts[self._read], np.eye(random_effects.shape[2])

        def earlier(values: Floats) -> Floats:
            parts = np.split(values, here.firsts[1:])
            return np.concatenate([np.cumsum(part, axis=0) - part for part in parts])

        # Readings as they would be with no random effect: these are a regression on the slopes.
        slopes = np.clip(np.nan_to_num(np.moveaxis(here.of_errors, 0, -1)), -1e50, 1e50)
        plain = here.errors - np.sum(
            slopes * np.repeat(random_effects.swapaxes(0, 1), counts, 0), axis=2
        )
        precision = earlier(slopes[..., :, None] * slopes[..., None, :]) * (1 + 1e-10 * unit) + unit
        gains = np.linalg.solve(precision, slopes[..., None])[..., 0]
        errors = plain - np.sum(gains * earlier(slopes * plain[..., None]), axis=2)
        widening = 1 + np.sum(gains * slopes, axis=2)
        errors, logs = errors / np.sqrt(widening), here.log_variances + np.log(widening)
        # What the random effects do to the noise is not in that regression, so it is shared out.
        rest = exact - np.add.reduceat(errors**2 + logs, here.firsts)
        is_present = self.schedule.present[self.schedule.is_observed].reshape(-1, 1)
        shares = rest / np.add.reduceat(is_present.astype(float), here.firsts)
        logs += is_present * np.repeat(shares, counts, axis=0)
        return errors * np.exp(0.5 * logs), logs


def _first_guess(anchors: Floats | None, centres: Floats, spreads: Floats) -> Floats:
    """From the anchor that leaves the records nearest to their population."""
    if anchors is None:
        return np.zeros_like(centres)
    centres, spreads = (np.nan_to_num(x, posinf=0, neginf=0)[..., None] for x in (centres, spreads))
    alone, score, unit = (
        anchors[:, None, ..., :-1],
        anchors[:, None, ..., -1:],
        np.eye(anchors.shape[2]),
    )
    precision = np.clip(spreads * alone * spreads.mT, -1e100, 1e100) * (1 + 1e-10 * unit) + unit
    guesses = np.nan_to_num(np.linalg.solve(precision, spreads * (score - alone @ centres))[..., 0])
    nearest = np.argmin(np.sum(guesses**2, axis=(2, 3)), axis=0)
    return np.asarray(guesses[nearest, np.arange(len(centres))])
