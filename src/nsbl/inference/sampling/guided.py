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
from nsbl.inference.sampling.shear import Shear, fit_shear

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
        return run_until_converged(sampler.sweep, effort, report, sampler.learn)

    # A warp that nearly served still leads chains along a ridge that they would not follow.
    def straightened(normals: Floats) -> Floats:
        points = warp.bend(normals)
        return np.asarray(log_density(points) + warp.straighten(points)[1].sum(axis=1))

    def learn(history: Floats, is_warming_up: bool) -> None:
        normals = warp.straighten(np.concatenate(history))[0]
        sampler.learn(normals.reshape(history.shape), is_warming_up)

    sampler = _warmed_up(straightened, Mixture.standard(len(warp.axes)), effort, rng, report)
    return run_until_converged(lambda: warp.bend(sampler.sweep()), effort, report, learn)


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
    """The chains and their guide live in straightened coordinates."""

    def __init__(self, log_density: LogDensity, laplace: Mixture, rng: np.random.Generator) -> None:
        self.laplace, self.shear = laplace, Shear.none(laplace.means.shape[1])
        starts = starting_points(log_density, laplace, CHAINS, rng)
        self.chains = GuidedChains(
            lambda points: log_density(self.shear.bend(points)), starts, laplace, rng
        )

    def sweep(self, tune: bool = False) -> Floats:
        return self.shear.bend(self.chains.sweep(tune))

    def tune(self, sweeps: int) -> Floats:
        return np.stack([self.sweep(tune=True) for _ in range(sweeps)], axis=1)

    def learn(self, history: Floats, is_warming_up: bool) -> None:
        chains, recent = self.chains, history[:, history.shape[1] // 4 :]
        parts = [part.reshape(-1, recent.shape[2]) for part in np.split(recent, [3 * CHAINS // 4])]
        if is_warming_up:
            chains.replace_laggards()
        points, self.shear = (
            self.shear.bend(chains.points),
            fit_shear(parts[0], parts[1], self.laplace),
        )
        chains.points = self.shear.straighten(points)
        training, held_out = map(self.shear.straighten, parts)
        # Laplace's fit stays in reserve, so that no mode drops out of the guide by chance, and a
        # wider copy leads chains into tails that they have not seen.
        guide = best_guide(training, held_out, self.laplace)
        wider = replace(guide, covariances=(1 + 6 / np.sqrt(points.shape[1])) * guide.covariances)
        chains.follow(blend(blend(guide, wider, 0.15), self.laplace, 0.05))
        self.tune(8)
