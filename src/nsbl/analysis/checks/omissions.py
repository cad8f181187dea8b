"""Would a simple term that was never offered improve the fit? Rao's score test, a term at a time.

Process noise hides a missing term from the prediction errors' autocorrelation, but not from this.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from nsbl.analysis.checks.finding import Finding
from nsbl.analysis.checks.innovations import standardised
from nsbl.equations.language import algebra
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Call, Expression, Name
from nsbl.equations.language.printing import to_text
from nsbl.equations.model import Model, is_own
from nsbl.equations.priors import Parameter
from nsbl.inference.execution.engine import Engine
from nsbl.inference.mixtures.gaussian import invert
from nsbl.inference.modes.climb import walled
from nsbl.inference.modes.posterior import Expansion, Posterior
from nsbl.inference.modes.space import Space, with_wide_normals
from nsbl.inference.modes.term_sizes import natural_sizes
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.filter import Filter, Starts
from nsbl.likelihood.scales import Scales
from nsbl.likelihood.schedule import Schedule
from nsbl.likelihood.smoother import smooth

_FALSE_ALARMS = 2e-4
_MOST_TERMS = 48
_MOST_ROWS = 30_000
_MOST_STATES = 8  # beyond, compiling a second filter takes too long for a check


@dataclass(frozen=True)
class Omission:
    place: str  # the highest derivative of the equation, or a regression's column
    term: Expression
    score: float  # in standard deviations
    size: float  # of a coefficient that would make the term a large one

    def finding(self) -> Finding:
        return Finding(
            "term-missing",
            f"The model lacks something: a term such as {to_text(self.term)} in the equation for "
            f"{self.place} would be {self.score:.0f} sd from zero, and the kept terms may be "
            "standing in for it.",
            "Offer that term, or others like it with candidates(...).",
        )


def omissions(
    posterior: Posterior, mode: Expansion, written: Model, scales: Scales
) -> list[Omission]:
    """The terms that would help by more than chance, best first. `written` has no disturbances."""
    filter, space = posterior.filter, posterior.space
    model, count = written, len(space.parameters)
    if model.is_large or len(model.states) > _MOST_STATES or filter.schedule.observations < 30:
        return []
    if not (trials := _trial_terms(model)):
        return []
    filter = _widened(filter, trials)
    vector = np.r_[space.vectors(mode.point), np.zeros(len(trials))]
    scales = replace(scales, parameters=np.r_[space.sizes, np.ones(len(trials))])
    sizes = np.r_[
        space.sizes, natural_sizes(filter, vector, smooth(filter, vector).mean, scales)[count:]
    ]
    extra = with_wide_normals(filter.dynamics.model.parameters[count:], 10 * sizes[count:])
    wider = Space(
        [*space.parameters, *extra], sizes, np.r_[space.active, np.ones(len(trials), bool)]
    )
    steps = np.r_[mode.steps, 1e-6 * sizes[count:]]
    expansion = Posterior(wider, filter, Engine()).expand(wider.points(vector), steps)

    gradient, curvature = walled(wider, expansion)
    own = len(mode.point)
    response = curvature[own:, :own] @ invert(curvature[:own, :own])
    information = np.diag(curvature)[own:] - np.sum(response * curvature[own:, :own], axis=1)
    # What the model's own terms can already do is left to them.
    is_new = information > 1e-7 * np.diag(curvature)[own:]
    scores = np.abs(gradient[own:] - response @ gradient[:own]) / np.sqrt(
        np.where(is_new, information, np.inf)
    )
    # Errors larger than the model expects would inflate every score alike.
    scores /= max(1.0, np.sqrt(np.nanmean(standardised(filter, vector) ** 2)))
    freedom = max(filter.schedule.observations - own - 1, 1)
    bar, places = (
        -special.stdtrit(freedom, _FALSE_ALARMS / 2 / len(trials)),
        model.leads or model.columns,
    )
    found = zip(trials, scores, sizes[count:], strict=True)
    helpful = [Omission(places[host], term, z, size) for (host, term), z, size in found if z > bar]
    return sorted(helpful, key=lambda omission: -omission.score)


def _trial_terms(model: Model) -> list[tuple[int, Expression]]:
    """With each equation's position: products up to the cube, of fewer kinds if they are many,
    and the drag and the dry friction of a speed, which no polynomial matches.
    """
    names = filter(is_own, (*model.states, *model.signals))
    variables = [Name(name) for name in names if name not in model.impulses]
    hosts = [eq.residual for eq in model.typical.equations] or [c.value for c in model.channels]
    offered = [
        {frozenset(algebra.shape(term, model.parameter_names).items())
         for term in algebra.terms(host) if set(tree.names(term)) & set(model.parameter_names)}
        for host in hosts
    ]  # fmt: skip
    for most_mixed in (3, 2, 1):
        products = [
            algebra.powers(tree.multiply(*picks))
            for degree in range(4)
            for picks in itertools.combinations_with_replacement(variables[:12], degree)
            if degree <= most_mixed or len(set(picks)) == 1
        ]
        trials = [
            (host, algebra.from_powers(powers.items()))
            for powers in products
            for host in range(len(hosts))
            if frozenset(powers.items()) not in offered[host]
        ]
        if len(trials) <= _MOST_TERMS:
            break
    speeds = [(host, Name(lead[:-1])) for host, lead in enumerate(model.leads) if "''" in lead]
    drags = [(host, tree.multiply(speed, Call("abs", (speed,)))) for host, speed in speeds]
    frictions = [(host, Call("sign", (speed,))) for host, speed in speeds]
    return [*trials[:_MOST_TERMS], *drags, *frictions]


def _widened(filter: Filter, trials: list[tuple[int, Expression]]) -> Filter:
    """The filter of the model with these terms added, on the first rows of the data."""
    model = filter.dynamics.model
    added = [Parameter(f"<trial {index}>", "free", "") for index in range(len(trials))]

    def plus_trials(expression: Expression, host: int) -> Expression:
        pairs = zip(added, trials, strict=True)
        return tree.add(
            expression, *(tree.multiply(Name(p.name), t) for p, (h, t) in pairs if h == host)
        )

    equations = tuple(
        replace(e, residual=plus_trials(e.residual, i)) for i, e in enumerate(model.equations)
    )
    channels = model.channels
    if model.is_static:
        channels = tuple(replace(c, value=plus_trials(c.value, i)) for i, c in enumerate(channels))
    model = replace(
        model, equations=equations, channels=channels, parameters=(*model.parameters, *added)
    )
    count = int(np.searchsorted(filter.schedule.bounds[:-1], _MOST_ROWS))
    records = [record.part(0, _MOST_ROWS) for record in filter.schedule.records[:count]]
    dynamics, old = Dynamics(model), filter.starts
    anchors = None if old.anchors is None else old.anchors[:, :count]
    starts = Starts(old.mean[:count], old.sd[:count], anchors=anchors)
    return replace(filter, dynamics=dynamics, schedule=Schedule(model, records), starts=starts)
