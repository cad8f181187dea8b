"""A record with no noise: the output of an ODE solver.

Its errors are smooth and follow the state, so no model of noise describes them, and terms as small
as they are would be found real. The record is therefore counted as a few observations a channel.
"""

import numpy as np

from nsbl.analysis.checks.finding import Finding
from nsbl.analysis.checks.innovations import is_noiseless
from nsbl.analysis.laws.omissions import finding, omissions
from nsbl.analysis.search.variant import Fit
from nsbl.equations.disturbances import Disturbance, Unknown
from nsbl.equations.model import is_own
from nsbl.text import figures

_OBSERVATIONS = 10  # then a term must stand some way above the errors to be kept
_LEAST_ROWS = 8  # for fourth differences
_PLAIN = 2.2  # times the widening: a term with this score explains half of the errors
_FIRST_SLACK = 1e-3  # of a state's sd, over a radian
_MOST_NOISE = 5e-4  # of a channel's sd, from one reading to the next: finer than most sensors
_MOST_ERROR = 0.02  # likewise, for a prediction: a solver's default tolerance stays under it


def is_solver_output(fit: Fit) -> bool:
    """Whether the errors are as small and as smooth as a solver's, in every channel."""
    setup = fit.setup
    if setup.specification.model.noises or setup.model.is_static or setup.model.is_imported:
        return False
    if not (fit.has_correlated_errors or _is_at_floor(fit)):
        return False
    table = fit.filter.innovations(fit.vector[None])[1][0].reshape(-1, len(setup.model.channels))
    for errors, channel in zip(table.T, setup.scales.channels, strict=True):
        errors = errors[errors != 0]
        if len(errors) < _LEAST_ROWS:
            return False
        # Differences leave little of a smooth error, and all of a sensor's noise.
        jitter = np.median(np.abs(np.diff(errors, 4))) / np.sqrt(70) / 0.6745
        usual = np.quantile(np.abs(errors), 0.68)
        if not (jitter < _MOST_NOISE * channel.sd and usual < _MOST_ERROR * channel.sd):
            return False
    return True


def allowed_for(plain: Fit, may_add: bool) -> Fit:
    """Widen the intervals, and compare only the error of each step.

    A solver's errors add up along a run, and a false term can undo their sum. Slack forgets them.
    """
    model, scales, fit = plain.setup.model, plain.setup.scales, plain
    if may_add and not (_is_at_floor(plain) or model.slacks):
        sizes = dict(
            zip(model.states, _FIRST_SLACK * scales.spreads * scales.frequency**0.5, strict=True)
        )
        added = [
            Disturbance("slack", lead, {"size": Unknown(sizes[lead[:-1]], spread=4.0)})
            for lead in filter(is_own, model.leads)
        ]
        fit = plain.having([*plain.disturbances, *added])
        fit = plain if fit.has_diverged else fit
    rows = plain.filter.schedule.observations / len(model.channels)
    widening = float(np.sqrt(max(rows / _OBSERVATIONS, 1.0)))
    notice = Finding(
        "record-noiseless",
        "The record has no noise, only errors as small and smooth as an ODE solver's. The "
        f"intervals were widened {figures(widening, 2)} times, but a tiny term that is kept, and "
        "the last digits of any, may still be the solver's.",
        "To see how nsbl does on measurements, add some noise. To find smaller terms, tighten the "
        "solver's tolerance.",
    )
    plain_to_see = [finding(one) for one in omissions(fit)[:1] if one.score > _PLAIN * widening]
    return fit.noted(notice, *plain_to_see, widening=widening)


def _is_at_floor(fit: Fit) -> bool:
    return is_noiseless(fit.posterior.space.parameters, fit.vector)
