"""Proposing random processes, on a sensor or as a force, from the spectrum of the errors.

The errors' spectrum, times that of the noise which the filter assumed, is the spectrum of the noise
in the record. Whittle's likelihood fits hundreds of shapes to it at once, with the model
linearised, and only the best of each family is worth a trial on the true likelihood.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nsbl.arrays import Floats
from nsbl.compiler.calculus import Matrix
from nsbl.model.disturbances import Disturbance, Form, Unknown, numbered
from nsbl.noise.periodogram import Periodogram, periodogram
from nsbl.noise.trials import Proposal, Trial
from nsbl.records.statistics import main_frequency, rounding_step

_LEAST_GAIN = 3.0  # net of the unknowns' cost; chance gives this on about one record in a hundred
_COST_OF_AN_UNKNOWN = 2.0
_RUNNER_UP = 0.55  # of the best gain: the linearised model cannot rank closer rivals
_MOST_TRIALS = 3
_BROAD, _NARROW = (0.95, 0.65), (0.25, 0.06)  # damping ratios
_FASTEST_FORCE = 1.0  # radians a sample: the equations see a force held still over a step
_BESIDE = 0.15
_POINTS = 16  # along the path, at which the model is linearised
_SCORING_STEPS = 14


@dataclass(frozen=True)
class _Shape:
    form: Form
    place: str
    rate: float
    frequency: float | None
    family: str
    is_band_pass: bool = False

    def density(self, at: Floats) -> Floats:
        """Of the process, which has unit variance."""
        if self.frequency is None:
            return 2 * self.rate / (self.rate**2 + at**2)
        square = self.rate**2 + self.frequency**2
        shape = (at**2 if self.is_band_pass else square) / ((square - at**2) ** 2 + (2 * self.rate * at) ** 2)
        return np.asarray(4 * self.rate * shape)


@dataclass(frozen=True)
class _Paths:
    """Power at a channel, in each band: of the user's noises, and of a unit force on each equation."""

    sensor: float
    process: Floats
    forces: dict[str, Floats]


def propose(trial: Trial, least_rows: int) -> list[Proposal]:
    schedule = trial.filter.schedule
    ranked: list[tuple[float, Proposal]] = []
    for channel, errors in enumerate(trial.errors.T):
        enough = np.isfinite(errors).sum() >= least_rows
        if enough and (spectrum := periodogram(schedule.times, errors, schedule.bounds)):
            ranked += _for_channel(trial, channel, spectrum)
    ranked.sort(key=lambda pair: -pair[0])
    close = [proposal for gain, proposal in ranked if gain >= _RUNNER_UP * ranked[0][0]]
    return close[:_MOST_TRIALS]


def _for_channel(
    trial: Trial, channel: int, spectrum: Periodogram
) -> Iterator[tuple[float, Proposal]]:
    paths, column = _paths(trial, channel, spectrum), trial.study.model.columns[channel]
    at, spacing = spectrum.frequencies, spectrum.spacing

    def seen(shape: _Shape) -> Floats:
        own = shape.density(at)
        if shape.form == "force":
            return own * paths.forces[shape.place]
        return own + shape.density(2 * np.pi / spacing - at)  # and its first alias

    assumed = [np.full(len(at), paths.sensor * spacing), paths.process]
    for old in trial.disturbances:
        if old.form == "force" or (old.form, old.place) == ("sensor", column):
            size, rate = (trial.values[old.name(key)] for key in ("size", "rate"))
            rate, frequency = max(rate, spectrum.resolution / 2), trial.values.get(old.name("frequency"))
            assumed.append(size**2 * seen(_Shape(old.form, old.place, rate, frequency, "", old.facts.get("is_band_pass", False))))
    known = np.array(assumed)
    total = known.sum(axis=0)
    shapes = list(_shapes(spectrum, column, _likely_equations(paths)))
    news = np.array([seen(shape) for shape in shapes])
    news = np.vstack([0 * total, news])  # the first adds nothing
    bases = np.concatenate([np.tile(known, (len(news), 1, 1)), news[:, None]], axis=1) / total
    if not np.isfinite(bases).all():
        return
    fits, weights = _whittle(bases, spectrum)
    gains, weights = fits[1:] - fits[0] - [_cost(s, spectrum) for s in shapes], weights[1:]

    # Rounding error is coloured wherever the signal is slow, and is no disturbance.
    step = rounding_step(trial.filter.schedule.measured[:, channel])
    gains[np.array([s.form == "sensor" for s in shapes]) & (weights[:, -1] < step**2 / 12)] = 0
    # An error at the model's own frequency is for its terms or its process noise to explain.
    if not trial.study.specification.inputs:
        main = main_frequency(trial.filter.schedule.records, channel) or math.inf
        gains[[s.form == "sensor" and _is_line_at(s, main) for s in shapes]] = 0
    best = {shapes[index].family: index for index in np.argsort(gains).tolist()}
    for index in best.values():
        if gains[index] > _LEAST_GAIN:
            yield gains[index], _proposal(trial, channel, shapes[index], weights[index], spectrum)


def _is_line_at(shape: _Shape, frequency: float) -> bool:
    is_line = shape.frequency and shape.rate < 0.3 * shape.frequency
    return bool(is_line and shape.frequency and abs(shape.frequency / frequency - 1) < _BESIDE)


