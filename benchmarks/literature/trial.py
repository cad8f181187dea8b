"""One fit with the defaults: of a full library on every state, or of the equations on the first."""

import math
import time
from typing import Any

import nsbl
from benchmarks.literature.systems import SYSTEMS, record_of

TASKS = ("library", "one state")
_LEAST_UNKNOWNS = 2
_NEAR = 0.2


def problem_of(name: str, task: str, seed: int) -> tuple[nsbl.Problem, dict[str, float]]:
    """And the true value of each coefficient that is not zero."""
    system, data = SYSTEMS[name], record_of(name, seed)
    if task == "library":
        library = f"candidates(1, {', '.join(system.states)}, degree={system.degree})"
        equations = "\n".join(f"{state}' = {library}" for state in system.states)
        observe = {state: state for state in system.states}
        truth = {f"{state}':{product}": value for state, product, value in system.terms}
        return nsbl.Problem(equations=equations, observe=observe, data=data), truth
    # The known terms fix the hidden states' scales. Each state's own rate is unknown.
    ranked = sorted(system.terms, key=lambda term: (term[0] != term[1], term[1] != "x"))
    count = max(_LEAST_UNKNOWNS, sum(state == product for state, product, _ in ranked))
    unknown = {term: f"c{index}" for index, term in enumerate(ranked[:count])}
    sides = {state: [] for state in system.states}
    for term in system.terms:
        sides[term[0]].append(f"{unknown.get(term, f'({term[2]})')}*{term[1]}")
    problem = nsbl.Problem(
        equations="\n".join(f"{state}' = {' + '.join(side)}" for state, side in sides.items()),
        observe={"x": "x"},
        parameters=dict.fromkeys(unknown.values(), "free"),
        data=data,
    )
    return problem, {label: term[2] for term, label in unknown.items()}


def score(name: str, task: str, seed: int) -> dict[str, Any]:
    (problem, truth), began = problem_of(name, task, seed), time.process_time()
    row = {"system": name, "task": task, "seed": seed}
    try:
        summary = nsbl.fit(problem).summary()
    except nsbl.FitError as error:
        return row | {"right": False, "failure": str(error), "seconds": time.process_time() - began}
    table = summary["parameters"]
    for solution in summary["solutions"]:  # of twins that are both reported, the true one counts
        if all(abs(solution["parameters"][k] / value - 1) < _NEAR for k, value in truth.items()):
            table = {k: table[k] | {"mean": solution["parameters"][k]} for k in truth}
    if any(warning["code"] == "equivalent-modes" for warning in summary["warnings"]):
        truth = {k: math.copysign(value, table[k]["mean"]) for k, value in truth.items()}
    worst = max(abs(table[k]["mean"] - v) / (table[k]["sd"] or 1e-300) for k, v in truth.items())
    error = max(abs(table[k]["mean"] / value - 1) for k, value in truth.items())
    is_exact = set(summary["kept"]) == set(truth)
    return row | {
        "right": is_exact if task == "library" else bool(worst < 3.5 and error < _NEAR),
        "worst_sds": min(worst, 1e6),
        "covered": [
            table[k]["interval"][0] <= v <= table[k]["interval"][1] for k, v in truth.items()
        ],
        "warnings": [warning["code"] for warning in summary["warnings"]],
        "disturbances": [disturbance["kind"] for disturbance in summary["disturbances"]],
        "scheme": [summary["run"][key] for key in ("integrator", "filter", "substeps")],
        "seconds": time.process_time() - began,
    }
