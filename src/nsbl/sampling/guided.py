"""The default sampler: parallel chains guided by a mixture that starts as Laplace's fit.

The mixture is refitted to the chains during warm-up and then frozen, so the draws that are kept
come from an ordinary Markov chain.
"""

import numpy as np

from nsbl.mixtures.gaussian import Mixture
from nsbl.sampling.convergence import (
    Draws,
    LogDensity,
    Report,
    effective_size,
    run_until_converged,
)
from nsbl.sampling.importance import starting_points
from nsbl.sampling.moves import GuidedChains, best_guide, blend

CHAINS = 64
_GOOD_JUMP_RATE = 0.4
_MOST_KEPT_SWEEPS = 128


def sample_guided(
    log_density: LogDensity,
    laplace: Mixture,
    wanted: int,
    budget: int,
    rng: np.random.Generator,
    report: Report = lambda text: None,
) -> Draws:
    """`budget` bounds the evaluations of the density; up to a third goes to the warm-up."""
    chains = GuidedChains(
        log_density, starting_points(log_density, laplace, CHAINS, rng), laplace, rng
    )
    guide, length, spent = laplace, 16, 0
    while True:
        report(f"warming up, sweep {spent}")
        thinning = max(1, length // _MOST_KEPT_SWEEPS)
        history = np.stack([chains.sweep(tune=True) for _ in range(length)][::thinning], axis=1)
        spent += length
        if chains.jump_rate > _GOOD_JUMP_RATE:
            break
        recent = history[:, history.shape[1] // 4 :]
        training, held_out = (
            part.reshape(-1, part.shape[-1]) for part in (recent[16:], recent[:16])
        )
        guide = best_guide(training, held_out, guide)
        chains.replace_laggards()
        # Laplace's fit stays in reserve, so that no mode drops out of the guide by chance.
        chains.follow(blend(guide, laplace, 0.05))
        is_learnt = effective_size(recent) > max(wanted / 2, 20 * recent.shape[-1])
        if is_learnt or (spent + 2 * length) * CHAINS > budget / 3:
            for _ in range(16):
                chains.sweep(tune=True)
            break
        length *= 2
    return run_until_converged(chains.sweep, wanted, budget // CHAINS - spent, report)
