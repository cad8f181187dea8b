"""The `prune` function: NSBL on draws from another sampler."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nsbl.analysis.checks import computation
from nsbl.analysis.checks import estimates as checks
from nsbl.analysis.checks.ordering import ordered
from nsbl.arrays import Floats, Integers
from nsbl.equations.declarations import declare
from nsbl.equations.priors import Normal, Parameter
from nsbl.errors import InputError, listing, suggest
from nsbl.fitting import relevance
from nsbl.fitting.foreign_draws import read_draws, without_derived
from nsbl.inference.evidence.closed_form import Evidence, data_precision
from nsbl.inference.execution.numerical import numerical_settings
from nsbl.inference.mixtures.estimation import estimate
from nsbl.inference.mixtures.gaussian import Mixture, invert
from nsbl.inference.modes.function_search import sizes_from_curvature
from nsbl.inference.modes.space import side_of
from nsbl.inference.sampling.diagnostics import effective_size
from nsbl.inference.sampling.importance import effective_count, resample
from nsbl.inference.selection.search import probabilities, search
from nsbl.inference.selection.surrogate import Structure, Surrogate, as_flags, quadratics_of
from nsbl.output.contents import Contents
from nsbl.output.summary import as_plain_json, summarise
from nsbl.problem.schema import FitSettings, check_keys, checked
from nsbl.result import Result
from nsbl.version import __version__

_SETTINGS = ("seed", "mixture", "hyperprior", "threshold")
_SPARSE_DRAWS = 4000


def prune(
    draws: Any,
    questionable: Sequence[str],
    *,
    priors: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Result:
    """Decide which of the `questionable` parameters are real, from posterior draws alone.

    `draws` is a dict of arrays, a data frame, ArviZ's inference data, or the path of a CSV or
    netCDF file. `priors` names the priors that questionable parameters were sampled under, as text
    or SciPy distributions, to be divided out; one that is not named is taken as flat. `settings`
    are `seed`, `mixture`, `hyperprior` and `threshold`, as under [fit].
    """
    check_keys(settings, _SETTINGS, "prune")
    chosen = checked(FitSettings, {k: v for k, v in settings.items() if v is not None}, "prune")
    columns = read_draws(draws)
    asked = _expanded([questionable] if isinstance(questionable, str) else questionable, columns)
    columns = {
        name: values for name, values in columns.items() if name in asked or np.ptp(values) > 0
    }
    columns = without_derived(columns, asked)
    used = _priors(priors or {}, asked, columns)
    parameters = [
        Parameter(name, "questionable", used[name].text if name in used else "flat", term=name)
        if name in asked
        else Parameter(name, "prior", "as sampled")
        for name in columns
    ]
    with numerical_settings():
        return Result(_prune(parameters, np.column_stack(list(columns.values())), used, chosen))


def _expanded(names: Sequence[str], columns: Mapping[str, Floats]) -> list[str]:
    """An array's name stands for all its elements."""
    found = []
    for name in names:
        if not (members := _members(name, columns)):
            remedy = suggest(name, columns) + f"The draws have: {listing(columns) or 'nothing'}."
            raise InputError("questionable", f'there are no draws of "{name}"', remedy)
        found += members
    if not found:
        raise InputError("questionable", "no parameter is named", "Name at least one.")
    for name in found:
        if len(np.unique(columns[name])) < max(20, 2 * len(columns)):
            fault = f"{name} has only {len(np.unique(columns[name]))} distinct draws"
            raise InputError("draws", fault, "Sample for longer: several hundred are needed.")
    return found


def _members(name: str, columns: Mapping[str, Floats]) -> list[str]:
    return (
        [name]
        if name in columns
        else [c for c in columns if c.startswith((f"{name}[", f"{name}."))]
    )


def _priors(
    priors: Mapping[str, Any], asked: Sequence[str], columns: Mapping[str, Floats]
) -> dict[str, Parameter]:
    used = {}
    for name, value in priors.items():
        place = f"the prior of {name}"
        prior, members = declare(name, value, place), _members(name, columns)
        if not members or not set(members) <= set(asked):
            raise InputError(
                place, f"{name} is not questionable", "Only those priors are divided out."
            )
        if not isinstance(prior, Parameter) or prior.distribution is None:
            raise InputError(
                place, f"{value!r} is not a distribution", 'Write, say, "normal(0, 10)".'
            )
        for member in members:
            if columns[member].min() < prior.lower or columns[member].max() > prior.upper:
                raise InputError(
                    place, f"some draws of {member} lie outside it", "Name the prior that was used."
                )
            used[member] = prior
    return used


def _as_normal(prior: Parameter) -> Normal | None:
    source: Any = getattr(prior.distribution, "source", None)
    if getattr(getattr(source, "dist", None), "name", "") == "norm":
        return Normal(float(source.mean()), float(source.std()))
    return (
        prior.distribution
        if isinstance(prior.distribution, Normal) and not side_of(prior)
        else None
    )


