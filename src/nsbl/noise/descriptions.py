"""Saying what was found in the record, in the engineer's words and the data's units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.likelihood.filter import Filter
from nsbl.model.disturbances import Disturbance
from nsbl.problem.study import Study
from nsbl.records.glitches import glitches
from nsbl.records.statistics import main_frequency
from nsbl.text import figures, share_text

_NARROW = 0.15  # damping ratio
_STEADY = 2.0  # a line that forgets its phase this seldom over the record is a tone
_SHARP = 0.002  # and so is one with a damping ratio under this
_SLOW = 0.4  # of the signal's frequency
_NEAR = 4.0  # ratio of frequencies within which a weak process only reshapes a strong one
_LOCKED = 0.5
_TIMES_LISTED = 6
_RIVALS = {
    "sensor": "An error of the sensor",
    "force": "A random force",
    "load": "A load that steps",
    "delay": "A late input",
    "input-noise": "Noise on a logged input",
    "tails": "Spikes",
}


@dataclass(frozen=True)
class Evidence:
    """The final fit: its filter, each parameter's draws, and the smoothed states."""

    study: Study
    filter: Filter
    estimate: Floats
    draws: Mapping[str, Floats]
    states: Floats

    @property
    def time_scale(self) -> float:
        return self.study.records[0].time_scale

    def level(self, disturbance: Disturbance) -> Floats:
        """What it added at each row."""
        state = self.study.model.states.index(disturbance.name("level"))
        size = self.study.model.parameter_names.index(disturbance.name("size"))
        return np.asarray(self.estimate[size] * self.states[:, state])

    def readings(self, column: str) -> Floats:
        return self.filter.schedule.measured[:, self.study.model.columns.index(column)]

    def corner(self, disturbance: Disturbance) -> Floats:
        """In radians per unit of model time."""
        return np.hypot(
            self.draws[disturbance.name("rate")], self.draws.get(disturbance.name("frequency"), 0.0)
        )


def describe(evidence: Evidence) -> list[dict[str, Any]]:
    entries = []
    for disturbance in evidence.study.disturbances:
        if _only_reshapes(evidence, disturbance):
            continue
        kind, description, parameters = _DESCRIBERS[disturbance.form](evidence, disturbance)
        if rival := disturbance.facts.get("rival"):
            description += f" {_RIVALS[rival]} would explain the record about as well."
        is_forcing = disturbance.form in ("force", "load")
        entries.append(
            {
                "kind": kind,
                "place": disturbance.place.rstrip("'") if is_forcing else disturbance.place,
                "description": description,
                "parameters": {name: _estimate(values) for name, values in parameters.items()},
            }
        )
    return entries


Described = tuple[str, str, dict[str, Any]]  # the kind, a sentence, and draws or numbers


def _estimate(values: Any) -> dict[str, Any]:
    return {"mean": np.mean(values), "interval": np.quantile(values, [0.025, 0.975]).tolist()}


def _only_reshapes(evidence: Evidence, weak: Disturbance) -> bool:
    """No real noise has just the shape of one process, so the search may add a second beside it."""

    def breadth(disturbance: Disturbance) -> float:
        rate = evidence.draws[disturbance.name("rate")]
        return float(np.median(rate / evidence.corner(disturbance)))

    found = {(disturbance.form, disturbance.place) for disturbance in evidence.study.disturbances}
    if weak.form not in ("sensor", "force"):
        return weak.form == "glitches" and ("tails", weak.place) in found
    if weak.form == "force" and any(form == "input-noise" for form, _ in found):
        return not _is_slow_force(evidence, weak)  # it is the noise that smoothing could not remove
    for strong in evidence.study.disturbances:
        if (strong.form, strong.place) != (weak.form, weak.place) or strong is weak:
            continue
        apart = abs(math.log(np.median(evidence.corner(weak) / evidence.corner(strong))))
        is_near = apart < min(math.log(_NEAR), 10 * max(breadth(weak), 0.01))
        share = np.std(evidence.level(weak)) / np.std(evidence.level(strong))
        if is_near and share < (1 if breadth(strong) > _NARROW else 0.5):
            return True
    return False


def _cycles(evidence: Evidence, radians: Floats) -> Floats:
    return radians * evidence.time_scale / (2 * np.pi)


