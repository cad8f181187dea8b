"""The `fit` function."""

import contextlib
import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from nsbl.errors import InputError
from nsbl.fitting.assembly import assemble
from nsbl.fitting.glimpse import Glimpses
from nsbl.fitting.pipeline import solve
from nsbl.fitting.resuming import checkpoint_at
from nsbl.fitting.stages import Job
from nsbl.inference.execution.budget import Budget, ended_by_interrupt
from nsbl.inference.execution.engine import Engine
from nsbl.inference.execution.numerical import numerical_settings
from nsbl.inference.execution.workers import connected
from nsbl.inference.sampling.convergence import Progress
from nsbl.output import folder
from nsbl.problem.problem import Problem, statement_of
from nsbl.problem.schema import FitSettings, checked
from nsbl.problem.statements import ByEquations, Statement
from nsbl.result import Result

_WORK = 1.5e12  # floating-point operations: a minute or so of one core
_PASSES = 300_000  # over the data: the budget of a long record, for which that work is too little
_FOR_LAWS = 3  # times the budget, for the several models that are then fitted
_SLOWER_SAMPLERS = 10  # times the budget for DRAM and TMCMC, which need more evaluations


def fit(
    problem: Problem,
    *,
    seed: int | None = None,
    draws: int | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    executor: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Result:
    """Find which questionable terms are real, and the posterior of the sparse model.

    `seed`, `draws` and the other keys of [fit] (`sampler`, `substeps`, `disturbances`,
    `mixture`, `hyperprior`, `threshold`, `budget` and `time_limit`) override the problem's.
    With `out`, the fit keeps a checkpoint in that folder and saves its result there; `resume`
    continues from the checkpoint. Likelihoods are evaluated on `executor` (a Dask client, a
    scheduler's address or a `concurrent.futures` executor) or on `workers` local processes.
    `progress(stage, detail)` is called as the work goes on. When the budget or the time runs out,
    or on Ctrl-C, the best result so far is returned, marked as provisional.
    """
    statement = _fittable(problem)
    if resume and out is None:
        raise InputError("resume", "there is no folder to resume from", "Give out as well.")
    if progress is not None and not callable(progress):
        raise InputError("progress", "it must be a function", "Pass f(stage, detail), as print.")
    settings |= {"seed": seed, "draws": draws}
    given = {key: value for key, value in settings.items() if value is not None}
    chosen = checked(FitSettings, statement.settings.model_dump() | given, "[fit]")
    glimpses = Glimpses(progress) if progress else None
    progress = glimpses or (lambda stage, detail: None)
    with contextlib.ExitStack() as stack:
        engine = Engine(
            stack.enter_context(connected(executor, workers)), budget=_budget(statement, chosen)
        )
        engine.glimpse = glimpses.offer if glimpses else engine.glimpse
        if out is not None:
            stack.enter_context(folder.claimed(Path(out)))
            path = Path(out) / folder.CHECKPOINT
            engine.checkpoint = stack.enter_context(
                checkpoint_at(path, statement, chosen, resume, progress)
            )
        stack.enter_context(numerical_settings())
        stack.enter_context(ended_by_interrupt(engine.budget))
        contents = assemble(solve(statement, Job(chosen, engine, progress)))
        if out is not None:
            folder.write_run(Path(out), contents)
    return Result(contents)


def _fittable(problem: Problem) -> Statement:
    """The problem's statement, once it is known to have something to fit."""
    if not isinstance(problem, Problem):
        raise InputError("fit", "it needs a Problem", 'Use nsbl.fit(nsbl.load("problem.toml")).')
    statement = statement_of(problem)
    setup = statement.setup if isinstance(statement, ByEquations) else None
    if not (setup.model if setup else statement).parameters:
        fault = "every parameter is known, so there is nothing to fit"
        remedy = 'Give one a prior, or declare it "free" or "questionable".'
        raise InputError("[parameters]", fault, remedy)
    if setup and not setup.model.is_static and max(map(len, setup.used)) < 2:
        remedy = "Check rows, every and group under [data]."
        raise InputError("[data]", "no record has two rows to show a change between", remedy)
    return statement


def _budget(statement: Statement, settings: FitSettings) -> Budget:
    """The fit's budget: larger for long records, more draws and the slower samplers."""
    setup = statement.setup if isinstance(statement, ByEquations) else None
    work = max(_WORK, _PASSES * setup.filter.cost) * _FOR_LAWS**setup.is_sketch if setup else _WORK
    work *= max(settings.draws / 1000, 1) * (1 if settings.sampler == "auto" else _SLOWER_SAMPLERS)
    deadline = time.monotonic() + (settings.time_limit or np.inf)
    return Budget(work * (settings.budget or 1), deadline)
