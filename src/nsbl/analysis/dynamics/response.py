"""The steady motion under a sine, against its frequency."""

from dataclasses import replace

import numpy as np

from nsbl.analysis.dynamics.branches import along_orbits, with_draws
from nsbl.analysis.dynamics.continuation import Curve, at_fixed_control, solved
from nsbl.analysis.dynamics.field import Control, VectorField
from nsbl.analysis.dynamics.orbits import Orbits
from nsbl.analysis.dynamics.pooling import Found
from nsbl.analysis.dynamics.stepping import STRETCHES
from nsbl.arrays import Floats
from nsbl.inference.sampling.convergence import ProgressCallback

_FREQUENCIES = 17  # at which motions are looked for, so that a detached branch is met too
_SETTLING_PERIODS = 100
_MOST_STEPS = 20_000  # in a period


def response(
    field: VectorField, control: Control, rest: Floats, report: ProgressCallback
) -> tuple[list[Curve], list[Found]]:
    """From `rest`, and from the recorded states, about which the model is to be trusted."""
    system, path = Orbits(field, control, is_forced=True), field.conditions.path
    coordinates = np.linspace(0, 1, _FREQUENCIES)
    coefficients = control.applied(field.coefficients[[0] * _FREQUENCIES], coordinates)
    periods = 2 * np.pi / control.value(coordinates)
    steps = np.clip(2 * periods * field.fastest, 128, _MOST_STEPS).astype(int)
    some = path[np.linspace(0, len(path) - 1, STRETCHES - 1).astype(int)]
    starts = np.tile(np.vstack([rest, some]), (_FREQUENCIES, 1, 1))
    long = (_SETTLING_PERIODS * periods, _SETTLING_PERIODS * steps)
    ends = field.stepper(starts, coefficients, *long)[:, :, 0]
    laps = np.roll(field.stepper(ends, coefficients, periods, steps // STRETCHES, STRETCHES), 1, 2)
    # An unstable motion is where no run settles, but Newton's method reaches it from rest.
    laps = np.concatenate([laps, np.broadcast_to(rest, laps[:, :1].shape)], axis=1)
    nodes, coordinates = laps.reshape(-1, *laps.shape[2:]), np.repeat(coordinates, laps.shape[1])
    draws = np.zeros(len(nodes), dtype=int)
    points = system.packed(nodes, periods, coordinates)
    seeds = solved(system, at_fixed_control(draws, field.coefficients[draws], points))
    if not len(seeds):
        return [], []
    sized = replace(system, unit=max(float(system.sizes(seeds.points).max()), 1e-4))
    points = sized.packed(system.starts(seeds.points), periods, seeds.points[:, -1])
    seeds = solved(sized, at_fixed_control(seeds.draws, seeds.coefficients, points))
    curves = with_draws(sized, seeds, report)
    return curves, along_orbits(sized, curves)
