"""python -m benchmarks.fields [epidemics] [trials] [scaling] [networks] [warfarin] [--data DIR]"""

import argparse
import tempfile
import time
from pathlib import Path

import pandas as pd

import nsbl
from benchmarks.fields import epidemics, networks, trials


def published(data, seeds):
    for name in networks.PUBLISHED:
        with tempfile.TemporaryDirectory() as folder:
            index = networks.without_estimates(data, name, Path(folder))
            yield from (networks.run(index, name, seed) for seed in range(seeds))
            if name == "Boehm":
                path = networks.with_false_reactions(index)
                yield from (networks.run(path, name, seed) for seed in range(seeds))


def warfarin(data, seed):
    problem = nsbl.load(Path(__file__).with_name("warfarin.toml"), data=data / "warfarin/train.csv")
    began = time.process_time()
    table = nsbl.fit(problem, seed=seed).summary()["parameters"]
    row = {name: entry["mean"] for name, entry in table.items()}
    row |= {f"P({name})": e["probability"] for name, e in table.items() if "probability" in e}
    return row | {"seconds": time.process_time() - began}


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("studies", nargs="*")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--count", type=int, help="records, or seeds of each PEtab problem")
    options = parser.parse_args()
    seeds = range(options.count or 20)
    studies = {
        "epidemics": (epidemics.run(seed) for seed in seeds),
        "trials": (trials.run(40, seed) for seed in seeds),
        "scaling": (trials.run(subjects, 0) for subjects in (20, 20, 200)),  # the first compiles
        "networks": published(options.data, options.count or 3),
        "warfarin": (warfarin(options.data, seed) for seed in range(options.count or 3)),
    }
    for name in options.studies or studies:
        rows = []
        for row in studies[name]:
            print(name, row, flush=True)
            rows.append(row)
        print(pd.DataFrame(rows).mean(numeric_only=True).round(3).to_string())


if __name__ == "__main__":
    main()
