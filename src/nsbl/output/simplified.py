"""A rung of the ladder as a result of its own."""

import copy
from collections.abc import Sequence

from nsbl.analysis.checks.finding import Finding
from nsbl.analysis.checks.shares import term_shares
from nsbl.analysis.ladder.answer import Simplified
from nsbl.analysis.noise.words.descriptions import describe
from nsbl.analysis.noise.words.final_fit import FinalFit
from nsbl.errors import listing
from nsbl.output.contents import Contents
from nsbl.output.summary import FORMAT, as_plain_json, equation_texts, statistics, supported_digits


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
    notice = Finding(
        "model-simplified",
        f"This model leaves out {listing(dropped)}, which the record supports. The other "
        "coefficients have moved to make up for that.",
        "Use it within the recorded amplitudes, and take physical values from the whole model.",
    )
    flat = rung.vectors.reshape(-1, rung.vectors.shape[-1])
    found = describe(FinalFit(fitted.setup, fitted.filter, fitted.estimate, flat, fitted.path.mean))
    summary |= {
        "format": FORMAT,
        "equations": equation_texts(fitted.written, fitted.own_estimate, supported_digits(table)),
        "kept": list(kept),
        "pruned": [name for name in table if name in (*dropped, *summary["pruned"])],
        "solutions": [],
        "provisional": summary.get("provisional", False),
        "disturbances": found,
        "noise": {"widening": fitted.widening},
        "warnings": [notice.as_json(), *summary["warnings"]],
    }
    summary["run"]["after"] = {
        "effective_draws": draws.effective,
        "r_hat": draws.r_hat,
        "converged": draws.is_converged,
    }
    return Contents(as_plain_json(summary), after, whole.before, whole.analysis, fitted)
