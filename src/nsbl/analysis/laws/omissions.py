"""What a model lacks, by Rao's score test (Proc. Camb. Phil. Soc. 44, 1948).

Process noise hides a missing term from the innovations' autocorrelation, but not from this test.
Every form of `discover` is tried in each equation and each reading, and so are two kinds of lag.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from nsbl.analysis.checks.finding import Finding, Skipped
from nsbl.analysis.search.variant import Fit
from nsbl.arrays import Floats
from nsbl.equations.forms import SCOUTS, SHAPES, TITLES
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression, Name
from nsbl.equations.language.printing import to_text
from nsbl.equations.laws import Term, in_arguments
from nsbl.equations.model import is_own
from nsbl.inference.modes.curvature import orthonormal
from nsbl.inference.selection.stepwise import Stepwise, beside
from nsbl.likelihood.dictionary import Dictionary
from nsbl.likelihood.response import Response

_OFFER = "Add it, with its numbers under [parameters], or let discover(...) find the law."
_LATE = "Move it to the time at which it acts, or pass it through a further state."
_SLOW = "Give the sensor a state of its own, as in tau*s' = x - s, or the input a delay."
_LATE_ROWS = (1, 2, 3, 5)  # by which an impulse is tried later
_CHECK = "missing terms"
_FALSE_ALARMS = 2e-4  # for all the terms together: the warning must be worth acting on
_LEAST_OBSERVATIONS = 30  # for the score to be about normal
_MOST_STATES, _MOST_VARIABLES = 8, 12  # the products grow as their cube
_ROWS_BY_TERMS, _LEAST_ROWS = 6_000_000, 1000  # so that the test takes under a second
_LAG_COST, _CONSTANT_COST = 3.0, 3.0  # in log probability: each about that of a plain term
_MOST_GAIN = 60.0  # a linear model ranks terms no better than this, however long the record
_HINT = 3.5  # sds of a scout: chance gives this in one equation of fifty
_AS_GOOD = 3.0  # in log probability
_SHAPES_EACH = 150  # about so many columns for each variable that gets more than its powers


@dataclass(frozen=True)
class Omission:
    """A term with its constants at their best, or else a lag."""

    place: str
    text: str
    remedy: str
    score: float  # in sds
    gain: float  # in log-likelihood
    cost: float  # of its form and its constants, in log probability
    term: Expression | None = None
    size: float = 0.0  # that term's root mean square
    peers: tuple[str, ...] = ()  # the texts of other terms that would do about as well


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


def omissions(fit: Fit, instead_at: str = "") -> list[Omission]:
    """What would help by more than chance, best first. There are none if the test cannot run.

    `instead_at` is a place to which terms were added. Others are then tried in their stead.
    """
    if obstacle(fit):
        return []
    model, variables = fit.setup.specification.model, _variables(fit)
    hosts = {
        c.column: c.value
        for k, c in enumerate(model.channels)
        if not (c.is_total or (model.equations and fit.is_rounding(k)))
    }
    hosts |= {
        e.lead: tree.add(e.residual, Name(e.lead[:-1])) for e in model.equations if is_own(e.lead)
    }
    near = {place: [v for v in variables if v in tree.names(host)] for place, host in hosts.items()}
    count = sum(_SHAPES_EACH * len(own) + math.comb(len(variables) + 3, 3) for own in near.values())
    part = fit.excerpt(max(_ROWS_BY_TERMS / count, _LEAST_ROWS) / len(fit.filter.schedule.times))
    response = Response(fit.filter if part is fit.variant else part.posterior.filter, fit.vector)
    columns = response.of_values(response.dynamics.parameters)
    added = (d for d in fit.disturbances if (d.form, d.place) == ("term", instead_at))
    is_out = np.isin(fit.setup.model.parameter_names, [d.name("coefficient") for d in added])
    response.errors += columns @ (fit.vector * is_out)
    test = _ScoreTest(response, orthonormal(columns[:, ~is_out]), count)
    found = [] if instead_at else list(_lags(test))
    for place in [instead_at] if instead_at else hosts:
        found += {one.term: one for one in _terms(test, place, variables, near[place])}.values()
    weight = _MOST_GAIN / max([_MOST_GAIN, *(one.gain for one in found)])
    ranks = {one: one.cost - weight * one.gain for one in found}

    def peers(one: Omission) -> tuple[str, ...]:
        near = (o for o in ranks if o.term and o is not one and ranks[o] < ranks[one] + _AS_GOOD)
        return tuple(
            other.text for other in sorted(near, key=ranks.__getitem__) if weight == 1 or instead_at
        )

    return [replace(one, peers=peers(one)) for one in sorted(ranks, key=ranks.__getitem__)]


def finding(best: Omission, also: Sequence[str] = ()) -> Finding:
    """The warning that names it, with its peers and these."""
    others = [text for text in dict.fromkeys([*also, *best.peers]) if text != best.text]
    fault = f"The model lacks something: {best.text} would be {best.score:.0f} sd from zero, and "
    fault += "the kept terms may be standing in for it."
    fault += f" About as good: {'; or '.join(others[:2])}." if others else ""
    return Finding("term-missing", fault, best.remedy)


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

    @property
    def freedom(self) -> int:
        return max(len(self.axes) - self.axes.shape[1] - 1, 1)

    def passed(self, column: Floats) -> Iterator[tuple[float, float]]:
        """The score and the gain, if it is beyond chance even where the noise is uneven."""
        errors, unit = (
            beside(self.axes, self.response.errors),
            column / (np.linalg.norm(column) + 1e-300),
        )
        along = float(unit @ errors)
        # Errors larger than the model expects would inflate every score alike.
        spread = max(1.0, float(np.sqrt(np.mean(errors**2))))
        # The jackknife's sd (MacKinnon and White 1985), so that no lone reading is enough.
        robust = np.linalg.norm(unit * (errors - along * unit) / (1 - unit**2 + 1e-9))
        bar = -special.stdtrit(self.freedom, _FALSE_ALARMS / 2 / self.count)
        if abs(along) > bar * max(spread, float(robust)):
            explained = min(along**2 / float(errors @ errors), 1 - 1e-12)
            yield abs(along) / spread, -self.freedom / 2 * math.log1p(-explained)


def _terms(
    test: _ScoreTest, place: str, variables: list[str], near: list[str]
) -> Iterator[Omission]:
    """In an equation, any product up to the cube; and any shape of what is there already."""
    dynamics = test.response.dynamics
    model, is_reading = dynamics.model, place not in dynamics.model.leads
    variables = near if is_reading and not model.is_static else variables
    probe = test.response.probe(dynamics.gains(place))
    arguments = probe.along([dynamics.trace(Name(name)) for name in variables])
    errors, shaped = beside(test.axes, test.response.errors), list(map(variables.index, near))
    for shapes in (SCOUTS, SHAPES):  # most fits lack nothing, which the few scouts show
        dictionary = Dictionary(arguments, shapes, shaped)
        search = Stepwise(dictionary, lambda v: beside(test.axes, probe(v)), errors, test.freedom)
        blocks = [search.block(dictionary.monomials), search.block(dictionary.singles)]
        if not any(np.any((errors @ b.columns) ** 2 > _HINT**2 * b.facts[0]) for b in blocks):
            return
    kind = "reading of" if is_reading and not model.is_static else "equation for"
    where = f"the {kind} {model.title(place)}"
    nothing = search.fit(())
    for law in (law for block in blocks for law in search.moves(nothing, [block])):
        [term] = (fit := search.fit(law, nothing.score)).law
        for score, gain in test.passed(fit.columns[:, 0]):
            names, cost = (
                list(map(Name, variables)),
                term.cost + _CONSTANT_COST * len(term.constants),
            )
            text = f"{_described(term, names, dynamics.trace.values)} in {where}"
            size = float(np.sqrt(np.mean(dictionary.values(term) ** 2)))
            yield Omission(
                place, text, _OFFER, score, gain, cost, in_arguments(term.product(), names), size
            )


def _described(term: Term, arguments: Sequence[Expression], taken: Collection[str]) -> str:
    """In a form that can be pasted, with names for its numbers that the model has not taken."""
    k, *inner = (next(n for i in range(99) if (n := c + "_" * i) not in taken) for c in "kab")
    text = to_text(in_arguments(term.product(list(map(Name, inner))), arguments))
    pairs = zip(inner, term.constants, strict=False)
    values = "".join(f", with {name} near {constant.value:.3g}" for name, constant in pairs)
    title = "".join(TITLES[factor.shape] for factor in term.factors)
    return f"{title}, `{k}*{text}`{values}," if title else f"a term such as {text}"


def _lags(test: _ScoreTest) -> Iterator[Omission]:
    """A dose that acts late, and a reading that follows the state slowly."""
    response, model = test.response, test.response.dynamics.model
    lags = [
        (name, *response.of_late_impulse(name, rows), _LATE)
        for name in model.impulses
        if name not in dict(model.lags)
        for rows in _LATE_ROWS
    ]
    for index, name in enumerate(model.columns if model.equations and not model.is_map else ()):
        lags.append((f"the reading of {name}", response.of_slow_sensor(index), 1.0, _SLOW))
    for name, whole, length, remedy in lags:
        column = beside(test.axes, whole)
        lag = length * column @ response.errors / (column @ column + 1e-300)
        for score, gain in test.passed(column) if lag > 0 else ():
            yield Omission(
                name, f"a lag of about {lag:.2g} in {name}", remedy, score, gain, _LAG_COST
            )
