"""One fit with the defaults on one dirty record, scored against the truth."""

import time
from dataclasses import asdict
from typing import Any

import nsbl
from benchmarks.dirty.records import NAMES, Case, record_of
from benchmarks.dirty.systems import SYSTEMS

SURE = 0.95


def problem_of(case: Case) -> nsbl.Problem:
    system = SYSTEMS[case.system]
    return nsbl.Problem(
        equations=system.equations,
        observe={name: name for name in system.observed},
        inputs={"u": "u"} if system.drive else None,
        parameters=system.parameters,
        data=record_of(case),
        time="t",
    )


def score(case: Case, disturbances: str = "auto") -> dict[str, Any]:
    system, problem, began = SYSTEMS[case.system], problem_of(case), time.process_time()
    try:
        summary = nsbl.fit(problem, disturbances=disturbances).summary()
    except nsbl.FitError as error:
        return asdict(case) | {"exact": False, "failure": str(error)}
    table, truth = summary["parameters"], system.truth
    chances = {name: table[name]["probability"] for name in summary["kept"] + summary["pruned"]}
    named = [disturbance["kind"] for disturbance in summary["disturbances"]]
    return asdict(case) | {
        "exact": set(summary["kept"]) == set(truth),
        "kept": summary["kept"],
        "sure_and_wrong": any(
            (1 - p if name in truth else p) > SURE for name, p in chances.items()
        ),
        "covered": [
            table[name]["interval"][0] <= value <= table[name]["interval"][1]
            for name, value in (truth | system.known_truth).items()
        ],
        "named": named,
        "misnamed": bool(set(named).difference(*(NAMES[kind] for kind in case.kinds))),
        "widening": summary["noise"]["widening"],
        "warnings": [warning["code"] for warning in summary["warnings"]],
        "seconds": time.process_time() - began,
    }
