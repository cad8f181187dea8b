"""The numbers behind the figures of a fitted model, each computed once."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nsbl.analysis.checks.innovations import standardised
from nsbl.analysis.fitted_model import FittedModel
from nsbl.analysis.prediction import FreeRun, run_freely
from nsbl.arrays import Floats
from nsbl.data.refining import refined
from nsbl.likelihood.schedule import Schedule
from nsbl.likelihood.sensors.counts import Count
from nsbl.likelihood.simulator import Simulator
from nsbl.likelihood.smoother import smooth
from nsbl.problem.setup import FitSetup
from nsbl.streams import fixed_stream

Z_95 = 1.96
_MEMBERS = 24
_STEPS_FOR_MEMBERS = 60_000
_LEAST_MEMBERS = 6
_SIMULATED_ROWS = 20_000
_FREE_ROWS = 3000
_CURVE_ROWS = 80


@dataclass(frozen=True)
class Banded:
    """Arrays of (rows, columns)."""

    centre: Floats
    lower: Floats
    upper: Floats


class Series:
    """Rows are those that the likelihood saw, with the records end to end."""

    def __init__(self, fitted: FittedModel) -> None:
        self.fitted, self.model = fitted, fitted.setup.model
        self.dynamics, self.schedule = fitted.setup.dynamics, fitted.filter.schedule
        self.records = self.schedule.records
        self.columns = [channel.column for channel in self.model.channels]
        self._simulations: dict[int, tuple[Floats, Floats]] = {}

    def rows(self, record: int) -> slice:
        return slice(*self.schedule.bounds[record : record + 2].tolist())

    def times(self, record: int) -> Floats:
        """In the data's own unit."""
        return self.records[record].times / self.records[record].time_scale

    @cached_property
    def _members(self) -> tuple[Floats, Floats]:
        """Posterior draws and the smoothed path of each, which carry the parameters' errors.

        A record too long to smooth many times fixes the parameters so well that they add little.
        """
        fitted = self.fitted
        count = min(_MEMBERS, _STEPS_FOR_MEMBERS // (self.schedule.steps * fitted.scheme.substeps))
        vectors = fitted.ensemble[: count if count >= _LEAST_MEMBERS else 0]
        pairs = [(vector, smooth(fitted.filter, vector).mean) for vector in vectors]
        pairs = [pair for pair in pairs if np.isfinite(pair[1]).all()]
        chosen, paths = zip(*(pairs or [(fitted.estimate, fitted.path.mean)]), strict=True)
        return np.array(chosen), np.array(paths)

    @cached_property
    def states(self) -> Banded:
        path = self.fitted.path
        reach = Z_95 * np.sqrt(path.sd**2 + self._members[1].var(axis=0))
        return Banded(path.mean, path.mean - reach, path.mean + reach)

    @cached_property
    def readings(self) -> Banded:
        """What the sensors should read along the smoothed path, and where 95% of values fall."""
        dynamics, schedule, path = self.dynamics, self.schedule, self.fitted.path
        signals = schedule.signals_for(dynamics, self.fitted.estimate)
        along = (self.fitted.estimate, schedule.times, path.mean, signals)
        vectors, paths = self._members
        with np.errstate(all="ignore"):
            variance = dynamics.evaluate(
                dynamics.outputs, vectors[:, None], schedule.times, paths, signals
            ).var(axis=0)
            # The smoother keeps no correlations, so this is exact for a sensor of one state.
            for channel, slopes in enumerate(dynamics.output_jacobian):
                variance[:, channel] += ((dynamics.evaluate(slopes, *along) * path.sd) ** 2).sum(1)
        return self._with_sensor_noise(along, variance)

    @cached_property
    def between(self) -> "Series":
        """With rows put between sparse readings, so that a curve shows what happens there."""
        setup = self.fitted.setup
        if (
            self.model.is_static
            or setup.is_a_signal
            or any(c.is_total for c in self.model.channels)
        ):
            return self
        records = [refined(record, self.model, _CURVE_ROWS) for record in self.records]
        return Series(
            replace(self.fitted, setup=FitSetup(setup.specification, records, setup.disturbances))
        )

    def curve(self, times: Floats, signals: Floats, record: int) -> Banded:
        """A static regression's readings at any inputs."""
        dynamics, fitted = self.dynamics, self.fitted
        states = fitted.path.mean[self.rows(record)][0]  # its random effects, if it has any
        with np.errstate(all="ignore"):
            draws = dynamics.evaluate(
                dynamics.outputs, fitted.ensemble[:, None], times, states, signals
            )
        return self._with_sensor_noise((fitted.estimate, times, states, signals), draws.var(axis=0))

    def _with_sensor_noise(
        self, along: tuple[Floats, Floats, Floats, Floats], variance: Floats
    ) -> Banded:
        dynamics, is_log = self.dynamics, [channel.is_log for channel in self.model.channels]
        with np.errstate(all="ignore"):
            centre = dynamics.evaluate(dynamics.outputs, *along)
            noise = dynamics.evaluate(dynamics.sensor_noise, *along) * self._quantiles
            reach = np.sqrt(Z_95**2 * variance + noise**2)
            edges = (centre, centre - reach, centre + reach)
            for index, sensor in enumerate(dynamics.sensors):
                if isinstance(sensor, Count):
                    [own] = dynamics.of_parameters([dynamics.freedom[index]], self.fitted.estimate)
                    shape = sensor.predicted(centre[:, index], variance[:, index], own)
                    edges[1][:, index], edges[2][:, index] = (
                        sensor.quantile(q, *shape) for q in (0.025, 0.975)
                    )
            low, high = np.array([channel.limits for channel in self.model.channels]).T
            return Banded(*(np.clip(np.where(is_log, np.exp(e), e), low, high) for e in edges))

    @cached_property
    def _quantiles(self) -> list[float]:
        """How many times its scale each sensor's noise stays within, 95 times in a hundred."""
        freedoms = self.dynamics.of_parameters(self.dynamics.freedom, self.fitted.estimate)
        pairs = zip(self.dynamics.sensors, freedoms, strict=True)
        return [0.0 if isinstance(sensor, Count) else sensor.reach(nu) for sensor, nu in pairs]

    @cached_property
    def innovations(self) -> Floats:
        return standardised(self.fitted.filter, self.fitted.estimate)

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self.dynamics)

    def simulation(self, record: int) -> tuple[Floats, Floats]:
        """The states and measurements of one noisy run from the record's smoothed start."""
        if record not in self._simulations:
            fitted, simulator, rng = self.fitted, self._simulator, fixed_stream()
            schedule = Schedule(self.model, [self.records[record].part(0, _SIMULATED_ROWS)])
            vector, start = fitted.estimate[None], fitted.path.mean[self.rows(record)][:1]
            paths = simulator.paths(schedule, vector, start, fitted.scheme.across(2), rng)
            self._simulations[record] = paths[0], simulator.measure(schedule, vector, paths, rng)[0]
        return self._simulations[record]

    def free_run(self, record: int, rows: int = _FREE_ROWS) -> FreeRun:
        """As `predict` would give, after a warm-up of a fifth of the rows."""
        head = self.records[record].part(0, min(rows, _FREE_ROWS))
        measured = np.flatnonzero(~np.isnan(head.observed).all(axis=1))
        warmup = int(measured[len(measured) // 5]) + 1 if len(measured) > 1 else 0
        with np.errstate(all="ignore"):
            run = run_freely(self.fitted, head, warmup, fixed_stream())
        for index, channel in enumerate(self.model.channels):
            gaps = head.observed[:, index] - run.predicted[:, index]
            if channel.period and np.isfinite(gaps).any():  # onto the turn that the data are on
                turns = channel.period * round(gaps[np.isfinite(gaps)][0] / channel.period)
                for part in (run.predicted, run.lower, run.upper):
                    part[:, index] += turns
        return run

    def rows_per_cycle(self, record: int, channel: int) -> float:
        """Of the fitted reading, by how often it crosses its mean."""
        values = self.readings.centre[self.rows(record), channel]
        crossings = np.count_nonzero(np.diff(values > values.mean()))
        return 2 * len(values) / max(int(crossings), 1)
