"""Proposing random processes, on a sensor or as a force, from the spectrum of the errors.

The errors' spectrum, times that of the noise which the filter assumed, is the spectrum of the noise
in the record. Whittle's likelihood fits hundreds of shapes to it at once, with the model
linearised, and only the best of each family is worth a trial on the true likelihood.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nsbl.analysis.noise.periodogram import Periodogram, periodogram
from nsbl.analysis.noise.proposals.shapes import (
    FASTEST_FORCE,
    SpectralShape,
    cost,
    shapes_for,
    whittle,
)
from nsbl.analysis.noise.trials import Proposal, Trial
from nsbl.arrays import Floats
from nsbl.data.statistics import main_frequency, rounding_step
from nsbl.equations.disturbances import Disturbance, Unknown, numbered
from nsbl.equations.language.expression import Name
from nsbl.equations.model import Model
from nsbl.likelihood.compiler.calculus import Matrix

_LEAST_GAIN = 3.0  # net of the unknowns' cost; chance gives this on about one record in a hundred
_RUNNER_UP = 0.55  # of the best gain: the linearised model cannot rank closer rivals
_MOST_TRIALS = 3
_POINTS = 16  # along the path, at which the model is linearised


@dataclass(frozen=True)
class _Paths:
    """Power at a channel, by band: of the user's noises, and of a unit force on each equation."""

    sensor: float
    process: Floats
    forces: dict[str, Floats]


def propose(trial: Trial, least_rows: int) -> list[Proposal]:
    schedule = trial.filter.schedule
    ranked: list[tuple[float, Proposal]] = []
    for channel, errors in enumerate(trial.errors.T):
        enough = np.isfinite(errors).sum() >= least_rows
        if (
            enough
            and not trial.is_rounding(channel)
            and (spectrum := periodogram(schedule.times, errors, schedule.bounds))
        ):
            ranked += _for_channel(trial, channel, spectrum)
    ranked.sort(key=lambda pair: -pair[0])
    close = [proposal for gain, proposal in ranked if gain >= _RUNNER_UP * ranked[0][0]]
    return close[:_MOST_TRIALS]


def _for_channel(
    trial: Trial, channel: int, spectrum: Periodogram
) -> Iterator[tuple[float, Proposal]]:
    paths, column = _paths(trial, channel, spectrum), trial.setup.model.columns[channel]
    at, spacing = spectrum.frequencies, spectrum.spacing

    def seen(shape: SpectralShape) -> Floats:
        own = shape.density(at)
        if shape.form == "force":
            return own * paths.forces[shape.place]
        return own + shape.density(2 * np.pi / spacing - at)  # and its first alias

    assumed = [np.full(len(at), paths.sensor * spacing), paths.process]
    for old in trial.disturbances:
        if old.form == "force" or (old.form, old.place) == ("sensor", column):
            size, rate = (trial.values[old.name(key)] for key in ("size", "rate"))
            rate, frequency = (
                max(rate, spectrum.resolution / 2),
                trial.values.get(old.name("frequency")),
            )
            assumed.append(
                size**2
                * seen(
                    SpectralShape(
                        old.form,
                        old.place,
                        rate,
                        frequency,
                        "",
                        old.facts.get("is_band_pass", False),
                    )
                )
            )
    known = np.array(assumed)
    total = known.sum(axis=0)
    shapes = list(shapes_for(spectrum, column, _likely_equations(paths)))
    news = np.array([seen(shape) for shape in shapes])
    news = np.vstack([0 * total, news])  # the first adds nothing
    bases = np.concatenate([np.tile(known, (len(news), 1, 1)), news[:, None]], axis=1) / total
    if not np.isfinite(bases).all():
        return
    fits, weights = whittle(bases, spectrum)
    gains, weights = fits[1:] - fits[0] - [cost(s, spectrum) for s in shapes], weights[1:]

    # Rounding error is coloured wherever the signal is slow, and is no disturbance.
    step = rounding_step(trial.filter.schedule.measured[:, channel])
    gains[np.array([s.form == "sensor" for s in shapes]) & (weights[:, -1] < step**2 / 12)] = 0
    # An error at the model's own frequency is for its terms or its process noise to explain.
    if not trial.setup.specification.inputs:
        main = main_frequency(trial.filter.schedule.records, channel) or math.inf
        gains[[s.form == "sensor" and s.is_line_at(main) for s in shapes]] = 0
    gains[[s.form == "sensor" and trial.has_line_at(column, s.frequency) for s in shapes]] = 0
    best = {shapes[index].family: index for index in np.argsort(gains).tolist()}
    for index in best.values():
        if gains[index] > _LEAST_GAIN:
            yield gains[index], _proposal(trial, channel, shapes[index], weights[index], spectrum)


def _paths(trial: Trial, channel: int, spectrum: Periodogram) -> _Paths:
    filter, model = trial.filter, trial.setup.model
    dynamics, n = filter.dynamics, len(model.own_states)
    [states] = filter.predictions(trial.vector[None]).mean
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
        np.mean(np.abs(response @ matrix)[:, :, 0] ** 2, axis=1)
        for matrix in (table(dynamics.mobility[:n]), _steady(table(dynamics.diffusion[:n]), model))
    )
    sensor = float(np.mean(table([[dynamics.sensor_noise[channel]]]) ** 2))
    return _Paths(sensor, noises.sum(axis=1), dict(zip(model.leads, forces.T, strict=True)))


def _steady(diffusion: Floats, model: Model) -> Floats:
    """Without the noise that stands for a late input before the record began."""
    is_brief = [
        isinstance(size, Name) and size.text in model.signals for _, size in model.input_noises
    ]
    return diffusion[
        ...,
        ~np.array([False] * len(model.noises) + is_brief + [False] * len(model.slacks), dtype=bool),
    ]


def _likely_equations(paths: _Paths) -> list[str]:
    """The two whose force reaches the channel most directly: its power falls off least."""
    falls = {
        lead: round(math.log2(power[-1] / power[-8:][0]), 1)
        for lead, power in paths.forces.items()
        if power[-1] > 0 and power[-8:][0] > 0
    }
    return sorted(falls, key=lambda lead: -falls[lead])[:2]


def _proposal(
    trial: Trial, channel: int, shape: SpectralShape, weights: Floats, spectrum: Periodogram
) -> Proposal:
    fastest = (FASTEST_FORCE if shape.form == "force" else np.pi) / spectrum.spacing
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
