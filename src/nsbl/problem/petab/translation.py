"""A PEtab problem as the equations, the parameters and the records of an ordinary one."""

import importlib.util
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nsbl.equations.build import Imported
from nsbl.equations.helpers import definitions
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression, Name, Number
from nsbl.equations.language.lines import Line
from nsbl.equations.language.printing import to_text
from nsbl.equations.model import TIME
from nsbl.equations.populations import is_population
from nsbl.errors import InputError, suggest
from nsbl.problem.petab import priors
from nsbl.problem.petab.experiments import Experiments
from nsbl.problem.petab.files import Files, read_index, version_one
from nsbl.problem.petab.mathematics import CLOCK, chosen, from_formula
from nsbl.problem.petab.sbml import read_network
from nsbl.problem.petab.tables import IDENTIFIER, Row, Value
from nsbl.problem.petab.version_two import version_two
from nsbl.problem.specification import Specification

_RESERVED = (TIME, "pi")


def translated(
    path: Path, index: str, sections: Mapping[str, Any], text: str, inherited: Mapping[str, Any]
) -> Specification:
    """`index` is the YAML file's text, and `sections` has any [parameters] and [fit].

    `inherited` is the [parameters] of a fit to other tables, and applies wherever it can.
    """
    if not all(map(importlib.util.find_spec, ("petab", "libsbml"))):
        remedy = 'Install them: pip install "pynsbl[petab]".'
        raise InputError(str(path), "reading PEtab needs the packages petab and libSBML", remedy)
    version, listing = read_index(path, index)
    files = version_one(listing) if version == 1 else version_two(listing)
    try:
        return _Translator(files, sections, inherited).specification(path, text)
    except ArithmeticError as error:
        fault = f"with the known values put in, {error}"
        raise InputError(str(path), fault, "Check the values that are zero.") from None


