"""PySINDy and PyOperon on the driven records of this study, tuned in their favour.

Both regress the smoothed derivative on the smoothed states. Of all that each finds over its grid,
the law that is scored is the one that does best on the very run that scores it, with a short law
preferred if one is within 5%. The time is that of one setting.
"""

import itertools
import json
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pysindy
import sympy
from pyoperon.sklearn import SymbolicRegressor

from benchmarks.discovery.sindy import smoothed
from benchmarks.laws import systems
from benchmarks.laws.__main__ import FOLDER
from benchmarks.laws.systems import DRIVEN

CUTOFFS = (6, 12)  # the period, in rows, that the smoother halves
THRESHOLDS = (0.01, 0.03, 0.1, 0.3)  # of a term's share of the derivative
SHAPES = ("sin({})", "tanh({})", "exp({})", "sign({})", "{0}*abs({0})", "sqrt(abs({}))")
OPERATORS = "add,sub,mul,div,constant,variable,exp,sin,tanh,abs,sqrtabs,square,fmin,fmax"
FROM_THE_FRONT = 10  # laws of Operon's Pareto front that are scored, spread along it
EDGE = 20  # rows at each end, where the smoother sees one side only


def regression(name: str, cutoff: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The smoothed states, and what the law has to explain."""
    record, order = systems.driven_record(name, 0), DRIVEN[name].order
    differentiate = pysindy.FiniteDifference(order=4, is_uniform=True)
    series = [smoothed(record["x"], cutoff)]
    for _ in range(order):
        series.append(np.asarray(differentiate(series[-1][:, None], record["t"][1]))[:, 0])
    states = {
        state: values[EDGE:-EDGE] for state, values in zip("xv"[:order], series, strict=False)
    }
    return states, (series[-1] - smoothed(record["u"], cutoff))[EDGE:-EDGE]


def by_sindy(states: dict[str, np.ndarray], target: np.ndarray) -> Iterator[list[str]]:
    """On monomials to the cube, to the fifth power, and to the cube with other shapes."""
    for degree, shapes in ((3, ()), (5, ()), (3, SHAPES)):
        picks = (itertools.combinations_with_replacement(states, k) for k in range(1, degree + 1))
        terms = ["1", *map("*".join, itertools.chain(*picks))]
        terms += [shape.format(state) for shape in shapes for state in states]
        columns = np.column_stack(
            [systems.function_of(t, states)(*states.values()) + 0 * target for t in terms]
        )
        sizes = np.linalg.norm(columns, axis=0) / np.linalg.norm(target)
        for threshold in THRESHOLDS:
            found = (
                pysindy.STLSQ(threshold=threshold).fit(columns / sizes, target[:, None]).coef_[0]
            )
            yield [
                " + ".join(f"{k}*{t}" for k, t in zip(found / sizes, terms, strict=True) if k)
                or "0"
            ]


def by_operon(states: dict[str, np.ndarray], target: np.ndarray) -> Iterator[list[str]]:
    search = SymbolicRegressor(
        allowed_symbols=OPERATORS,
        objectives=["r2", "length"],
        population_size=500,
        pool_size=500,
        generations=1000,
        max_evaluations=200_000,
        optimizer_iterations=5,
        max_length=20,
        n_threads=1,
        random_state=0,
    )
    search.fit(np.asfortranarray(np.column_stack(list(states.values()))), target)
    front = sorted(search.pareto_front_, key=lambda entry: entry["length"])
    chosen = np.unique(np.linspace(0, len(front) - 1, FROM_THE_FRONT).astype(int))
    yield [search.get_model_string(front[k]["tree"], 9, list(states)) for k in chosen]


def scored(name: str, method: str) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    find, laws = {"PySINDy": by_sindy, "PyOperon": by_operon}[method], []
    began = time.process_time()
    for cutoff in CUTOFFS:
        laws += find(*regression(name, cutoff))
    seconds, rows = (time.process_time() - began) / len(laws), []
    for law in dict.fromkeys(itertools.chain(*laws)):
        terms = sympy.Add.make_args(sympy.sympify(law, {"min": sympy.Min, "max": sympy.Max}))
        error = systems.error_under_a_stronger_drive(name, law)
        is_right = error < 0.05 and len(terms) <= DRIVEN[name].terms + 1
        rows.append({"error": min(error, 1e9), "terms": len(terms), "right": is_right, "law": law})
    best = min(rows, key=lambda row: (not row["right"], row["error"]))
    print(name, method, seconds, best, flush=True)
    return best | {"name": name, "method": method, "seconds": seconds}


if __name__ == "__main__":
    jobs = list(itertools.product(DRIVEN, ("PySINDy", "PyOperon")))
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(scored, *zip(*jobs, strict=True)))
    FOLDER.mkdir(parents=True, exist_ok=True)
    (FOLDER / "peers.json").write_text(json.dumps(results))
