"""The summary's entry for each disturbance."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nsbl.analysis.noise.words import processes
from nsbl.analysis.noise.words.final_fit import Description, FinalFit
from nsbl.arrays import Floats
from nsbl.data.glitches import glitches
from nsbl.equations.disturbances import Disturbance
from nsbl.likelihood.schedule import Schedule
from nsbl.text import figures, share_text

_STEPS_LISTED = 6  # so that the sentence stays readable; the rest are counted
_FAR = 8.0  # times the noise's scale: a reading this far out has almost no weight under heavy tails
_RIVALS = {
    "sensor": "An error of the sensor",
    "force": "A random force",
    "load": "A load that steps",
    "delay": "A late input",
    "input-noise": "Noise on a logged input",
    "tails": "Spikes",
    "shocks": "Shocks to the system",
    "growth": "Noise that grows with the signal",
    "hold": "Another hold of the input",
}


def describe(fit: FinalFit) -> list[dict[str, Any]]:
    """The summary's entries for the disturbances that are worth reporting."""
    return [_entry(fit, found) for found in fit.setup.disturbances if _is_reported(fit, found)]


def _is_reported(fit: FinalFit, found: Disturbance) -> bool:
    """Whether a disturbance gets an entry of its own."""
    if found.form in ("hold", "population", "quiet"):  # these settle what the user left open
        return False
    if found.form in ("sensor", "force"):
        return not processes.only_reshapes(fit, found)
    return not (found.form == "glitches" and fit.has("tails", found.place))


def _entry(fit: FinalFit, found: Disturbance) -> dict[str, Any]:
    description, rival = _DESCRIBERS[found.form](fit, found), found.facts.get("rival")
    doubt = f" {_RIVALS[rival]} would explain the record about as well." if rival else ""
    return {
        "kind": description.kind,
        "place": found.place.rstrip("'")
        if found.form in ("force", "load", "slack")
        else found.place,
        "description": description.sentence + doubt,
        "parameters": {name: _estimate(values) for name, values in description.parameters.items()},
    }


def _estimate(values: Floats | float) -> dict[str, Any]:
    interval = np.quantile(values, [0.025, 0.975]).tolist() if np.ndim(values) else None
    return {"mean": np.mean(values), "interval": interval}


def _load(fit: FinalFit, load: Disturbance) -> Description:
    schedule, steps, parameters = fit.filter.schedule, list[str](), dict[str, float]()
    parts = zip(schedule.records, schedule.split(fit.level(load)), load.facts["steps"], strict=True)
    for record, level, entry in parts:
        for time in entry["times"]:
            after = min(int(np.searchsorted(record.times, time)), len(level) - 1)
            jump, when = level[after] - level[after - 1], time / record.time_scale
            where = f" of {record.name}" if len(schedule.records) > 1 else ""
            digits = 3 + max(0, int(np.log10(abs(time) / entry["duration"] + 1e-300)) + 1)
            steps.append(f"by {jump:+.2g} at time {figures(when, digits)}{where}")
            parameters |= {f"time_{len(steps)}": when, f"step_{len(steps)}": jump}
    more = f", and {len(steps) - _STEPS_LISTED} more times" if len(steps) > _STEPS_LISTED else ""
    text = f"An unmeasured load on {load.place} steps {', '.join(steps[:_STEPS_LISTED])}{more}."
    return Description("load-steps", text, parameters)


def _slack(fit: FinalFit, found: Disturbance) -> Description:
    draws = fit.draws_of(found, "size")
    text = (
        f"The equation for {found.place} follows the record only with a white random force, as "
        f"{np.median(draws):.2g}*xi would add."
    )
    return Description("random-force", text, {"size": draws})


def _delay(fit: FinalFit, found: Disturbance) -> Description:
    draws, record = fit.draws_of(found, "delay"), fit.setup.records[0]
    delay = float(np.median(draws))
    samples = delay * record.time_scale / record.spacing
    text = (
        f"The input {found.place} acts with a delay of {figures(delay, 3)} after it is logged, or "
        f"{figures(samples, 2)} samples."
    )
    if abs(samples - 0.5) < 0.1 and found.place + "'" in fit.setup.model.signals:
        text += (
            ' An input that is held at each value looks the same: if it is, set hold = "zero" '
            f"and take {found.place}' out of the model, or its gain will be a little low."
        )
    if delay < 0:
        text = (
            f"The input {found.place} is logged with a delay of {figures(-delay, 3)} after it "
            f"acts, or {figures(-samples, 2)} samples."
        )
    return Description("input-delay", text, {"delay": draws})


