"""How the innovations respond to a small change of the model, by the linearised filter.

A term that is added to an equation is a force along the path, and one that is added to a reading is
an offset. Their effect on the innovations is linear, with the filter's gains held. So thousands of
terms can be tried as columns of a regression, without compiling or filtering any of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nsbl.arrays import Floats
from nsbl.likelihood.compiler.calculus import flat, jacobian
from nsbl.likelihood.compiler.graph import Value, dot
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.filter import Filter, Moments
from nsbl.likelihood.smoother import pseudo_observations, smooth

_NUMBERS_AT_ONCE = 300_000  # so that a pass stays in the processor's cache
_MOST_HALVINGS = 30  # of an interval, for the exponential of its Jacobian


class Response:
    """`errors` holds each reading's standardised innovation, and a column what a change explains.

    Along the filtered path, a column depends on earlier readings alone, so a test on it is fair.
    The smoothed path is nearer to the truth while the model is still far from it.
    """

    def __init__(self, filter: Filter, vector: Floats, is_smoothed: bool = False) -> None:
        self.dynamics, self.schedule = dynamics, schedule = filter.dynamics, filter.schedule
        self.vector, rows, n = vector, len(schedule.times), len(dynamics.state)
        empty = np.empty((1, rows, 0, 0))
        none = Moments(np.empty((1, rows, 0)), empty, empty, np.ones((1, rows)))
        moments = filter.predictions(vector[None]) if n else none
        [mean], [covariance], [transition] = moments.mean, moments.covariance, moments.transition
        signals = schedule.signals_for(dynamics, vector)
        readings = pseudo_observations(filter, vector, signals, mean, covariance)
        updated, carry = mean + self._take_in(readings, covariance), self._update[..., :n]
        if is_smoothed:
            mean = updated = smooth(filter, vector).mean
        self._lay_out(mean, updated, signals)
        step = _euler if dynamics.model.is_map else _exponentials
        flow, self._impulse = step(self.table(dynamics.drift_slopes), schedule.intervals)
        if filter.is_certain:  # its kernel keeps no transition
            transition = np.roll(flow @ self.table(flat(dynamics.slopes(dynamics.jumps))), 1, 0)
        self._transition = np.nan_to_num(transition)
        self._transition[schedule.bounds[:-1]] = 0.0
        self._steps = [self._transition @ np.roll(carry, 1, axis=0)]
        while len(last := self._steps[-1]) > 3:
            self._steps.append(last[1::2] @ last[: len(last) - 1 : 2])
        self._individuals: list[tuple[slice, Floats, Floats]] = []
        if dynamics.random_effects:
            self._integrate_out(mean)

    def _take_in(self, readings: Sequence[Sequence[Floats]], covariance: Floats) -> Floats:
        """Note how each reading's prediction and the updated state follow the predicted state and
        an offset on each reading. Returns the corrections that the readings made.
        """
        (rows, n, _), width = covariance.shape, covariance.shape[1] + len(readings)
        self._update, correction = np.tile(np.eye(n, width), (rows, 1, 1)), np.zeros((rows, n))
        seen, errors = [], []
        for channel, (error, precision, slopes) in enumerate(readings):
            predicted = slopes[:, None] @ self._update + np.eye(1, width, n + channel)
            shared = covariance @ slopes[..., None]
            gain = shared * precision[..., None]
            self._update, covariance = (
                self._update - gain * predicted,
                covariance - gain * shared.mT,
            )
            correction += gain[..., 0] * error
            seen.append(predicted * np.sqrt(precision)[..., None])
            errors.append(error * np.sqrt(precision))
        self._seen = np.concatenate(seen, axis=1)
        self.errors: Floats = np.nan_to_num(np.hstack(errors)[self.schedule.present])
        return correction

    def _lay_out(self, predicted: Floats, updated: Floats, signals: Floats) -> None:
        """The points at which a change is evaluated: the middle of each interval, then each row."""
        schedule, model, half = self.schedule, self.dynamics.model, self.schedule.intervals / 2
        half = half * (not model.is_map)  # which acts as it leaves a row
        self._rows = (schedule.times, predicted, signals)
        start = self.dynamics.evaluate(
            self.dynamics.jumps, self.vector, schedule.times, updated, signals
        )
        end = np.where(np.c_[half] > 0, np.roll(predicted, -1, axis=0), start)
        cubics = np.concatenate([record.signals for record in schedule.records])
        is_late = np.isin(model.signals, [delay.signal for delay in model.delays])
        change = np.einsum("rsk,rk->rs", cubics[..., 1:], np.c_[half] ** [1, 2, 3]) * ~is_late
        self._middles = (schedule.times + half, (start + end) / 2, signals + change)

    def _integrate_out(self, states: Floats) -> None:
        """Let each record's own values follow every change, under their unit normal prior."""
        dynamics, schedule = self.dynamics, self.schedule
        columns = self.of_values(dynamics.random_effects)
        own = states[:, [dynamics.state.index(effect) for effect in dynamics.random_effects]]
        self.errors += np.sum(columns * own[np.nonzero(schedule.present)[0]], axis=1)
        ends = np.r_[0, np.cumsum(schedule.present.sum(axis=1))][schedule.bounds]
        for part in map(slice, ends, ends[1:]):
            axes, sizes, _ = np.linalg.svd(columns[part], full_matrices=False)
            self._individuals.append((part, axes, axes * (1 - (1 + sizes**2) ** -0.5)))
        self.errors = self._whitened(self.errors)

    def _whitened(self, columns: Floats) -> Floats:
        for part, axes, shrunk in self._individuals:
            columns[part] -= shrunk @ (axes.T @ columns[part])
        return columns

    def at(self, outputs: Sequence[Value], between: bool) -> Floats:
        """(rows, outputs): in the middle of each interval, or else at each row."""
        points = self._middles if between else self._rows
        return _finite(self.dynamics.evaluate(outputs, self.vector, *points))

    def table(self, entries: Sequence[Value]) -> Floats:
        """A square matrix in the states, in the middle of each interval."""
        n = len(self.dynamics.state)
        return self.at(entries, True).reshape(len(self.schedule.times), n, n)

    def columns(self, pushes: Floats, offsets: Floats | None = None) -> Floats:
        """(readings, k), for `pushes` (rows, states, k) on the state that reaches each row, and
        `offsets` (rows, channels, k) on the readings. The pushes are overwritten.
        """
        n = pushes.shape[1]
        if offsets is not None:
            pushes[1:] += self._transition[1:] @ self._update[:-1, :, n:] @ offsets[:-1]
        _accumulate(self._steps, pushes)
        seen = self._seen[..., :n] @ pushes
        if offsets is not None:
            seen += self._seen[..., n:] @ offsets
        return self._whitened(_finite(seen[self.schedule.present]))

    def forced(self, forces: Floats) -> Floats:
        """The pushes of forces (rows, states) that act through each interval."""
        return np.roll((self._impulse @ forces[..., None])[..., 0], 1, axis=0)

    def kicked(self, kicks: Floats) -> Floats:
        """The pushes of changes (rows, states) to the state as it leaves each row."""
        return np.asarray(self._transition @ np.roll(kicks, 1, axis=0)[..., None])[..., 0]

    def of_values(self, sources: Sequence[Value]) -> Floats:
        """The columns of parameters, or of random effects."""
        dynamics, schedule, n = self.dynamics, self.schedule, len(self.dynamics.state)
        firsts = schedule.bounds[:-1][[record.is_from_start for record in schedule.records]]
        moved = [*dynamics.drift, *dynamics.jumps, *dynamics.initial_mean, *dynamics.outputs]
        pushes = np.zeros((len(schedule.times), n, len(sources)))
        offsets = np.zeros((len(schedule.times), len(dynamics.outputs), len(sources)))
        is_own = [state not in dynamics.told for state in dynamics.state]
        for k, slopes in enumerate(zip(*jacobian(moved, sources), strict=True)):
            kicks, starts, offsets[..., k] = np.split(self.at(slopes[n:], False), [n, 2 * n], 1)
            pushes[..., k] = self.forced(self.at(slopes[:n], True)) + self.kicked(kicks * is_own)
            pushes[firsts, :, k] += starts[firsts]
        return self.columns(pushes, offsets)

    def of_slow_sensor(self, channel: int) -> Floats:
        """The column of a short lag in this reading."""
        dynamics = self.dynamics
        offsets = np.zeros((*self.schedule.measured.shape, 1))
        offsets[:, channel] = -self.at(
            [dot(dynamics.output_jacobian[channel], dynamics.drift)], False
        )
        return self.columns(np.zeros((len(offsets), len(dynamics.state), 1)), offsets)[:, 0]

    def of_late_impulse(self, name: str, rows: int) -> tuple[Floats, float]:
        """The column of this impulse acting so many rows later, and how much later that is."""
        dynamics, schedule, amount = self.dynamics, self.schedule, self.dynamics.trace.values[name]
        kicks = self.at([amount * gain for gain in flat(jacobian(dynamics.jumps, [amount]))], False)
        given = np.flatnonzero(kicks.any(axis=1))
        later = np.minimum(
            given + rows, schedule.bounds[schedule.bounds.searchsorted(given, "right")] - 1
        )
        moved = -kicks
        np.add.at(moved, later, kicks[given])
        lags = schedule.times[later] - schedule.times[given]
        return self.columns(self.kicked(moved)[..., None])[:, 0], float(np.median([*lags] or 0))

    def probe(
        self, gains: Sequence[Value], dynamics: Dynamics | None = None, vector: Floats | None = None
    ) -> "Probe":
        """For a quantity that moves the drift, and then the outputs, by these gains.

        They may be those of other `dynamics` with the same states, at its own `vector`.
        """
        evaluate, n = (dynamics or self.dynamics).evaluate, len(self.dynamics.state)
        vector = self.vector if vector is None else vector
        forces = _finite(evaluate(gains[:n], vector, *self._middles))
        offsets = _finite(evaluate(gains[n:], vector, *self._rows))
        return Probe(self, self.forced(forces), offsets)


