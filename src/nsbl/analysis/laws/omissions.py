"""What a model lacks, by Rao's score test (Proc. Camb. Phil. Soc. 44, 1948).

Process noise hides a missing term from the innovations' autocorrelation, but not from this test.
Every form of `discover` is tried in each equation and each reading, and so are two kinds of lag.
"""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from nsbl.analysis.checks.finding import Finding, Skipped
from nsbl.analysis.search.variant import Fit
from nsbl.arrays import Floats
from nsbl.equations.forms import TITLES
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression, Name
from nsbl.equations.language.printing import to_text
from nsbl.equations.laws import Term, in_arguments
from nsbl.equations.model import is_own
from nsbl.inference.modes.curvature import orthonormal
from nsbl.inference.selection.stepwise import Stepwise
from nsbl.likelihood.dictionary import Dictionary
from nsbl.likelihood.response import Response

_CHECK = "missing terms"
_FALSE_ALARMS = 2e-4  # for all the terms together: the warning must be worth acting on
_LEAST_OBSERVATIONS = 30  # for the score to be about normal
_MOST_STATES, _MOST_VARIABLES = 8, 12  # the products grow as their cube
_ROWS_BY_TERMS, _LEAST_ROWS = 6_000_000, 1000  # so that the test takes under a second
_LAG_COST = 5.0  # in log probability: about that of the plainest term
_SHAPES_EACH = 150  # about so many columns for each variable that gets more than its powers


@dataclass(frozen=True)
class Omission:
    """A term with its constants at their best, or else a lag."""

    place: str
    finding: Finding
    score: float  # in sds
    support: float  # in log probability, for choosing among those that pass
    term: Expression | None = None
    size: float = 0.0  # that term's root mean square


def obstacle(fit: Fit) -> Skipped | None:
    """Why the test cannot run, if it cannot."""
    model = fit.setup.model
    reasons = {
        "a PEtab problem's equations are its own": model.is_imported,
        f"the model has over {_MOST_STATES} states": len(model.named_states) > _MOST_STATES,
        f"the model has over {_MOST_VARIABLES} states and inputs": len(_variables(fit))
        > _MOST_VARIABLES,
        f"under {_LEAST_OBSERVATIONS} readings": fit.filter.schedule.observations
        < _LEAST_OBSERVATIONS,
    }
    return next((Skipped(_CHECK, reason) for reason, holds in reasons.items() if holds), None)


def omissions(fit: Fit) -> list[Omission]:
    """What would help by more than chance, best first. None if the test cannot run."""
    if obstacle(fit):
        return []
    model, variables = fit.setup.specification.model, _variables(fit)
    hosts = {c.column: c.value for c in model.channels if not c.is_total}
    hosts |= {
        e.lead: tree.add(e.residual, Name(e.lead[:-1])) for e in model.equations if is_own(e.lead)
    }
    near = {place: [v for v in variables if v in tree.names(host)] for place, host in hosts.items()}
    count = sum(_SHAPES_EACH * len(own) + math.comb(len(variables) + 3, 3) for own in near.values())
    part = fit.excerpt(max(_ROWS_BY_TERMS / count, _LEAST_ROWS) / len(fit.filter.schedule.times))
    response = Response(fit.filter if part is fit.variant else part.posterior.filter, fit.vector)
    axes = orthonormal(response.of_values(response.dynamics.parameters))
    test = _ScoreTest(response, axes, count)
    found = [*_lags(test), *(o for p in hosts for o in _terms(test, p, variables, near[p]))]
    return sorted(found, key=lambda omission: -omission.support)


def _variables(fit: Fit) -> list[str]:
    """The user's states, and the signals that vary and act between rows."""
    model, spans = fit.setup.model, np.ptp(fit.filter.schedule.signals, axis=0)
    varying = [name for name, span in zip(model.signals, spans, strict=True) if span]
    return [
        name for name in (*model.states, *varying) if is_own(name) and name not in model.impulses
    ]