def _input_noise(fit: FinalFit, found: Disturbance) -> Description:
    column, sd = fit.setup.model.signals.index(found.place), found.facts["sd"]
    share = share_text(sd / float(np.std(fit.filter.schedule.signals[:, column])))
    text = f"The logged input {found.place} has noise of {share} that did not act on the system."
    return Description("input-noise", text, {"size": sd})


def _glitch_count(fit: FinalFit, found: Disturbance) -> int:
    series = (record.observed[:, fit.channel(found)] for record in fit.setup.records)
    is_log = fit.setup.model.channels[fit.channel(found)].is_log
    return sum(int(glitches(values, is_log).sum()) for values in series) * fit.has(
        "glitches", found.place
    )


def _tails(fit: FinalFit, found: Disturbance) -> Description:
    draws = fit.draws_of(found, "freedom")
    freedom = float(np.median(draws))
    deviances = fit.filter.standardised_errors(fit.estimate[None])[:, fit.channel(found), 0] ** 2
    far = int(np.sum(deviances > (freedom + 1) * np.log1p(_FAR**2 / freedom)))
    far += _glitch_count(fit, found)
    counted = f", and {_readings(far)} far enough out to be all but ignored" if far else ""
    text = f"{found.place} has spikes or dropouts: its noise has heavy tails{counted}."
    return Description("heavy-tails", text, {"freedom": draws})


def _shocks(fit: FinalFit, found: Disturbance) -> Description:
    draws = fit.draws_of(found, "share")
    text = (
        f"{found.place} takes shocks: at up to {share_text(float(np.median(draws)))} of its "
        "readings it leaves the model's path by more than the noise explains, and goes on from "
        "there."
    )
    return Description("heavy-tails", text, {"share": draws})


def _growth(fit: FinalFit, found: Disturbance) -> Description:
    draws = fit.draws_of(found, "share")
    share = share_text(float(np.median(draws)))
    text = f"The noise on {found.place} grows with the signal: it is {share} of the value."
    return Description("growing-noise", text, {"share": draws})


def _glitches(fit: FinalFit, found: Disturbance) -> Description:
    count = _glitch_count(fit, found)
    text = (
        f"{found.place} has spikes or dropouts: {_readings(count)} far off the rest, and left out."
    )
    return Description("heavy-tails", text, {"readings": count})


def _filter(fit: FinalFit, found: Disturbance) -> Description:
    cutoff = found.facts["cutoff"]
    text = (
        f"The noise on {found.place} is coloured by a sharp low-pass filter, at about {cutoff:g} "
        "Hz (if time is in seconds)."
    )
    return Description("coloured-noise", text, {"frequency": cutoff})


def _limits(fit: FinalFit, found: Disturbance) -> Description:
    limits = {key: found.facts[key] for key in ("low", "high") if key in found.facts}
    schedule = Schedule(fit.setup.model, [fit.setup.prepared(r) for r in fit.setup.records])
    count = int(schedule.is_clipped[:, fit.channel(found)].sum())
    text = (
        f"{found.place} is clipped at {' and '.join(f'{limit:.4g}' for limit in limits.values())}: "
        f'{_readings(count)} taken to say only "at least this far".'
    )
    return Description("clipping", text, limits)


def _period(fit: FinalFit, found: Disturbance) -> Description:
    period = found.facts["period"]
    text = f"{found.place} wraps round, as an angle does, with a period of {period:.5g}."
    return Description("wrapping", text, {"period": period})


def _readings(count: int) -> str:
    return "1 reading was" if count == 1 else f"{count} readings were"


_DESCRIBERS: dict[str, Callable[[FinalFit, Disturbance], Description]] = {
    "sensor": processes.on_a_sensor,
    "force": processes.as_a_force,
    "load": _load,
    "slack": _slack,
    "delay": _delay,
    "input-noise": _input_noise,
    "tails": _tails,
    "shocks": _shocks,
    "growth": _growth,
    "glitches": _glitches,
    "filter": _filter,
    "limits": _limits,
    "period": _period,
}
