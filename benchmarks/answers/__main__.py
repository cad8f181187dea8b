"""The simulated studies of simplify, dynamics and design.

python -m benchmarks.answers [STUDY ...] [--records N]
"""

import argparse
import json
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.answers import ladders, next_run, wing

FOLDER = Path("build/answers")
STUDIES = {"wing": wing, "next-run": next_run, "ladders": ladders}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=", ".join(STUDIES))
    parser.add_argument("--records", type=int, default=40)
    options = parser.parse_args()
    os.environ["NSBL_THREADS"] = "1"
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name in options.studies or STUDIES:
        with ProcessPoolExecutor() as pool:
            trials = list(pool.map(STUDIES[name].trial, range(options.records)))
        (FOLDER / f"{name}.json").write_text(json.dumps(trials))
        print(f"## {name}")
        STUDIES[name].show(trials)


if __name__ == "__main__":
    main()
