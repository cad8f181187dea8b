"""Fitting to predictions further ahead, where the model is shown to be wrong at one step.

For a correct model, one-step predictions are the best thing to fit, and a longer horizon only
loses precision. For a wrong one the horizon decides where the error goes: a short one spends the
terms on the top of the band, at the cost of the slow behaviour that the model is wanted for. So if
misfit remains, the horizon is lengthened, to the shortest that runs about as well as any.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nsbl.analysis.checks.finding import Finding
from nsbl.analysis.noise.bench import Bench
from nsbl.analysis.noise.free_runs import Course, course_for, is_lost
from nsbl.analysis.noise.trials import Trial
from nsbl.equations.priors import LogNormal
from nsbl.inference.modes.found_modes import centre_of
from nsbl.inference.modes.multistart import candidate_starts
from nsbl.inference.modes.numerics import cheapest
from nsbl.inference.modes.space import Space, with_heavy_tails
from nsbl.inference.sampling.convergence import ProgressCallback

_STRIDES = (2, 4, 8, 16)
_WORTHWHILE = 0.85  # of the error that the one-step fit has
_AS_GOOD = 1.1  # times the least error
_LEAST_OBSERVATIONS = 12  # for each parameter
_MOST_RADIANS = 1.6  # between the observations that are left: four a cycle
_QUIET = 1e-4
_STARTS = 16
_RESUMED = 3  # times, for the best climb: a whole run has long, curved valleys
_POOR = 0.15  # of the signal: a free run this far out is worth the cost of the longest horizon


@dataclass(frozen=True)
class Rung:
    bench: Bench
    trial: Trial
    change: str = ""  # what was done, as the start of a sentence


def cannot_run(rung: Rung) -> bool:
    """Whether a driven model is lost on its own record. One with no input may only drift."""
    bench = rung.bench
    course = course_for(bench.setup, bench.path) if bench.setup.specification.inputs else None
    return course is not None and is_lost(_error(course, rung))


def best_horizon(
    bench: Bench,
    trial: Trial,
    plain: Trial,
    rng: np.random.Generator,
    report: ProgressCallback,
) -> tuple[Rung, list[Finding]]:
    """`plain` is the fit without the disturbances that the search added, and is a rival too."""
    first = Rung(bench, trial)
    course = course_for(bench.setup, bench.path)
    if course is None:
        return first, []
    rungs, errors = [first], [_error(course, first)]
    for rung in _longer(first, plain, errors, rng):
        report("running freely")
        rungs.append(rung)
        errors.append(_error(course, rung))
    while is_lost(min(errors)) and (course := course.shorter()):
        errors = [_error(course, rung) for rung in rungs]
    # A fit to whole runs has the error itself for its aim, so a small gain there shows nothing.
    if rungs[-1].bench.parameters != bench.parameters and errors[-1] > errors[0] / 2:
        errors[-1] = np.inf
    if is_lost(min(errors)) or not min(errors) < _WORTHWHILE * errors[0]:
        return first, []
    enough = min(_AS_GOOD * min(errors), _WORTHWHILE * errors[0])
    good = [pair for pair in zip(rungs, errors, strict=True) if pair[1] <= enough]
    rung, error = max(good, key=lambda pair: len(pair[0].trial.disturbances))  # the first such
    if not rung.change:
        return rung, []
    notice = Finding(
        "record-thinned",
        f"{rung.change}. The model is not exact from one sample to the next, and this cut the "
        f"error of its free run on the record by {1 - error / errors[0]:.0%}.",
        "Set every = 1 under [data] to fit one step ahead all the same.",
    )
    return rung, [notice]


def _error(course: Course, rung: Rung) -> float:
    [error] = course.errors(rung.trial.setup, rung.trial.filter, rung.trial.vector[None])
    return float(error)


def _longer(
    first: Rung, plain: Trial, errors: list[float], rng: np.random.Generator
) -> Iterator[Rung]:
    """In order of preference. `errors` grows by that of each rung, and shows when to stop."""
    bench, setup = first.bench, first.bench.setup
    is_open = setup.may_be_thinned
    sources = [first.trial] + ([plain] if plain.disturbances != first.trial.disturbances else [])
    if len(sources) > 1:
        yield Rung(bench, plain)
    schedule = first.trial.filter.schedule
    radians = schedule.spacing * max(channel.frequency for channel in setup.scales.channels)
    fewest = _LEAST_OBSERVATIONS * len(bench.parameters)
    for stride in _STRIDES if is_open else ():
        is_aliased = stride * radians > _MOST_RADIANS and not setup.specification.inputs
        if is_aliased or schedule.observations < stride * fewest:
            break
        thinner, before = replace(bench, setup=setup.changed(stride=stride)), min(errors)
        fits = (thinner.fitted(source.disturbances, [source.values]) for source in sources)
        sources = [fit for fit in fits if fit]
        for source in sources:
            yield Rung(thinner, source, f"One observation in {stride} was used")
        if not (min(errors) < 0.95 * before or min(errors) > _POOR or stride == 2):
            break
    # With no input to bring it back, a run drifts in phase, and a fit to it would chase the drift.
    if is_open and setup.specification.inputs and min(errors) > _POOR:
        yield from _without_process_noise(bench, plain, rng)


def _without_process_noise(bench: Bench, plain: Trial, rng: np.random.Generator) -> Iterator[Rung]:
    """The longest horizon of all. The one-step fit may be no guide to it, so it has more starts."""
    held = [p for p in bench.parameters if p.name in plain.process_scales]
    if not held or not all(parameter.is_scale for parameter in held):
        return
    quiet = {p.name: _QUIET * plain.values[p.name] for p in held}
    parameters = [
        replace(p, kind="prior", text="held near 0", distribution=LogNormal(quiet[p.name], 0.01))
        if p in held
        else p
        for p in bench.parameters
    ]
    setup = bench.setup.changed(plain.disturbances)
    bench = replace(bench, parameters=parameters)
    if not bench.windows:  # its initial states are no guide either
        bench = replace(bench, starts=setup.filter.starts)
    if bench.may_coarsen:  # fine steps were for the noise, which is now gone
        bench = replace(bench, scheme=cheapest(plain.filter, setup.scales, plain.vector))
    posterior, sizes = bench.posterior(setup), setup.scales.parameters
    loose = Space(with_heavy_tails(parameters, sizes), sizes)
    points = candidate_starts(
        replace(posterior, space=loose), loose.points(centre_of(parameters, sizes)), _STARTS, rng
    )
    starts = [
        plain.values,
        *(dict(zip(plain.values, v, strict=True)) for v in loose.vectors(points)),
    ]
    for index, channel in enumerate(setup.scales.channels):  # the sensors now carry the misfit
        quiet |= dict.fromkeys(
            plain.scales_of([plain.filter.dynamics.sensor_noise[index]]), channel.sd
        )
    starts = [start | quiet for start in starts]
    if trial := bench.fitted(plain.disturbances, starts, len(starts)):
        for _ in range(_RESUMED):
            trial = bench.changed(trial) or trial
        yield Rung(
            bench, trial, "The process noise was held near zero, so that whole runs were fitted"
        )
