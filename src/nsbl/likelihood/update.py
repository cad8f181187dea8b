"""The arithmetic of taking one row of readings into the filter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

from nsbl.equations.model import censoring_of
from nsbl.likelihood.compiler.calculus import Matrix, symmetric
from nsbl.likelihood.compiler.graph import Value, dot, greater
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.sensors.counts import Count
from nsbl.likelihood.sensors.observation import PseudoObservation, clipped, either, within, wrapped
from nsbl.likelihood.sensors.shocks import Shocks

_SMALLEST = 1e-300


@dataclass(frozen=True)
class Update:
    mean: list[Value]
    covariance: Matrix
    observations: list[PseudoObservation]
    rows: Matrix  # each channel's slopes in the state, zero if it is missing
    misfit: Value  # the sum of squared standardised innovations


def covariance_inputs(dynamics: Dynamics, is_certain: bool = False) -> Matrix:
    graph = dynamics.graph
    is_given = [is_certain or state in dynamics.told for state in dynamics.state]

    def entry(i: int, j: int) -> Value:
        return (
            graph.constant(0) if is_given[i] or is_given[j] else graph.input(("covariance", i, j))
        )

    return symmetric(len(is_given), entry)


def update(
    dynamics: Dynamics,
    may_be_missing: bool = True,
    is_certain: bool = False,
    may_be_censored: bool = True,
) -> Update:
    """Take in the inputs ("measured", channel), a channel at a time.

    Every channel is linearised at the predicted mean, which makes this equal to the joint update.
    A missing channel gets an innovation of 0 with variance 1, and so changes nothing.
    """
    graph, n = dynamics.graph, len(dynamics.state)
    zero, one = graph.constant(0.0), graph.constant(1.0)
    covariance, correction = covariance_inputs(dynamics, is_certain), [zero] * n
    observations, rows, misfit = [], [], zero
    for channel, measured in enumerate(dynamics.inputs("measured", len(dynamics.outputs))):
        size = abs(measured) if may_be_missing else zero  # NaN is not less than infinity
        row = [
            size.apply("if_less", math.inf, slope, zero)
            for slope in dynamics.output_jacobian[channel]
        ]
        shared = [zero if is_certain else dot(line, row) for line in covariance]
        observation = _linearised(
            dynamics, channel, measured, row, correction, shared, may_be_censored
        )
        observation = either(
            size, math.inf, observation, PseudoObservation(zero, one, zero, one, zero)
        )
        gain = [entry * observation.precision for entry in shared]
        correction = [c + k * observation.error for c, k in zip(correction, gain, strict=True)]
        covariance = covariance if is_certain else _reduced(covariance, gain, shared)
        observations.append(observation)
        rows.append(row)
        misfit = misfit + graph.apply(
            "if_less", _SMALLEST, observation.variance, observation.square, math.nan
        )
    mean = [x + c for x, c in zip(dynamics.state, correction, strict=True)]
    return Update(mean, covariance, observations, rows, misfit)


def swelling(dynamics: Dynamics, may_be_censored: bool) -> Value | None:
    """The factor on the covariance that this row's shocks call for, if any channel has them."""
    if not dynamics.model.has_shocks:
        return None
    taken, covariance = update(dynamics, True, False, may_be_censored), covariance_inputs(dynamics)
    parts = zip(dynamics.sensors, taken.observations, taken.rows, dynamics.freedom, strict=True)
    factors = (
        sensor.swelling(seen, dot(row, [dot(line, row) for line in covariance]), freedom)
        for sensor, seen, row, freedom in parts
        if isinstance(sensor, Shocks)
    )
    return reduce(greater, factors)


def _linearised(
    dynamics: Dynamics,
    index: int,
    measured: Value,
    row: Sequence[Value],
    correction: Sequence[Value],
    shared: Sequence[Value],
    may_be_censored: bool,
) -> PseudoObservation:
    channel, freedom = dynamics.model.channels[index], dynamics.freedom[index]
    noise_variance = dynamics.sensor_noise[index] * dynamics.sensor_noise[index]
    error, variance = measured - dynamics.outputs[index], noise_variance
    if row:
        error, variance = error - dot(row, correction), dot(row, shared, variance)
    if channel.period:
        error = wrapped(error, channel.period)
    sensor = dynamics.sensors[index]
    if isinstance(sensor, Count):
        predicted = dynamics.outputs[index] + (dot(row, correction) if row else 0.0)
        return sensor.linearised(measured, predicted, variance, freedom, channel.limits)
    observation = sensor.linearised(error, variance, noise_variance, freedom)
    if may_be_censored and (censoring := dynamics.trace.values.get(censoring_of(channel.column))):
        beyond = within(error, error + censoring, variance, sensor, freedom)
        observation = either(abs(censoring), _SMALLEST, observation, beyond)
    low, high = channel.thresholds
    if math.isinf(low) and math.isinf(high):
        return observation
    side = measured.apply("if_less", high, -1.0, 1.0)
    limit = measured.apply("if_less", high, low, high)
    beyond = clipped(side * (measured - error - limit), side, variance, sensor, freedom)
    return either(side * (measured - limit), 0.0, observation, beyond)


def _reduced(covariance: Matrix, gain: list[Value], shared: list[Value]) -> Matrix:
    return symmetric(len(gain), lambda i, j: covariance[i][j] - gain[i] * shared[j])
