"""The airfoil example, which most parts measure."""

from pathlib import Path

import nsbl

PROBLEM_FILE = Path(nsbl.__file__).parent / "examples" / "airfoil" / "airfoil.toml"
TRUTH = {
    **{"B": 0.2, "e1": -1.25, "e2": -1.0, "sigma": 0.002},
    **{"e3": 100.0, "e4": -500.0, "e5": 0.0, "e6": 0.0},
}
RATE = 1000  # rows a second

# At the truth, by two independent filters with fine steps. Within the tolerance is "matched".
REFERENCE_LOG_LIKELIHOOD = 23852.77
TOLERANCE = 0.3
