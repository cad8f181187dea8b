"""`dynamics`: the question checked, each part of it solved, and the notes on what was assumed."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nsbl.analysis.dynamics import branches, cycles
from nsbl.analysis.dynamics.conditions import Conditions, conditions_of, settable
from nsbl.analysis.dynamics.describing import Describer, Entry
from nsbl.analysis.dynamics.field import FREQUENCY, Control, VectorField
from nsbl.analysis.dynamics.notes import on_ends, on_gaps, on_switches
from nsbl.analysis.dynamics.orbits import LARGEST
from nsbl.analysis.fitted_model import FittedModel
from nsbl.analysis.settings import Range, checked_names, checked_number, checked_range
from nsbl.arrays import Floats
from nsbl.errors import InputError
from nsbl.inference.sampling.convergence import Progress, ProgressCallback


def dynamics(
    fitted: FittedModel, settings: Any, vary: Any, force: Any, frequency: Any, progress: Progress
) -> Entry:
    """The equilibria, cycles and backbones as JSON; if asked, the branches and response too."""
    if what := fitted.written.beyond_a_flow:
        fault = f"the model {what}, and only smooth differential equations can be followed"
        raise InputError("dynamics", fault, "Use simulate to see what it does at other values.")
    names = settable(fitted)
    given = {
        n: checked_number(v, f"set {n}") for n, v in checked_names(settings, names, "set").items()
    }
    varied = {
        n: checked_range(v, f"vary {n}") for n, v in checked_names(vary, names, "vary").items()
    }
    if len(varied) > 1:
        raise InputError("vary", "a branch follows one name", "Vary one, and set the others.")
    forced = _checked_force(fitted, force, frequency)
    field = VectorField(conditions := conditions_of(fitted, given, varied))
    ends = zip(field.centre - field.scale, field.centre + field.scale, strict=True)
    answer: Entry = {
        "settings": conditions.settings,
        "measured": dict(zip(field.states, ends, strict=True))
        | {name: conditions.measured[name] for name in conditions.settings},
    }
    notes = [*conditions.notes, *on_switches(field)]

    def stage(title: str) -> ProgressCallback:
        progress(title, "")
        return partial(progress, title)

    answer |= _portrait(field, notes, stage("Finding the equilibria and cycles"))
    for name, span in varied.items():
        answer |= _branches(field, name, span, notes, stage(f"Following the branches along {name}"))
    if forced:
        report = stage("Following the forced response")
        answer["response"] = _response(conditions, *forced, answer["equilibria"], notes, report)
    return answer | {"notes": notes}


def _checked_force(
    fitted: FittedModel, force: Any, frequency: Any
) -> tuple[str, float, Range] | None:
    places = [*(model := fitted.written.typical).leads, *fitted.setup.specification.inputs]
    places = [place for place in places if place not in model.impulses]
    forces = checked_names(force, places, "force")
    if not forces and frequency is None:
        return None
    if len(forces) != 1 or frequency is None:
        remedy = f"""Give both, as in --force "{places[0]}=0.1" --frequency 1:2."""
        raise InputError("force", "a response needs one force and a range of frequency", remedy)
    [(place, size)], span = forces.items(), checked_range(frequency, "frequency")
    if not checked_number(size, "force") > 0 or not span[0] > 0:
        raise InputError("force", "its size and frequencies must be above 0", "Give such values.")
    return place, float(size), span


def _portrait(field: VectorField, notes: list[str], report: ProgressCallback) -> Entry:
    describer, found = Describer(field), cycles.portrait(field, field.coefficients, report)
    notes += found.notes
    # Stability means nothing under a shift, and must not keep the draws' backbones apart.
    curves = [
        replace(c, properties=c.properties | {"unstable": 0 * c.draws}) for c in found.backbones
    ]
    backbones = [describer.backbone(curve, curves) for curve in curves if not curve.draw]
    return {
        "equilibria": describer.equilibria(found.rests),
        "cycles": describer.cycles(found.system.properties(found.cycles)),
        "backbone": [backbone for backbone in backbones if backbone["points"]],
    }


def _branches(
    field: VectorField, name: str, span: Range, notes: list[str], report: ProgressCallback
) -> Entry:
    rests, orbits, events = branches.diagram(field, field.control(name, span), report)
    describer = Describer(field, name)
    notes += on_ends(field, [*rests, *orbits], f"{name} = ", 1.0)
    return {
        "varied": {"name": name, "range": span},
        "branches": describer.rest_branches(rests) + describer.cycle_branches(orbits),
        "bifurcations": describer.bifurcations(events, span),
    }


def _response(
    conditions: Conditions,
    place: str,
    size: float,
    span: Range,
    rests: list[Entry],
    notes: list[str],
    report: ProgressCallback,
) -> Entry:
    """The frequency response to a sine of this size at `place`, with its bifurcations."""
    field, dynamics = VectorField(conditions, (place, size)), conditions.dynamics
    unit = conditions.time_scale / (2 * np.pi)  # from radians in model time to cycles in the data's
    control = Control(FREQUENCY, span[0] / unit, span[1] / unit)
    stable_first = sorted(rests, key=lambda entry: not entry["stable"])
    rest = np.array(list(stable_first[0]["state"].values())) if rests else field.centre
    curves, found = branches.response(field, control, rest, report)
    if not curves:
        notes.append(
            f"No motion repeats with this force within {LARGEST:g} times the measured amplitudes. "
            "Try a smaller one. A model that drifts has no steady response."
        )
    notes += on_ends(field, curves, "a frequency of ", unit) + on_gaps(curves, found, unit)
    delay: Floats = np.zeros(len(field.coefficients))
    for late, length in zip(dynamics.model.delays, dynamics.delays, strict=True):
        if late.signal.rstrip("'") == place:
            parameters = conditions.values[:, : len(dynamics.parameters)]
            delay = dynamics.of_parameters([length], parameters)[:, 0]
    describer = Describer(field)
    events = describer.bifurcations(found, span, unit)
    return {
        "force": {place: size},
        "points": describer.response(curves, delay),
        "folds": [event for event in events if event["kind"] == "cycle-fold"],
        "other_bifurcations": [event for event in events if event["kind"] != "cycle-fold"],
    }
