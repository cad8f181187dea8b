"""Drawing a nearly Gaussian posterior by importance resampling, which needs no Markov chain.

The weights' tail is judged by its Pareto shape: Vehtari, Simpson, Gelman, Yao and Gabry, Journal
of Machine Learning Research 25, 2024.
"""

import math

import numpy as np

from nsbl.inference.sampling.convergence import Draws, Effort, ProgressCallback, assessed
from nsbl.inference.sampling.diagnostics import pareto_shape
from nsbl.inference.sampling.importance import joined
from nsbl.inference.sampling.proposals import ImportanceProposal

LEAST_EFFICIENCY = 0.25
_MOST_PARETO_SHAPE = {True: 0.6, False: 0.7}  # for final draws, and for others
_GROUPS = 4


def sample_directly(
    proposal: ImportanceProposal, effort: Effort, rng: np.random.Generator, report: ProgressCallback
) -> Draws | None:
    """None as soon as the weights show that the posterior is not one for this."""
    whole = proposal.pilot
    if whole.efficiency < LEAST_EFFICIENCY:
        return None
    count = max(64, int(1.45 * effort.draws / whole.efficiency) - len(whole.points))
    for _ in range(5):
        whole = joined([whole, proposal.draw(64 * math.ceil(count / 64))])
        total = len(whole.points)
        if whole.efficiency < LEAST_EFFICIENCY:
            return None
        # Copies lie side by side, so they count against the effective size as a chain's would.
        kept = _GROUPS * (min(total, 6 * max(effort.draws, 640)) // _GROUPS)
        draws = assessed(
            whole.resampled(kept, rng).reshape(_GROUPS, -1, whole.points.shape[1]), effort.draws
        )
        report(f"{draws.effective:.0f} of {effort.draws} effective draws")
        if draws.is_converged and total >= effort.least:
            return (
                draws
                if pareto_shape(whole.log_weights) < _MOST_PARETO_SHAPE[effort.is_final]
                else None
            )
        count = max(
            effort.least - total, int(total * max(1.1 * effort.draws / draws.effective - 1, 0.2))
        )
    return None
