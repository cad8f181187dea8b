"""Naming a random process by its place, its frequency and its breadth."""

import math
from typing import Any

import numpy as np

from nsbl.analysis.checks.shares import unit_force_share
from nsbl.analysis.noise.words.final_fit import Description, FinalFit
from nsbl.analysis.search.proposers.processes import slowest_of_signal
from nsbl.arrays import Floats
from nsbl.data.statistics import main_frequency, rms
from nsbl.equations.disturbances import Disturbance
from nsbl.text import figures, share_text

_NARROW = 0.15  # a damping ratio under this gives a peak, and one over it a broad colour
_STEADY = 2.0  # a line that forgets its phase this seldom over the record is a tone
_SHARP = 0.002  # and so is one with a damping ratio under this
_NEAR = 4.0  # ratio of frequencies within which a weak process only reshapes a strong one
_LOCKED = 0.5  # coherence of phase; a line that only happens to be near a harmonic has almost none


def _corner(fit: FinalFit, process: Disturbance) -> Floats:
    """Draws of a process's corner frequency, in radians per unit of model time."""
    ringing = fit.draws_of(process, "frequency") if "frequency" in process.unknowns else 0.0
    return np.hypot(fit.draws_of(process, "rate"), ringing)


def _damping(fit: FinalFit, process: Disturbance) -> Floats:
    return fit.draws_of(process, "rate") / _corner(fit, process)


def _median_text(draws: Floats, digits: int) -> str:
    return figures(float(np.median(draws)), digits)


def only_reshapes(fit: FinalFit, weak: Disturbance) -> bool:
    """Whether a process only adjusts the spectrum of a stronger one beside it.

    No real noise has just the shape of one process, so the search may add a second.
    """
    if weak.form == "force" and fit.has("input-noise"):
        return not _is_slow_force(fit, weak)  # it is the noise that smoothing could not remove
    reach = min(math.log(_NEAR), 10 * max(float(np.median(_damping(fit, weak))), 0.01))
    for strong in fit.setup.disturbances:
        if (strong.form, strong.place) == (weak.form, weak.place) and strong is not weak:
            apart = abs(math.log(np.median(_corner(fit, weak) / _corner(fit, strong))))
            most = 1.0 if np.median(_damping(fit, strong)) > _NARROW else 0.5
            if apart < reach and rms(fit.level(weak)) < most * rms(fit.level(strong)):
                return True
    return False


def on_a_sensor(fit: FinalFit, process: Disturbance) -> Description:
    """Describe a process on a sensor: as drift, coloured noise, a tone or a narrow-band mode."""
    column, channel, setup = process.place, fit.channel(process), fit.setup
    size = fit.draws_of(process, "size")
    corner, damping = _corner(fit, process), _damping(fit, process)
    readings, level = fit.filter.schedule.measured[:, channel], fit.level(process)
    main = main_frequency(setup.used, channel) or setup.scales.channels[channel].frequency
    duration = max(np.ptp(record.times) for record in setup.records)
    cycles = corner * fit.time_scale / (2 * np.pi)
    # A model that lacks a term can drag a slow level far beyond the size that was found for it.
    amount = min(rms(level), 2 * float(np.median(size)))
    share = f"{share_text(amount / float(np.nanstd(readings)))} of the signal"
    if np.median(damping) > _NARROW or np.median(corner) * duration < 6 * np.pi:
        if np.median(corner) < slowest_of_signal(setup, column):
            time = 1 / corner / fit.time_scale
            pace = f"over times of {_median_text(time, 2)} or more"
            text = f"The zero of {column} wanders by {share}, {pace}."
            return Description("wandering-zero", text, {"size": size, "time": time})
        text = (
            f"The noise on {column} is coloured: "
            f"{share_text(float(np.median(size) / np.nanstd(readings)))} of the signal, mostly "
            f"below {_median_text(cycles, 2)} Hz (if time is in seconds)."
        )
        return Description("coloured-noise", text, {"size": size, "frequency": cycles})

    coherence_times = np.median(fit.draws_of(process, "rate")) * duration
    is_tone = coherence_times < _STEADY or np.median(damping) < _SHARP
    what = "a steady tone, or hum," if is_tone else "a narrow-band motion, such as a second mode,"
    multiple, cause = round(float(np.median(corner)) / main), ""
    if multiple > 1 and _is_phase_locked(readings, level, multiple):
        what = "a harmonic"
        cause = (
            f" It keeps in step with the motion, at {multiple} times its frequency, so the sensor "
            "makes it, or a term that the model lacks."
        )
    where = f"{_median_text(cycles, 3)} Hz (if time is in seconds)"
    text = f"{column} carries {what} of {share}, at {where}.{cause}"
    if is_tone:
        return Description("tone", text, {"size": amount, "frequency": cycles})
    parameters = {"size": size, "frequency": cycles, "damping": damping}
    return Description("narrow-band-mode", text, parameters)


def _is_phase_locked(readings: Floats, level: Floats, multiple: int) -> bool:
    """Whether the level's phase follows that multiple of the signal's."""
    rows = np.isfinite(readings)
    signal, wave = _analytic(readings[rows]), _analytic(level[rows])
    together = np.abs(np.sum(wave * np.exp(-1j * multiple * np.angle(signal))))
    return bool(together > _LOCKED * np.abs(wave).sum())


def _analytic(values: Floats) -> Any:
    """Half of the analytic signal, less its mean. scipy.signal takes most of a second to import."""
    return np.fft.ifft(np.fft.fft(values) * (np.fft.fftfreq(len(values)) > 0))


def _is_slow_force(fit: FinalFit, force: Disturbance) -> bool:
    return bool(np.median(_corner(fit, force)) < fit.setup.scales.frequency)


def as_a_force(fit: FinalFit, force: Disturbance) -> Description:
    """Describe a random force by its share of its equation and its correlation time."""
    size, time = fit.draws_of(force, "size"), 1 / _corner(fit, force) / fit.time_scale
    lead, unit = force.place, unit_force_share(fit.filter, fit.estimate, fit.states, force.place)
    what = "A slow random force, such as gusts," if _is_slow_force(fit, force) else "A random force"
    text = (
        f"{what} makes up {share_text(float(np.median(size)) * unit)} of "
        f"{lead}, and changes over times of about {_median_text(time, 2)}."
    )
    return Description("random-force", text, {"size": size, "time": time})
