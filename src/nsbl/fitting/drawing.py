"""Handing a posterior to the sampler that the settings name."""

from dataclasses import replace

import numpy as np

from nsbl.arrays import Floats
from nsbl.likelihood.filter import Filter
from nsbl.modes.climb import laplace
from nsbl.modes.posterior import Expansion, Posterior
from nsbl.problem.schema import FitSettings
from nsbl.sampling.convergence import Draws, Report
from nsbl.sampling.dram import sample_dram
from nsbl.sampling.guided import sample_guided
from nsbl.sampling.tmcmc import sample_tmcmc

# Counted, not timed, so that a seed gives the same result on any number of threads or workers.
_STEPS_PER_DRAW = 3e6
_EVALUATIONS_PER_DRAW = (30, 800)


def draw(
    posterior: Posterior,
    modes: list[Expansion],
    settings: FitSettings,
    rng: np.random.Generator,
    report: Report,
) -> Draws:
    space, wanted = posterior.space, settings.draws
    if not space.active.any():
        return Draws(np.empty((4, wanted // 4, 0)), wanted, 1.0, True)
    if settings.sampler == "tmcmc":

        def from_prior(count: int) -> Floats:
            return space.quantiles(rng.uniform(1e-12, 1, (count, len(space.scale))))

        draws = sample_tmcmc(
            posterior.log_likelihood, space.log_prior, from_prior, wanted, rng, report
        )
        # The search's mode is known to be there, so particles far below it have missed it.
        highest = posterior(draws.flat[:: max(1, len(draws.flat) // 64)]).max()
        has_arrived = highest > modes[0].value - 10 - 2 * len(space.scale)
        return replace(draws, is_converged=draws.is_converged and bool(has_arrived))
    per_draw = float(_EVALUATIONS_PER_DRAW[1])
    if isinstance(filter := posterior.likelihood, Filter):
        per_draw = np.clip(
            _STEPS_PER_DRAW / (filter.schedule.steps * filter.substeps), *_EVALUATIONS_PER_DRAW
        )
    budget = int(max(wanted, 500) * per_draw)
    if settings.sampler == "dram":  # a random walk needs some ten evaluations a draw and dimension
        budget = max(budget, 30 * wanted * len(space.scale))
    sampler = sample_dram if settings.sampler == "dram" else sample_guided
    return sampler(posterior, laplace(space, modes), wanted, budget, rng, report)
