"""A steady cycle cannot tell the airfoil's damping terms apart. Which second run can?"""

from dataclasses import replace
from typing import Any

import numpy as np

import nsbl
from benchmarks.discovery.__main__ import paper_record
from benchmarks.discovery.systems import AIRFOIL
from benchmarks.discovery.trial import problem_of

RANGES = {"theta": (-0.1, 0.1), "theta'": (-0.02, 0.02)}  # about those of the cycle
ROWS = 1000


def made(settings: dict[str, float], seed: int) -> dict[str, np.ndarray]:
    """The start is missed by up to a tenth, as it would be by hand."""
    start = (settings["theta"], settings["theta'"], 0.0)
    clean = replace(AIRFOIL, rows=ROWS, start=start).record(0.0, seed + 1000)
    return clean | {
        "theta": clean["theta"] + np.random.default_rng([seed, 2]).normal(0, 0.002, ROWS)
    }


def trial(seed: int) -> dict[str, Any]:
    steady = paper_record(True, seed)
    first, rng = nsbl.fit(problem_of(AIRFOIL, steady)), np.random.default_rng([seed, 3])
    chosen = {
        "designed": first.design(vary=RANGES, duration=ROWS * AIRFOIL.spacing)["runs"][0][
            "settings"
        ],
        "random": {name: rng.uniform(*ends) for name, ends in RANGES.items()},
    }
    results = {"alone": first} | {
        name: nsbl.fit(problem_of(AIRFOIL, [steady, made(settings, seed)]))
        for name, settings in chosen.items()
    }
    return {"settings": chosen} | {
        name: {
            "exact": set(result.kept) == set(AIRFOIL.truth),
            "probability": sum(
                model["probability"]
                for model in result.summary()["models"]
                if set(model["kept"]) == set(AIRFOIL.truth)
            ),
        }
        for name, result in results.items()
    }


def show(trials: list[dict[str, Any]]) -> None:
    for name in ("alone", "designed", "random"):
        exact, odds = np.array([list(one[name].values()) for one in trials]).T
        print(f"{name}: {exact.sum():.0f} of {len(trials)} exact; the truth gets {odds.mean():.2f}")
