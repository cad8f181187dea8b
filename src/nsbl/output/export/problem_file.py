"""The sparse model as a problem file of its own."""

import contextlib
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from nsbl.analysis.fitted_model import FittedModel
from nsbl.data.settings import FILES
from nsbl.equations.channels import SHAPES
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression, Name
from nsbl.equations.language.indices import unrolled
from nsbl.equations.language.lines import Line
from nsbl.equations.language.parser import DECLARED_NAME, Tables, parse_expression
from nsbl.equations.language.printing import to_text
from nsbl.equations.laws import constant_names
from nsbl.equations.model import Model
from nsbl.equations.priors import Parameter
from nsbl.errors import InputError
from nsbl.output.document import plain_document
from nsbl.output.export.equations import estimates
from nsbl.output.export.records import as_csv
from nsbl.output.export.toml_text import to_toml
from nsbl.problem.files import petab_sections
from nsbl.problem.specification import Specification
from nsbl.text import printable

_HEADING = "# The sparse model that nsbl found. Each start is the estimate of that fit.\n"


def problem_files(fitted: FittedModel, summary: Mapping[str, Any], path: Path) -> dict[Path, str]:
    """The text of each file to write: the problem, and its data if they were not in files."""
    model, document = fitted.written, plain_document(fitted.setup.specification)
    if model.is_imported:
        return {path: _HEADING + _for_petab(fitted, summary, path)}
    renamed = _legal_names(model, summary["kept"], document)
    changes: dict[str, Expression] = {old: Name(new) for old, new in renamed.items()}
    changes |= dict.fromkeys(summary["pruned"], tree.ZERO)
    numbers = {name: tree.number(value) for name, value in estimates(fitted).items()}
    curves = [site for site in model.sites if site.is_curve]
    changes |= {
        site.library.placeholder: tree.substitute(
            site.value, {n: numbers[n] for own in site.names for n in own}
        )
        for site in curves
    }
    try:
        used = _rewrite(document, model, changes, fitted.setup.specification.tables)
    except ArithmeticError as error:
        fault = f"with the pruned terms at zero, {error}"
        raise InputError("to_problem_file", fault, "Remove those terms by hand.") from None
    notes = [f"{new} is the coefficient {old}." for old, new in renamed.items()]
    notes += [f"{to_text(site.call)} is written out, and fixed at its estimate." for site in curves]
    if summary.get("provisional"):
        notes.insert(0, "Provisional: that fit was cut short.")
    notes += [
        f"Not in this file: {found['description']}" for found in summary.get("disturbances", ())
    ]
    for name, hold in fitted.setup.holds.items():
        if hold != fitted.setup.specification.inputs[name].hold:  # the fit chose it
            source = document["inputs"][name]
            source = source if isinstance(source, dict) else {"column": source}
            document["inputs"][name] = source | {"hold": hold}
    declared, values = document["parameters"], estimates(fitted)
    for parameter in (parameter for parameter in model.parameters if not parameter.is_added):
        name = renamed.get(parameter.name, parameter.name)
        prior = _prior(parameter, declared.get(name, parameter.text))
        if re.fullmatch(DECLARED_NAME, name):
            declared[name] = {"prior": prior, "start": _start(parameter, values[parameter.name])}
        original = summary["parameters"][parameter.name]["prior"]
        if not parameter.is_questionable and original != prior.strip():
            notes.append(f"{name} had the prior {original}, which a file cannot hold.")
    for section in ("parameters", "inputs"):
        document[section] = {k: v for k, v in document.get(section, {}).items() if k in used}
    files = _place_data(document, fitted, used, path)
    Specification(document, path.parent)  # what cannot be loaded is not written
    comments = "".join(f"# {printable(note)}\n" for note in notes)
    return files | {path: _HEADING + comments + to_toml(document)}


def _for_petab(fitted: FittedModel, summary: Mapping[str, Any], path: Path) -> str:
    """It names the same tables, and overrides the parameters that were questionable."""
    specification, values = fitted.setup.specification, estimates(fitted)
    if not (specification.imported and specification.imported.file):
        fault = "this result of an earlier release does not say where its PEtab files are"
        raise InputError("to_problem_file", fault, "Fit the problem again.")
    parameters = dict(petab_sections(specification).get("parameters", {}))
    for term in (parameter for parameter in fitted.written.parameters if parameter.is_questionable):
        entry = {"prior": _prior(term, term.text), "start": _start(term, values[term.name])}
        parameters[term.name] = entry if term.name in summary["kept"] else 0
    file = _relative(Path(specification.imported.file), path)
    return tomli_w.dumps({"petab": {"file": file}}) + "\n" + to_toml({"parameters": parameters})


def _relative(file: Path, problem: Path) -> str:
    """As a problem file at that path would name it."""
    folder = problem.absolute().parent
    return (file.relative_to(folder) if file.is_relative_to(folder) else file).as_posix()


