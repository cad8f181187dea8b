"""What a reader must be told beside the solutions, so that none is taken for more than it is."""

from collections.abc import Sequence

import numpy as np

from nsbl.analysis.dynamics.continuation import Curve
from nsbl.analysis.dynamics.field import ROUNDING, VectorField
from nsbl.analysis.dynamics.orbits import SMALLEST
from nsbl.analysis.dynamics.pooling import Found
from nsbl.arrays import Flags, Floats


def on_switches(field: VectorField) -> list[str]:
    notes = []
    if field.has_switches:
        notes.append(
            f"Each sign() or step() is rounded over {ROUNDING:.1%} of its measured amplitude."
        )
    if field.has_friction:
        notes.append(
            "Dry friction is in the cycles, backbones and responses, but not in the eigenvalues "
            "or the Hopf points. It can hold a small motion at rest although these say unstable."
        )
    return notes


def on_ends(field: VectorField, curves: Sequence[Curve], prefix: str, unit: float) -> list[str]:
    """A branch that stops inside the range must not pass for one that does not exist beyond."""
    notes = []
    for curve in (curve for curve in curves if not curve.draw):
        facts, is_orbit = curve.facts, "amplitude" in curve.facts
        for end in (0, -1):
            is_born_here = is_orbit and (facts["amplitude"][end] < 2 * SMALLEST * field.scale).all()
            if is_born_here or curve.is_closed or not 1e-6 < curve.points[end, -1] < 1 - 1e-6:
                continue
            why = "it is far outside the record"
            if curve.is_lost:
                why = "it may end at a saddle or a switch, or be too stiff"
            elif is_orbit and facts["period"][end] > 2 * facts["period"].min():
                why = "its period grows, as it does near a saddle"
            at, what = unit * facts["control"][end], "cycles" if is_orbit else "equilibria"
            notes.append(f"A branch of {what} was not followed beyond {prefix}{at:.4g}: {why}.")
    return list(dict.fromkeys(notes))


def on_gaps(curves: Sequence[Curve], events: Sequence[Found], unit: float) -> list[str]:
    """The bands of frequency in which every response that was found is unstable."""
    own = [(c.facts["control"], c.facts["stable"]) for c in curves if not c.draw]
    if not own:
        return []
    changes = np.array([event.facts["control"] for event in events if not event.draw])
    edges = np.unique(np.concatenate([changes, *(at for at, _ in own)]))
    middles = (edges[:-1, None] + edges[1:, None]) / 2
    is_held = np.zeros(len(middles), dtype=bool)
    for at, stable in own:
        is_over = (at[:-1] - middles) * (at[1:] - middles) <= 0
        # From a stable point, up to any change of stability.
        is_near = [
            s & ~_is_between(changes, ends, middles)
            for s, ends in ((stable[:-1], at[:-1]), (stable[1:], at[1:]))
        ]
        is_held |= (is_over & (is_near[0] | is_near[1] | stable[:-1] & stable[1:])).any(axis=1)
    bands = edges[np.flatnonzero(np.diff(np.r_[True, is_held, True]))].reshape(-1, 2)
    return [
        f"From a frequency of about {unit * low:.4g} to {unit * high:.4g}, no stable motion "
        "repeats with the force. It may be chaotic, have a longer period or escape, and be larger "
        "than any shown."
        for low, high in bands
        if high - low > 1e-3 * np.ptp(edges)
    ]


def _is_between(values: Floats, one: Floats, other: Floats) -> Flags:
    return np.asarray(((one[..., None] - values) * (other[..., None] - values) < 0).any(axis=-1))
