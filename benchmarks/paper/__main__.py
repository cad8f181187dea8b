"""`python -m benchmarks.paper` writes every figure, and numbers.json, to build/paper."""

import json
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.paper import figures, second_optimum
from benchmarks.paper.cases import CASES
from benchmarks.paper.method import sample
from benchmarks.paper.tallies import KERNEL_COUNTS, tally
from nsbl.output.report.pictures import house_style

FOLDER = Path("build/paper")


def main() -> None:
    started = time.perf_counter()
    FOLDER.mkdir(parents=True, exist_ok=True)
    figures.save(figures.record(CASES["e3"]), FOLDER / "record.png")
    cases = {}
    for name, case in CASES.items():
        sampled, title = sample(case, max(KERNEL_COUNTS)), f"{{{', '.join(case.terms)}}}"
        cases[name] = tally(sampled)
        figures.draw_case(sampled, title, FOLDER / name)
        ours = cases[name]["ten_kdes_by_kernels"][50]["log_alpha"]["median"]
        print(f"{title}: log alpha {ours}; the paper has {list(case.reported)}", flush=True)

    records = {seed: second_optimum.sample_new_record(seed) for seed in second_optimum.SEEDS}
    seeds = second_optimum.tally_seeds(records)
    print("{e5, e6} on new records:", seeds["kde_of_500"])
    alike = (seed for seed, s in records.items() if second_optimum.is_like_the_paper(s.pooled))
    seeds["picked_seed"] = picked = next(alike, None)
    if picked is not None:
        title = f"{{e5, e6}} on a record picked for its second optimum (seed {picked})"
        figures.draw_case(records[picked], title, FOLDER / "picked")

    seconds = round(time.perf_counter() - started)
    numbers = {"cases": cases, "second_optimum": seeds, "seconds": seconds}
    (FOLDER / "numbers.json").write_text(json.dumps(numbers, indent=1) + "\n", encoding="utf-8")
    print(f"Wrote {FOLDER} in {seconds} s")


if __name__ == "__main__":
    with house_style(), threadpool_limits(1):
        main()
