from nsbl.fitting.assembly import _doubt
from nsbl.output.trust import disagreement_text, trust_text


def warned(*codes):
    return {
        "equations": ["x' = -x"],
        "warnings": [{"code": c, "remedy": f"Mend {c}."} for c in codes],
    }


def test_the_gravest_warning_sets_the_line_and_the_next_step():
    assert trust_text(warned()).startswith("No check failed")
    assert trust_text(warned("verdict-uncertain")).startswith("Use with care")
    line = trust_text(warned("verdict-uncertain", "search-unconfirmed"))
    assert line.startswith("Do not rely") and line.endswith("Mend search-unconfirmed.")


def terms(**entries):
    table = {name: {"relevance": r, "probability": p} for name, (r, p) in entries.items()}
    kept = [name for name in table if table[name]["probability"] > 0.5]
    pruned = [name for name in table if name not in kept]
    return warned() | {"parameters": table, "kept": kept, "pruned": pruned}


def test_only_a_relevance_that_disagrees_with_its_verdict_is_explained():
    assert not disagreement_text(terms(a=(1.0, 1.0), b=(0.0, 0.0)))
    assert "Pruned despite a high relevance: b." in disagreement_text(
        terms(a=(1, 1), b=(0.98, 0.1))
    )


def test_an_unconfirmed_search_is_sure_of_nothing():
    summary = terms(a=(1.0, 1.0), b=(0.0, 0.0)) | {"models": [{"probability": 1.0}]}
    _doubt(summary)
    assert [entry["probability"] for entry in summary["parameters"].values()] == [0.75, 0.25]
    assert summary["models"] == [{"probability": 0.5}]
