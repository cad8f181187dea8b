"""Reading an SBML model into a network."""

import math
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nsbl.equations.helpers import definitions
from nsbl.equations.language import algebra
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import ZERO, Expression, Name, Number
from nsbl.equations.language.lines import Line
from nsbl.errors import InputError
from nsbl.problem.petab.mathematics import CLOCK, RATE, as_gap, as_truth, from_mathml
from nsbl.problem.petab.network import Network
from nsbl.problem.petab.past import put_in_the_past
from nsbl.problem.petab.sbml_file import read_document
from nsbl.problem.petab.tables import IDENTIFIER


def read_network(path: Path) -> Network:
    document = read_document(path)  # which owns the model
    reader = _Reader(document.getModel(), path.name)
    reader.read_reactions()
    reader.read_rules()
    reader.read_events()
    reader.solve_algebraic_rules()
    reader.balance_species()
    reader.put_in_rates()
    network = reader.network
    for name in (*network.starts, *network.rules, *network.rates):
        if not re.fullmatch(IDENTIFIER, name):
            fault = f'"{name[:60]}" cannot be an id'
            raise InputError(path.name, fault, "Use letters, digits and _.")
    network.starts = {n: x for n, x in network.starts.items() if n not in network.rules}
    put_in_the_past(network, path.name)
    return network


