"""What the search hands on: the likelihood in its final form, and the modes of the full model."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nsbl.arrays import Floats
from nsbl.equations.priors import Parameter
from nsbl.inference.execution.engine import Engine
from nsbl.inference.modes.climb import FINE, laplace, refit, stiffened
from nsbl.inference.modes.posterior import Expansion, Posterior, vectors_of
from nsbl.inference.modes.space import Space, with_wide_priors
from nsbl.likelihood.base import Likelihood

_LEAST_SHARE = 1e-5  # of the evidence: no run of draws would visit a lighter mode
# A wide prior's sd, over the parameter's size. A questionable term's prior is divided out later,
# and a narrower one keeps chains sane.
_QUESTIONABLE_REACH, _OTHER_REACH = 5.0, 100.0
_ROOM = 3  # times the estimate, which may grow as the prior widens


@dataclass(frozen=True)
class FoundModes:
    posterior: Posterior  # under wide priors wherever the user gave none
    modes: list[Expansion]
    declared: Sequence[Parameter]
    twins: list[str] = field(default_factory=list)  # these differ in a dropped, equivalent mode
    step_error: float = 0.0  # how far halving the step moves the mode, in standard deviations
    is_confirmed: bool = True  # by a second start that led to the best mode
    others: Sequence[Floats] = ()  # vectors at lower modes, which may win under another noise


def prior_widths(declared: Sequence[Parameter], sizes: Floats, vectors: Floats) -> Floats:
    """The scale of each parameter's wide prior, which leaves these estimates alone."""
    reach = np.array([_QUESTIONABLE_REACH if p.is_questionable else _OTHER_REACH for p in declared])
    reach[[p.may_run_off for p in declared]] = 1.0
    return np.asarray(reach * np.maximum(sizes, _ROOM * np.abs(vectors).max(axis=0)))


def under_wide_priors(
    declared: Sequence[Parameter],
    sizes: Floats,
    vectors: Floats,
    likelihood: Likelihood,
    engine: Engine,
    weight: float = 1.0,
) -> tuple[Posterior, list[Expansion]]:
    """Climb from `vectors` under priors wide enough to leave every informed parameter alone."""
    space = Space(with_wide_priors(declared, prior_widths(declared, sizes, vectors)), sizes)
    posterior = Posterior(space, likelihood, engine, weight)
    return posterior, climb_all(posterior, vectors)


def reweighted(located: FoundModes, weight: float) -> FoundModes:
    """The modes again, with the likelihood raised to this power."""
    if weight == located.posterior.weight:
        return located
    posterior = replace(located.posterior, weight=weight)
    modes = climb_all(posterior, vectors_of(posterior.space, located.modes))
    error = located.step_error * (weight / located.posterior.weight) ** 0.5
    return replace(located, posterior=posterior, modes=modes, step_error=error)


def climb_all(
    posterior: Posterior, vectors: Floats, tolerance: float = FINE, climbs: int | None = None
) -> list[Expansion]:
    """`refit`, keeping only the modes that have a share of the evidence."""
    modes = [
        stiffened(posterior, mode) for mode in refit(posterior, vectors, tolerance, climbs=climbs)
    ]
    if len(modes) < 2:
        return modes
    shares = laplace(posterior.space, modes).weights
    return [mode for mode, share in zip(modes, shares, strict=True) if share > _LEAST_SHARE]


def centre_of(parameters: Sequence[Parameter], sizes: Floats) -> Floats:
    """The first start: the user's value; failing that, the prior's median, the size, or zero."""
    centre = np.zeros(len(parameters))
    for index, parameter in enumerate(parameters):
        if parameter.start is not None:
            centre[index] = parameter.start
        elif parameter.distribution:
            centre[index] = parameter.distribution.quantile(np.array([0.5]))[0]
        elif parameter.is_scale:
            centre[index] = sizes[index]
    return centre
