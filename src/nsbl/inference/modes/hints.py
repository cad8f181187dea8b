"""What the form of the model says about its parameters before any search."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from nsbl.equations.exponents import exponentials
from nsbl.equations.language import algebra
from nsbl.equations.language.expression import Name, Product
from nsbl.equations.priors import LogNormal, Parameter
from nsbl.likelihood.compiler.calculus import jacobian
from nsbl.likelihood.compiler.graph import replay
from nsbl.likelihood.scales import observed_states
from nsbl.problem.setup import FitSetup

_PREFACTOR_SPREAD = 40.0  # in its logarithm: flat over any range that rates have
_INTEGRATION_ERROR, _ROUNDING_ERROR = 1e-6, 1e-10  # of a channel's sd: no fit gets nearer


def hinted_parameters(setup: FitSetup) -> list[Parameter]:
    """The model's parameters, with the coordinates, floors and starts that its form implies."""
    model = setup.model
    parameters = {parameter.name: parameter for parameter in model.parameters}
    if imported := setup.specification.imported:  # its own tables say all that is known
        is_log = [
            p.name in imported.ranges and p.kind == "prior" and p.lower > 0
            for p in model.parameters
        ]
        return [
            replace(p, is_scale=p.is_scale or log)
            for p, log in zip(model.parameters, is_log, strict=True)
        ]
    dynamics = setup.dynamics
    for index, p in enumerate(model.parameters):
        # With a flat prior, a plateau far out would win by its volume. A rate always has one.
        is_rate = p.kind == "positive" and bool(model.equations) and dynamics.is_acting[index]
        if is_rate or (p.kind in ("free", "positive") and dynamics.is_nonlinear_in[index]):
            parameters[p.name] = replace(p, may_run_off=True)
    for rate in exponentials(model):
        # A flat prior on a prefactor that spans decades would pull the exponent up with it. In its
        # logarithm and the exponent itself, their ridge is straight.
        size = float(setup.scales.parameters[model.parameter_names.index(rate.prefactor)])
        vague = LogNormal(size, _PREFACTOR_SPREAD)
        parameters[rate.prefactor] = replace(
            parameters[rate.prefactor],
            kind="prior",
            distribution=vague,
            may_run_off=False,
            start=parameters[rate.prefactor].start or size,
        )
        if parameters[rate.inner].kind == "positive":
            parameters[rate.inner] = replace(parameters[rate.inner], is_scale=False)
    for index, channel in enumerate(model.channels):
        # On a record without noise, the estimate of the noise would sink into rounding error.
        noise = parameters.get(channel.noise.text) if isinstance(channel.noise, Name) else None
        if noise and noise.kind == "positive":
            floor = _INTEGRATION_ERROR if model.equations and not model.noises else _ROUNDING_ERROR
            parameters[noise.name] = replace(noise, lower=floor * setup.scales.channels[index].sd)
        # Where zero is read and predicted, as before a dose lands, the noise could shrink to
        # nothing. It is no less than that of rounding the readings.
        readings = np.concatenate([record.observed[:, index] for record in setup.used])
        if (name := _noise_at_rest(setup, index)) and (readings == 0).any() and not noise:
            step = np.diff(np.unique(readings[~np.isnan(readings)])).min(initial=np.inf)
            if parameters[name].kind == "positive" and step < np.inf:
                parameters[name] = replace(parameters[name], lower=float(step) / 12**0.5)
        # A sensor's offset starts at the mean reading, which leaves the state about zero.
        level = np.nanmean(readings)
        terms = algebra.terms(channel.value)
        for term in terms if model.equations and len(terms) > 1 else []:
            gain, factors = (
                (term.coefficient, term.factors) if isinstance(term, Product) else (1, (term,))
            )
            offset = parameters.get(factors[0].text) if isinstance(factors[0], Name) else None
            if offset and len(factors) == 1 and offset.start is None:
                if offset.lower < level / gain < offset.upper:
                    parameters[offset.name] = replace(offset, start=float(level / gain))
                break
    for name, level in _thresholds(setup):
        if (
            (p := parameters[name]).start is None
            and p.lower < level < p.upper
            and not p.distribution
        ):
            parameters[name] = replace(p, start=level)
    return list(parameters.values())


def _thresholds(setup: FitSetup) -> Iterator[tuple[str, float]]:
    """Each level at which an event fires, with a start near that end of its state's readings.

    Outside their range the event never fires, and nothing leads the level back.
    """
    dynamics, values = setup.dynamics, setup.dynamics.trace.values
    pairs = product(observed_states(setup.model).items(), setup.model.parameter_names)
    for ((state, channel), name), event in product(pairs, dynamics.events):
        [[rise, fall]] = jacobian([event.gap], [values[state], values[name]])
        if (rise * fall).equals(-1):
            readings = np.concatenate([record.observed[:, channel] for record in setup.used])
            yield name, float(np.nanquantile(readings, 0.95 if rise.label > 0 else 0.05))


def _noise_at_rest(setup: FitSetup, channel: int) -> str | None:
    """The parameter that is all of a channel's noise while the states are zero, if one is."""
    dynamics = setup.dynamics
    zero, one = map(dynamics.graph.constant, (0.0, 1.0))
    [noise] = replay([dynamics.sensor_noise[channel]], dict.fromkeys(dynamics.state, zero))
    pairs = zip(setup.model.parameter_names, dynamics.parameters, strict=True)
    return next((name for name, x in pairs if replay([noise], {x: one}) == [one]), None)