@dataclass(frozen=True)
class _ScoreTest:
    response: Response
    axes: Floats  # of what the model's own parameters can do, the pruned ones too
    count: int  # of the columns that are tried

    def rest(self, columns: Floats) -> Floats:
        """What the parameters cannot do. Nothing, where they leave only rounding error."""
        rest = columns - self.axes @ (self.axes.T @ columns)
        return np.asarray(rest * (np.sum(rest**2, axis=0) > 1e-7 * np.sum(columns**2, axis=0)))

    @property
    def freedom(self) -> int:
        return max(len(self.axes) - self.axes.shape[1] - 1, 1)

    def passed(self, column: Floats, cost: float) -> Iterator[tuple[float, float]]:
        """The score and the support, if it is beyond chance even where the noise is uneven."""
        errors, unit = self.rest(self.response.errors), column / (np.linalg.norm(column) + 1e-300)
        along = float(unit @ errors)
        # Errors larger than the model expects would inflate every score alike.
        spread = max(1.0, float(np.sqrt(np.mean(errors**2))))
        # The jackknife's sd (MacKinnon and White 1985), so that no lone reading is enough.
        robust = np.linalg.norm(unit * (errors - along * unit) / (1 - unit**2 + 1e-9))
        bar = -special.stdtrit(self.freedom, _FALSE_ALARMS / 2 / self.count)
        if abs(along) > bar * max(spread, float(robust)):
            explained = min(along**2 / (errors @ errors), 1 - 1e-12)
            yield abs(along) / spread, -self.freedom / 2 * math.log1p(-explained) - cost


def _terms(
    test: _ScoreTest, place: str, variables: list[str], near: list[str]
) -> Iterator[Omission]:
    """In an equation, any product up to the cube; and any shape of what is there already."""
    dynamics = test.response.dynamics
    model, is_reading = dynamics.model, place not in dynamics.model.leads
    variables = near if is_reading and not model.is_static else variables
    probe = test.response.probe(dynamics.gains(place))
    arguments = probe.along([dynamics.trace(Name(name)) for name in variables])
    dictionary = Dictionary(arguments, shaped=list(map(variables.index, near)))
    errors = test.rest(test.response.errors)
    search = Stepwise(dictionary, lambda values: test.rest(probe(values)), errors, test.freedom)
    blocks = [search.block(dictionary.monomials), search.block(dictionary.singles)]
    where = f"the {'reading of' if is_reading and not model.is_static else 'equation for'} {place}"
    for law in search.moves(nothing := search.fit(()), blocks):
        [term] = (fit := search.fit(law, nothing.score)).law
        for score, support in test.passed(fit.columns[:, 0], fit.penalty):
            names = [Name(name) for name in variables]
            finding = _finding(
                term, partial(in_arguments, arguments=names), where, score, dynamics.trace.values
            )
            size = float(np.sqrt(np.mean(dictionary.values(term) ** 2)))
            yield Omission(
                place, finding, score, support, in_arguments(term.product(), names), size
            )


def _finding(
    term: Term,
    written: Callable[[Expression], Expression],
    where: str,
    score: float,
    taken: Collection[str],
) -> Finding:
    k, *inner = (next(n for i in range(99) if (n := c + "_" * i) not in taken) for c in "kab")
    text = to_text(written(term.product([Name(name) for name in inner])))
    what, remedy = (
        f"a term such as {text}",
        "Offer that term, or others like it with candidates(...)",
    )
    if title := "".join(TITLES[factor.shape] for factor in term.factors):
        values = "".join(
            f", with {n} near {c.value:.3g}" for n, c in zip(inner, term.constants, strict=False)
        )
        what, remedy = f"{title}, `{k}*{text}`{values},", "Add that term"
    return Finding(
        "term-missing",
        f"The model lacks something: {what} in {where} would be {score:.0f} sd from zero, and the "
        "kept terms may be standing in for it.",
        f"{remedy}, or let discover(...) or curve(...) find the law.",
    )


def _lags(test: _ScoreTest) -> Iterator[Omission]:
    """A dose that acts late, and a reading that follows the state slowly."""
    model = test.response.dynamics.model
    for name in (*model.impulses, *model.columns) if model.equations else ():
        what = f"the reading of {name} lags behind the state"
        remedy = "Give the sensor a state of its own, as in tau*s' = x - s, or the input a delay."
        if name in model.impulses:
            what = f"{name} acts late"
            remedy = "Move it to the time at which it acts, or pass it through a further state."
        column = test.rest(test.response.of_lag(name))
        lag = column @ test.response.errors / (column @ column + 1e-300)
        for score, support in test.passed(column, _LAG_COST) if lag > 0 else ():
            fault = f"The model lacks a lag: {what}, by something like {lag:.2g} ({score:.0f} sd)."
            yield Omission(name, Finding("term-missing", fault, remedy), score, support)
