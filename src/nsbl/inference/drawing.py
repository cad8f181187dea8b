"""Handing a posterior to the sampler that the settings name."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from nsbl.arrays import Floats
from nsbl.inference.modes.climb import laplace
from nsbl.inference.modes.near_gaussian import corrected_draws
from nsbl.inference.modes.posterior import Expansion, Posterior
from nsbl.inference.modes.straightening import converted, linearised, straightened
from nsbl.inference.sampling.convergence import Draws, Effort, LogDensity, ProgressCallback
from nsbl.inference.sampling.dram import sample_dram
from nsbl.inference.sampling.guided import sample_guided
from nsbl.inference.sampling.tmcmc import sample_tmcmc
from nsbl.problem.schema import FitSettings

# Counted, not timed, so that a seed gives the same result on any number of threads or workers.
_WORK_PER_DRAW = {True: 6e8, False: 6e7}  # floating-point operations, if final and if not
# The least and most, whatever one costs.
_EVALUATIONS_PER_DRAW = {True: (30, 1500), False: (10, 150)}
_FUNCTION_EVALUATIONS_PER_DRAW = 500  # for a user's function, whose cost is unknown
_CHEAP_WORK = 4e6  # for each draw: this much takes no time, and finds rare tails
_WIDE = 12  # parameters: with fewer, weighted draws are cheap too
# Of the budget that is left. Chains stop by themselves at the first, and keep their draws. Draws
# that the verdict does not use are given up at the second, so that they cannot starve it.
_CHAINS_SHARE, _UNUSED_SHARE = 0.6, 0.2


def draw(
    posterior: Posterior,
    modes: list[Expansion],
    settings: FitSettings,
    rng: np.random.Generator,
    report: ProgressCallback,
    is_final: bool = True,
) -> Draws:
    """Sample the posterior; or its Laplace approximation, once the budget has ended.

    Draws that are not final give only the figures before pruning, and get less patience.
    """
    space, wanted = posterior.space, settings.draws
    if not space.active.any():
        return Draws(np.empty((4, wanted // 4, 0)), wanted, 1.0, True)
    engine, before = posterior.engine, (posterior.engine.failures, posterior.engine.evaluations)
    is_needed = is_final or bool(settings.threshold) or settings.sampler != "auto"
    is_wide = posterior.has_equations and len(space.scale) >= _WIDE and len(modes) == 1
    if is_wide and not is_needed and not engine.is_out_of_budget:
        count = 4 * max(wanted, 10 * len(space.scale))
        if (near := corrected_draws(posterior, modes[0], count, rng)) is not None:
            return Draws(near.reshape(4, -1, near.shape[1]), count, np.nan, True, is_laplace=True)
    most = math.inf if is_needed else engine.budget.work + _UNUSED_SHARE * engine.budget.left
    try:
        draws = _sampled(posterior, most, modes, settings, rng, report, is_final)
        failures = engine.failures - before[0]
        # Proposals have heavy tails, so a few fail far from any mass.
        return replace(
            draws, failures=failures * (failures > 0.02 * (engine.evaluations - before[1]))
        )
    except _OutOfBudgetError:
        points = laplace(space, modes).draw(4 * (wanted // 4), rng).clip(space.lower, space.upper)
        return Draws(points.reshape(4, -1, points.shape[1]), 0.0, np.nan, False)


class _OutOfBudgetError(Exception):
    """Raised by the density to stop a sampler, since none has an answer to give halfway."""


def _sampled(
    posterior: Posterior,
    most_work: float,
    modes: list[Expansion],
    settings: FitSettings,
    rng: np.random.Generator,
    report: ProgressCallback,
    is_final: bool,
) -> Draws:
    """Run the sampler that the settings name, within its share of the budget."""
    space, wanted = posterior.space, settings.draws

    def within_budget(density: LogDensity, points: Floats) -> Floats:
        if posterior.engine.is_out_of_budget or posterior.engine.budget.work > most_work:
            raise _OutOfBudgetError
        return density(points)

    if settings.sampler == "tmcmc":

        def from_prior(count: int) -> Floats:
            return space.quantiles(rng.uniform(1e-12, 1, (count, len(space.scale))))

        draws = sample_tmcmc(
            partial(within_budget, posterior.log_likelihood),
            space.log_prior,
            from_prior,
            wanted,
            rng,
            report,
        )
        # The search's mode is known to be there, so particles far below it have missed it.
        highest = posterior(draws.flat[:: max(1, len(draws.flat) // 64)]).max()
        has_arrived = highest > modes[0].value - 10 - 2 * len(space.scale)
        return replace(draws, is_converged=draws.is_converged and bool(has_arrived))
    per_draw, least = float(_FUNCTION_EVALUATIONS_PER_DRAW), 0
    if posterior.has_equations:
        cost = posterior.likelihood.cost
        per_draw = np.clip(_WORK_PER_DRAW[is_final] / cost, *_EVALUATIONS_PER_DRAW[is_final])
        least = int(min(_CHEAP_WORK / cost, 40) * wanted)
    budget = int(max(wanted, 500) * per_draw)
    if settings.sampler == "dram":  # a random walk needs some ten evaluations a draw and dimension
        budget = max(budget, 30 * wanted * len(space.scale))
    if posterior.has_equations:
        budget = int(min(budget, _CHAINS_SHARE * posterior.engine.budget.left / cost))
    sampler = sample_dram if settings.sampler == "dram" else sample_guided
    straight, effort = straightened(posterior, modes[0]), Effort(wanted, least, budget, is_final)
    density = partial(within_budget, replace(posterior, space=straight))
    shape = linearised(laplace(space, modes), space, straight)
    draws = sampler(density, shape, effort, rng, report)
    return replace(draws, points=converted(draws.points, straight, space))
