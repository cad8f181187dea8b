"""Solutions as the JSON of `dynamics`, in the data's units."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nsbl.analysis.dynamics.continuation import Curve
from nsbl.analysis.dynamics.cycles import BACKBONE_REACH, SEED_SIZES
from nsbl.analysis.dynamics.field import VectorField
from nsbl.analysis.dynamics.pooling import Found, Pool, across_draws, interval, pooled
from nsbl.analysis.settings import Range
from nsbl.arrays import Floats

Entry = dict[str, Any]

_LEAST_SHARE = 0.5  # of the draws: fewer are no guide to a point of a curve
_LOCATED = 1e-6  # of the range: how well a bifurcation is placed between the points of its branch


def estimate(values: Floats, error: float = 0.0) -> Entry:
    return {"mean": values.mean(), "interval": np.add(interval(values), [-error, error]).tolist()}


@dataclass(frozen=True)
class Describer:
    field: VectorField
    varied: str = ""  # whose values each point gives for itself

    @property
    def _draws(self) -> int:
        return len(self.field.coefficients) - 1

    @property
    def _time_scale(self) -> float:
        return self.field.conditions.time_scale

    def _by_state(self, entries: Any) -> Entry:
        return dict(zip(self.field.states, entries, strict=True))

    def _is_extrapolated(self, is_measured: Any, at: Any = None) -> bool:
        conditions = self.field.conditions
        is_covered = not self.varied or conditions.covers(self.varied, at)
        return not (is_measured and is_covered) or conditions.is_extrapolated(self.varied)

    def _standing(self, pool: Pool) -> Entry:
        outside = self._is_extrapolated(pool.first("measured"), pool.first("control"))
        return {"share": pool.share, "extrapolated": outside}

    def _amplitudes(self, pool: Pool) -> Entry:
        return {
            "period": estimate(pool.values("period") / self._time_scale),
            "amplitude": self._by_state(map(estimate, pool.values("amplitude").T)),
            "centre": self._by_state(self._state(pool.first("centre")).tolist()),
        }

    def _state(self, states: Floats) -> Floats:
        """Without what Newton's method left of a zero."""
        return np.where(np.abs(states) < 1e-8 * self.field.scale, 0.0, states)

    def equilibria(self, found: Sequence[Found]) -> list[Entry]:
        entries = []
        for pool in pooled(found, self._draws):
            own, drawn = (
                self._time_scale * get("eigenvalues") for get in (pool.first, pool.values)
            )
            entry = {
                "state": self._by_state(self._state(pool.first("state")).tolist()),
                "state_interval": self._by_state(
                    interval(self._state(pool.values("state"))).tolist()
                ),
                "eigenvalues": np.column_stack([own.real, own.imag]).tolist(),
                "eigenvalue_intervals": interval(np.stack([drawn.real, drawn.imag], -1)).tolist(),
                "stable": pool.first("stable"),
                "stable_share": pool.values("stable").mean(),
            }
            entries.append(entry | self._standing(pool))
        return entries

    def cycles(self, found: Sequence[Found]) -> list[Entry]:
        pools = sorted(pooled(found, self._draws), key=lambda pool: pool.first("amplitude")[0])
        return [
            self._amplitudes(pool)
            | {
                "stable": pool.first("stable"),
                "multipliers": [[value.real, value.imag] for value in pool.first("multipliers")],
            }
            | self._standing(pool)
            for pool in pools
        ]

    def bifurcations(self, found: Sequence[Found], span: Range, unit: float = 1.0) -> list[Entry]:
        entries, error = [], _LOCATED * (span[1] - span[0])
        for pool in sorted(pooled(found, self._draws), key=lambda pool: pool.first("control")):
            entry = {
                "kind": pool.members[0].kind,
                "at": estimate(unit * pool.values("control"), error),
            }
            if "amplitude" in pool.members[0].facts:
                entry |= self._amplitudes(pool)
            else:
                entry["state"] = self._by_state(self._state(pool.first("state")).tolist())
            if entry["kind"] == "hopf":
                leanings = pool.values("subcritical")
                share = np.mean(leanings == 1) if np.isfinite(leanings).any() else None
                entry["period"] = estimate(pool.values("period") / self._time_scale)
                entry["subcritical"] = None if share is None else share > 0.5
                entry["subcritical_share"] = share
            entries.append(entry | self._standing(pool))
        return entries

    def _banded(
        self,
        curve: Curve,
        curves: Sequence[Curve],
        columns: Callable[[Curve], Floats],
        angles: int = 0,
    ) -> list[tuple[float, list[Entry], Entry]]:
        """For each point: its first column, the others as estimates, and its standing.

        The last `angles` columns are in degrees, and a whole turn between draws is no difference.
        """
        own, table = columns(curve), across_draws(curve, curves, self._draws, columns)
        last = slice(own.shape[1] - angles, None)
        table[..., last] -= 360 * np.round((table - own)[..., last] / 360)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # no draw may reach the tip of a fold
            bands = interval(table)
        shares, facts = np.isfinite(table[..., 0]).mean(axis=0), curve.facts
        bands = np.stack([np.minimum(bands[..., 0], own), np.maximum(bands[..., 1], own)], axis=-1)
        bands[shares < _LEAST_SHARE] = np.nan
        return [
            (
                own[row, 0],
                [
                    {"mean": v, "interval": b}
                    for v, b in zip(own[row, 1:], bands[row, 1:].tolist(), strict=True)
                ],
                {
                    "stable": facts["stable"][row],
                    "share": shares[row],
                    "extrapolated": self._is_extrapolated(
                        facts["measured"][row], facts["control"][row]
                    ),
                },
            )
            for row in range(len(own))
        ]

    def rest_branches(self, curves: Sequence[Curve]) -> list[Entry]:
        def columns(curve: Curve) -> Floats:
            return np.column_stack([curve.facts["control"], self._state(curve.facts["state"])])

        return [
            {
                "kind": "equilibrium",
                "points": [
                    {"at": at, "state": self._by_state(states)} | standing
                    for at, states, standing in self._banded(curve, curves, columns)
                ],
            }
            for curve in curves
            if not curve.draw
        ]

    def cycle_branches(self, curves: Sequence[Curve]) -> list[Entry]:
        def columns(curve: Curve) -> Floats:
            facts = curve.facts
            periods = facts["period"] / self._time_scale
            return np.column_stack([facts["control"], periods, facts["amplitude"]])

        return [
            {
                "kind": "cycle",
                "points": [
                    {"at": at, "period": period, "amplitude": self._by_state(amplitudes)}
                    | {"centre": self._by_state(self._state(centre).tolist())}
                    | standing
                    for (at, (period, *amplitudes), standing), centre in zip(
                        self._banded(curve, curves, columns), curve.facts["centre"], strict=True
                    )
                ],
            }
            for curve in curves
            if not curve.draw
        ]

    def backbone(self, curve: Curve, curves: Sequence[Curve]) -> Entry:
        field, size = self.field, len(self.field.states)
        shown = curve.facts["amplitude"] / field.scale
        is_position = np.array([not state.endswith("'") for state in field.states])
        # The position that takes the largest part in the mode, or the first of equals.
        parts = shown[np.argmin(shown.max(axis=1))] * is_position
        pivot = curve.coefficients[-size:]
        curves = [
            c for c in curves if (abs(c.coefficients[-size:] - pivot) < field.scale / 2).all()
        ]
        lead = int(np.argmax(parts > 0.9 * parts.max()))

        def columns(curve: Curve) -> Floats:
            shift, turning = curve.facts["control"], 2 * np.pi / curve.facts["period"]
            frequencies = self._time_scale / curve.facts["period"]
            ratios = -shift / np.hypot(shift, turning)
            return np.column_stack([curve.facts["amplitude"][:, lead], frequencies, ratios])

        points = [
            {"amplitude": amplitude, "frequency": frequency, "damping": damping}
            | {key: standing[key] for key in ("share", "extrapolated")}
            for (amplitude, (frequency, damping), standing), size_shown in zip(
                self._banded(curve, curves, columns), shown.max(axis=1), strict=True
            )
            if 0.9 * SEED_SIZES[0] < size_shown <= BACKBONE_REACH
        ]
        about = self._by_state(self._state(pivot).tolist())
        return {"about": about, "state": field.states[lead], "points": points}

    def response(self, curves: Sequence[Curve], delay: Floats) -> list[Entry]:
        """`delay` is each draw's, of the input that is shaken, in the data's time."""
        size = len(self.field.states)

        def columns(curve: Curve) -> Floats:
            frequencies = self._time_scale / curve.facts["period"]
            phases = np.degrees(np.unwrap(curve.facts["phase"], axis=0))
            phases -= 360 * delay[curve.draw] * frequencies[:, None]
            return np.column_stack([frequencies, curve.facts["amplitude"], phases])

        return [
            {"branch": number, "frequency": frequency}
            | {"centre": self._by_state(self._state(centre).tolist())}
            | {"amplitude": self._by_state(values[:size]), "phase": self._by_state(values[size:])}
            | standing
            for number, curve in enumerate(c for c in curves if not c.draw)
            for (frequency, values, standing), centre in zip(
                self._banded(curve, curves, columns, size), curve.facts["centre"], strict=True
            )
        ]
