"""The default sampler: parallel chains guided by a mixture that starts as Laplace's fit.

The mixture is refitted to the chains during warm-up, and after that only when a convergence check
fails badly: a handful of times, between which the chains are ordinary Markov chains.
"""

import numpy as np

from nsbl.arrays import Floats
from nsbl.mixtures.gaussian import Mixture
from nsbl.sampling.convergence import (
    Draws,
    Effort,
    LogDensity,
    Report,
    run_until_converged,
)
from nsbl.sampling.importance import starting_points
from nsbl.sampling.moves import GuidedChains, best_guide, blend

CHAINS = 64
_GOOD_JUMP_RATE = 0.6


def sample_guided(
    log_density: LogDensity,
    laplace: Mixture,
    effort: Effort,
    rng: np.random.Generator,
    report: Report = lambda text: None,
) -> Draws:
    starts = starting_points(log_density, laplace, CHAINS, rng)
    chains, guide = GuidedChains(log_density, starts, laplace, rng), laplace

    def tune(sweeps: int) -> Floats:
        return np.stack([chains.sweep(tune=True) for _ in range(sweeps)], axis=1)

    def learn(history: Floats, is_warming_up: bool) -> None:
        nonlocal guide
        recent = history[:, history.shape[1] // 4 :]
        training, held_out = (part.reshape(-1, starts.shape[1]) for part in np.split(recent, [48]))
        guide = best_guide(training, held_out, guide)
        if is_warming_up:
            chains.replace_laggards()
        # Laplace's fit stays in reserve, so that no mode drops out of the guide by chance.
        chains.follow(blend(guide, laplace, 0.05))
        tune(8)

    report("warming up")
    history = tune(16)
    if chains.jump_rate < _GOOD_JUMP_RATE:
        learn(history, is_warming_up=True)
    return run_until_converged(chains.sweep, effort, report, learn)
