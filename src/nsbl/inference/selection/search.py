"""Searching the structures on a surrogate: all of them if they are few, else best first."""

import heapq
import itertools
from collections.abc import Iterable, Mapping

import numpy as np
from scipy.special import softmax

from nsbl.arrays import Floats
from nsbl.inference.selection.surrogate import Structure, Surrogate, log_structure_prior

_ENUMERATED_TERMS = 11
_WINDOW = 7.0  # structures this far below the best in log probability are not explored
_MOST_EXPANSIONS = 80


def search(surrogate: Surrogate, seeds: Iterable[Structure] = ()) -> dict[Structure, float]:
    """Unnormalised log probabilities of the structures met."""
    count = surrogate.count
    scores: dict[Structure, float] = {}

    def score(structures: Iterable[Structure]) -> list[Structure]:
        wanted = list(dict.fromkeys(structures))
        fresh = [structure for structure in wanted if structure not in scores]
        priors = log_structure_prior(np.array([len(structure) for structure in fresh]), count)
        values = np.nan_to_num(surrogate.log_evidence(fresh) + priors, nan=-np.inf, neginf=-np.inf)
        scores.update(zip(fresh, values.tolist(), strict=True))
        return wanted

    if count <= _ENUMERATED_TERMS:
        score(s for size in range(count + 1) for s in itertools.combinations(range(count), size))
        return scores

    # Greedy paths down from the full model and up from the empty one cross valleys of any depth.
    ends = score([tuple(range(count)), (), *seeds])
    for structure, moves in ((ends[0], _removals), (ends[1], _additions)):
        for _ in range(count if moves is _removals else min(count, 25)):
            structure = max(score(moves(structure, count)), key=scores.__getitem__)
    expanded: set[Structure] = set()
    for structure in ends[2:]:  # each seed goes uphill, so that it gets its chance
        while structure not in expanded and len(expanded) < _MOST_EXPANSIONS:
            smaller = max(score([structure, *_removals(structure, count)]), key=scores.__getitem__)
            if smaller != structure:  # a large structure has far too many swaps to try
                structure = smaller
                continue
            expanded.add(structure)
            structure = max(
                score([structure, *_neighbours(structure, count)]), key=scores.__getitem__
            )
    for _ in range(_MOST_EXPANSIONS // 8):
        floor = max(scores.values()) - _WINDOW
        waiting = (s for s, value in scores.items() if value > floor and s not in expanded)
        batch = heapq.nlargest(8, waiting, key=scores.__getitem__)
        expanded.update(batch)
        score(neighbour for structure in batch for neighbour in _neighbours(structure, count))
    return scores


def _removals(structure: Structure, count: int) -> list[Structure]:
    return [structure[:index] + structure[index + 1 :] for index in range(len(structure))]


def _additions(structure: Structure, count: int) -> list[Structure]:
    return [tuple(sorted((*structure, term))) for term in range(count) if term not in structure]


def _neighbours(structure: Structure, count: int) -> list[Structure]:
    smaller = _removals(structure, count)
    swaps = [swap for part in smaller for swap in _additions(part, count)]
    return [*smaller, *_additions(structure, count), *swaps]


def probabilities(
    scores: Mapping[Structure, float], count: int
) -> tuple[dict[Structure, float], Floats]:
    """Of each structure of any account, the most probable first, and of each term."""
    shares = softmax(np.array(list(scores.values())))
    structures = {s: float(share) for s, share in zip(scores, shares, strict=True) if share > 1e-12}
    terms = np.zeros(count)
    for structure, share in structures.items():
        terms[list(structure)] += share
    return dict(sorted(structures.items(), key=lambda item: -item[1])), np.minimum(terms, 1.0)
