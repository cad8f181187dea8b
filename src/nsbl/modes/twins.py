"""Modes that differ in their parameters and not in their predictions."""

import itertools
from collections.abc import Sequence

import numpy as np

from nsbl.likelihood.filter import Filter
from nsbl.mixtures.gaussian import invert
from nsbl.model.priors import Parameter
from nsbl.modes.posterior import Expansion, Posterior, vectors_of


def without_twins(
    posterior: Posterior, modes: list[Expansion], parameters: Sequence[Parameter]
) -> tuple[list[Expansion], list[str]]:
    """Of modes that predict alike and that no prior tells apart, keep one: their mean is useless.

    The one kept is nearest the user's starting values or, without any, the most positive.
    """
    if len(modes) == 1:
        return modes, []
    filter, space = posterior.likelihood, posterior.space
    assert isinstance(filter, Filter)
    vectors = vectors_of(space, modes)
    errors = filter.standardised_errors(vectors)
    wishes = np.array(
        [
            abs(v) if p.start is None else p.start
            for p, v in zip(parameters, vectors[0], strict=True)
        ]
    )
    weights = np.array([0.01 if p.start is None else 1.0 for p in parameters])
    misses = np.abs(vectors - wishes) / (np.abs(vectors) + np.abs(wishes) + 1e-300) @ weights
    kept: list[int] = []
    twins: set[str] = set()
    for index in np.argsort(misses, kind="stable").tolist():
        for other in kept:
            sd = np.sqrt(np.diag(invert(modes[other].curvature)))
            is_apart = np.abs(modes[index].point - modes[other].point) > 2 * sd
            differ = list(itertools.compress(parameters, is_apart))
            is_alike = np.sum((errors[..., index] - errors[..., other]) ** 2) < 1
            if is_alike and differ and all(parameter.kind != "prior" for parameter in differ):
                twins |= {parameter.name for parameter in differ}
                break
        else:
            kept.append(index)
    return [modes[index] for index in sorted(kept)], sorted(twins)
