"""pyPESTO with libRoadRunner on the same problems: python -m benchmarks.fields.pesto FOLDER.

It needs `pip install "pypesto[petab]" libroadrunner`. It only optimises, and draws no samples.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pypesto.optimize
import pypesto.petab

PUBLISHED = {"Boehm": -138.222, "Bruno": 46.688, "Crauste": -190.964}
SECONDS = 60


def main(data):
    np.random.seed(0)  # noqa: NPY002  (pyPESTO draws its starts from the global generator)
    for name, published in PUBLISHED.items():
        [index] = (data / "petab").glob(f"{name}_*/*.yaml")
        importer = pypesto.petab.PetabImporter.from_yaml(index, simulator_type="roadrunner")
        problem, began, values = importer.create_problem(), time.perf_counter(), []
        optimiser = pypesto.optimize.ScipyOptimizer("L-BFGS-B")
        while time.perf_counter() < began + SECONDS:
            found = pypesto.optimize.minimize(problem, optimiser, 1, progress_bar=False)
            values.append(-(found.optimize_result.fval[0] or np.inf) - published)
        hits = np.count_nonzero(np.array(values) > -0.1)
        seconds = time.perf_counter() - began
        print(f"{name}: {hits} of {len(values)} starts in {seconds:.0f} s; best {max(values):.2f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
