"""An SBML model as rates, rules and starting values."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nsbl import limits
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression, Name, Number
from nsbl.errors import InputError
from nsbl.problem.petab.mathematics import CLOCK, from_mathml
from nsbl.problem.petab.tables import IDENTIFIER

_HARMLESS_PACKAGES = ("layout", "render", "l3v2extendedmath")


@dataclass(frozen=True)
class Network:
    """A species stands for its concentration, or for its amount if it has only substance units."""

    rates: dict[str, Expression]  # of each state
    rules: dict[str, Expression]  # of what follows from others at every moment, reactions too
    starts: dict[str, Expression | None]  # of the states, and of what stays as it starts


def read_network(path: Path) -> Network:
    document = _document(path)  # which owns the model
    model, place = document.getModel(), path.name
    _refuse_unsupported(document, place)
    functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}

    def meaning(element: Any, what: str, local: Any = ()) -> Expression:
        return from_mathml(element.getMath(), functions, f"{place}, {what}", dict(local))

    starts = {c.getId(): _given(c.getSize(), c.isSetSize()) for c in model.getListOfCompartments()}
    starts |= {p.getId(): _given(p.getValue(), p.isSetValue()) for p in model.getListOfParameters()}
    species = {one.getId(): one for one in model.getListOfSpecies()}
    starts |= {name: _start_of(one) for name, one in species.items()}
    rules, rates = dict[str, Expression](), dict[str, Expression]()
    flows = {name: list[Expression]() for name in species}
    for reaction in model.getListOfReactions():
        name, law = reaction.getId(), reaction.getKineticLaw()
        if law is None:
            raise InputError(f"{place}, reaction {name}", "it has no kinetic law", "Give it one.")
        own = [*law.getListOfParameters(), *law.getListOfLocalParameters()]
        for local in (local for local in own if not local.isSetValue()):
            raise InputError(
                f"{place}, reaction {name}", f"{local.getId()} has no value", "Give it."
            )
        rules[name] = meaning(
            law, f"reaction {name}", ((p.getId(), Number(p.getValue())) for p in own)
        )
        for side, parts in (
            (-1.0, reaction.getListOfReactants()),
            (1.0, reaction.getListOfProducts()),
        ):
            for part in parts:
                count = _given(part.getStoichiometry(), True)
                if part.isSetStoichiometryMath():
                    count = meaning(part.getStoichiometryMath(), f"reaction {name}")
                elif part.isSetId() and model.getLevel() > 2:
                    starts[part.getId()], count = count, Name(part.getId())
                if count is None or part.getSpecies() not in flows:
                    fault = f"{part.getSpecies()} is no species, or has no stoichiometry"
                    raise InputError(f"{place}, reaction {name}", fault, "Correct it.")
                flows[part.getSpecies()].append(tree.multiply(Number(side), count, Name(name)))
    for rule in model.getListOfRules():
        name = rule.getVariable()
        (rates if rule.isRate() else rules)[name] = meaning(rule, f"the rule for {name}")
    for assignment in model.getListOfInitialAssignments():
        name = assignment.getSymbol()
        starts[name] = meaning(assignment, f"the initial assignment to {name}")
    moving = _moving(rules, {CLOCK, *rates, *(name for name in species if name not in rules)})
    for name, one in species.items():
        if one.getCompartment() in moving and not (
            one.getHasOnlySubstanceUnits() or name in {*rules, *rates}
        ):
            fault = "a concentration is not supported in a compartment whose size changes"
            raise InputError(f"{place}, species {name}", fault, "Give it only substance units.")
    flowing = {
        name: _rate_of(one, flows[name], model)
        for name, one in species.items()
        if name not in rules
    }
    for name in (name for name in (*starts, *rules, *rates) if not re.fullmatch(IDENTIFIER, name)):
        raise InputError(place, f'"{name[:60]}" cannot be an id', "Use letters, digits and _.")
    return Network(flowing | rates, rules, {n: x for n, x in starts.items() if n not in rules})


def _document(path: Path) -> Any:
    import libsbml

    content = path.read_bytes()
    declared = re.match(rb"<\?xml[^>]*encoding=.([\w-]+)", content)
    encoding = declared[1].decode() if declared else "utf-8-sig"
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else encoding)
    except (UnicodeDecodeError, LookupError):
        raise InputError(path.name, "its encoding cannot be read", "Save it as UTF-8.") from None
    if "<!DOCTYPE" in text or "<!ENTITY" in text:  # which alone could name something to fetch
        fault = "a DOCTYPE is not supported, and SBML needs none"
        raise InputError(path.name, fault, "Remove it, and write any entities out.")
    depth = 0
    for tag in re.finditer(r"</?apply\b", text):  # libSBML's parser recurses, and would crash
        if (depth := depth + (-1 if "/" in tag[0] else 1)) > 10 * limits.NESTING:
            raise InputError(path.name, "its mathematics is nested too deeply", "Flatten it.")
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"^<\?xml[^>]*>", "", text)
    document = libsbml.readSBMLFromString(text)
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR:
            fault = f"this is not valid SBML: {error.getShortMessage()}"
            raise InputError(
                f"{path.name}, line {error.getLine()}", fault, "Export the model again."
            )
    if document.getModel() is None:
        raise InputError(path.name, "it holds no model", "Export the model again.")
    return document


def _refuse_unsupported(document: Any, place: str) -> None:
    model = document.getModel()
    packages = (
        document.getPlugin(index).getPackageName() for index in range(document.getNumPlugins())
    )
    found = [
        *(f"the event {event.getId()}" for event in model.getListOfEvents()),
        *("an algebraic rule" for rule in model.getListOfRules() if rule.isAlgebraic()),
        *("a constraint" for _ in model.getListOfConstraints()),
        *(f"the fast reaction {r.getId()}" for r in model.getListOfReactions() if r.getFast()),
        *(f"the package {name}" for name in packages if name not in _HARMLESS_PACKAGES),
    ]
    if found:
        remedy = "Do without it. What happens at a known time can be written with piecewise."
        raise InputError(place, f"{found[0].strip()} is not supported", remedy)


def _given(value: float, is_set: bool) -> Expression | None:
    return Number(value) if is_set and math.isfinite(value) else None


def _start_of(species: Any) -> Expression | None:
    size, is_amount = Name(species.getCompartment()), species.getHasOnlySubstanceUnits()
    if amount := _given(species.getInitialAmount(), species.isSetInitialAmount()):
        return amount if is_amount else tree.multiply(amount, tree.reciprocal(size))
    level = _given(species.getInitialConcentration(), species.isSetInitialConcentration())
    return tree.multiply(level, size) if level and is_amount else level


def _rate_of(species: Any, flows: list[Expression], model: Any) -> Expression:
    if species.getBoundaryCondition() or species.getConstant():
        return tree.ZERO
    factor = species.getConversionFactor() or model.getConversionFactor()
    rate = tree.multiply(Name(factor) if factor else tree.ONE, tree.add(*flows))
    if species.getHasOnlySubstanceUnits():
        return rate
    return tree.multiply(rate, tree.reciprocal(Name(species.getCompartment())))


def _moving(rules: dict[str, Expression], moving: set[str]) -> set[str]:
    uses = {name: set(tree.names(rule)) for name, rule in rules.items()}
    while more := {name for name, used in uses.items() if used & moving} - moving:
        moving = moving | more
    return moving
