"""The `Problem` class."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nsbl.arrays import Floats
from nsbl.equations.declarations import declare_all
from nsbl.equations.libraries import check_questionable_count
from nsbl.errors import InputError, listing, suggest
from nsbl.likelihood.function import Function
from nsbl.problem.covariates import with_levels
from nsbl.problem.schema import FitSettings, as_table, checked
from nsbl.problem.setup import FitSetup
from nsbl.problem.specification import Specification
from nsbl.problem.statements import ByEquations, ByFunction, Statement


class Problem:
    """Equations, what was observed, the parameters and the data: a problem file's sections.

    `data` is a data frame, a dict of arrays, a path, a dict of [data] keys whose "file" is one of
    those, or a list of any of these. Further keywords (`time="t"`, `rate=1000`, ...) are [data]
    keys for every record. Without `equations` the problem is a static regression.
    """

    _statement: Statement

    def __init__(
        self,
        *,
        equations: str | None = None,
        observe: Mapping[str, Any],
        parameters: Mapping[str, Any] | None = None,
        data: Any = None,
        inputs: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | None = None,
        fit: Mapping[str, Any] | None = None,
        algebraic: Sequence[str] = (),
        tables: Mapping[str, Any] | None = None,
        derived: Mapping[str, str] | None = None,
        **data_keys: Any,
    ) -> None:
        sources = data if isinstance(data, list | tuple) else [data]
        constrained = {"algebraic": algebraic} if algebraic else {}
        document = {
            "model": None if equations is None else {"equations": equations} | constrained,
            "tables": tables,
            "observe": observe,
            "inputs": inputs,
            "data": [data_keys | _as_data_keys(source) for source in sources],
            "initial": initial,
            "parameters": parameters,
            "derived": derived,
            "fit": fit,
        }
        present = {name: section for name, section in document.items() if section is not None}
        self._statement = by_equations(with_levels(Specification(present, Path())))

    @classmethod
    def from_log_likelihood(
        cls,
        function: Callable[[dict[str, Any]], Any],
        parameters: Mapping[str, Any],
        *,
        vectorized: bool = False,
        fit: Mapping[str, Any] | None = None,
    ) -> Problem:
        """`function` maps a dict of numbers to a log-likelihood; if `vectorized`, arrays to one.

        A point at which it raises or returns NaN is given zero likelihood, and counted.
        """
        if not callable(function):
            raise InputError("from_log_likelihood", "it needs a function", "Pass f(dict) -> float.")
        known, unknown = declare_all(as_table(parameters, "[parameters]"))
        check_questionable_count(unknown)
        terms = tuple(replace(p, term=p.name) for p in unknown)
        guarded = Function(function, [p.name for p in unknown], known, vectorized)
        settings = checked(FitSettings, fit or {}, "[fit]")
        return problem_of(ByFunction(terms, known, settings, guarded), cls)

    @property
    def parameter_names(self) -> list[str]:
        """The unknown parameters, with candidates' coefficients and estimated sensor noise."""
        return [parameter.name for parameter in self._statement.parameters]

    def log_likelihood(self, values: Mapping[str, Any], *, substeps: int | None = None) -> Any:
        """Numbers give a number, and arrays an array. A vector that diverges gives -inf.

        Unless `substeps` is set, here or under [fit], the step is halved for each vector until
        that no longer changes its value.
        """
        statement = self._statement
        vectors, shape = as_vectors(values, self.parameter_names, statement.known)
        substeps = checked(FitSettings, {"substeps": substeps}, "log_likelihood").substeps
        result = statement.log_likelihood(
            vectors, substeps or statement.settings.substeps, is_single=not shape
        )
        return result.reshape(shape) if shape else float(result[0])


def problem_of(statement: Statement, kind: type[Problem] = Problem) -> Problem:
    problem = kind.__new__(kind)
    problem._statement = statement  # noqa: SLF001  (the class is this module's)
    return problem


def statement_of(problem: Problem) -> Statement:
    """For the library's own use: it is no part of the public `Problem`."""
    return problem._statement  # noqa: SLF001


def by_equations(specification: Specification) -> ByEquations:
    model = specification.model
    return ByEquations(model.stated, model.known, specification.fit, FitSetup(specification))


def _as_data_keys(source: Any) -> dict[str, Any]:
    is_keys = isinstance(source, Mapping) and "file" in source
    return dict(source) if is_keys else {"file": source}


def as_vectors(
    values: Mapping[str, Any], names: Sequence[str], known: Mapping[str, float]
) -> tuple[Floats, tuple[int, ...]]:
    """(n, parameters), and the shape that the values were given in."""
    for name, value in values.items():
        if name not in names and not np.all(known.get(name) == value):
            remedy = suggest(name, names) + f"The unknown parameters are {listing(names)}."
            raise InputError("parameter values", f'"{name}" cannot be set', remedy)
    if absent := [name for name in names if values.get(name) is None]:
        fault = f"there is none for {listing(absent)}"
        raise InputError("parameter values", fault, "Give every unknown parameter a value.")
    try:
        columns = np.broadcast_arrays(0.0, *(np.asarray(values[name], float) for name in names))
    except (TypeError, ValueError):
        remedy = "Give numbers, or arrays of one shape."
        raise InputError("parameter values", "they do not fit together", remedy) from None
    return np.stack([column.ravel() for column in columns], axis=1)[:, 1:], columns[0].shape
