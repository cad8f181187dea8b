"""One fit with the defaults on one record, scored against the truth."""

import time
from typing import Any

import numpy as np

import nsbl
from benchmarks.discovery.systems import System


def problem_of(system: System, record: dict[str, np.ndarray]) -> nsbl.Problem:
    observe = {name: name for name in system.observed}
    return nsbl.Problem(
        equations=system.equations, observe=observe, parameters=system.parameters, data=record
    )


def score(system: System, problem: nsbl.Problem) -> dict[str, Any]:
    began = time.process_time()
    try:
        summary = nsbl.fit(problem).summary()
    except nsbl.FitError as error:
        return {"exact": False, "failure": str(error), "seconds": time.process_time() - began}
    table, truth = summary["parameters"], system.truth
    terms = summary["kept"] + summary["pruned"]
    errors = [table[name]["mean"] / value - 1 for name, value in truth.items()]
    intervals = [(*table[name]["interval"], v) for name, v in (truth | system.known_truth).items()]

    def by_relevance(threshold: float) -> bool:
        return {name for name in terms if table[name]["relevance"] > threshold} == set(truth)

    return {
        "exact": set(summary["kept"]) == set(truth),
        "kept": summary["kept"],
        "exact_by_median": {n for n in terms if table[n]["probability"] > 0.5} == set(truth),
        "exact_by_relevance_0.5": by_relevance(0.5),
        "exact_by_relevance_0.9": by_relevance(0.9),
        "listed": any(set(model["kept"]) == set(truth) for model in summary["models"]),
        "error": float(np.sqrt(np.mean(np.square(errors)))),
        "covered": [low <= value <= high for low, high, value in intervals],
        "confident": [name in truth for name in terms if table[name]["probability"] > 0.95],
        "warnings": [warning["code"] for warning in summary["warnings"]],
        "disturbances": [disturbance["kind"] for disturbance in summary["disturbances"]],
        "seconds": time.process_time() - began,
    }
