"""Run the speed benchmarks, print their tables and write them to build/speed."""

import argparse
import json
import os
from dataclasses import asdict
from functools import partial
from pathlib import Path

from benchmarks.speed.measuring import timed
from benchmarks.speed.parts import PARTS, run_part
from benchmarks.speed.tables import machine

OUTPUT = Path("build/speed")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="part", help=f"of {', '.join(PARTS)}; or all")
    parser.add_argument(
        "--quick", action="store_true", help="tiny settings, to see that it runs; writes nothing"
    )
    options = parser.parse_args()
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    # These would hold OpenBLAS to an older processor's kernels, in every part's process.
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(name, None)
    facts = machine()
    print("; ".join(f"{name}: {value}" for name, value in facts.items()), flush=True)
    for part in options.parts or PARTS:
        seconds, tables = timed(partial(run_part, part, options.quick))
        for table in tables:
            print(f"\n{table.markdown()}", flush=True)
        if not options.quick:
            document = {"machine": facts, "seconds": seconds, "tables": list(map(asdict, tables))}
            OUTPUT.mkdir(parents=True, exist_ok=True)
            (OUTPUT / f"{part}.json").write_text(json.dumps(document, indent=1) + "\n")


if __name__ == "__main__":
    main()
