"""One evaluation of the NSBL objective, with its gradient, Hessian and relevances."""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.speed.measuring import best_seconds
from benchmarks.speed.tables import Table
from nsbl.inference.evidence.closed_form import Evidence, Hyperprior
from nsbl.inference.mixtures.estimation import kde

_KERNELS, _QUESTIONABLE = 5000, 30


def run(quick: bool) -> list[Table]:
    rng = np.random.default_rng(0)
    mixing = rng.standard_normal((_QUESTIONABLE, _QUESTIONABLE)) / np.sqrt(_QUESTIONABLE)
    is_real = np.arange(_QUESTIONABLE) % 5 == 0
    mixture = kde(10.0 * is_real + rng.standard_normal((_KERNELS, _QUESTIONABLE)) @ mixing)
    columns = np.arange(_QUESTIONABLE)
    evidence = Evidence(mixture, columns, Hyperprior.free_of_units(mixture, columns))
    log_alpha = np.where(is_real, -4.0, 2.0)
    with threadpool_limits(1):  # as in a fit
        assert np.isfinite(evidence(log_alpha).hessian).all()
        seconds = best_seconds(lambda: evidence(log_alpha), 0.1 if quick else 1.0)
    row = {"Kernels": _KERNELS, "Questionable parameters": _QUESTIONABLE, "ms": 1e3 * seconds}
    note = "The evidence of a KDE with its gradient, Hessian and relevances, on one core."
    return [Table("One NSBL evaluation", [row], note)]
