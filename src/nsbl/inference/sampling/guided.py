"""The default sampler: importance resampling if that serves, and otherwise parallel chains guided
by a mixture that starts as Laplace's fit.

The mixture is refitted to the chains during warm-up, and after that only when a convergence check
fails badly: a handful of times, between which the chains are ordinary Markov chains.
"""

from dataclasses import replace

import numpy as np

from nsbl.arrays import Floats
from nsbl.inference.mixtures.gaussian import Mixture
from nsbl.inference.sampling.convergence import (
    Draws,
    Effort,
    LogDensity,
    ProgressCallback,
    run_until_converged,
)
from nsbl.inference.sampling.direct import LEAST_EFFICIENCY, sample_directly
from nsbl.inference.sampling.importance import starting_points
from nsbl.inference.sampling.moves import GuidedChains, best_guide, blend
from nsbl.inference.sampling.proposals import adapted

CHAINS = 64
_GOOD_JUMP_RATE = 0.6


def sample_guided(
    log_density: LogDensity,
    laplace: Mixture,
    effort: Effort,
    rng: np.random.Generator,
    report: ProgressCallback,
) -> Draws:
    proposal = adapted(log_density, laplace, rng)
    if draws := sample_directly(proposal, effort, rng, report):
        return draws
    warp = proposal.warp
    if warp is None or proposal.pilot.efficiency < LEAST_EFFICIENCY:
        sampler = _warmed_up(log_density, laplace, effort, rng, report)
        return run_until_converged(sampler.chains.sweep, effort, report, sampler.learn)

    # A warp that nearly served still leads chains along a ridge that they would not follow.
    def straightened(normals: Floats) -> Floats:
        points = warp.bend(normals)
        return np.asarray(log_density(points) + warp.straighten(points)[1].sum(axis=1))

    def learn(history: Floats, is_warming_up: bool) -> None:
        normals = warp.straighten(np.concatenate(history))[0]
        sampler.learn(normals.reshape(history.shape), is_warming_up)

    sampler = _warmed_up(straightened, Mixture.standard(len(warp.axes)), effort, rng, report)
    return run_until_converged(lambda: warp.bend(sampler.chains.sweep()), effort, report, learn)


def learned_guide(
    log_density: LogDensity, laplace: Mixture, evaluations: int, rng: np.random.Generator
) -> Mixture:
    """A mixture like a posterior that is level for decades, which no curvature shows."""
    effort = Effort(0, least=evaluations)
    return _warmed_up(log_density, laplace, effort, rng, lambda detail: None).chains.guide.shape


def _warmed_up(
    log_density: LogDensity,
    laplace: Mixture,
    effort: Effort,
    rng: np.random.Generator,
    report: ProgressCallback,
) -> "_Sampler":
    sampler = _Sampler(log_density, laplace, rng)
    report("warming up")
    history = sampler.tune(16)
    if sampler.chains.jump_rate < _GOOD_JUMP_RATE:
        sampler.learn(history, is_warming_up=True)
    # Each guide reaches a little further into the tails than the last; go on while that is cheap.
    sweeps = 32
    while 2 * sweeps * CHAINS < effort.least:
        sampler.learn(sampler.tune(sweeps), is_warming_up=True)
        sweeps *= 2
    return sampler


class _Sampler:
    """The chains, with a guide that learns from them."""

    def __init__(self, log_density: LogDensity, laplace: Mixture, rng: np.random.Generator) -> None:
        starts = starting_points(log_density, laplace, CHAINS, rng)
        self.laplace, self.chains = laplace, GuidedChains(log_density, starts, laplace, rng)

    def tune(self, sweeps: int) -> Floats:
        return np.stack([self.chains.sweep(tune=True) for _ in range(sweeps)], axis=1)

    def learn(self, history: Floats, is_warming_up: bool) -> None:
        chains, recent, size = self.chains, history[:, history.shape[1] // 4 :], history.shape[2]
        training, held_out = (p.reshape(-1, size) for p in np.split(recent, [3 * CHAINS // 4]))
        if is_warming_up:
            chains.replace_laggards()
        # Laplace's fit stays in reserve, so that no mode drops out of the guide by chance, and a
        # wider copy leads chains into tails that they have not seen.
        guide = best_guide(training, held_out, self.laplace)
        wider = replace(guide, covariances=(1 + 6 / np.sqrt(size)) * guide.covariances)
        chains.follow(blend(blend(guide, wider, 0.15), self.laplace, 0.05))
        self.tune(8)
