"""How far to trust a result, in a line, and what to do next."""

from collections.abc import Mapping
from typing import Any

from nsbl.errors import listing

# What each warning means for the answer as a whole. Any other leaves it standing.
_UNSOUND = {
    "columns-ignored": "a part of the dosing record was not read",
    "provisional": "the fit was cut short",
    "model-stiff": "the model could not be integrated precisely",
    "likelihood-failures": "the likelihood often failed",
    "model-astray": "the model cannot follow the record",
    "disturbance-suspect": "a large disturbance may stand for a fault of the model",
    "search-unconfirmed": "a better solution may exist",
    "sampler-unconverged": "the sampler did not converge",
    "steady-state-unreached": "the steady state was not reached",
    "rows-uneven": "the map's rows skip",
}
_LIMITED = {
    "term-missing": "the model lacks something",
    "several-modes": "more than one solution fits",
    "parameters-unidentified": "the record does not fix every parameter",
    "parameters-unbounded": "the record bounds some parameters on one side only",
    "innovations-correlated": "the model misses some of what was recorded",
    "intervals-widened": "the model fits only roughly, which the intervals allow for",
    "verdict-uncertain": "the record does not settle which terms are real",
    "terms-inseparable": "some terms cannot be told apart",
    "terms-uninformed": "the record says nothing of some terms",
}
_RELEVANT, _IDLE = 0.8, 0.2


def trust_text(summary: Mapping[str, Any]) -> str:
    """The gravest of its warnings, and that one's remedy."""
    warnings = summary["warnings"]
    for opening, meanings in (("Do not rely on this yet", _UNSOUND), ("Use with care", _LIMITED)):
        for warning in (warning for warning in warnings if warning["code"] in meanings):
            remedy = warning.get("remedy") or "Read the warning."
            code = warning["code"]
            return f"{opening}: {meanings[code]} (see the warning {code}). Next: {remedy}"
    if warnings:
        return f"No check casts doubt on the whole. Next: Read the warning {warnings[0]['code']}."
    if not summary["equations"]:
        return "No check failed, but nsbl saw no data. Next: Check the fit against them yourself."
    return "No check failed. Next: Predict a record that the fit has not seen."


def disagreement_text(summary: Mapping[str, Any]) -> str:
    """Why a term's relevance and its verdict differ, if any do."""
    table, sentences = summary["parameters"], []
    if pruned := [name for name in summary["pruned"] if table[name]["relevance"] > _RELEVANT]:
        reason = (
            "Relevance only asks whether the data shape a coefficient, with every other term "
            "present. The verdict also asks whether the term is worth its place, and allows "
            "for any misfit."
        )
        if any(warning["code"] == "model-simplified" for warning in summary["warnings"]):
            reason = "This model was simplified."
        sentences.append(f"Pruned despite a high relevance: {listing(pruned)}. {reason}")
    if kept := [name for name in summary["kept"] if table[name]["relevance"] < _IDLE]:
        sentences.append(
            f"Kept despite a low relevance: {listing(kept)}. With every term present others can "
            "stand in, but the most probable model does without those."
        )
    return " ".join(sentences)
