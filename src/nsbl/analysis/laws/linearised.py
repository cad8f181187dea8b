"""A fit as a linear regression, in which the law at each site can be exchanged."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from nsbl.analysis.search.variant import Fit
from nsbl.arrays import Floats, Integers
from nsbl.data.refining import subdivided
from nsbl.equations.disturbances import disturbed
from nsbl.equations.forms import SHAPES, Shape
from nsbl.equations.laws import Law, probe_of
from nsbl.equations.splines import spread_over
from nsbl.inference.modes.curvature import orthonormal
from nsbl.inference.selection.stepwise import Stepwise, beside
from nsbl.likelihood.compiler.calculus import jacobian
from nsbl.likelihood.dictionary import Dictionary
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.response import Probe, Response

_RADIANS = 0.25  # between rows: a force in the middle is then within a percent of its mean
_NODES = 400  # twenty to a ramp
_LEAST_ROWS, _MOST_ROWS = 200, 2500  # with the rows that are put between the record's own


def _summed(probes: Sequence[Probe], ends: Integers, values: Floats) -> Floats:
    """The columns of a law that stands at several places, with its values at one after another."""
    first, *others = map(Probe.__call__, probes, np.split(values, ends))
    return sum(others, first)


class Linearised:
    """`target` is what the laws at all the sites have to explain, with the `own` parameters."""

    def __init__(self, fit: Fit, is_smoothed: bool, weight: float) -> None:
        setup, filter, self.weight = fit.setup, fit.filter, weight
        model, schedule = setup.model, filter.schedule
        has_totals = any(channel.is_total for channel in model.channels)
        if schedule.spacing and not (has_totals or model.is_imported or model.delays):
            pace = max(channel.frequency for channel in setup.scales.channels) / _RADIANS
            duration = schedule.intervals.sum()
            longest = duration / np.clip(pace * duration, _LEAST_ROWS, _MOST_ROWS)
            filter = fit.variant.filter_on(
                [subdivided(r, model, longest) for r in schedule.records]
            )
        response, dynamics = Response(filter, fit.vector, is_smoothed), filter.dynamics
        self.laws = [site.law_at(fit.values) for site in model.sites]
        # A further constant in each copy of a law shows how that acts on the model.
        wider = Dynamics(disturbed(setup.specification.probed(), setup.disturbances))
        sites, moved = model.sites, [*wider.drift, *wider.outputs]
        vector = np.array([fit.values.get(name, 0.0) for name in wider.model.parameter_names])
        self.arguments, probes = list[Floats](), []
        for k, site in enumerate(sites):
            sources = [wider.trace.values[probe_of(k, copy)] for copy in range(len(site.copies))]
            gains = zip(*jacobian(moved, sources), strict=True)
            own = [response.probe(column, wider, vector) for column in gains]
            pairs = zip(own, site.copies, strict=True)
            parts = [probe.along(list(map(dynamics.trace, copy))) for probe, copy in pairs]
            self.arguments.append(np.vstack(parts))
            probes.append(partial(_summed, own, np.cumsum(list(map(len, parts)))[:-1]))
        self.own = [parameter.name for parameter in model.stated if not parameter.is_added]
        self._own_columns = response.of_values([dynamics.trace.values[name] for name in self.own])
        self.points, self.readings, errors = self.arguments, len(response.errors), response.errors
        self.probes: list[Callable[[Floats], Floats]] = [*probes]
        if all(site.is_curve for site in sites) and self.readings > 5 * _NODES * len(sites):
            errors = self._compressed(errors)
        coefficients = [term.coefficient for law in self.laws for term in law]
        self.target = errors + self._columns(self.laws) @ np.array(coefficients, float)

    def _compressed(self, errors: Floats) -> Floats:
        """Take each curve as straight between fine nodes. The readings then have so few axes."""
        self.points = [spread_over(values[:, 0], _NODES - 1)[:, None] for values in self.arguments]
        hats = [
            probe(np.interp(values, nodes[:, 0], unit))
            for probe, values, nodes in zip(self.probes, self.arguments, self.points, strict=True)
            for unit in np.eye(_NODES)
        ]
        upper = np.asarray(np.linalg.qr(np.column_stack([*hats, self._own_columns, errors]), "r"))
        self.probes = [
            partial(np.matmul, part) for part in np.hsplit(upper[:, : len(hats)], len(self.points))
        ]
        self._own_columns = upper[:, len(hats) : -1]
        return upper[:, -1]

    def columns(self, site: int, law: Law) -> Floats:
        dictionary = Dictionary(self.points[site])
        values = np.reshape([dictionary.values(term) for term in law], (-1, dictionary.points))
        return self.probes[site](values.T)

    def _columns(self, laws: Sequence[Law]) -> Floats:
        return np.hstack([self.columns(site, law) for site, law in enumerate(laws)])

    def others(self, laws: Sequence[Law]) -> Floats:
        """Axes for all that the user's parameters and these laws can do."""
        nudged = [tuple(t.nudged(k) for t in law for k in range(len(t.constants))) for law in laws]
        return orthonormal(np.c_[self._own_columns, self._columns(laws), self._columns(nudged)])

    def stepwise(
        self,
        site: int,
        axes: Floats,
        removed: Floats | float = 1.0,
        shapes: Sequence[Shape] = SHAPES,
    ) -> Stepwise:
        """The search at one site, with this share taken out along each of the axes."""
        dictionary, probe = Dictionary(self.points[site], shapes), self.probes[site]
        freedom = max(self.readings - np.sum(removed * np.ones(axes.shape[1]) == 1), 1)
        return Stepwise(
            dictionary,
            lambda v: beside(axes, probe(v), removed),
            self.target - (axes * removed) @ (axes.T @ self.target),
            freedom,
            self.weight,
        )

    def solved(self, laws: Sequence[Law], may_move: bool) -> tuple[list[Law], dict[str, float]]:
        """These laws with their coefficients, and the moves of the user's parameters."""
        columns = np.c_[self._columns(laws), self._own_columns * may_move]
        sds = np.array(
            [term.sd or np.inf for law in laws for term in law] + [np.inf] * len(self.own)
        )
        norms, noise = np.linalg.norm(columns, axis=0) + 1 / sds + 1e-300, 0.0
        for _ in range(2):  # the first gives the noise, against which the priors count
            rows = np.vstack([columns, np.diag(noise / sds)]) / norms
            values = np.linalg.lstsq(rows, np.r_[self.target, 0 * norms], rcond=1e-9)[0] / norms
            noise = float(np.linalg.norm(self.target - columns @ values) / self.readings**0.5)
        rest = iter(values.tolist())
        solved = [tuple(replace(term, coefficient=next(rest)) for term in law) for law in laws]
        return solved, dict(zip(self.own, rest, strict=True))
