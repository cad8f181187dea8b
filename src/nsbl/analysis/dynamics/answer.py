"""`dynamics`: the question checked, each part of it solved, and the notes on what was assumed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nsbl.analysis.dynamics import branches, cycles, equilibria
from nsbl.analysis.dynamics.conditions import conditions_of, settable
from nsbl.analysis.dynamics.continuation import Points, System
from nsbl.analysis.dynamics.describing import Describer, Entry
from nsbl.analysis.dynamics.equilibria import Equilibria
from nsbl.analysis.dynamics.field import VectorField
from nsbl.analysis.dynamics.notes import on_ends, on_gaps, on_switches
from nsbl.analysis.dynamics.orbits import LARGEST
from nsbl.analysis.dynamics.pooling import Found, by_row
from nsbl.analysis.dynamics.response import response
from nsbl.analysis.fitted_model import FittedModel
from nsbl.analysis.settings import Range, checked_names, checked_number, checked_range
from nsbl.arrays import Floats
from nsbl.errors import InputError
from nsbl.inference.sampling.convergence import Progress


def dynamics(
    fitted: FittedModel, settings: Any, vary: Any, force: Any, frequency: Any, progress: Progress
) -> Entry:
    names = settable(fitted)
    given = {
        n: checked_number(v, f"set {n}") for n, v in checked_names(settings, names, "set").items()
    }
    varied = {
        n: checked_range(v, f"vary {n}") for n, v in checked_names(vary, names, "vary").items()
    }
    if len(varied) > 1:
        raise InputError("vary", "a branch follows one name", "Vary one, and set the others.")
    shaking = _checked_force(fitted, force, frequency)
    field = VectorField(conditions_of(fitted, given, varied))
    conditions = field.conditions
    ends = zip(field.centre - field.scale, field.centre + field.scale, strict=True)
    answer: Entry = {
        "settings": conditions.settings,
        "measured": dict(zip(field.states, ends, strict=True))
        | {name: conditions.measured[name] for name in conditions.settings},
    }
    notes = [*conditions.notes, *on_switches(field)]
    answer |= _portrait(field, notes, progress)
    for name, span in varied.items():
        answer |= _branches(field, name, span, notes, progress)
    if shaking:
        answer["response"] = _response(field, *shaking, answer["equilibria"], notes, progress)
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


def _each(system: System, found: Points, by_stability: bool) -> list[Found]:
    facts = system.facts(found.points, found.coefficients)
    kinds = facts["unstable"] if by_stability else facts["unstable"] * 0
    return by_row(found.draws, kinds.tolist(), facts)


def _portrait(field: VectorField, notes: list[str], progress: Progress) -> Entry:
    describer, draws = Describer(field), np.arange(len(field.coefficients))
    progress("Finding the equilibria", "")
    at_rest = Equilibria(field, field.control("<shift>", -field.rate, field.rate))
    # The shift acts about the origin here, and is held at zero.
    rest, has_continuum = equilibria.find(at_rest, draws, cycles.UNSHIFTED)
    if has_continuum:
        notes.append(
            "The model can rest anywhere along a line or a surface, as when a total is conserved "
            "or nothing pulls a position back. Those equilibria are not listed."
        )
    progress("Finding the cycles", "")
    system, curves = cycles.backbones(field, rest, partial(progress, "Finding the cycles"))
    reached, on_runs = cycles.settled(system, field.coefficients[0])
    guesses = [reached, *cycles.on_backbones(curves)]
    own = cycles.confirmed(system, [guess[guess.draws == 0] for guess in guesses])
    found = cycles.confirmed(system, [*guesses, cycles.for_each_draw(field, own)])
    notes += on_runs
    # Stability means nothing under a shift, and must not keep the draws' backbones apart.
    curves = [replace(c, facts=c.facts | {"unstable": 0 * c.facts["unstable"]}) for c in curves]
    backbones = [describer.backbone(curve, curves) for curve in curves if not curve.draw]
    return {
        "equilibria": describer.equilibria(_each(at_rest, rest, by_stability=False)),
        "cycles": describer.cycles(_each(system, found, by_stability=True)),
        "backbone": [backbone for backbone in backbones if backbone["points"]],
    }


def _branches(
    field: VectorField, name: str, span: Range, notes: list[str], progress: Progress
) -> Entry:
    progress(title := f"Following the branches along {name}", "")
    diagram = branches.diagram(field, field.control(name, *span), partial(progress, title))
    describer = Describer(field, name)
    notes += on_ends(field, [*diagram.rests, *diagram.cycles], f"{name} = ", 1.0)
    return {
        "varied": {"name": name, "range": span},
        "branches": describer.rest_branches(diagram.rests)
        + describer.cycle_branches(diagram.cycles),
        "bifurcations": describer.bifurcations(diagram.bifurcations, span),
    }


def _response(
    free: VectorField,
    place: str,
    size: float,
    span: Range,
    rests: Sequence[Entry],
    notes: list[str],
    progress: Progress,
) -> Entry:
    progress(title := "Following the forced response", "")
    conditions, dynamics = free.conditions, free.conditions.dynamics
    field = VectorField(conditions, place)
    field.coefficients[:, field.names.index("<force>")] = size
    unit = conditions.time_scale / (2 * np.pi)  # from radians in model time to cycles in the data's
    control = field.control("<frequency>", span[0] / unit, span[1] / unit)
    stable_first = sorted(rests, key=lambda entry: not entry["stable"])
    rest = np.array(list(stable_first[0]["state"].values())) if rests else field.centre
    curves, found = response(field, control, rest, partial(progress, title))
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
