"""Learning the noise: from the modes under the user's noise to those under the record's own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nsbl.analysis.checks.finding import LEAST_READINGS, Finding, Skipped
from nsbl.analysis.checks.innovations import is_noiseless
from nsbl.analysis.laws.learning import FoundLaws
from nsbl.analysis.noise import solver_error
from nsbl.analysis.noise.dispersion import with_dispersion
from nsbl.analysis.noise.population import with_population
from nsbl.analysis.noise.screening import is_idle
from nsbl.analysis.noise.suspicion import check_disturbances
from nsbl.analysis.search.evidence import most_probable
from nsbl.analysis.search.loop import Proposer, Search
from nsbl.analysis.search.proposers import (
    growth,
    holds,
    inputs,
    loads,
    processes,
    removals,
    restarts,
    tails,
    terms,
)
from nsbl.analysis.search.proposers.horizons import Horizons
from nsbl.analysis.search.sandwich import inflation
from nsbl.analysis.search.variant import Fit
from nsbl.arrays import Floats
from nsbl.equations.disturbances import Disturbance
from nsbl.errors import FitError
from nsbl.inference.modes.climb import ROUGH
from nsbl.inference.modes.filter_search import settled
from nsbl.inference.modes.found_modes import FoundModes, climb_all, reweighted
from nsbl.inference.modes.given_starts import stands_against
from nsbl.inference.modes.hints import hinted_parameters
from nsbl.inference.modes.numerics import cheapest
from nsbl.inference.modes.posterior import vectors_of
from nsbl.inference.modes.twins import has_one_solution
from nsbl.problem.schema import FitSettings
from nsbl.problem.setup import FitSetup

PROPOSERS: Sequence[Proposer] = (
    holds.propose,
    processes.propose,
    loads.propose,
    tails.propose,
    growth.propose,
    inputs.propose,
    terms.propose,
)

_MOST_WORK = 1.7e11  # floating-point operations, a tenth of a fit's: no round begins after it
_SEARCHED_OBSERVATIONS, _SEARCHED_STEPS = 5000, 20_000  # these show any flaw that matters
# Of a found disturbance's unknowns, in logarithms. It holds those that the record leaves open,
# such as the width of a pure tone, whose long tails would only slow the sampler.
_FINAL_SPREAD = 0.5
_OFFSET = 3.0  # times its size; a random walk from zero is seldom further off on average


@dataclass(frozen=True)
class Learned:
    """The modes under the record's own noise, and what is to be said of it."""

    setup: FitSetup
    located: FoundModes
    plain: FoundModes  # before anything was learned
    notices: Sequence[Finding | Skipped] = ()
    has_misfit: bool = False
    widening: float = 1.0  # of the intervals, for that misfit
    laws: FoundLaws | None = None  # of the last search for them, under this noise

    def says(self, *codes: str) -> bool:
        return any(isinstance(notice, Finding) and notice.code in codes for notice in self.notices)


def learn_noise(
    plain: Fit,
    others: Sequence[Floats],
    settings: FitSettings,
    rng: np.random.Generator,
    search: Search,
) -> tuple[Fit, bool]:
    """Add what the record's noise calls for. Also returns whether the model still misfits.

    `others` are vectors at lower modes, which may be the best under that noise.
    """
    may_add, may_coarsen = settings.disturbances == "auto", settings.substeps is None
    if solver_error.is_solver_output(plain):
        return solver_error.allowed_for(plain, may_add), False
    if reason := _obstacle(plain) or (not may_add and 'the fit has disturbances = "none"'):
        search.skipped.append(Skipped("disturbances", reason))
    if _obstacle(plain) or not (may_add or plain.setup.is_driven):
        return with_dispersion(plain) if may_add else plain, False

    plain = with_population(plain) if may_add else plain  # first: its bias mimics a missing term
    fit = start = _on_an_excerpt(plain, may_coarsen)
    if may_add:
        fit = terms.withdrawn(_with_disturbances(start, others, rng, search), start)
    # Shocks may stand for a part that the model lacks, which only a driven one's free runs show.
    if (shocks := tails.first_shocks(fit, start.setup)) and not fit.setup.is_driven:
        return _on_all_rows(fit, start, plain), True
    horizons = Horizons(start if fit.disturbances != start.disturbances else fit, may_coarsen, rng)
    has_misfit = _misfits(fit)
    if has_misfit or shocks or (may_add and horizons.is_lost(fit)):
        further = search.best(fit, [horizons.propose], horizons.choose, rounds=1)
        fit, has_misfit = further, has_misfit or further is not fit
    fit = _on_all_rows(fit, start, plain)
    # A slow drift shows only over the whole record. A curve has room to take it up, where a rigid
    # model would bend its physical values.
    if has_misfit and any(site.is_curve for site in plain.setup.model.sites):
        horizons = Horizons(plain, may_coarsen, rng)
        fit = search.best(fit, [horizons.whole_runs], horizons.choose, rounds=1)
    if not may_add:
        return fit, False
    if start.variant.windows:  # only the whole record shows every step and every spike
        fit = search.best(fit, [loads.propose, tails.propose], most_probable)
    return _widened(with_dispersion(fit), has_misfit)