def _prune(
    parameters: list[Parameter],
    draws: Floats,
    priors: Mapping[str, Parameter],
    settings: FitSettings,
) -> Contents:
    rng = np.random.default_rng(settings.seed)
    names = [parameter.name for parameter in parameters]
    columns = np.flatnonzero([parameter.is_questionable for parameter in parameters])
    sides = np.array(
        [side_of(priors[names[c]]) if names[c] in priors else 0 for c in columns], float
    )
    # A positive, skewed parameter is nearer a Gaussian in its logarithm, and stays positive there.
    is_log = (draws.min(axis=0) > 0) & (
        draws.mean(axis=0) - np.median(draws, axis=0) > 0.05 * draws.std(axis=0)
    )
    is_log[columns] = False
    points = np.where(is_log, np.log(np.where(is_log, draws, 1.0)), draws)
    effective = effective_size(points[None, :, columns])

    # A normal prior leaves the mixture in closed form; any other leaves the draws by weights.
    normals = {names.index(name): normal for name, p in priors.items() if (normal := _as_normal(p))}
    log_weights = np.zeros(len(points))
    for name, prior in priors.items():
        if names.index(name) not in normals and prior.distribution:
            log_weights -= prior.distribution.log_density(points[:, names.index(name)])
    if np.ptp(log_weights):
        effective *= effective_count(log_weights) / len(points)
        points = points[resample(log_weights, len(points), rng)]
    points = relevance.reflected(points, columns, sides)

    def mixture_by(method: str) -> Mixture:
        mixture = estimate(points, method, effective)
        centres, sds = (
            np.array([(normal.mean, normal.sd) for normal in normals.values()]).reshape(-1, 2).T
        )
        return mixture.without_prior(np.array(list(normals)), centres, sds) if normals else mixture

    smooth = mixture_by("auto")
    analysis = relevance.analyse(
        smooth if settings.mixture == "auto" else mixture_by(settings.mixture), columns, settings
    )
    curvature = invert(smooth.covariances[np.argmax(smooth.log_weights)])
    sizes = sizes_from_curvature(
        curvature, np.isin(np.arange(len(names)), columns), np.full(len(names), np.inf)
    )
    surrogate = Surrogate(quadratics_of(smooth), columns, sizes[columns], np.zeros(len(columns)))
    seeds = [relevance.above(optimum.relevance, 0.9) for optimum in analysis.optima]
    structures, term_probabilities = probabilities(search(surrogate, seeds), len(columns))
    structure = next(iter(structures))
    if settings.threshold:
        structure = relevance.above(analysis.optima[0].relevance, settings.threshold)

    after = _sparse_draws(
        Evidence(smooth, columns, analysis.evidence.hyperprior), structure, sizes[columns], rng
    )
    after[:, is_log] = np.exp(after[:, is_log])
    after[:, columns] = (
        np.where(sides != 0, sides * np.abs(after[:, columns]), after[:, columns]) + 0.0
    )
    summary = summarise(
        parameters, after[None], draws[None], structure, structures, term_probabilities, analysis
    )
    findings = [
        *checks.check_terms(
            [names[c] for c in columns],
            structure,
            structures,
            term_probabilities,
            surrogate,
            bool(settings.threshold),
        ),
        *computation.check_draws(effective),
    ]
    if settings.mixture == "kde":
        findings += computation.check_kernels(
            analysis.optima[0].effective_kernels, len(analysis.evidence.mixture.means)
        )
    summary["warnings"] = [finding.as_json() for finding in ordered(findings)]
    summary["run"] = {
        "version": __version__,
        **settings.model_dump(include=set(_SETTINGS), exclude_none=True),
    }
    summary["run"]["before"] = {"effective_draws": effective}
    return Contents(as_plain_json(summary), after[None], draws[None], analysis, None)


def _sparse_draws(
    evidence: Evidence, structure: Structure, sizes: Floats, rng: np.random.Generator
) -> Floats:
    """From the closed-form posterior: a kept term's prior is wide, a pruned one's a point."""
    columns: Integers = evidence.columns
    is_kept = as_flags(structure, len(columns))
    wide = -2 * np.log(30 * np.maximum(sizes, np.abs(evidence.mixture.mean()[columns])))
    mixture = evidence.posterior(
        np.where(is_kept, wide, np.log(data_precision(evidence.mixture, columns)) + 30)
    )
    active = np.setdiff1d(np.arange(mixture.means.shape[1]), columns[~is_kept])
    draws = np.zeros((_SPARSE_DRAWS, mixture.means.shape[1]))
    draws[:, active] = mixture.marginal(active).draw(_SPARSE_DRAWS, rng)
    return draws
