"""The `fit` function."""

import contextlib
import hashlib
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from nsbl.errors import InputError
from nsbl.fitting.assembly import assemble
from nsbl.fitting.glimpse import Glimpses
from nsbl.fitting.pipeline import solve
from nsbl.fitting.stages import Job, Progress
from nsbl.inference.execution.budget import Budget, ended_by_interrupt
from nsbl.inference.execution.checkpoint import Checkpoint, stored_fingerprint
from nsbl.inference.execution.engine import Engine
from nsbl.inference.execution.workers import connected
from nsbl.inference.modes.found_modes import centre_of
from nsbl.output import folder
from nsbl.problem.problem import Problem
from nsbl.problem.schema import FitSettings, checked
from nsbl.result import Result
from nsbl.version import __version__

_WORK = 8e11  # floating-point operations: a minute or two of one core
_PASSES = 300_000  # over the data
_SLOWER_SAMPLERS = 10
_FINGERPRINT_PARTS = (
    "nsbl's version",
    "the problem or its data",
    "the seed",
    "the sampler",
    "substeps",
)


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
    if not isinstance(problem, Problem):
        raise InputError("fit", "it needs a Problem", 'Use nsbl.fit(nsbl.load("problem.toml")).')
    if not problem._parameters:
        remedy = 'Give one a prior, or declare it "free" or "questionable".'
        raise InputError(
            "[parameters]", "every parameter is known, so there is nothing to fit", remedy
        )
    if (setup := problem._setup) and setup.model.states and max(map(len, setup.used)) < 2:
        remedy = "Check rows, every and group under [data]."
        raise InputError("[data]", "no record has two rows to show a change between", remedy)
    if resume and out is None:
        raise InputError("resume", "there is no folder to resume from", "Give out as well.")
    if progress is not None and not callable(progress):
        raise InputError("progress", "it must be a function", "Pass f(stage, detail), as print.")
    settings |= {"seed": seed, "draws": draws}
    given = {key: value for key, value in settings.items() if value is not None}
    chosen = checked(FitSettings, problem._settings.model_dump() | given, "[fit]")
    glimpses = Glimpses(progress) if progress else None
    progress = glimpses or (lambda stage, detail: None)
    with contextlib.ExitStack() as stack:
        engine = Engine(stack.enter_context(connected(executor, workers)))
        engine.budget = _budget(problem, chosen)
        engine.glimpse = glimpses.offer if glimpses else engine.glimpse
        if out is not None:
            fingerprint = _fingerprint(problem, chosen)
            stack.enter_context(folder.claimed(Path(out)))
            path = Path(out) / folder.CHECKPOINT
            engine.checkpoint = stack.enter_context(
                _checkpoint(path, fingerprint, problem, resume, progress)
            )
        stack.enter_context(numerical_settings())
        stack.enter_context(ended_by_interrupt(engine.budget))
        contents = assemble(solve(problem, Job(chosen, engine, progress)))
        if out is not None:
            folder.write_run(Path(out), contents)
    return Result(contents)


def _budget(problem: Problem, settings: FitSettings) -> Budget:
    """More for long records, for more draws, and for the samplers that are not the default."""
    work = max(_WORK, _PASSES * problem._setup.filter.cost if problem._setup else 0)
    work *= max(settings.draws / 1000, 1) * (1 if settings.sampler == "auto" else _SLOWER_SAMPLERS)
    deadline = time.monotonic() + (settings.time_limit or np.inf)
    return Budget(work * (settings.budget or 1), deadline)


@contextlib.contextmanager
def numerical_settings() -> Iterator[None]:
    """One BLAS thread, since sums split over threads round differently, and no NumPy warnings.

    A search passes through overflows as a matter of course, and tests its values itself.
    """
    import scipy.linalg  # noqa: F401  (a library must be loaded before it can be limited)
    import sklearn.mixture  # noqa: F401

    with threadpool_limits(1), np.errstate(all="ignore"):
        yield


def _fingerprint(problem: Problem, settings: FitSettings) -> str:
    """A word for each of `_FINGERPRINT_PARTS`."""
    probe = None
    if problem._function is not None:  # a function is known only by its values
        sizes = np.linspace(0.3, 0.7, len(problem._parameters))
        centre = centre_of(problem._parameters, sizes)
        sides = np.array([-1 if parameter.upper <= 0 else 1 for parameter in problem._parameters])
        probe = problem._function(
            np.array([centre, np.where(centre == 0, sides * sizes, centre)])
        ).tolist()
    subject = (problem._fingerprint, probe)
    parts = (__version__, subject, settings.seed, settings.sampler, settings.substeps)
    return " ".join(hashlib.sha256(repr(part).encode()).hexdigest()[:32] for part in parts)


@contextlib.contextmanager
def _checkpoint(
    path: Path, fingerprint: str, problem: Problem, resume: bool, progress: Progress
) -> Iterator[Checkpoint]:
    stored = stored_fingerprint(path)
    if resume and stored not in (None, fingerprint):
        pairs = zip(_FINGERPRINT_PARTS, fingerprint.split(), (stored or "").split(), strict=False)
        changed = next((name for name, now, then in pairs if now != then), "the problem")
        remedy = "Undo the change, or start again without resuming."
        raise InputError(str(path), f"{changed} has changed since this checkpoint", remedy)
    # Spot checks cannot prove that a function is unchanged, so only the user may say that it is.
    keep = resume or problem._function is None
    if not keep and stored == fingerprint and not path.with_name(folder.RESULT).exists():
        remedy = "Pass resume=True to go on with it, or delete this file to start again."
        raise InputError(str(path), "it holds an unfinished fit of this function", remedy)
    if keep and stored == fingerprint:
        progress("Reusing the draws in the checkpoint", "")
    elif resume:
        progress(f"Starting afresh, as {path.parent} has no checkpoint", "")
    with contextlib.closing(Checkpoint(path, fingerprint, keep)) as checkpoint:
        yield checkpoint