def _with_disturbances(
    start: Fit, others: Sequence[Floats], rng: np.random.Generator, search: Search
) -> Fit:
    """Add what wins, and drop what is then needless. If that ends in doubt, seek another mode."""

    def explained(fit: Fit) -> Fit:
        for last in search.steps(fit, PROPOSERS, most_probable, most_work=_MOST_WORK):
            if tails.first_shocks(last, start.setup):
                return last
        return search.best(last, [removals.of_disturbances], most_probable)

    fit = explained(start)
    is_open = len(others) and (_misfits(fit) or not start.variant.is_confirmed)
    is_suspect = is_open or any(check_disturbances(fit))
    if start.setup.model.slacks or (is_suspect and not has_one_solution(start.filter)):
        other = search.best(fit, [partial(restarts.propose, others, rng)], most_probable, rounds=1)
        gain = other.mode.value - fit.mode.value
        is_kept = stands_against(fit.filter, fit.vector, other.vector, gain) and _misfits(other)
        fit = fit if other is fit or is_kept else explained(other)
    return fit


def _obstacle(fit: Fit) -> str | None:
    """Why no disturbance can be looked for, if none can."""
    model = fit.setup.model
    reasons = {
        "a regression's rows have no order in time": model.is_static,
        "a PEtab problem states its own noise": model.is_imported,
        "the model has too many states": model.is_large,
        "the record has no noise": is_noiseless(fit.posterior.space.parameters, fit.vector),
        "the fit was cut short": fit.posterior.engine.is_out_of_budget,
    }
    return next((reason for reason, holds_here in reasons.items() if holds_here), None)


def _on_an_excerpt(plain: Fit, may_coarsen: bool) -> Fit:
    """Refit on as many rows, and with as fine a step, as the noise needs."""
    schedule, scheme = plain.filter.schedule, plain.filter.scheme
    share = min(1.0, _SEARCHED_OBSERVATIONS / schedule.is_observed.sum())
    variant, affordable = plain.excerpt(share), int(_SEARCHED_STEPS / (share * schedule.steps))
    if may_coarsen and scheme.substeps > affordable:
        least = cheapest(plain.filter, plain.setup.scales, plain.vector)
        if least.integrator == scheme.integrator and least.substeps < scheme.substeps:
            substeps = max(least.substeps, affordable)
            variant = replace(variant, scheme=replace(scheme, substeps=substeps))
    fit = plain if variant is plain.variant else variant.fit([plain.values])
    return plain if fit.has_diverged else fit


def _misfits(fit: Fit) -> bool:
    """Whether a term is missing, the errors are correlated, or stretches of the record disagree."""
    if fit.filter.schedule.observations < LEAST_READINGS:
        return False
    is_lacking = any(notice.code == "term-missing" for notice in fit.variant.notices)
    return is_lacking or fit.has_correlated_errors or inflation(fit, False) > 1


