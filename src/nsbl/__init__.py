"""Which terms of your model are real? Nonlinear sparse Bayesian learning."""

import importlib
from typing import TYPE_CHECKING, Any

from nsbl.errors import FitError, InputError
from nsbl.version import __version__

if TYPE_CHECKING:
    from nsbl.analysis.prediction import Prediction
    from nsbl.fitting.fit import fit
    from nsbl.fitting.prune import prune
    from nsbl.problem.files import load
    from nsbl.problem.problem import Problem
    from nsbl.problem.simulation import simulate
    from nsbl.result import Result, compare, load_result

__all__ = [
    "FitError",
    "InputError",
    "Prediction",
    "Problem",
    "Result",
    "__version__",
    "compare",
    "fit",
    "load",
    "load_result",
    "prune",
    "simulate",
]

# Imported on first use, so that `nsbl --help` and worker processes start at once.
_HOMES = {
    "Prediction": "analysis.prediction",
    "Problem": "problem.problem",
    "Result": "result",
    "compare": "result",
    "fit": "fitting.fit",
    "load": "problem.files",
    "load_result": "result",
    "prune": "fitting.prune",
    "simulate": "problem.simulation",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("nsbl.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'nsbl' has no attribute {name!r}")
    return getattr(importlib.import_module(f"nsbl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "plots"]