def _hertz(cycles: Floats, digits: int = 3) -> str:
    return f"{figures(float(np.median(cycles)), digits)} Hz (if time is in seconds)"


def _is_locked(evidence: Evidence, column: str, level: Floats, multiple: int) -> bool:
    """Whether the level's phase follows that multiple of the signal's."""
    from scipy.signal import hilbert

    readings = evidence.readings(column)
    rows = np.isfinite(readings)
    signal, wave = hilbert(readings[rows] - readings[rows].mean()), hilbert(level[rows])
    together = np.abs(np.sum(wave * np.exp(-1j * multiple * np.angle(signal))))
    return bool(together > _LOCKED * np.abs(wave).sum())


def _sensor(evidence: Evidence, disturbance: Disturbance) -> Described:
    column, draws = disturbance.place, evidence.draws
    size, rate = draws[disturbance.name("size")], draws[disturbance.name("rate")]
    corner, index = evidence.corner(disturbance), evidence.study.model.columns.index(column)
    main = main_frequency(evidence.study.used, index)
    main = main or evidence.study.scales.channels[index].frequency
    damping, signal = rate / corner, float(np.nanstd(evidence.readings(column)))
    duration = max(np.ptp(record.times) for record in evidence.study.records)
    level = evidence.level(disturbance)
    share = share_text(float(np.sqrt(np.mean(level**2))) / signal)
    frequency = _cycles(evidence, corner)
    is_slow = np.median(corner) < _SLOW * main
    if np.median(damping) > _NARROW or np.median(corner) * duration < 6 * np.pi:
        if is_slow:
            time = 1 / corner / evidence.time_scale
            text = f"The zero of {column} wanders by {share} of the signal, over times of about {figures(float(np.median(time)), 2)} or more."
            return "wandering-zero", text, {"size": size, "time": time}
        share = share_text(float(np.median(size)) / signal)
        text = f"The noise on {column} is coloured: {share} of the signal, mostly below {_hertz(frequency, 2)}."
        return "coloured-noise", text, {"size": size, "frequency": frequency}
    multiple, aside = round(float(np.median(corner)) / main), ""
    if multiple > 1 and _is_locked(evidence, column, level, multiple):
        aside = (
            f". It keeps in step with the signal at {multiple} times its frequency, so it is a "
            "harmonic that the sensor makes, or a term that the model lacks"
        )
    if np.median(rate) * duration < _STEADY or np.median(damping) < _SHARP:
        text = f"{column} carries a steady tone, or hum, at {_hertz(frequency)}, of {share} of the signal{aside}."
        return "tone", text, {"size": size, "frequency": frequency}
    text = f"{column} carries a narrow-band motion, such as a second mode, at {_hertz(frequency)}, of {share} of the signal{aside}."
    return "narrow-band-mode", text, {"size": size, "frequency": frequency, "damping": damping}


def _share_of_equation(evidence: Evidence, disturbance: Disturbance, size: float) -> str:
    """What a force of this size does to the highest derivative, over that derivative's own size."""
    filter, model = evidence.filter, evidence.study.model
    state, dynamics = model.states.index(disturbance.place[:-1]), filter.dynamics
    wanted = [dynamics.drift[state], dynamics.mobility[state][model.leads.index(disturbance.place)]]
    table = dynamics.evaluate(wanted, *filter.along(evidence.estimate, evidence.states, 20_000))
    drift, mobility = np.sqrt(np.mean(table**2, axis=0))
    return f"{share_text(size * mobility / max(drift, 1e-300))} of {disturbance.place}"


def _is_slow_force(evidence: Evidence, force: Disturbance) -> bool:
    return bool(np.median(evidence.corner(force)) < evidence.study.scales.frequency)


def _force(evidence: Evidence, disturbance: Disturbance) -> Described:
    size, corner = evidence.draws[disturbance.name("size")], evidence.corner(disturbance)
    time = 1 / corner / evidence.time_scale
    is_slow = _is_slow_force(evidence, disturbance)
    text = (
        f"A {'slow random force, such as gusts,' if is_slow else 'random force'} acts on "
        f"{disturbance.place.rstrip(chr(39))}: it is "
        f"{_share_of_equation(evidence, disturbance, float(np.median(size)))}, and changes over "
        f"times of about {figures(float(np.median(time)), 2)}."
    )
    return "random-force", text, {"size": size, "time": time}