@dataclass(frozen=True)
class Probe:
    """One place in the model, at which any function of the path can be tried."""

    response: Response
    pushes: Floats  # (rows, states), for a function that is 1
    offsets: Floats  # (rows, channels)

    @cached_property
    def _sides(self) -> list[bool]:
        """Whether it acts between the rows, at them, or both."""
        return [True] * bool(self.pushes.any()) + [False] * bool(self.offsets.any()) or [False]

    def along(self, outputs: Sequence[Value]) -> Floats:
        """(points, outputs), at the points where it acts."""
        return np.vstack([self.response.at(outputs, between) for between in self._sides])

    def __call__(self, values: Floats) -> Floats:
        """The columns of functions with these values, (points, k)."""
        rows, parts = len(self.pushes), []
        size = max(8, _NUMBERS_AT_ONCE // (self.pushes.size + self.offsets.size))
        for part in (values[:, k : k + size] for k in range(0, max(values.shape[1], 1), size)):
            pushes = np.zeros((*self.pushes.shape, part.shape[1]))
            np.multiply(self.pushes[1:, :, None], part[: rows - 1, None], out=pushes[1:])
            offsets = None if self._sides[-1] else self.offsets[..., None] * part[-rows:, None]
            parts.append(self.response.columns(pushes, offsets))
        return np.hstack(parts)


def _finite(values: Floats) -> Floats:
    """With zero for whatever is no number."""
    return values if np.isfinite(values.sum()) else np.nan_to_num(values, posinf=0, neginf=0)


def _euler(jacobians: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """Like `_exponentials`, for a map."""
    unit = np.eye(jacobians.shape[1])
    return unit + jacobians * lengths[:, None, None], unit * lengths[:, None, None]


def _exponentials(jacobians: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """exp(J h) and its integral over h, by Pade's approximation with scaling and squaring."""
    whole = jacobians * lengths[:, None, None]
    rates = np.abs(whole @ whole).max(initial=1.0) ** 0.5  # the square is fairer to units
    halvings = min(int(np.log2(rates)) + 1, _MOST_HALVINGS)
    step, unit = np.clip(whole / 2**halvings, -1e100, 1e100), np.eye(jacobians.shape[1])
    integral = np.linalg.inv(unit - step / 2 + step @ step / 12)
    flow = unit + step @ integral
    for _ in range(halvings):
        flow, integral = flow @ flow, (integral + flow @ integral) / 2
    return flow, _finite(integral * lengths[:, None, None])


def _accumulate(steps: Sequence[Floats], pushes: Floats) -> None:
    """pushes[r] += steps[0][r] @ pushes[r - 1], from the first row on.

    Later `steps` span two rows of the one before, so that no Python loop runs over the rows.
    """
    if len(steps) == 1:
        for row in range(1, len(pushes)):
            pushes[row] += steps[0][row] @ pushes[row - 1]
        return
    pushes[1::2] += steps[0][1::2] @ pushes[:-1:2]
    _accumulate(steps[1:], pushes[1::2])
    pushes[2::2] += steps[0][2::2] @ pushes[1:-1:2]