class _Reader:
    def __init__(self, model: Any, place: str) -> None:
        self.model, self.place, self.network = model, place, Network()
        self.functions = {one.getId(): one for one in model.getListOfFunctionDefinitions()}
        self.species = {one.getId(): one for one in model.getListOfSpecies()}
        self.flows = {name: list[Expression]() for name in self.species}
        self.algebraic: list[Expression] = []
        sized, valued = model.getListOfCompartments(), model.getListOfParameters()
        self.points = {c.getId() for c in sized if c.getSpatialDimensionsAsDouble() == 0}
        self.variable = {
            x.getId() for x in (*sized, *valued, *self.species.values()) if not x.getConstant()
        }
        starts, self.network.sizes = self.network.starts, [c.getId() for c in sized]
        starts |= {c.getId(): _given(c.getSize(), c.isSetSize()) for c in sized}
        # A point has no size, and amounts in it are as they stand.
        starts |= {name: starts[name] or tree.ONE for name in self.points}
        starts |= {p.getId(): _given(p.getValue(), p.isSetValue()) for p in valued}
        starts |= {name: self._start_of(one) for name, one in self.species.items()}

    def meaning(self, element: Any, what: str, local: Any = ()) -> Expression:
        return from_mathml(element.getMath(), self.functions, f"{self.place}, {what}", dict(local))

    def size_of(self, species: Any) -> Expression:
        """Its amount, over what its name stands for."""
        is_amount = species.getHasOnlySubstanceUnits() or species.getCompartment() in self.points
        return tree.ONE if is_amount else Name(species.getCompartment())

    def _start_of(self, species: Any) -> Expression | None:
        size = self.size_of(species)
        if amount := _given(species.getInitialAmount(), species.isSetInitialAmount()):
            return tree.multiply(amount, tree.reciprocal(size))
        level = _given(species.getInitialConcentration(), species.isSetInitialConcentration())
        is_amount = level and size == tree.ONE
        return (
            tree.multiply(level, Name(species.getCompartment())) if level and is_amount else level
        )

    def read_reactions(self) -> None:
        for reaction in self.model.getListOfReactions():
            name, law = reaction.getId(), reaction.getKineticLaw()
            what, place = f"reaction {name}", f"{self.place}, reaction {name}"
            if law is None:
                raise InputError(place, "it has no kinetic law", "Give it one.")
            own = [*law.getListOfParameters(), *law.getListOfLocalParameters()]
            for local in (local for local in own if not local.isSetValue()):
                raise InputError(place, f"{local.getId()} has no value", "Give it one.")
            values = ((p.getId(), Number(p.getValue())) for p in own)
            self.network.rules[name] = self.meaning(law, what, values)
            sides = {-1.0: reaction.getListOfReactants(), 1.0: reaction.getListOfProducts()}
            for side, part in ((side, part) for side, parts in sides.items() for part in parts):
                count = _given(part.getStoichiometry(), True)
                if part.isSetStoichiometryMath():
                    count = self.meaning(part.getStoichiometryMath(), what)
                elif part.isSetId() and self.model.getLevel() > 2:
                    self.network.starts[part.getId()], count = count, Name(part.getId())
                    self.variable |= set() if part.getConstant() else {part.getId()}
                if count is None or part.getSpecies() not in self.flows:
                    fault = f"{part.getSpecies()} is no species, or has no stoichiometry"
                    raise InputError(place, fault, "Correct it.")
                if not self.species[part.getSpecies()].getBoundaryCondition():
                    flow = tree.multiply(Number(side), count, Name(name))
                    self.flows[part.getSpecies()].append(flow)

    def read_rules(self) -> None:
        """And the initial assignments. One with no mathematics says nothing."""
        network = self.network
        for rule in (rule for rule in self.model.getListOfRules() if rule.isSetMath()):
            if rule.isAlgebraic():
                self.algebraic.append(self.meaning(rule, "an algebraic rule"))
            else:
                value = self.meaning(rule, f"the rule for {rule.getVariable()}")
                (network.rates if rule.isRate() else network.rules)[rule.getVariable()] = value
        for one in (one for one in self.model.getListOfInitialAssignments() if one.isSetMath()):
            name = one.getSymbol()
            network.starts[name] = self.meaning(one, f"the initial assignment to {name}")

    def read_events(self) -> None:
        for number, event in enumerate(self.model.getListOfEvents(), start=1):
            what, trigger = f"the event {event.getId() or number}", event.getTrigger()
            own = (one for one in event.getListOfEventAssignments() if one.isSetMath())
            jumps = tuple((Name(one.getVariable()), self.meaning(one, what)) for one in own)
            if jumps and trigger and trigger.isSetMath():
                truth, place = as_truth(self.meaning(trigger, what)), f"{self.place}, {what}"
                gap, is_strict = as_gap(truth, place)
                line = Line(gap, ZERO, place, relation=">" if is_strict else ">=", jumps=jumps)
                self.network.events.append(line)
                self.network.at_start += [(truth, line)] * (not trigger.getInitialValue())
                for name in (state.text for state, _ in jumps if state.text not in self.species):
                    self.network.rates.setdefault(name, ZERO)

    def solve_algebraic_rules(self) -> None:
        """Match each with what nothing else fixes. If it can be solved for that, it is a rule."""
        from scipy.optimize import linear_sum_assignment

        network, jumping = self.network, self._jumping()
        fixed = {*network.rules, *network.rates, *jumping, *filter(self.flows.get, self.flows)}
        free = sorted(self.variable - fixed)
        holds = [[name in tree.names(rule) for name in free] for rule in self.algebraic]
        holding = np.reshape(holds, (len(holds), len(free))).astype(bool)
        pairs = [
            (i, j) for i, j in zip(*linear_sum_assignment(~holding), strict=True) if holding[i, j]
        ]
        if len(pairs) < len(self.algebraic):
            fault = "an algebraic rule has no variable of its own to fix"
            raise InputError(self.place, fault, "Remove it, or the rule or reaction that competes.")
        pending = network.constraints = {free[j]: self.algebraic[i] for i, j in pairs}
        for name in list(pending) * len(pending):
            value = _solved(pending[name], name) if name in pending else None
            if value and network.reached(value).isdisjoint(pending):
                network.rules[name] = value
                del pending[name]

    def _jumping(self) -> set[str]:
        return set(tree.names(*(state for e in self.network.events for state, _ in e.jumps)))

    def balance_species(self) -> None:
        """Give each species its rate. If its compartment changes size, the state is its amount."""
        network, amounts = self.network, dict[str, str]()
        moving = {CLOCK, *network.rates, *network.constraints, *self.species}
        moving -= set(network.rules)
        ruled = [name for name in self.species if name in network.rates]
        for name, one in self.species.items():
            if name in (*network.rules, *network.rates, *network.constraints):
                continue
            size, factor = (
                self.size_of(one),
                one.getConversionFactor() or self.model.getConversionFactor(),
            )
            flows = [] if one.getConstant() else self.flows[name]
            rate = tree.multiply(Name(factor) if factor else tree.ONE, tree.add(*flows))
            if moving.isdisjoint(network.reached(size)):
                network.rates[name] = tree.multiply(rate, tree.reciprocal(size))
                continue
            amount = f"{name}_amount"
            while amount in (*network.starts, *network.rules):
                amount += "_"
            start, amounts[name] = network.starts[name], amount
            network.rates[amount] = rate
            network.starts[amount] = start and _cancelled(tree.multiply(start, size))
            network.rules[name] = tree.multiply(Name(amount), tree.reciprocal(size))
        changed = {event: self._in_amounts(event, amounts, ruled) for event in network.events}
        network.events = list(changed.values())
        network.at_start = [(truth, changed[event]) for truth, event in network.at_start]

    def _in_amounts(self, event: Line, amounts: Mapping[str, str], ruled: Collection[str]) -> Line:
        """The event on the states. A change of size leaves every amount as it is."""
        jumps, rules = {tree.names(x)[0]: value for x, value in event.jumps}, self.network.rules
        for name in set(jumps) & set(amounts):
            jumps[amounts[name]] = tree.multiply(jumps.pop(name), self.size_of(self.species[name]))
        for name in ruled:
            size = self.size_of(self.species[name])
            if not (used := self.network.reached(size)).isdisjoint(jumps):
                lines = {n: Line(Name(n), rules[n], event.place) for n in used & set(rules)}
                after = tree.substitute(tree.substitute(size, definitions(lines, {})), jumps)
                jumps[name] = tree.multiply(
                    jumps.get(name, Name(name)), size, tree.reciprocal(after)
                )
        pairs = tuple((Name(name), value) for name, value in jumps.items())
        return Line(event.left, ZERO, event.place, relation=event.relation, jumps=pairs)

    def put_in_rates(self) -> None:
        """A rule for each rateOf(...)."""
        network = self.network
        starts = filter(None, network.starts.values())
        for rate in (n for n in tree.names(*network.moving_parts, *starts) if n.startswith(RATE)):
            if (name := rate.removeprefix(RATE)) in (*network.rules, *network.constraints):
                fault = (
                    f"rateOf({name}) is not supported, since a rule or a changing size sets {name}"
                )
                raise InputError(self.place, fault, "Write that rate out in its place.")
            network.rules[rate] = network.rates.get(name, ZERO)


def _given(value: float, is_set: bool) -> Expression | None:
    return Number(value) if is_set and math.isfinite(value) else None


def _cancelled(product: Expression) -> Expression:
    """With a size that it is both divided and multiplied by left out."""
    match product:
        case tree.Product(coefficient, (first, second)) if first == tree.reciprocal(second):
            return Number(coefficient)
    return product


def _solved(rule: Expression, name: str) -> Expression | None:
    try:
        parts = algebra.linear_parts(rule, {name})
        return tree.negate(tree.multiply(parts.get("", ZERO), tree.reciprocal(parts[name])))
    except (algebra.NotLinear, ArithmeticError):
        return None
