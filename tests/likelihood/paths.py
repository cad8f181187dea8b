"""A model's noise-free path, by the filter and by the simulator, under either integrator."""

import numpy as np
import pytest

import nsbl
from nsbl.likelihood.simulator import Simulator
from nsbl.problem.problem import statement_of

WAYS = [(by, name) for by in ("filter", "simulator") for name in ("explicit", "stiff")]
every_way = pytest.mark.parametrize("way", WAYS, ids="-".join)


def filter_of(equations, initial, times, readings=None, **sections):
    """With a parameter k, and a sensor of the first state that is too poor to move it."""
    sections = {"observe": {"y": {"value": next(iter(initial)), "noise": 1.0}}} | sections
    sections["data"] = {"t": times, "y": np.cos(times) if readings is None else readings} | (
        sections.get("data", {})
    )
    sections.setdefault("parameters", {"k": "free"})
    return statement_of(nsbl.Problem(equations=equations, initial=initial, **sections)).setup.filter


def path(equations, initial, times, way, k=1.0, substeps=4, **sections):
    """(states, rows), of the user's states."""
    filter = filter_of(equations, initial, times, **sections)
    filter, vectors = filter.using(integrator=way[1], substeps=substeps), np.array([[k]])
    [states] = filter.predictions(vectors).mean
    if way[0] == "simulator":
        [states] = Simulator(filter.dynamics).paths(
            filter.schedule, vectors, states[:1], filter.scheme
        )
    return states[:, : len(filter.dynamics.model.named_states)].T
