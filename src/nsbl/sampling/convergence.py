"""Draws, the checks that they must pass, and running chains until they do."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nsbl.arrays import Floats

LogDensity = Callable[[Floats], Floats]
Report = Callable[[str], None]

R_HAT_LIMIT = 1.01
_GROUPS = 4


@dataclass(frozen=True)
class Draws:
    points: Floats  # (chains, draws, d)
    effective: float  # the least bulk effective sample size over the parameters
    r_hat: float
    is_converged: bool
    log_evidence: float | None = None

    @property
    def flat(self) -> Floats:
        return self.points.reshape(-1, self.points.shape[-1])


def effective_size(chains: Floats) -> float:
    from arviz_stats.base import array_stats

    if np.any(np.ptp(chains, axis=(0, 1)) == 0):
        return 1.0
    return float(np.min(array_stats.ess(chains.transpose(2, 0, 1))))


def assessed(chains: Floats, wanted: int) -> Draws:
    """Many short chains, checked and then joined end to end into four long ones.

    The effective size is that of the short chains, so it counts their failure to mix. R-hat
    compares the long ones: on short chains it stays above its limit even when all is well.
    """
    from arviz_stats.base import array_stats

    effective = effective_size(chains)
    joined = chains.reshape(min(_GROUPS, len(chains)), -1, chains.shape[-1])
    r_hat = math.inf
    if effective > 1:
        r_hat = float(np.max(array_stats.rhat(joined.transpose(2, 0, 1))))
    return Draws(joined, effective, r_hat, effective >= wanted and r_hat <= R_HAT_LIMIT)


def run_until_converged(
    sweep: Callable[[], Floats], wanted: int, most_sweeps: int, report: Report
) -> Draws:
    """`sweep` advances every chain and returns their states. Memory is bounded by thinning."""
    kept = [sweep()]
    chains = len(kept[0])
    room = max(48, math.ceil(4 * wanted / chains))
    done, thinning = 1, 1
    goal = max(24, math.ceil(2 * wanted / chains))
    while True:
        while done < goal:
            states = sweep()
            if done % thinning == 0:
                kept.append(states)
            done += 1
            if len(kept) == 2 * room:
                kept, thinning = kept[::2], 2 * thinning
        draws = assessed(np.stack(kept, axis=1), wanted)
        report(f"{draws.effective:.0f} of {wanted} effective draws")
        if draws.is_converged or done >= most_sweeps:
            return draws
        growth = np.clip(1.15 * wanted / draws.effective, 1.25, 3.0)
        goal = min(most_sweeps, math.ceil(done * growth))
