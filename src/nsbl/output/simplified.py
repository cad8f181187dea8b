"""A rung of the ladder as a result of its own."""

import copy
import math
from collections.abc import Sequence

from nsbl.analysis.checks.computation import check_sampler
from nsbl.analysis.checks.finding import Finding
from nsbl.analysis.checks.shares import term_shares
from nsbl.analysis.individuals import own_values
from nsbl.analysis.noise.words.descriptions import describe
from nsbl.analysis.noise.words.final_fit import FinalFit
from nsbl.analysis.simplify import Simplified
from nsbl.errors import listing
from nsbl.output.contents import Contents
from nsbl.output.laws import curves
from nsbl.output.summary import (
    FORMAT,
    as_plain_json,
    derived,
    equation_texts,
    statistics,
    supported_digits,
)


def simplified(whole: Contents, kept: Sequence[str], rung: Simplified) -> Contents:
    """Each term's probability and relevance stay, since they are what the record says of it."""
    summary, fitted, draws = copy.deepcopy(whole.summary), rung.fitted, rung.draws
    table, after = summary["parameters"], rung.vectors[..., : len(whole.names)]
    dropped = [name for name in summary["kept"] if name not in kept]
    shares = term_shares(fitted.filter, fitted.estimate, fitted.path.mean, kept)
    for index, (name, entry) in enumerate(table.items()):
        entry.pop("size", None)
        entry |= statistics(after[..., index]) | {"estimate": fitted.estimate[index]}
        entry |= {"size": shares[name]} if name in shares else {}
    own, whole_run = (
        f"misses by {e:.1%} of the signal" if e < math.inf else "blows up" for e in rung.errors
    )
    notice = Finding(
        "model-simplified",
        f"This model leaves out {listing(dropped)}, which the record supports. The other "
        "coefficients have moved to make up for that. "
        f"Run freely on the record it {own}, and the whole model {whole_run}.",
        "Take physical values from the whole model.",
    )
    flat = rung.vectors.reshape(-1, rung.vectors.shape[-1])
    found = describe(FinalFit(fitted.setup, fitted.filter, fitted.estimate, flat, fitted.path.mean))
    sampling = check_sampler(draws, after.shape[0] * after.shape[1], "the simpler model")
    inherited = [w for w in summary["warnings"] if w["code"] != "sampler-unconverged"]
    summary |= {
        "format": FORMAT,
        "equations": equation_texts(fitted.written, fitted.own_estimate, supported_digits(table)),
        "kept": list(kept),
        "pruned": [name for name in table if name in (*dropped, *summary["pruned"])],
        "solutions": [],
        "provisional": summary.get("provisional", False),
        "disturbances": found,
        "derived": derived(fitted.written, after),
        "each": own_values(fitted, flat),
        "curves": curves(fitted, flat, {}),
        "laws": [],
        "noise": {"widening": fitted.widening},
        "warnings": [finding.as_json() for finding in (notice, *sampling)] + inherited,
    }
    summary["run"]["after"] = {
        "effective_draws": draws.effective,
        "r_hat": draws.r_hat,
        "converged": draws.is_converged,
    }
    unknowns = rung.vectors[..., len(whole.names) :]
    return Contents(as_plain_json(summary), after, whole.before, whole.analysis, fitted, unknowns)
