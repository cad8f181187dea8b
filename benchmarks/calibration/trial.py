"""One fit of one random model: where the truth falls among the draws, and each term's verdict."""

from typing import Any

import numpy as np

import nsbl
from benchmarks.calibration.families import FAMILIES


def score(family: str, seed: int, scale: float = 1.0, **settings: Any) -> dict[str, Any]:
    with np.errstate(all="ignore"):
        drawn = FAMILIES[family](np.random.default_rng([list(FAMILIES).index(family), seed]), scale)
    result = nsbl.fit(drawn.problem, seed=seed, **settings)
    draws, table = result.draws(), result.summary()["parameters"]
    real = {name: value for name, value in drawn.terms.items() if value}
    truth = drawn.known | {name: real[name] for name in result.kept if name in real}
    return {
        "family": family,
        "scale": scale,
        "exact": set(result.kept) == set(real),
        "ranks": [float(np.mean(draws[name] < value)) for name, value in truth.items()],
        "terms": [(table[name]["probability"], name in real) for name in drawn.terms],
    }
