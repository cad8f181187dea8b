"""The numerical choices behind a likelihood."""

import math
from dataclasses import dataclass, replace

from nsbl.likelihood.closures import Closure, extended, second_order
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.integrators.flow import Integrator
from nsbl.likelihood.integrators.linear import Linear
from nsbl.likelihood.integrators.maps import Map
from nsbl.likelihood.integrators.rosenbrock import Rosenbrock
from nsbl.likelihood.integrators.runge_kutta import RungeKutta

INTEGRATORS: dict[str, type[Integrator]] = {
    "explicit": RungeKutta,
    "stiff": Rosenbrock,
    "map": Map,
    "linear": Linear,
}
FILTERS: dict[str, Closure] = {"extended": extended, "second-order": second_order}


@dataclass(frozen=True)
class Scheme:
    """Twice the substeps halve the steps, whether they are even or chosen by their error."""

    substeps: int = 1
    integrator: str = "explicit"
    filter: str = "extended"

    @property
    def stepper(self) -> type[Integrator]:
        return INTEGRATORS[self.integrator]

    @property
    def is_explicit(self) -> bool:
        return math.isfinite(self.stepper.stable_reach)

    def suited(self, dynamics: Dynamics, is_certain: bool = False) -> "Scheme":
        """This scheme, unless the model has an exact step, or cannot use its filter."""
        if dynamics.model.is_map:
            return Scheme(integrator="map")
        if dynamics.model.has_shocks:
            return replace(self, filter="extended")  # second-order terms run away after a shock
        return Scheme(integrator="linear") if is_certain and Linear.suits(dynamics) else self

    def across(self, ratio: float) -> "Scheme":
        """With steps as long as now, on rows that are `ratio` times as far apart."""
        substeps = math.ceil(self.substeps * ratio - 0.01) if self.is_explicit else self.substeps
        return replace(self, substeps=max(substeps, 1))