def _legal_names(
    model: Model, kept: Collection[str], document: Mapping[str, Any]
) -> dict[str, str]:
    """k1, k2, ... for the kept coefficients that `candidates` named."""
    written = tree.names(*(part for line in model.lines for part in line.parts))
    taken = {name.rstrip("'") for name in (*written, *model.signals, *document["parameters"])}
    illegal = [name for name in kept if not re.fullmatch(DECLARED_NAME, name)]
    return dict(zip(illegal, constant_names(taken, "k"), strict=False))


def _rewrite(
    document: dict[str, Any], model: Model, changes: Mapping[str, Expression], tables: Tables
) -> set[str]:
    """Change every expression in the document, and return the names that are still in use."""
    roots: list[Expression] = []

    def changed(expression: Expression) -> str:
        roots.append(tree.substitute(expression, changes))
        return to_text(roots[-1])

    def reread(value: Any) -> Any:
        if not isinstance(value, str) or re.match(r"\s*normal\s*\(", value):
            return value
        return changed(parse_expression(value, "to_problem_file", tables))

    for channel, reading in zip(model.channels, model.readings, strict=True):
        entry = document["observe"][channel.column]
        entry = {**(entry if isinstance(entry, Mapping) else {}), "value": changed(reading)}
        if entry.get("noise") is None:
            roots.append(channel.noise)
        else:
            entry["noise"] = reread(entry["noise"])
        shapes = [key for key, _ in SHAPES.values() if entry.get(key) is not None]
        entry |= {key: reread(entry[key]) for key in shapes}
        if channel.freedom and not shapes:
            roots.append(channel.freedom)
        document["observe"][channel.column] = entry if len(entry) > 1 else entry["value"]
    document["initial"] = {k: reread(value) for k, value in document.get("initial", {}).items()}

    # Written out, since what only they use may be gone. One that rests on a pruned divisor goes.
    document["derived"] = {}
    for name, expression in model.derived:
        with contextlib.suppress(ArithmeticError):
            document["derived"][name] = tree.substitute(expression, changes)

    # A line is in use once its helper is; a differential equation always is.
    pending, texts = dict(enumerate(model.lines)), {}
    while ready := [n for n, line in pending.items() if _is_needed(line, model, roots)]:
        for number in ready:
            line = pending.pop(number)
            texts[number] = (line := line.substituted(changes)).text() + "\n"
            roots += [part for copy in unrolled([line]) for part in copy.parts]
    for name in {name.rstrip("'") for name in tree.names(*roots)} & set(document.get("inputs", {})):
        if isinstance(source := document["inputs"][name], dict) and "delay" in source:
            source["delay"] = reread(source["delay"])
    kept = [own for own in model.each if own.name in tree.names(*roots)]
    for own in kept:
        form = "lognormal(median={}, sigma={})" if own.is_log else "normal({}, {})"
        document["parameters"][own.name] = {
            "each": form.format(changed(own.centre), changed(own.spread))
        }
        others = [(k, value) for k, value in own.correlations if any(k == o.name for o in kept)]
        if others:
            document["parameters"][own.name]["correlation"] = {k: changed(x) for k, x in others}
    used = set(tree.names(*roots))
    document["derived"] = {
        n: to_text(x) for n, x in document["derived"].items() if set(tree.names(x)) <= used
    }
    section = document.pop("model", {})
    if texts:
        document["model"] = section | {"equations": "".join(texts[n] for n in sorted(texts))}
    return {name.rstrip("'") for name in tree.names(*roots)}


def _is_needed(line: Line, model: Model, roots: list[Expression]) -> bool:
    if line.jumps or not isinstance(line.left, Name):
        return True
    solved = map(model.title, (*model.states, *model.leads, *model.algebraic))
    defined = tree.names(*(copy.left for copy in unrolled([replace(line, right=tree.ZERO)])))
    return not {*solved, *tree.names(*roots)}.isdisjoint(defined)


def _prior(parameter: Parameter, declared: Any) -> str:
    # No plain word says "negative", so a term limited to that side keeps its declaration.
    if parameter.is_questionable and parameter.upper > 0:
        return "positive" if parameter.lower == 0 else "free"
    return str(declared["prior"] if isinstance(declared, Mapping) else declared)


def _start(parameter: Parameter, value: float) -> float:
    short = float(f"{value:.8g}")
    return short if parameter.lower < short < parameter.upper else value


def _place_data(
    document: dict[str, Any], fitted: FittedModel, used: Collection[str], path: Path
) -> dict[Path, str]:
    files = {}
    sections = fitted.setup.specification.data
    has_frames = any(
        s.input_file is not None and not isinstance(s.input_file, Path) for s in sections
    )
    if has_frames or any(
        "file" not in part or None in part.get("rows", ()) for part in document["data"]
    ):
        table = path.with_name(f"{path.stem}.data.csv").absolute()
        files[table], written = as_csv(fitted.setup, document["inputs"])
        document["data"] = [{"file": table} | section for section in written]
    for section in document["data"]:
        paths = {key: _relative(Path(section.pop(key)), path) for key in FILES if key in section}
        constants = {k: v for k, v in section.pop("constants", {}).items() if k in used}
        rest = section | ({"constants": constants} if constants else {})
        section.clear()
        section.update(paths | rest)
    return files
