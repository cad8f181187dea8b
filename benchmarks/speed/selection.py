"""Selection by one fit, beside selection by a TMCMC evidence for each nested airfoil model."""

import itertools
import tomllib
from collections.abc import Sequence
from typing import Any

from scipy.special import softmax

import nsbl
from benchmarks.speed import airfoil
from benchmarks.speed.stages import timed_fit
from benchmarks.speed.tables import Table

# At one sd of its prior, a term is as large as a linear one with coefficient 1 at this pitch,
# which is half the record's amplitude.
_PITCH = 0.05
_PRIOR_SDS = {"e3": _PITCH**-2, "e4": _PITCH**-2, "e5": _PITCH**-4, "e6": _PITCH**-4}
_PARTICLES = 1000  # the fewest that nsbl's TMCMC takes, which keeps the comparison cheap for it


def run(quick: bool) -> list[Table]:
    nsbl.fit(nsbl.load(airfoil.PROBLEM_FILE))  # compiles and imports
    fit = timed_fit(nsbl.load(airfoil.PROBLEM_FILE))
    models = [
        kept
        for size in range(len(_PRIOR_SDS) + 1)
        for kept in itertools.combinations(_PRIOR_SDS, size)
    ]
    rows = [_evidence(kept) for kept in ([("e3",), ("e3", "e4")] if quick else models)]
    rows.sort(key=lambda row: -row["Log evidence"])
    for row, share in zip(rows, softmax([row["Log evidence"] for row in rows]), strict=True):
        row["Probability"] = float(share)
    seconds = sum(row["s"] for row in rows)
    verdicts = [
        {"Method": method, "Winner": winner, "s": cost, "Time over NSBL's": cost / fit.total}
        for method, winner, cost in (
            ("NSBL, the whole fit", _label(fit.result.kept), fit.total),
            (f"TMCMC on {len(rows)} models", rows[0]["Terms"], seconds),
        )
    ]
    priors = ", ".join(f"{name} {sd:g}" for name, sd in _PRIOR_SDS.items())
    note = (
        f"TMCMC has {_PARTICLES} particles and nsbl's likelihood, and only its sampling is timed. "
        f"Kept terms have normal priors about zero with these sds: {priors}."
    )
    return [Table("Selection on the airfoil", verdicts, note), Table("TMCMC's evidences", rows)]


def _evidence(kept: Sequence[str]) -> dict[str, Any]:
    # Each of TMCMC's two islands has `draws` particles.
    fit = timed_fit(_nested_problem(kept), sampler="tmcmc", draws=_PARTICLES // 2, substeps=1)
    sampled = fit.result.summary()["run"]["before"]
    return {
        "Terms": _label(kept),
        "Log evidence": sampled["log_evidence"],
        "Converged": "yes" if sampled["converged"] else "no",
        "s": fit.sampling,
    }


def _nested_problem(kept: Sequence[str]) -> nsbl.Problem:
    document = tomllib.loads(airfoil.PROBLEM_FILE.read_text())
    terms = {name: f"normal(0, {sd})" if name in kept else 0.0 for name, sd in _PRIOR_SDS.items()}
    return nsbl.Problem(
        equations=document["model"]["equations"],
        observe=document["observe"],
        initial=document["initial"],
        parameters=document["parameters"] | terms,
        data=document["data"] | {"file": airfoil.PROBLEM_FILE.parent / document["data"]["file"]},
    )


def _label(kept: Sequence[str]) -> str:
    return ", ".join(kept) or "none"
