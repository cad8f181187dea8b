"""A run that could be made: like the first record, but for the settings that are varied."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from nsbl.analysis.fitted_model import FittedModel
from nsbl.arrays import Floats
from nsbl.data.record import Record
from nsbl.equations.language import expression as tree
from nsbl.errors import InputError

_USUAL_ROWS = 10_000  # at most, if no duration is given
_MOST_ROWS = 50_000
_LEAST_ROWS_A_CYCLE = 4


def choices(fitted: FittedModel) -> list[str]:
    written, inputs = fitted.written, fitted.setup.specification.inputs
    signals = [name for name in written.signals if not name.endswith("'")]
    waves = [f"{name}.{part}" for name in inputs for part in ("amplitude", "frequency")]
    return [*written.states, *signals, *waves]


@dataclass(frozen=True)
class Template:
    fitted: FittedModel
    blank: Record  # with zeros where there will be readings
    start: Floats

    def record(self, settings: Mapping[str, float]) -> Record:
        """An input keeps its recorded shape, unless it is given a frequency or only a level."""
        blank, names = self.blank, self.fitted.written.signals
        signals, elapsed = blank.signals.copy(), blank.times - blank.times[0]
        for index, name in enumerate(names):
            base, order = name.rstrip("'"), name.count("'")
            logged = blank.signals[:, names.index(base), 0] if base in names else np.zeros(1)
            keys = (base, f"{base}.amplitude", f"{base}.frequency")
            if not any(key in settings for key in keys):
                continue
            size = np.ptp(logged) / 2
            amplitude = settings.get(keys[1], size if keys[2] in settings else 0.0)
            if keys[2] in settings:
                turning = 2 * np.pi * settings[keys[2]] / blank.time_scale
                signals[:, index] = amplitude * _sine(blank, elapsed, turning, order)
            else:
                signals[:, index, 0] -= 0 if order else logged.mean()
                signals[:, index] *= amplitude / (size or 1.0)
            signals[:, index, 0] += 0 if order else settings.get(base, logged.mean())
        return self.fitted.setup.prepared(replace(blank, signals=signals))

    def start_of(self, settings: Mapping[str, float]) -> Floats:
        states = self.fitted.setup.model.states
        return np.array(
            [settings.get(s, value) for s, value in zip(states, self.start, strict=True)]
        )

    @property
    def start_sd(self) -> Floats:
        """A start that [initial] states exactly is taken to be as well known next time."""
        model, spread = self.fitted.setup.model, 0.3 * self.fitted.path.mean.std(axis=0)
        is_exact = [
            state in model.initial
            and not model.initial[state].sd
            and not set(tree.names(model.initial[state].mean)) & set(model.parameter_names)
            for state in model.states
        ]
        return np.where(is_exact, 0.0, spread)

    def check(self, name: str, high: float, is_whole_sine: bool) -> None:
        base, _, part = name.rpartition(".")
        names, blank = self.fitted.written.signals, self.blank
        fastest = blank.time_scale / blank.spacing / _LEAST_ROWS_A_CYCLE
        if part == "frequency" and high > fastest:
            remedy = f"Keep it under {fastest:.4g}, in cycles a unit of the data's time."
            raise InputError(f"vary {name}", "the record's sampling is too slow for that", remedy)
        if (
            base in names
            and not is_whole_sine
            and not np.ptp(blank.signals[:, names.index(base), 0])
        ):
            raise InputError(
                f"vary {name}",
                f"{base} was steady in the first record, so there is no wave to change",
                f"Vary both {base}.amplitude and {base}.frequency, or the level {base}.",
            )


def _sine(blank: Record, elapsed: Floats, turning: float, order: int) -> Floats:
    """Each row's cubic, through the values and slopes of that derivative at both of its ends."""
    steps = np.diff(blank.times, append=2 * blank.times[-1] - blank.times[-2])
    steps = np.maximum(steps, 1e-9 * steps.max())
    here, there = (turning * t + order * np.pi / 2 for t in (elapsed, elapsed + steps))
    rise = (np.sin(there) - np.sin(here)) / steps
    first, last = turning * np.cos(here), turning * np.cos(there)
    cubic = [
        np.sin(here),
        first,
        (3 * rise - 2 * first - last) / steps,
        (first + last - 2 * rise) / steps**2,
    ]
    return np.asarray(turning**order * np.column_stack(cubic))


def template(fitted: FittedModel, duration: float | None) -> Template:
    first = next(record for record in fitted.setup.records if len(record) > 1)
    rows, times = np.arange(min(len(first), _USUAL_ROWS)), first.times
    if duration is not None:
        spacing = first.spacing
        count = duration * first.time_scale / spacing + 1
        if not 3 <= count <= _MOST_ROWS:
            low, high = (n * spacing / first.time_scale for n in (2, _MOST_ROWS - 1))
            fault = f"{duration:g} does not suit the record's sampling"
            raise InputError(
                "duration", fault, f"Give {low:.3g} to {high:.3g}, in the data's time."
            )
        rows = np.arange(round(count))
        times = times[0] + spacing * rows
    like = rows % len(first)  # a longer run repeats the recorded inputs
    observed = np.where(np.isnan(first.observed[like]), np.nan, 0.0)
    blank = replace(first, times=times[rows], observed=observed, signals=first.signals[like])
    return Template(fitted, replace(blank, is_from_start=False), _usual_start(fitted))


def _usual_start(fitted: FittedModel) -> Floats:
    """As [initial] says; or else at rest, from where the first record began."""
    model, dynamics, schedule = fitted.setup.model, fitted.setup.dynamics, fitted.filter.schedule
    recorded = fitted.path.mean[0]
    stated = dynamics.evaluate(
        dynamics.initial_mean, fitted.estimate, schedule.times[0], recorded, schedule.signals[0]
    )
    is_recorded = [
        state in model.own_states and state not in model.initial and not state.endswith("'")
        for state in model.states
    ]
    return np.where(is_recorded, recorded, stated)