def _on_all_rows(fit: Fit, start: Fit, plain: Fit) -> Fit:
    """Carry what was found on the excerpt over to the whole record."""
    if fit.disturbances == plain.disturbances and fit.setup.records is start.setup.records:
        return plain.noted(notices=fit.variant.notices, scheme=start.variant.scheme)
    if not fit.variant.windows:
        return fit
    variant = replace(fit.variant, windows=(), starts=plain.variant.starts)
    whole = variant.fit([fit.values, fit.values | plain.values])
    return plain if whole.has_diverged else whole


def _widened(fit: Fit, has_misfit: bool) -> tuple[Fit, bool]:
    is_long = fit.filter.schedule.observations >= LEAST_READINGS
    widening = inflation(fit, has_misfit) ** 0.5 if is_long else 1.0
    return fit.noted(widening=max(widening, fit.variant.widening)), has_misfit or widening > 1


def handed_on(
    fit: Fit, has_misfit: bool, plain: FoundModes, may_refine: bool, rng: np.random.Generator
) -> Learned | None:
    """The modes under the learned noise, with the step and the initial states settled again."""
    variant, setup = fit.variant, fit.setup
    notices = [*variant.notices, *(holds.notice(d) for d in fit.disturbances if d.form == "hold")]
    learned = Learned(setup, plain, plain, notices, has_misfit, variant.widening)
    final = [_final(d, fit) for d in fit.disturbances if not is_idle(d, fit)]
    is_too_fine = variant.widening > 1 and variant.scheme != fit.filter.scheme
    if fit.posterior is plain.posterior and len(final) == len(fit.disturbances) and not is_too_fine:
        return learned
    variant = variant.having(final)
    # The step need be no finer than the widened intervals can show.
    posterior, setup = replace(variant.posterior, weight=variant.widening**-2), variant.setup
    is_alike = not learned.says("record-thinned")
    rivals = vectors_of(plain.posterior.space, plain.modes)[1 : None if is_alike else 1]
    vectors = np.tile(
        [fit.values[name] for name in setup.model.parameter_names], (1 + len(rivals), 1)
    )
    # The laws may have changed since. Then a rival mode gives only the parameters that are in none.
    names = [parameter.name for parameter in plain.posterior.space.parameters]
    own = setup.specification.model
    is_same = tuple(names[: len(own.parameters)]) == own.parameter_names
    shared = len(own.parameters if is_same else own.stated)
    for vector, rival in zip(vectors[1:], rivals, strict=True):
        vector[:shared] = rival[:shared]
    if not (modes := climb_all(posterior, vectors, ROUGH)):
        return None
    located = settled(setup, posterior, modes, hinted_parameters(setup), may_refine, rng)
    is_confirmed = plain.is_confirmed if variant.is_confirmed is None else variant.is_confirmed
    located = replace(reweighted(located, 1.0), twins=plain.twins, is_confirmed=is_confirmed)
    return replace(learned, setup=setup, located=located)


def with_new_laws(
    learned: Learned, fit: Fit, may_refine: bool, rng: np.random.Generator
) -> Learned:
    """Go on with the laws of this fit, under the noise that was learned with the last."""
    variant = replace(fit.variant, windows=(), starts=learned.located.posterior.filter.starts)
    whole, has_misfit = _widened(whole := variant.fit([fit.values]), _misfits(whole))
    if not (new := handed_on(whole, has_misfit, learned.plain, may_refine, rng)):
        raise FitError("The law that was found diverges on the whole record. Add process noise.")
    kept = [n for n in learned.notices if not (isinstance(n, Finding) and n.code == "term-missing")]
    return replace(new, notices=kept)


def _final(disturbance: Disturbance, fit: Fit) -> Disturbance:
    """The disturbance as it is sampled: under priors at its estimates, with room for an offset.

    A zero that wanders is off on average too. The full model's even terms can mimic that, so its
    fit does not show it, and without room for it those terms would be kept.
    """
    final = fit.held(disturbance, _FINAL_SPREAD)
    if final.form != "sensor":
        return final
    estimates = {key: unknown.start for key, unknown in final.unknowns.items()}
    corner = math.hypot(estimates["rate"], estimates.get("frequency", 0.0))
    if corner > processes.slowest_of_signal(fit.setup, final.place):
        return final
    return replace(final, facts={**final.facts, "offset": _OFFSET * estimates["size"]})
