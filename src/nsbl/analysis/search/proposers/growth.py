"""Noise that grows with the signal, as where a sensor's error is a share of its reading."""

from collections.abc import Iterator

import numpy as np

from nsbl.analysis.search.variant import Fit
from nsbl.equations.disturbances import Disturbance, Unknown
from nsbl.equations.language import expression as tree

_LEAST_GAIN, _LEAST_READINGS = 7.0, 20  # in log-likelihood: what the evidence will ask of it
_RATIOS = np.geomspace(0.1, 1e5, 13)  # of the variance that grows, on average, to the rest
_FLOOR = 0.05  # the share of the readings under which it stops falling, so that it is never zero


def propose(fit: Fit) -> Iterator[Fit]:
    """Refit with such a noise on every channel whose errors are larger where its value is."""
    model, dynamics, schedule = fit.setup.model, fit.filter.dynamics, fit.filter.schedule
    along = (fit.vector, schedule.times, fit.path.mean, schedule.signals_for(dynamics, fit.vector))
    values = dynamics.evaluate([dynamics.trace(c.value) for c in model.channels], *along)
    added, moves = [], dict[str, float]()
    for index, channel in enumerate(model.channels):
        is_read = np.isfinite(fit.errors[:, index])
        is_steady = set(tree.names(channel.noise)) <= set(
            fit.setup.specification.model.parameter_names
        )
        if channel.is_count or channel.is_log or not is_steady or is_read.sum() < _LEAST_READINGS:
            continue
        sizes, squares = np.abs(values[is_read, index]), fit.errors[is_read, index] ** 2
        sizes = np.hypot(sizes, floor := float(np.quantile(sizes, _FLOOR)))
        variances = 1 + np.r_[0, _RATIOS][:, None] * sizes**2 / np.mean(sizes**2)
        levels = np.mean(squares / variances, axis=1)
        gains = -(len(squares) * np.log(levels) + np.log(variances).sum(axis=1)) / 2
        if gains[best := np.argmax(gains)] > gains[0] + _LEAST_GAIN:
            noise = dynamics.of_parameters([dynamics.sensor_noise[index]], fit.vector)[0]
            share = float(
                abs(noise) * np.sqrt(levels[best] * _RATIOS[best - 1] / np.mean(sizes**2))
            )
            added.append(
                Disturbance(
                    "growth", channel.column, {"share": Unknown(share + 1e-9)}, {"floor": floor}
                )
            )
            moves |= fit.noise_scaled(np.sqrt(levels[best]), index)
    # A wrong model's errors grow with the signal too, but they are not white.
    if (
        added
        and not (rival := fit.having([*fit.disturbances, *added], moves, {})).has_correlated_errors
    ):
        yield rival
