"""Speed against peers, measured in one run. `python -m benchmarks.speed --help` lists the parts."""