class _Translator:
    def __init__(
        self, files: Files, sections: Mapping[str, Any], inherited: Mapping[str, Any]
    ) -> None:
        self.files, self.sections, self.network = files, sections, read_network(files.model)
        self.rules, self.starts = dict(self.network.rules), dict(self.network.starts)
        self.parameters = {name: priors.declaration(row) for name, row in files.parameters.items()}
        self.taken = {*_RESERVED, *self.rules, *self.starts, *self.parameters}
        self.experiments = Experiments(files, self._fresh_name)
        self.resets: dict[str, Expression] = {}
        columns = (column for row in files.conditions for column in row.cells)
        self.conditioned = [
            c for c in dict.fromkeys(columns) if c not in ("conditionId", "conditionName")
        ]
        for name, row in files.parameters.items():
            if name in (*self.rules, *self.network.rates, *self.conditioned):
                fault = f"{name} is already set by the model or the conditions"
                raise InputError(row.place, fault, "Remove it from one of them.")
        measurements = (row for _, rows in files.experiments.values() for row in rows)
        rows = (*files.conditions, *files.observables.values(), *measurements)
        cells = {cell for row in rows for cell in row.cells.values()}
        mentioned = {*self.starts, *re.findall(IDENTIFIER, " ".join(cells))}
        for name in (name for name in files.parameters if name not in mentioned):
            remedy = f"{suggest(name, self.starts)}Correct it, or remove the row."
            raise InputError(files.parameters[name].place, f"{name} is used nowhere", remedy)
        settable = {*self.parameters, *self.starts} - set(self.conditioned)
        self._override({name: value for name, value in inherited.items() if name in settable})
        self._override(sections.get("parameters", {}))
        self.observe = self._observations()
        self._apply_conditions()
        self._settle_constants()
        is_timed = CLOCK in self.network.reached(*filter(None, self.network.starts.values()))
        for first, *_ in self.experiments.runs.values():
            if first.time and (is_timed or self.network.at_start):
                fault = "a model whose start depends on the time can only begin at 0"
                raise InputError(first.condition.place, fault, "Begin the experiment at 0.")

    def _fresh_name(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def _override(self, overrides: Mapping[str, Any]) -> None:
        constants = set(self.starts) - {*self.network.rates, *self.conditioned}
        for name, value in overrides.items():
            place = f"[parameters] {name}"
            if name not in (known := [*self.parameters, *sorted(constants)]):
                remedy = f"{suggest(name, known)}Give a parameterId, or a constant of the model."
                raise InputError(place, f'the PEtab problem has no parameter "{name}"', remedy)
            if is_population(value):
                remedy = "Give each condition its own parameter in the table of conditions."
                raise InputError(place, "a PEtab problem cannot have a population", remedy)
            row = self.files.parameters.get(name)
            if value == "questionable" and row and row.number("lowerBound", -1.0) >= 0:
                value = "questionable(min=0)"  # a rate keeps its sign
            self.parameters[name] = value

    def _observations(self) -> dict[str, dict[str, Any]]:
        observe = {}
        for name, row in self.files.observables.items():
            rows = [m.readings[name] for m in self.experiments.moments if name in m.readings]
            if not rows:
                continue
            value, noise = (
                from_formula(row[f"{k}Formula"], row.place) for k in ("observable", "noise")
            )
            filled = self._placeholders(name, "observable", value, noise)
            filled |= self._placeholders(name, "noise", noise)
            value = tree.substitute(value, filled)
            noise = tree.substitute(noise, filled | ({} if name in self.taken else {name: value}))
            scale = row.choice("observableTransformation", ("lin", "log", "log10"), "lin")
            for bad in (r for r in rows if scale != "lin" and r.number("measurement") <= 0):
                fault = f"{name} is compared in logarithms, but this is not above zero"
                raise InputError(bad.place, fault, "Remove the row, or use the transformation lin.")
            self._check_defined(row.place, value, noise)
            observe[name] = {
                "value": value,
                "noise": tree.multiply(Number(math.log(10) if scale == "log10" else 1.0), noise),
                "scale": "linear" if scale == "lin" else "log",
                "distribution": row.choice("noiseDistribution", ("normal", "laplace"), "normal"),
            }
        return observe

    def _placeholders(self, name: str, kind: str, *formulas: Expression) -> dict[str, Expression]:
        matches = (
            re.fullmatch(rf"{kind}Parameter([0-9]{{1,3}})_{name}", n) for n in tree.names(*formulas)
        )
        count = max((int(match[1]) for match in matches if match), default=0)
        for row in (m.readings[name] for m in self.experiments.moments if name in m.readings):
            self._check_values(row, f"{kind}Parameters")
        filled = {}
        for number, choices in enumerate(
            self.experiments.overrides(name, f"{kind}Parameters", count), 1
        ):
            placeholder = f"{kind}Parameter{number}_{name}"
            filled[placeholder] = self.experiments.selected(placeholder, choices)
        return filled

    def _check_values(self, row: Row, column: str) -> list[Value]:
        for value in (values := row.values(column)):
            if isinstance(value, str):
                self._check_defined(row.place, Name(value))
            elif not math.isfinite(value):
                raise InputError(row.place, f"{column} is not finite", "Give a number.")
        return values

    def _check_defined(self, place: str, *expressions: Expression) -> None:
        for name in tree.names(*expressions):
            known = (
                self.rules,
                self.starts,
                self.parameters,
                self.experiments.signals,
                self.conditioned,
            )
            if name != CLOCK and not any(name in names for names in known):
                remedy = f"{suggest(name, self.taken)}Add it to the model or the parameters."
                raise InputError(place, f'"{name}" is not defined', remedy)

    def _apply_conditions(self) -> None:
        moments, experiments = self.experiments.moments, self.experiments
        formulas = [entry[key] for entry in self.observe.values() for key in ("value", "noise")]
        for name in self.conditioned:
            place = moments[0].condition.place
            if name in self.rules or name not in (*self.starts, *tree.names(*formulas)):
                fault = f'the column "{name[:60]}" is nothing that a condition can set'
                remedy = "Name a parameter, a species or a compartment that no rule assigns."
                raise InputError(place, fault, suggest(name, self.starts) + remedy)
            if self.files.version > 1 and self._set_in_periods(name):
                continue
            given = [self._targets(moment.condition, name) for moment in moments]
            default = self.starts.get(name)
            for moment, values in zip(moments, given, strict=True):
                if len(values) > 1 or not (values or default):
                    raise InputError(moment.condition.place, f"{name} needs one value", "Give it.")
            otherwise = default.value if isinstance(default, Number) else default or 0.0
            choices = [values[0] if values else otherwise for values in given]
            is_plain = (
                all(isinstance(choice, float) for choice in choices) and len(set(choices)) > 1
            )
            if is_plain and name not in (
                *self.network.rates,
                *_RESERVED,
            ):  # an input like any other
                experiments.signals[name] = np.array(choices)
                self.starts.pop(name, None)
                continue
            self.starts[name] = value = experiments.selected(name, choices)
            if name in self.network.rates:
                self._reset(name, value)

    def _targets(self, row: Row, name: str) -> Sequence[Value | Expression]:
        if self.files.version == 1 or not row[name]:
            return self._check_values(row, name)
        self._check_defined(row.place, value := from_formula(row[name], row.place))
        return [value.value if isinstance(value, Number) else value]

    def _reset(self, name: str, value: Expression) -> None:
        flags = [bool(moment.sets and moment.sets[name]) for moment in self.experiments.moments]
        if (is_set := self.experiments.signal(f"{name}_is_set", flags)) != tree.ZERO:
            self.resets[name] = chosen(is_set, value, Name(name))

    def _set_in_periods(self, name: str) -> bool:
        """Whether this is a state, which version 2 sets from the values just before a period."""
        experiments, network = self.experiments, self.network
        firsts = [run[0].condition for run in experiments.runs.values() for _ in run]
        later = [moment.sets or Row("", {}) for moment in experiments.moments]
        is_state, start = name in network.rates, self.starts.get(name) or tree.ZERO
        constants = (x for n, x in network.starts.items() if x and n not in network.rates)
        for row in (row for row in (*firsts, *later) if row[name]):
            used = network.reached(from_formula(row[name], row.place))
            changing = (
                {*self.conditioned} - {*network.rates}
                if is_state
                else {*self.conditioned, *network.rates, CLOCK}
            )
            for other in used & changing:
                fault = f"setting {name} from {other}, which changes, is not supported"
                raise InputError(row.place, fault, "Give the value in numbers and parameters.")
        if not is_state and name in {*network.sizes, *network.reached(*constants)}:
            for row in (row for row in later if row[name]):
                fault = f"{name} cannot change later, as a size or an initial value rests on it"
                raise InputError(row.place, fault, "Change it by an event in the SBML model.")
        if is_state:
            begun = [next(iter(self._targets(row, name)), start) for row in firsts]
            self.starts[name] = tree.substitute(experiments.selected(name, begun), {name: start})
            set_to = [next(iter(self._targets(row, name)), 0.0) for row in later]
            self._reset(name, experiments.selected(f"{name}_set", set_to))
        return is_state

    def _settle_constants(self) -> None:
        """Each start is written in terms of the parameters and the conditions alone."""
        place, starts = (
            self.files.model.name,
            {n: x for n, x in self.starts.items() if n not in self.parameters},
        )
        used = tree.names(
            *self.network.moving_parts,
            *filter(None, starts.values()),
            *(e[k] for e in self.observe.values() for k in ("value", "noise")),
        )
        self.guesses = {name: starts.pop(name) or tree.ZERO for name in self.network.constraints}
        for name in (
            n for n, x in starts.items() if x is None and n in (*used, *self.network.rates)
        ):
            raise InputError(place, f"{name} has no value", "Give it one there, or in a table.")
        self._check_defined(place, *map(Name, used))
        for name in (name for name in self.sections.get("parameters", {}) if name not in used):
            raise InputError(f"[parameters] {name}", f'"{name}" is never used', "Remove it.")
        at_zero = {
            name: x
            for name, x in (self.rules | starts).items()
            if x
            and not (isinstance(x, Number) and name in starts and name not in self.network.rates)
        }
        lines = {
            name: Line(Name(name), tree.substitute(x, {CLOCK: tree.ZERO}), f"{place}, {name}")
            for name, x in at_zero.items()
        }
        eager = [part for truth, event in self.network.at_start for part in (truth, *event.parts)]
        needed = {*starts, *tree.names(*eager, *self.guesses.values())} & set(lines)
        while (
            more := set(tree.names(*(lines[name].right for name in needed))) & set(lines) - needed
        ):
            needed |= more
        meanings = definitions({name: line for name, line in lines.items() if name in needed}, {})
        self.initial = {name: meanings[name] for name in self.network.rates}
        self.guesses = {name: tree.substitute(x, meanings) for name, x in self.guesses.items()}
        self._fire_at_the_start({**meanings, CLOCK: tree.ZERO}, starts)
        for name, start in starts.items():
            if isinstance(start, Number) and name not in self.initial:
                self.parameters[name] = start.value
            elif start and name not in self.initial:
                self.rules[name] = meanings[name]

    def _fire_at_the_start(
        self, at_zero: Mapping[str, Expression], starts: Mapping[str, Expression | None]
    ) -> None:
        """An event whose condition counts as false before the start changes the starts."""
        network, known = self.network, {n: x for n, x in starts.items() if isinstance(x, Number)}
        for condition, event in network.at_start:
            truth = tree.substitute(tree.substitute(condition, at_zero), known)
            if truth == tree.ZERO:
                continue
            jumps = {to_text(state): value for state, value in event.jumps}
            watched = network.reached(
                *network.delayed, *(e.left for e in network.events if e.place != event.place)
            )
            if not watched.isdisjoint(jumps):
                fault = "an event at the start is not supported if a delay or another event sees it"
                raise InputError(event.place, fault, "Put its effect into the initial values.")
            for state, value in jumps.items():
                value = tree.substitute(value, at_zero)
                self.initial[state] = chosen(truth, value, self.initial[state])

    def specification(self, path: Path, text: str) -> Specification:
        renamed: dict[str, Expression] = {name: Name(self._fresh_name(name)) for name in _RESERVED}
        for name in (
            n for n in _RESERVED if not isinstance(self.parameters.get(n, 0.0), float | int)
        ):
            raise InputError(
                self.files.model.name,
                f'an estimated parameter cannot be named "{name}"',
                "Rename it.",
            )
        renamed[CLOCK] = Name(TIME)

        def written(expression: Expression) -> str:
            return to_text(tree.substitute(expression, renamed))

        lines = [f"{written(Name(name))} = {written(rule)}" for name, rule in self.rules.items()]
        lines += [
            f"{written(Name(name))}' = {written(x)}" for name, x in self.network.rates.items()
        ]
        lines += [f"0 = {written(x)}" for x in self.network.constraints.values()]
        lines += [event.substituted(renamed).text() for event in self.network.events]
        experiments = self.experiments
        settling = experiments.signal(
            "settling", [moment.settles for moment in experiments.moments]
        )
        if settling != tree.ZERO and self.network.delayed:
            fault = "a steady state is not supported for a model with delay"
            raise InputError(self.files.model.name, fault, "Measure at a late time instead.")
        algebraic = [written(Name(name)) for name in self.guesses]
        document = {
            "model": {"equations": "\n".join(lines)}
            | ({"algebraic": algebraic} if algebraic else {}),
            "observe": {
                name: entry | {key: written(entry[key]) for key in ("value", "noise")}
                for name, entry in self.observe.items()
            },
            "inputs": {name: {"column": name, "hold": "zero"} for name in experiments.signals},
            "initial": {
                written(Name(name)): written(x) for name, x in (self.initial | self.guesses).items()
            },
            "parameters": {written(Name(name)): value for name, value in self.parameters.items()},
            "derived": self.sections.get("derived", {}),
            "fit": self.sections.get("fit", {}),
        }
        ranges = {name: priors.log_range(row) for name, row in self.files.parameters.items()}
        imported = Imported(
            {written(Name(name)): written(value) for name, value in self.resets.items()},
            settling.text if isinstance(settling, Name) else "",
            {name: ends for name, ends in ranges.items() if ends},
            str(path.absolute()),
        )
        runs = experiments.records(list(self.observe), list(experiments.signals.values()))
        return Specification(document, path.parent, text, imported, runs)