def _paths(trial: Trial, channel: int, spectrum: Periodogram) -> _Paths:
    filter, model = trial.filter, trial.study.model
    dynamics, n = filter.dynamics, len(model.own_states)
    [states], _ = filter.predictions(trial.vector[None])
    along = filter.along(trial.vector, states, _POINTS)

    def table(matrix: Matrix) -> Floats:
        values = dynamics.evaluate([entry for row in matrix for entry in row], *along)
        return np.nan_to_num(values, posinf=0, neginf=0).reshape(len(values), len(matrix), -1)

    width = len(model.states)
    slopes = [dynamics.drift_slopes[i * width : i * width + n] for i in range(n)]
    rows = table([dynamics.output_jacobian[channel][:n]])
    # A little damping stands for the spread of the model's frequencies between these points.
    s = (1j + 0.03) * spectrum.frequencies + spectrum.resolution / 4
    systems = s[:, None, None, None] * np.eye(n) - table(slopes)
    response = np.linalg.solve(systems.mT, rows.mT[None]).mT
    forces, noises = (
        np.mean(np.abs(response @ table(matrix[:n]))[:, :, 0] ** 2, axis=1)
        for matrix in (dynamics.mobility, dynamics.diffusion)
    )
    sensor = float(np.mean(table([[dynamics.sensor_noise[channel]]]) ** 2))
    return _Paths(sensor, noises.sum(axis=1), dict(zip(model.leads, forces.T, strict=True)))


def _likely_equations(paths: _Paths) -> list[str]:
    """The two whose force reaches the channel most directly: its power falls off least."""
    falls = {
        lead: round(math.log2(power[-1] / power[-8]), 1)
        for lead, power in paths.forces.items()
        if power[-1] > 0 and power[-8] > 0
    }
    return sorted(falls, key=lambda lead: -falls[lead])[:2]


def _shapes(spectrum: Periodogram, column: str, leads: list[str]) -> Iterator[_Shape]:
    slowest, spacing = spectrum.resolution / 2, spectrum.spacing

    def corners(fastest: float, ratio: float) -> list[float]:
        count = 2 + int(math.log(fastest / spacing / slowest, ratio))
        return list(np.geomspace(slowest, fastest / spacing, count))

    def ringing(form: Form, place: str, corner: float, damping: float, family: str) -> _Shape:
        return _Shape(form, place, damping * corner, corner * math.sqrt(1 - damping**2), family)

    places: list[tuple[Form, str, float]] = [("sensor", column, 2.0)]
    for form, place, fastest in [*places, *(("force", lead, _FASTEST_FORCE) for lead in leads)]:
        for corner in corners(fastest, 1.6):
            yield _Shape(form, place, corner, None, form + place)
            yield from (ringing(form, place, corner, d, form + place) for d in _BROAD)
    for corner in corners(3.0, 1.25)[6:]:
        yield ringing("sensor", column, corner, _NARROW[0], "narrow")
    widths = [w * spectrum.resolution for w in (0.3, 1, 3)] + [_NARROW[1] * spectrum.line]
    for width, is_band_pass in itertools.product(widths, (False, True)):
        yield _Shape("sensor", column, width, spectrum.line, "narrow", is_band_pass)


def _cost(shape: _Shape, spectrum: Periodogram) -> float:
    if shape.frequency is None:
        return 2 * _COST_OF_AN_UNKNOWN
    places = np.pi / spectrum.spacing / shape.rate if shape.family == "narrow" else 1
    return 2 * _COST_OF_AN_UNKNOWN + max(math.log(places), _COST_OF_AN_UNKNOWN)


def _whittle(bases: Floats, spectrum: Periodogram) -> tuple[Floats, Floats]:
    """For each stack of spectra, (shapes, parts, bands): the log-likelihood and the parts' weights."""
    power, counts = spectrum.power, spectrum.counts
    shares = np.maximum(bases.max(axis=2), 1e-300)
    bases = bases / shares[:, :, None]
    # Every part starts large enough to be felt; the new one, as large as what it might explain.
    weights = np.maximum(shares, 0.05)
    pull = bases[:, -1] ** 2 * counts
    weights[:, -1] = np.maximum(pull @ power / np.maximum(pull.sum(axis=1), 1e-300), 0.05)
    best, best_weights = np.full(len(bases), -np.inf), weights
    for step in range(_SCORING_STEPS):
        parts = bases * weights[:, :, None]
        total = parts.sum(axis=1) + 1e-300
        fit = -(np.log(total) + power / total) @ counts
        best_weights = np.where((fit > best)[:, None], weights, best_weights)
        best = np.fmax(best, fit)
        parts /= total[:, None]
        gradient = parts @ ((power / total - 1) * counts)[:, :, None]
        information = (parts * counts) @ parts.mT + 0.1 * np.eye(parts.shape[1])
        change = np.linalg.solve(information, gradient)[:, :, 0]
        # Fisher's step is linear in the weights; one that would end below zero shrinks instead.
        weights = weights * np.clip(1 + change, 0.1 if step < 10 else 0.5, 20)
    return best, best_weights / shares


def _proposal(
    trial: Trial, channel: int, shape: _Shape, weights: Floats, spectrum: Periodogram
) -> Proposal:
    fastest = (_FASTEST_FORCE if shape.form == "force" else np.pi) / spectrum.spacing
    slowest = spectrum.resolution / (1000 if shape.family == "narrow" else 30)
    unknowns = {
        "size": Unknown(math.sqrt(weights[-1])),
        "rate": Unknown(shape.rate, slowest, fastest),
    }
    if shape.frequency:
        unknowns["frequency"] = Unknown(shape.frequency, spectrum.resolution / 30, 1.001 * fastest)
    sensor, process = np.sqrt(np.clip(weights[:2], 1e-4, 1e4))
    starts = [
        trial.with_noise_scaled(channel, own, process**share)
        for own in (sensor, 1.0)
        for share in (1.0, 0.5, 0.0)
    ]
    facts = {"is_band_pass": True} if shape.is_band_pass else {}
    new = Disturbance(shape.form, shape.place, unknowns, facts)
    return Proposal(numbered(new, trial.disturbances), starts)
