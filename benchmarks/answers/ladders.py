"""`simplify` must leave a correct sparse model alone."""

from typing import Any

import nsbl
from benchmarks.discovery.systems import NOISES, SYSTEMS
from benchmarks.discovery.trial import problem_of


def trial(number: int) -> dict[str, Any]:
    """Through the systems, then the noises, then the seeds."""
    rest, index = divmod(number, len(SYSTEMS))
    (name, system), (seed, level) = list(SYSTEMS.items())[index], divmod(rest, len(NOISES))
    result = nsbl.fit(problem_of(system, system.record(NOISES[level], seed)))
    return {
        "record": f"{name}, noise {NOISES[level]}",
        "exact": set(result.kept) == set(system.truth),
        "dropped": sorted(set(result.kept) - set(result.simplify()["recommended"]["kept"])),
    }


def show(trials: list[dict[str, Any]]) -> None:
    exact = [one for one in trials if one["exact"]]
    print(f"Left alone: {sum(not one['dropped'] for one in exact)} of {len(exact)} correct models")
    for one in exact:
        if one["dropped"]:
            print(f"  {one['record']}: dropped {one['dropped']}")
