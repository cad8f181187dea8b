"""PEtab's version 2, put into the columns of version 1. Its experiments may have many periods."""

import math
import re

from nsbl.errors import InputError
from nsbl.problem.petab.files import Files, Listing, Period, check_named
from nsbl.problem.petab.tables import IDENTIFIER, Row, by_name

_PRIORS = {"uniform": "uniform", "normal": "normal", "laplace": "laplace"}
_PRIORS |= {"log-normal": "logNormal", "log-laplace": "logLaplace"}
_NOISES = ("normal", "laplace", "log-normal", "log-laplace")
_DECADES = 100.0  # bounds that are further apart than this ratio are searched in logarithms


def version_two(listing: Listing) -> Files:
    models = listing.listed["model_files"].values()
    for language in {model["language"] for model in models} - {"sbml"}:
        fault = f"a model in {language:.20} is not supported"
        raise InputError(str(listing.path), fault, "Export it as SBML.")
    listing = Listing(
        listing.path, {**listing.listed, "model_files": [m["location"] for m in models]}
    )

    def optional(key: str, *required: str) -> list[Row]:
        return listing.rows(key, *required, may_be_empty=True) if listing.listed.get(key) else []

    for row in optional("mapping_files", "petabEntityId"):
        if row["modelEntityId"] not in ("", row["petabEntityId"]):
            remedy = "Use the SBML model's own name in the tables."
            raise InputError(
                row.place, "another name for a part of the model is not supported", remedy
            )
    changes: dict[str, list[Row]] = {}
    for row in optional("condition_files", "conditionId", "targetId", "targetValue"):
        changes.setdefault(row["conditionId"], []).append(row)
    plans: dict[str, list[Row]] = {"": []}
    for row in optional("experiment_files", "experimentId", "time", "conditionId"):
        check_named(row, "conditionId", ["", *changes])
        plans.setdefault(row["experimentId"], []).append(row)
    measured: dict[str, list[Row]] = {}
    for row in listing.rows("measurement_files", "observableId", "measurement", "time"):
        check_named(row, "experimentId", list(plans))
        measured.setdefault(row["experimentId"], []).append(row)
    experiments = {
        name or "the model as it is": (_periods(plans[name], changes, rows[0].place), rows)
        for name, rows in measured.items()
    }
    parameters = by_name(optional("parameter_files", "parameterId", "estimate"), "parameterId")
    return Files(
        listing.model("model_files"),
        {name: _parameter(row) for name, row in parameters.items()},
        [period.sets for periods, _ in experiments.values() for period in periods],
        {name: _observable(row) for name, row in listing.observables().items()},
        experiments,
        version=2,
    )


def _periods(plan: list[Row], changes: dict[str, list[Row]], place: str) -> list[Period]:
    """What a period does not set stays as the last one left it."""
    periods, held = [], dict[str, str]()
    times = sorted({row.number("time") for row in plan})
    for time in times + [0.0] * (times in ([], [-math.inf])):
        cells: dict[str, str] = {}
        for row in (row for row in plan if row.number("time") == time):
            for change in changes.get(row["conditionId"], ()):
                if (target := change["targetId"]) in cells or not change["targetValue"]:
                    fault = f"{target[:60]} is not given exactly one value at the time {time:g}"
                    raise InputError(change.place, fault, "Correct the conditions.")
                cells[target], place = change["targetValue"], change.place
        held = held | cells
        periods.append(Period(time, Row(place, held), Row(place, cells)))
    return periods


def _parameter(row: Row) -> Row:
    """There are no scales: a prior is on the value itself, and is flat if none is given."""
    flag, prior = row["estimate"].lower(), row["priorDistribution"]
    cells = row.cells | {"estimate": {"true": "1", "false": "0"}.get(flag, flag)}
    if cells["estimate"] != "1":
        return Row(row.place, cells | {"parameterScale": "lin"})
    low, high = row.number("lowerBound"), row.number("upperBound")
    is_wide = 0 < _DECADES * low < high < math.inf
    kind, given = _PRIORS.get(prior or "uniform"), row["priorParameters"]
    if row.choice("priorDistribution", [*_PRIORS, "log-uniform"], "uniform") == "log-uniform":
        ends = [end for end in row.values("priorParameters") if isinstance(end, float) and end > 0]
        kind, given, is_wide = (
            "parameterScaleUniform",
            ";".join(map(repr, map(math.log, ends))),
            True,
        )
    cells |= {"objectivePriorType": kind or "", "objectivePriorParameters": given}
    return Row(row.place, cells | {"parameterScale": "log" if is_wide else "lin"})


def _observable(row: Row) -> Row:
    scale, _, noise = row.choice("noiseDistribution", _NOISES, "normal").rpartition("-")
    cells = row.cells | {"observableTransformation": scale, "noiseDistribution": noise}
    numbered = {
        name.strip(): f"{kind}Parameter{number}_{row['observableId']}"
        for kind in ("observable", "noise")
        for number, name in enumerate(row[f"{kind}Placeholders"].split(";"), start=1)
    }
    for column in ("observableFormula", "noiseFormula"):
        cells[column] = re.sub(rf"\b{IDENTIFIER}", lambda m: numbered.get(m[0], m[0]), row[column])
    return Row(row.place, cells)