def _load(evidence: Evidence, disturbance: Disturbance) -> Described:
    schedule, levels = evidence.filter.schedule, evidence.level(disturbance)
    steps, parameters = [], {}
    parts = zip(schedule.records, schedule.split(levels), disturbance.facts["steps"], strict=True)
    for record, level, entry in parts:
        for time in entry["times"]:
            after = min(int(np.searchsorted(record.times, time)), len(level) - 1)
            jump, when = level[after] - level[after - 1], time / record.time_scale
            steps.append(f"by {jump:+.2g} at time {figures(when, 4)}")
            parameters |= {f"time_{len(steps)}": when, f"step_{len(steps)}": jump}
    more = f", and {len(steps) - _TIMES_LISTED} more times" if len(steps) > _TIMES_LISTED else ""
    text = (
        f"An unmeasured load in the equation for {disturbance.place} steps "
        f"{', '.join(steps[:_TIMES_LISTED])}{more}."
    )
    return "load-steps", text, parameters


def _delay(evidence: Evidence, disturbance: Disturbance) -> Described:
    delay, record = evidence.draws[disturbance.name("delay")], evidence.study.records[0]
    samples = np.median(delay) * record.time_scale / np.median(np.diff(record.whole.times))
    text = (
        f"The input {disturbance.place} acts with a delay of {figures(float(np.median(delay)), 3)} "
        f"after it is logged, or {figures(samples, 2)} samples."
    )
    return "input-delay", text, {"delay": delay}


def _input_noise(evidence: Evidence, disturbance: Disturbance) -> Described:
    column, sd = evidence.study.model.signals.index(disturbance.place), disturbance.facts["sd"]
    share = share_text(sd / float(np.std(evidence.filter.schedule.signals[:, column])))
    text = f"The logged input {disturbance.place} has noise of {share} that did not act on the system."
    return "input-noise", text, {"size": sd}


def _tails(evidence: Evidence, disturbance: Disturbance) -> Described:
    index = evidence.study.model.columns.index(disturbance.place)
    freedom = evidence.draws[disturbance.name("freedom")]
    deviances = evidence.filter.standardised_errors(evidence.estimate[None])[:, index, 0] ** 2
    degrees = float(np.median(freedom))
    far = np.count_nonzero(deviances > (degrees + 1) * np.log1p(8**2 / degrees))
    if any((d.form, d.place) == ("glitches", disturbance.place) for d in evidence.study.disturbances):
        far += _glitch_count(evidence, disturbance.place)
    counted = f", and {far} readings were far enough out to be all but ignored" if far else ""
    text = f"{disturbance.place} has spikes or dropouts: its noise has heavy tails{counted}."
    return "heavy-tails", text, {"freedom": freedom}


def _glitch_count(evidence: Evidence, column: str) -> int:
    index = evidence.study.model.columns.index(column)
    return sum(int(glitches(record.observed[:, index]).sum()) for record in evidence.study.records)


def _glitches(evidence: Evidence, disturbance: Disturbance) -> Described:
    count = _glitch_count(evidence, disturbance.place)
    text = (
        f"{disturbance.place} has spikes or dropouts: {count} of its readings leap away from "
        "their neighbours and back, and were left out."
    )
    return "heavy-tails", text, {"readings": count}


def _limits(evidence: Evidence, disturbance: Disturbance) -> Described:
    index, schedule = evidence.study.model.columns.index(disturbance.place), evidence.filter.schedule
    limits = {key: disturbance.facts[key] for key in ("low", "high") if key in disturbance.facts}
    text = (
        f"{disturbance.place} is clipped at {' and '.join(f'{v:.4g}' for v in limits.values())}: "
        f"{schedule.is_clipped[:, index].sum()} readings only say that the value was at least that far."
    )
    return "clipping", text, limits


def _period(evidence: Evidence, disturbance: Disturbance) -> Described:
    period = disturbance.facts["period"]
    text = f"{disturbance.place} wraps round, as an angle does, with a period of {period:.5g}."
    return "wrapping", text, {"period": period}


_DESCRIBERS = {
    "sensor": _sensor,
    "force": _force,
    "load": _load,
    "delay": _delay,
    "input-noise": _input_noise,
    "tails": _tails,
    "glitches": _glitches,
    "limits": _limits,
    "period": _period,
}
