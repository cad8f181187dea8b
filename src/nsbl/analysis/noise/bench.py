"""What the trials of one search share, so that their scores can be compared."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nsbl.analysis.noise.trials import Proposal, Trial, Values
from nsbl.arrays import Floats
from nsbl.data.record import Record
from nsbl.equations.disturbances import Disturbance
from nsbl.equations.priors import Parameter
from nsbl.inference.execution.engine import Engine
from nsbl.inference.modes.climb import climb
from nsbl.inference.modes.found_modes import FoundModes
from nsbl.inference.modes.numerics import cheapest
from nsbl.inference.modes.posterior import Expansion, Posterior
from nsbl.inference.modes.space import Space, with_heavy_tails
from nsbl.likelihood.filter import Filter, Starts
from nsbl.likelihood.scheme import Scheme
from nsbl.problem.setup import FitSetup

Window = tuple[int, int, int]  # a record's position, its first row and its end

_TOLERANCE, _MOST_STEPS = 0.05, 30
_SEARCHED_OBSERVATIONS, _WINDOWS = 5000, 2
_SEARCHED_STEPS = 20_000


@dataclass(frozen=True)
class Bench:
    setup: FitSetup
    parameters: Sequence[Parameter]  # the user's
    sizes: Floats
    path: Floats  # the states, roughly, on every row of the setup's records
    starts: Starts
    scheme: Scheme
    spacing: float  # of the rows that `scheme` is for; thinned rows take more
    engine: Engine
    may_coarsen: bool  # unless the user chose the step
    windows: Sequence[Window] = ()  # none, for all the data
    work: list[float] = field(default_factory=list)  # floating-point operations, by trial

    def on(self, windows: Sequence[Window]) -> "Bench":
        """A window that begins within a record starts loosely from the path."""
        firsts = np.cumsum([0, *map(len, self.setup.records)])
        mean = self.path[[firsts[index] + first for index, first, _ in windows]]
        sd = [
            0.3 * self.path.std(axis=0) if first else self.starts.sd[i] for i, first, _ in windows
        ]
        return replace(self, windows=windows, starts=Starts(mean, np.array(sd)))

    def _records(self, setup: FitSetup) -> list[Record]:
        if not self.windows:
            return setup.used
        whole = {i: setup.prepared(setup.records[i]) for i in {w[0] for w in self.windows}}
        return [whole[index].part(first, end).thinned() for index, first, end in self.windows]

    def posterior(self, setup: FitSetup) -> Posterior:
        added = setup.model.parameters[len(self.parameters) :]
        sizes = np.r_[self.sizes, [1.0 if p.is_scale else (p.upper - p.lower) / 8 for p in added]]
        space = Space(with_heavy_tails([*self.parameters, *added], sizes), sizes)
        filter = setup.filter_on(self._records(setup), self.starts)
        scheme = self.scheme.across(max(1, round(filter.schedule.spacing / self.spacing)))
        return Posterior(space, replace(filter, scheme=scheme), self.engine)

    def fitted(
        self, disturbances: Sequence[Disturbance], starts: Sequence[Values], climbs: int = 1
    ) -> Trial | None:
        """From the best `climbs` of the starts. What one leaves out is at its prior's centre."""
        setup, before = self.setup.changed(disturbances), self.engine.evaluations
        posterior = self.posterior(setup)
        space = posterior.space
        vectors = [[start.get(p.name, p.start) for p in setup.model.parameters] for start in starts]
        points = np.clip(space.points(np.array(vectors, dtype=float)), space.lower, space.upper)
        values = posterior(points)
        chosen = np.sort(np.argsort(-values, kind="stable")[:climbs])
        best: Expansion | None = None
        for point in points[chosen[np.isfinite(values[chosen])]]:
            mode = climb(posterior, point, _TOLERANCE, _MOST_STEPS, [best] if best else [])
            if best is None or mode.value > best.value + 2:  # among equals, the earlier start
                best = mode
        if best is None:
            return None
        trial = Trial(setup, posterior, best)
        # Each batch of 16 evaluations comes with two more for every parameter's slope.
        evaluations = (self.engine.evaluations - before) * (1 + len(best.point) / 8)
        self.work.append(evaluations * trial.filter.cost)
        return trial

    def changed(self, trial: Trial, *added: Disturbance) -> Trial | None:
        return self.fitted([*trial.disturbances, *added], [trial.values])

    def tried(self, base: Trial, proposal: Proposal) -> Trial | None:
        starts = [base.values | dict(start) for start in proposal.starts]
        new = proposal.disturbance
        trial = self.fitted([*base.disturbances, new], starts)
        if trial and new.form == "delay":  # it decides for how long the input is in doubt
            new = replace(new, facts={**new.facts, "settling": trial.values[new.name("delay")]})
            return self.fitted([*base.disturbances, new], [trial.values])
        return trial


def benches(setup: FitSetup, located: FoundModes, may_coarsen: bool) -> tuple[Bench, Bench]:
    """One on all the data, and one on which to search: for a long record, on a part of it."""
    posterior, filter = located.posterior, located.posterior.filter
    schedule, vector = filter.schedule, posterior.space.vectors(located.modes[0].point)
    path = path_on_every_row(setup, filter, vector)
    share = min(1.0, _SEARCHED_OBSERVATIONS / schedule.is_observed.sum())
    # A step that suits the precision of a whole long record is finer than its noise needs.
    scheme, affordable = filter.scheme, int(_SEARCHED_STEPS / (share * schedule.steps))
    if may_coarsen and scheme.substeps > affordable:
        least = cheapest(filter, setup.scales, vector)
        if least.integrator == scheme.integrator:
            scheme = replace(scheme, substeps=min(scheme.substeps, max(least.substeps, affordable)))
    own = len(setup.specification.model.parameters)
    whole = Bench(
        setup,
        located.declared[:own],
        posterior.space.sizes[:own],
        path,
        filter.starts,
        scheme,
        schedule.spacing,
        posterior.engine,
        may_coarsen,
    )
    if share > 2 / 3:
        return whole, whole
    return whole, whole.on(_windows(setup.records, share))


def path_on_every_row(setup: FitSetup, filter: Filter, vector: Floats) -> Floats:
    """The filter's states. A row that thinning left out has those of the row before."""
    [states] = filter.predictions(vector[None]).mean
    parts = zip(setup.records, filter.schedule.split(states), strict=True)
    return np.concatenate(
        [
            own if len(own) == len(record) else own[np.arange(len(record)) // record.stride]
            for record, own in parts
        ]
    )


def _windows(records: Sequence[Record], share: float) -> list[Window]:
    """Unbroken stretches, evenly spread, that hold about this share of the rows."""
    total = sum(map(len, records))
    length = int(share * total) // _WINDOWS // records[0].stride * records[0].stride
    windows = [
        (index, first, min(first + length, len(record)))
        for index, record in enumerate(records)
        for first in range(0, max(len(record) - length // 2, 1), length)
    ]
    count = max(1, round(len(windows) * share))
    return [windows[int((part + 0.5) * len(windows) / count)] for part in range(count)]
