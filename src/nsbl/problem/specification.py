"""A problem's sections, checked, and the model built from them. No data is read here."""

import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from nsbl.data.holds import DERIVATIVES
from nsbl.data.record import Record
from nsbl.data.settings import FILES, DataSettings, InputSettings
from nsbl.equations.build import Driving, Imported, Sections, build_model
from nsbl.equations.channels import SHAPES, Observed
from nsbl.equations.language.printing import to_text
from nsbl.equations.laws import Law
from nsbl.equations.model import Model
from nsbl.errors import InputError, listing, suggest
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.sensors.registry import SENSORS
from nsbl.problem import schema
from nsbl.problem.paths import resolved
from nsbl.problem.schema import ChannelSettings, FitSettings, ModelSettings, as_table, checked
from nsbl.problem.tables import read_tables


class Specification:
    """An imported problem brings its own `runs`, in place of files to read."""

    def __init__(
        self,
        document: Mapping[str, Any],
        folder: Path,
        text: str | None = None,
        imported: Imported | None = None,
        runs: Sequence[Record] = (),
        repeats_terms: bool = False,
        laws: Sequence[Law] = (),
    ) -> None:
        self.laws = tuple(laws)
        self.imported, self.runs, self.repeats_terms = imported, list(runs), repeats_terms
        schema.check_keys(document, schema.SECTIONS, "the problem file")
        self.document, self.folder, self.text = dict(document), folder, text
        tables = {
            name: as_table(document.get(name, {}), f"[{name}]")
            for name in ("observe", "inputs", "initial", "parameters", "derived")
        }
        if not tables["observe"]:
            remedy = 'Say what a column measures, as in pitch = "theta".'
            raise InputError("[observe]", "nothing is observed", remedy)
        self.fit = checked(FitSettings, document.get("fit", {}), "[fit]")
        self.inputs = {
            name: checked(InputSettings, _long_form(value, "column"), f"[inputs] {name}")
            for name, value in tables["inputs"].items()
        }
        self.data = _data_sections(document.get("data", {}), folder)
        observed = [_observed(column, value) for column, value in tables["observe"].items()]
        for state, value in tables["initial"].items():
            if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
                remedy = 'Give a number, a parameter\'s name or "normal(mean, sd)".'
                raise InputError(f"[initial] {state}", f"{value!r} is not allowed", remedy)
        written = checked(ModelSettings, document.get("model", {"equations": ""}), "[model]")
        self.tables = read_tables(document.get("tables", {}), folder)
        if self.tables:  # so that a stored result needs no file
            self.document["tables"] = {name: asdict(t) for name, t in self.tables.items()}
        driving = {
            name: Driving(source.delay, DERIVATIVES[source.hold], source.hold == "impulse")
            for name, source in self.inputs.items()
        }
        self._sections = Sections(
            written.equations,
            written.algebraic,
            self.tables,
            observed,
            tables["parameters"],
            tables["initial"],
            driving,
            self._constants(),
            {name: str(text) for name, text in tables["derived"].items()},
            any(section.format for section in self.data),
        )
        try:
            self.model = build_model(self._sections, imported, repeats_terms, laws)
            self.dynamics = Dynamics(self.model)
        except ArithmeticError as error:
            fault = f"with the terms multiplied out, {error}"
            raise InputError("[model] equations", fault, "Check the numbers.") from None

    def probed(self) -> Model:
        """The model with a further constant in each copy of each law."""
        return build_model(self._sections, self.imported, self.repeats_terms, self.laws, True)

    def require_laws(self, action: str) -> None:
        for site in self.model.sites:
            fault = f"{to_text(site.call)} has no value until it is fitted"
            raise InputError(action, fault, "Write the law out, or use result.to_problem_file.")

    def with_sections(self, sections: Mapping[str, Any]) -> "Specification":
        return self._changed(self.document | dict(sections), self.laws)

    def with_laws(self, laws: Sequence[Law]) -> "Specification":
        return self._changed(self.document, laws)

    def _changed(self, document: Mapping[str, Any], laws: Sequence[Law]) -> "Specification":
        rest = (self.imported, self.runs, self.repeats_terms, laws)
        return Specification(document, self.folder, self.text, *rest)

    def _constants(self) -> list[str]:
        names = list(dict.fromkeys(name for section in self.data for name in section.constants))
        for number, section in enumerate(self.data, start=1):
            for name in set(names) - set(section.constants):
                fault = f"the constant {name} is given for other records, but not for this one"
                raise InputError(f"[[data]] number {number}", fault, "Add it to its constants.")
        return names


def _observed(column: str, value: Any) -> Observed:
    place = f"[observe] {column}"
    channel = checked(ChannelSettings, _long_form(value, "value"), place)
    if (name := channel.distribution) not in SENSORS:
        remedy = f"{suggest(name, SENSORS)}Give one of {listing(SENSORS)}."
        raise InputError(f"{place} distribution", f'there is no distribution "{name}"', remedy)
    shapes = {"freedom": channel.freedom, "dispersion": channel.dispersion}
    for owner, (key, _) in SHAPES.items():
        if shapes[key] is not None and owner != name:
            fault = f"the {name} distribution has no {key}"
            raise InputError(place, fault, f'Add distribution = "{owner}".')
    return Observed(
        column,
        channel.value,
        channel.noise,
        channel.scale == "log",
        shapes[SHAPES[name][0]] if name in SHAPES else None,
        channel.limits,
        channel.period,
        name,
        channel.total,
    )


def _long_form(value: Any, key: str) -> Any:
    return value if isinstance(value, Mapping) else {key: value}


def _data_sections(data: Any, folder: Path) -> list[DataSettings]:
    entries = data if isinstance(data, list) else [data]
    if not entries:
        raise InputError("[data]", "the list of records is empty", "Give at least one.")
    sections = []
    for number, entry in enumerate(entries, start=1):
        place = f"[[data]] number {number}" if len(entries) > 1 else "[data]"
        section = checked(DataSettings, entry, place)
        paths = {
            key: resolved(folder, value, f"{place} {key}")
            for key in FILES
            if isinstance(value := getattr(section, key), str | os.PathLike)
        }
        section = section.model_copy(update=paths)
        sections.append(section)
    return sections
