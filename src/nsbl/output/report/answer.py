"""The report's words and tables."""

import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from nsbl.analysis.fitted_model import FittedModel
from nsbl.data.settings import FILES
from nsbl.output.contents import Contents
from nsbl.output.document import plain_document
from nsbl.output.export.toml_text import to_toml
from nsbl.output.report import mathematics
from nsbl.output.summary import supported_digits
from nsbl.output.trust import disagreement_text, trust_text
from nsbl.text import (
    difference,
    estimate_text,
    law_texts,
    own_values_table,
    rounded,
    share_text,
    skipped_text,
)
from nsbl.version import __version__

_LONGEST_PROBLEM_TEXT = 50_000
_MOST_PARAMETERS = 300
_MOST_RECORDS = 60
_MOST_OPTIMA = 6
_RELEVANT = 0.5


def answer(contents: Contents) -> dict[str, Any]:
    """What the page opens with, and all that a notebook shows."""
    summary, fitted = contents.summary, contents.fitted
    kept, pruned, entries = summary["kept"], summary["pruned"], summary["parameters"]
    doubtful_first = sorted(pruned, key=lambda name: -entries[name]["probability"])
    terms = [_term(name, entries[name], name in kept, fitted) for name in (*kept, *doubtful_first)]
    active = [name for name in entries if name not in pruned]
    return {
        "headline": "Provisional: " * summary.get("provisional", False)
        + _headline(len(kept), len(terms)),
        "equations": mathematics.equations(fitted, supported_digits(entries)) if fitted else [],
        "trust": trust_text(summary),
        "disagreement": disagreement_text(summary),
        "derived": {name: estimate_text(own) for name, own in summary.get("derived", {}).items()},
        "laws": law_texts(summary),
        "warnings": summary["warnings"],
        "skipped": skipped_text(summary),
        "disturbances": summary.get("disturbances", []),
        "effect": summary.get("noise", {}).get("effect", ""),
        "terms": terms,
        "has_sizes": any(term["size"] for term in terms),
        "threshold": summary["run"].get("threshold"),
        "has_pruned": bool(pruned),
        "parameters": [_parameter(name, entries[name]) for name in active[:_MOST_PARAMETERS]],
        "unlisted_parameters": max(len(active) - _MOST_PARAMETERS, 0),
        "models": [
            {"probability": model["probability"], "difference": difference(model["kept"], kept)}
            for model in (summary["models"] if terms else [])
        ],
    }


def _headline(kept: int, offered: int) -> str:
    if not offered:
        return "The fitted model"
    if offered == 1:
        return f"The questionable term is {'kept' if kept else 'pruned'}"
    if kept == offered:
        return f"All {offered} questionable terms are kept"
    return f"{kept or 'None'} of {offered} questionable terms {'are' if kept > 1 else 'is'} kept"


def _term(
    name: str, entry: Mapping[str, Any], is_kept: bool, fitted: FittedModel | None
) -> dict[str, Any]:
    return {
        "name": name,
        "term": mathematics.term(entry["term"]) if fitted else "",
        "is_kept": is_kept,
        "probability": entry["probability"],
        "relevance": f"{entry['relevance']:.2f}",
        "size": share_text(entry.get("size")),
    }


def _parameter(name: str, entry: Mapping[str, Any]) -> dict[str, Any]:
    def shown(part: Mapping[str, Any]) -> list[str]:
        values = (part.get("estimate", part["mean"]), *part["interval"])
        texts = ("∞" if value is None else rounded(value, part["sd"] or 0.0) for value in values)
        return [text.replace("-", "−") for text in texts]

    before = shown(entry["before"])
    return {"name": name, "after": shown(entry), "before": before, "prior": entry["prior"]}


def background(contents: Contents) -> dict[str, Any]:
    """How the answer was reached: the optima, the sampler's checks and the provenance."""
    summary, fitted = contents.summary, contents.fitted
    run, optima = summary["run"], summary["optima"]
    stages = {"before": "All terms", "after": "Sparse model"} if summary["pruned"] else {}
    stages = stages or {"before": "The model"}
    return {
        "optima": [
            {
                "below": f"{optima[0]['objective'] - optimum['objective']:.2f}",
                "relevant": [n for n, value in optimum["relevance"].items() if value > _RELEVANT],
                "kernels": f"{optimum['effective_kernels']:.1f}",
            }
            for optimum in optima[:_MOST_OPTIMA]
        ],
        "optimum_count": len(optima),
        "sampling": [{"stage": title, **run[key]} for key, title in stages.items() if key in run],
        "facts": _facts(run),
        "each": own_values_table(summary.get("each", {}), _MOST_RECORDS),
        "source": _source(contents),
        "records": fitted.setup.records[:_MOST_RECORDS] if fitted else [],
        "record_count": len(fitted.setup.records) if fitted else 0,
        "problem": _problem_text(fitted) if fitted else "",
    }


def _source(contents: Contents) -> str:
    run = contents.summary["run"]
    if contents.fitted is None:
        return "A likelihood given as a function" if "after" in run else "Draws of another sampler"
    setup = contents.fitted.setup
    kind = "A static regression" if setup.model.is_static else "A dynamic model"
    where = f" in {len(setup.records)} records" if len(setup.records) > 1 else ""
    return f"{kind} fitted to {contents.fitted.filter.schedule.observations:,} measurements{where}"


def _facts(run: Mapping[str, Any]) -> dict[str, str]:
    titles = {
        "seed": "Seed",
        "sampler": "Sampler",
        "mixture": "Mixture",
        "threshold": "Relevance threshold",
        "integrator": "Integrator",
        "filter": "Filter",
        "substeps": "Steps between samples",
        "log_likelihood": "Log-likelihood at the estimate",
        "evaluations": "Likelihood evaluations",
        "data_sha256": "SHA-256 of the numbers read",
    }
    facts = {title: str(run[key]) for key, title in titles.items() if key in run}
    if "hyperprior" in run:
        facts["Hyperprior"] = "log r = {log_r:g}, log s = {log_s:g}".format(**run["hyperprior"])
    if run.get("failed_evaluations"):
        facts["Failed evaluations"] = str(run["failed_evaluations"])
    libraries = (f"{name} {metadata.version(name)}" for name in ("NumPy", "SciPy", "Matplotlib"))
    written = [f"nsbl {__version__}", f"Python {platform.python_version()}", *libraries]
    return facts | {
        "Fitted by": f"nsbl {run['version']}",
        "Report written by": ", ".join(written),
    }


def _problem_text(fitted: FittedModel) -> str:
    text = fitted.setup.specification.text
    if text is None:  # the problem was built in Python
        document = plain_document(fitted.setup.specification)
        for section in document["data"]:
            section |= {key: Path(section[key]).name for key in FILES if key in section}
        text = to_toml(document)
    ending = "\n… (the rest is in result.nc)" if len(text) > _LONGEST_PROBLEM_TEXT else ""
    return text[:_LONGEST_PROBLEM_TEXT].expandtabs(4) + ending
