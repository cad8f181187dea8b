"""Draws, the checks that they must pass, and running chains until they do."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nsbl.arrays import Floats
from nsbl.inference.sampling import diagnostics

LogDensity = Callable[[Floats], Floats]
Progress = Callable[[str, str], None]  # the stage, and how far it has come
ProgressCallback = Callable[[str], None]

R_HAT_LIMIT = 1.01  # as advised by Vehtari and others, who are cited in `diagnostics.py`
_ROUGH_R_HAT_LIMIT = 1.03  # before pruning, where the last hundredth is most of the cost
GROUPS = 4  # long chains, for R-hat
_PATIENCE = 150  # evaluations for each draw, within which chains must begin to mix
_MIXED = 5  # effective draws a chain; even chains that never move are credited with about one


@dataclass(frozen=True)
class Draws:
    """A sampler's draws, with their convergence diagnostics."""

    points: Floats  # (chains, draws, d)
    effective: float  # the least bulk effective sample size over the parameters
    r_hat: float
    is_converged: bool
    log_evidence: float | None = None
    failures: int = 0  # of the likelihood, at points that the sampler tried
    is_laplace: bool = False  # from a Gaussian that was checked, and good for the margins
    is_stuck: bool = False  # the chains never began to mix

    @property
    def flat(self) -> Floats:
        chains, draws, size = self.points.shape
        return self.points.reshape(chains * draws, size)


@dataclass(frozen=True)
class Effort:
    """The effective draws wanted, and the fewest and most evaluations to spend on them."""

    draws: int
    least: int = 0
    most: int = 1_000_000
    is_final: bool = True


def assessed(chains: Floats, wanted: int, limit: float = R_HAT_LIMIT) -> Draws:
    """Diagnose many short chains, and join them end to end into four long ones.

    The effective size is that of the short chains, so it counts their failure to mix. R-hat
    compares the long ones: on short chains it stays above its limit even when all is well.
    """
    effective = diagnostics.effective_size(chains)
    joined = chains.reshape(min(GROUPS, len(chains)), -1, chains.shape[-1])
    r_hat = diagnostics.r_hat(joined) if effective > 1 else math.inf
    return Draws(joined, effective, r_hat, effective >= wanted and r_hat <= limit)


def run_until_converged(
    sweep: Callable[[], Floats],
    effort: Effort,
    report: ProgressCallback,
    adapt: Callable[[Floats], None] = lambda history: None,
) -> Draws:
    """Sweep until the draws pass their checks, or the effort is spent.

    `sweep` advances every chain and returns their states. Memory is bounded by thinning.
    After a check that fails badly, `adapt` is shown the chains. If they have yet to forget their
    starts, what they drew counts as warm-up and is dropped.
    """
    kept = [sweep()]
    chains = len(kept[0])
    wanted, left = max(effort.draws, _MIXED * chains), effort.most // chains
    room = max(64, math.ceil(4 * wanted / chains))
    goal = max(32, math.ceil(max(3 * wanted, effort.least) / chains))
    done = thinning = 1
    while True:
        for _ in range(goal - done):
            states = sweep()
            if done % thinning == 0:
                kept.append(states)
            done, left = done + 1, left - 1
            if len(kept) == 2 * room:
                kept, thinning = kept[::2], 2 * thinning
        history = np.stack(kept, axis=1)
        draws = assessed(history, wanted, R_HAT_LIMIT if effort.is_final else _ROUGH_R_HAT_LIMIT)
        report(f"{draws.effective:.0f} of {wanted} effective draws")
        # With a quarter of the budget gone, the rest would not bring it near.
        is_hopeless = 4 * left < 3 * effort.most // chains and draws.effective < wanted / 8
        # On a rough likelihood each chain stays where it is, however long it runs.
        is_stuck = draws.effective < 2 * chains and effort.most - left * chains > _PATIENCE * wanted
        if draws.is_converged or left <= 0 or is_stuck or (is_hopeless and not effort.is_final):
            return replace(draws, is_stuck=is_stuck)
        # Kept, the sweeps of chains that began far off can double an sd and pass every check.
        is_warming_up = draws.effective < _MIXED * chains / 2 and left > 4 * done
        if draws.effective < 0.7 * wanted:
            adapt(history)
        goal = min(done + left, math.ceil(done * np.clip(1.1 * wanted / draws.effective, 1.2, 2.0)))
        if is_warming_up:
            kept, done, thinning = kept[-1:], 1, 1
