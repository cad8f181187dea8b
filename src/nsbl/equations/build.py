"""Assembling and checking a Model from the sections of a problem file."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from nsbl.equations import naming, structure
from nsbl.equations.channels import SHAPES, Observed, channel_of, line_of, noise_line, shape_line
from nsbl.equations.declarations import declare, declare_all
from nsbl.equations.events import check_events, event_of
from nsbl.equations.helpers import definitions, written_out
from nsbl.equations.impulses import check_impulses, with_dosing, with_totals
from nsbl.equations.language import algebra
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression, Name
from nsbl.equations.language.indices import at_indices, matching, unrolled
from nsbl.equations.language.lines import Line
from nsbl.equations.language.parser import (
    Tables,
    parse_definition,
    parse_equations,
    parse_expression,
)
from nsbl.equations.language.printing import to_text
from nsbl.equations.laws import Law
from nsbl.equations.libraries import Libraries
from nsbl.equations.maps import as_map, next_values
from nsbl.equations.model import (
    Each,
    Equation,
    Initial,
    Model,
    Process,
    delay_of,
    is_noise,
)
from nsbl.equations.pasts import check_length, with_pasts
from nsbl.equations.populations import (
    as_line,
    check_population,
    deviates,
    is_population,
    read_population,
)
from nsbl.equations.priors import Normal, Parameter
from nsbl.equations.uses import check_uses
from nsbl.errors import InputError, listing, suggest


@dataclass(frozen=True)
class Driving:
    """An input."""

    delay: float | str | None = None
    smoothness: int = 2  # the number of derivatives that its hold has
    is_impulse: bool = False


@dataclass(frozen=True)
class Imported:
    """What a model from another format has beyond the sections of a problem file."""

    resets: Mapping[str, str]  # as in `Model`
    settling: str
    ranges: Mapping[str, Sequence[float]]  # of the parameters that are sought by their logarithms
    file: str = ""  # that it was read from


@dataclass(frozen=True)
class Sections:
    """What a problem file says of its model."""

    equations: str
    algebraic: Sequence[str]
    tables: Tables
    observed: Sequence[Observed]
    parameters: Mapping[str, Any]
    initial: Mapping[str, float | str]
    inputs: Mapping[str, Driving]
    constants: Collection[str]
    derived: Mapping[str, str]
    is_dosing: bool  # its data are dosing records


def build_model(
    sections: Sections,
    imported: Imported | None = None,
    repeats_terms: bool = False,
    laws: Sequence[Law] = (),
    is_probed: bool = False,
) -> Model:
    """`laws` stand for each `discover` and then each `curve`. Without, those are polynomials.

    `repeats_terms` rebuilds a result of format 2 as it was fitted: `candidates` then offered x
    beside k*x, if k had a lognormal population. For `is_probed`, see `Libraries`.
    """
    builder = _Builder(sections, imported)
    builder.check_names()
    builder.write_out()
    model = builder.model(repeats_terms, laws, is_probed)
    model = _with_random_effects(with_totals(model), tuple(builder.each.values()))
    if imported:
        model = replace(model, settling=imported.settling, held=model.signals, is_imported=True)
    check_events(model)
    check_uses(model)
    check_impulses(model)
    for name, length in model.lags:
        steady = {*model.parameter_names, *model.covariates, *model.told}
        check_length(length, steady, f"[inputs] {name}, delay")
    model = with_pasts(model)
    model = as_map(model) if model.is_map else model
    return with_dosing(model) if sections.is_dosing else model


class _Builder:
    """Parses every section as it is made. The methods are the further steps, in order."""

    def __init__(self, sections: Sections, imported: Imported | None) -> None:
        self.sections, self.imported = sections, imported
        parameters, tables, inputs = sections.parameters, sections.tables, sections.inputs
        self.written = parse_equations(sections.equations, tables)
        lines = unrolled(self.written)
        self.nexts = next_values(lines)
        self.lines = [line.substituted(self.nexts) for line in lines] if self.nexts else lines
        self.orders = orders = structure.derivative_orders(self.lines, inputs, not imported)
        self.events = [line for line in self.lines if line.jumps]
        self.helpers, self.dynamic = _split_helpers(self.lines, {*orders, *sections.algebraic})
        self.states = [base + "'" * k for base, order in orders.items() for k in range(order)]
        self.leads = [base + "'" * order for base, order in orders.items()]

        self.each = {
            n: read_population(n, v, tables) for n, v in parameters.items() if is_population(v)
        }
        self.known, self.unknown = declare_all(
            {n: v for n, v in parameters.items() if n not in self.each}
        )
        observed, unknown = sections.observed, self.unknown
        self.values = [
            at_indices(parse_definition(o.value, f"[observe] {o.column}", tables), {})
            for o in observed
        ]
        self.noises = [noise_line(channel, parameters, unknown, tables) for channel in observed]
        self.starts = _initial_lines(sections.initial, [*self.states, *sections.algebraic], tables)
        self.shapes = {
            o.column: shape_line(o, parameters, unknown)
            for o in observed
            if o.distribution in SHAPES
        }
        self.lags = {
            name: line_of(driving.delay, f"[inputs] {name}, delay")
            for name, driving in inputs.items()
            if driving.delay is not None
        }
        self.derived = {
            n: line_of(x, f"[derived] {n}", tables) for n, x in sections.derived.items()
        }
        self.resets = {s: line_of(x, s) for s, x in (imported.resets if imported else {}).items()}
        self.others = [*self.values, *self.noises, *(line for line, _ in self.starts.values())]
        self.others += [*self.shapes.values(), *self.lags.values()]
        self.others += [*map(as_line, self.each.values()), *self.resets.values()]
        self.used = [n for line in [*self.lines, *self.others] for n in structure.line_names(line)]
        driving = dict.fromkeys(name for name in self.used if name.rstrip("'") in inputs)
        self.signals = list(inputs) if imported else [*driving, *sections.constants]
        self.fixed = {*self.known, *(parameter.name for parameter in unknown)}
        self.declared = {*self.states, *self.leads, *self.helpers, *sections.algebraic}
        self.declared |= {*self.signals, *self.fixed, *self.each}

    def check_names(self) -> None:
        sections = self.sections
        if not sections.algebraic:
            for line in (line for line in self.dynamic if line.left == tree.ZERO):
                if {*self.leads, *self.helpers}.isdisjoint(structure.line_names(line)):
                    remedy = (
                        'Name the unknown that it fixes under [model], as in algebraic = ["z"].'
                    )
                    raise InputError(line.place, "this constraint has no unknown", remedy)
            structure.check_count(self.dynamic, self.leads)
        groups = {
            "[parameters]": sections.parameters,
            "[inputs]": sections.inputs,
            "[data] constants": sections.constants,
            "[model] algebraic": sections.algebraic,
        }
        if not self.imported:  # its names are given, and may well be those of our noises
            naming.check_distinct({"[model] equations": [*self.orders, *self.helpers], **groups})
        for line in self.written:
            for index in {loop.name for loop in line.loops} & self.declared:
                raise InputError(line.place, f'the name "{index}" is taken', "Rename the index.")
        naming.check_declared([*self.lines, *self.others], self.declared)
        naming.check_declared(list(self.derived.values()), {*self.declared, *self.derived})
        for name in set(self.derived) & (self.declared - set(self.helpers)):
            raise InputError(f"[derived] {name}", f'"{name}" is already defined', "Rename it.")
        if not self.imported:
            # A number may be given for [derived] alone, but an unknown must act on the record.
            reported = tree.names(*(line.right for line in self.derived.values()))
            groups["[parameters]"] = [
                n for n in sections.parameters if n not in self.known or n not in reported
            ]
            naming.check_used(groups, [*self.dynamic, *self.events, *self.others], self.helpers)

    def write_out(self) -> None:
        """Find what each helper, known parameter and population stands for."""
        each, sections = self.each, self.sections
        scores = deviates(each, {name: Name(own.random_effect) for name, own in each.items()})
        for name, own in each.items():
            self.helpers[name] = Line(Name(name), own.value(scores[name]), as_line(own).place)
        self.meanings = definitions(self.helpers, self.known)
        for name, own in each.items():
            put = partial(written_out, meanings=self.meanings, place=as_line(own).place)
            correlations = tuple((other, put(value)) for other, value in own.correlations)
            each[name] = Each(name, put(own.centre), put(own.spread), own.is_log, correlations)
            check_population(each[name], {*self.fixed, *sections.inputs, *sections.constants})

    def meaning(self, line: Line) -> Expression:
        return written_out(line.right, self.meanings, line.place)

    def model(self, repeats_terms: bool, laws: Sequence[Law], is_probed: bool) -> Model:
        sections, each, fixed = self.sections, self.each, self.fixed
        equations, constraints = self._equations()
        events = [event_of(line, self.meanings, self.states) for line in self.events]
        hosts = [equation.residual for equation in (*equations, *constraints)]
        hosts += [*map(self.meaning, self.values), *(x for e in events for _, x in e.jumps)]
        titles = {to_text(lead): name for name, lead in self.nexts.items()}
        labels = [titles.get(e.lead, e.lead) for e in (*equations, *constraints)]
        labels += [channel.column for channel in sections.observed]
        labels += [f"jump({state})" for event in events for state, _ in event.jumps]
        typical = {own.random_effect: tree.ZERO for own in each.values() if not repeats_terms}
        held = [tree.substitute(host, typical) for host in hosts]
        libraries = Libraries(
            [*self.lines, *self.values], held, labels, self.meanings, fixed, self.unknown, is_probed
        )
        rates = {*self.leads, *filter(is_noise, self.used)}
        sums, sites = libraries.expanded(laws, self.declared, rates)
        self.meanings = {n: tree.substitute(x, libraries.sums) for n, x in self.meanings.items()}
        self.meanings |= libraries.sums
        hosts = [tree.substitute(host, self.meanings) for host in hosts]

        def filled(equation: Equation) -> Equation:
            return replace(equation, residual=tree.substitute(equation.residual, self.meanings))

        def steady(line: Line) -> Expression:
            return _steady(self.meaning(line), fixed, line.place)

        # A term of a population is named as such, and not by the equations in which it ends up.
        places = ([*(own.centre for own in each.values()), *hosts], [*each, *labels])
        inputs, shapes, lags = sections.inputs, self.shapes, self.lags
        impulses = [name for name in self.signals if name in inputs and inputs[name].is_impulse]
        starts = {s: Initial(self.meaning(line), sd) for s, (line, sd) in self.starts.items()}
        readings = hosts[len(self.dynamic) :]
        return Model(
            lines=tuple(line.substituted(sums) for line in self.written),
            readings=tuple(tree.substitute(line.right, sums) for line in self.values),
            equations=tuple(map(filled, equations)),
            states=tuple(self.states),
            noises=tuple(
                dict.fromkeys(n for n in self.used if is_noise(n) and n not in self.declared)
            ),
            signals=tuple(self.signals),
            channels=tuple(
                channel_of(
                    o,
                    value,
                    self.meaning(noise),
                    steady(shapes[o.column]) if o.column in shapes else None,
                )
                for o, value, noise in zip(sections.observed, readings, self.noises, strict=False)
            ),
            initial={name: start for name, start in starts.items() if name in self.states},
            known=self.known,
            parameters=tuple(_described(p, *places, fixed, each) for p in self.unknown),
            delays=tuple(
                delay_of(signal, steady(lags[base]), inputs[base].smoothness)
                for signal in self.signals
                if (base := signal.rstrip("'")) in lags and base not in impulses
            ),
            impulses=tuple(impulses),
            resets=tuple((state, self.meaning(line)) for state, line in self.resets.items()),
            sites=sites,
            events=tuple(event_of(line, self.meanings, self.states) for line in self.events),
            constraints=tuple(map(filled, constraints)),
            guesses={name: start for name, start in starts.items() if name not in self.states},
            lags=tuple((name, self.meaning(lags[name])) for name in impulses if name in lags),
            is_map=bool(self.nexts),
            derived=self._derived(),
        )

    def _derived(self) -> tuple[tuple[str, Expression], ...]:
        """Each may use the helpers, and those above it."""
        found: dict[str, Expression] = {}
        for name, line in self.derived.items():
            found[name] = written_out(line.right, self.meanings | found, line.place)
            for other in (n for n in tree.names(found[name]) if n not in self.fixed):
                shown = next(
                    (own.name for own in self.each.values() if own.random_effect == other), other
                )
                remedy = (
                    "Use the parameters, the lines above it, and a population's typical values."
                )
                raise InputError(line.place, f"it cannot depend on {shown}", remedy)
            if tree.calls(found[name], "delay"):
                raise InputError(line.place, "a parameter has no past", "Remove delay(...).")
        return tuple(found.items())

    def _equations(self) -> tuple[list[Equation], list[Equation]]:
        """The differential equations and the constraints, each with the unknown that it is for."""
        algebraic = self.sections.algebraic
        residuals = [_residual(line, self.meanings) for line in self.dynamic]
        flags = structure.split_constraints(residuals, self.leads, len(algebraic))
        found: list[list[Equation]] = []
        for is_constraint, unknowns in ((False, self.leads), (True, algebraic)):
            chosen = [k for k, flag in enumerate(flags) if flag == is_constraint]
            lines, own = [self.dynamic[k] for k in chosen], [residuals[k] for k in chosen]
            structure.check_count(lines, unknowns)
            leads = structure.assign_leads(lines, own, unknowns, is_constraint) if lines else []
            found.append(list(map(Equation, leads, own, (line.place for line in lines))))
        return found[0], found[1]


def _with_random_effects(model: Model, each: tuple[Each, ...]) -> Model:
    random_effects = [own.random_effect for own in each]
    model = replace(
        model,
        each=each,
        states=(*model.states, *random_effects),
        processes=tuple(Process((random_effect,)) for random_effect in random_effects),
        initial=model.initial | dict.fromkeys(random_effects, Initial(tree.ZERO, 0.0)),
    )
    return replace(model, held=model.covariates)


def _split_helpers(
    lines: list[Line], unknowns: Collection[str]
) -> tuple[dict[str, Line], list[Line]]:
    helpers: dict[str, Line] = {}
    dynamic = []
    for line in (line for line in lines if not line.jumps):
        name = line.left.text if isinstance(line.left, Name) else "'"
        if name.endswith("'") or name in unknowns:
            dynamic.append(line)
        elif helpers.setdefault(name, line) is not line:
            raise InputError(line.place, f'the helper "{name}" is defined twice', "Remove one.")
    return helpers, dynamic


def _residual(line: Line, meanings: Mapping[str, Expression]) -> Expression:
    left, right = (written_out(side, meanings, line.place) for side in (line.left, line.right))
    return tree.add(left, tree.negate(right))


def _steady(expression: Expression, parameters: Collection[str], place: str) -> Expression:
    for name in set(tree.names(expression)) - set(parameters):
        raise InputError(place, f"it cannot depend on {name}", "Give a number or a parameter.")
    return expression


def _initial_lines(
    initial: Mapping[str, float | str], states: Sequence[str], tables: Tables
) -> dict[str, tuple[Line, float]]:
    lines, openness = {}, dict[str, int]()
    for state, value in initial.items():
        place, text, sd = f"[initial] {state}", str(value), 0.0
        named = [(state, {})] if state in states else list(matching(state, states))
        if not named:
            remedy = f"The states are: {listing(states, 24) or 'none'}. "
            remedy += f"One that only events change needs the line {state}' = 0."
            raise InputError(place, f'"{state}" is not a state', suggest(state, states) + remedy)
        if re.match(r"\s*(normal|uniform|lognormal|gamma)\s*\(", text):
            prior = declare(state, text, place)
            normal = prior.distribution if isinstance(prior, Parameter) else None
            if not isinstance(normal, Normal) or normal.mass < 1:
                remedy = "For any other prior, name a parameter here and declare it."
                raise InputError(place, "only normal(mean, sd) can stand here", remedy)
            text, sd = repr(normal.mean), normal.sd
        line = Line(tree.ZERO, parse_expression(text, place, tables), place)
        for name, indices in named:  # the line with the fewest open indices holds
            if len(indices) <= openness.setdefault(name, len(indices)):
                lines[name], openness[name] = (at_indices(line, indices), sd), len(indices)
    return lines


def _described(
    parameter: Parameter,
    hosts: Sequence[Expression],
    labels: Sequence[str],
    fixed: set[str],
    each: Collection[str],
) -> Parameter:
    """A questionable parameter with the term that it multiplies filled in."""
    if not parameter.is_questionable or parameter.term:
        return parameter
    for host, label in zip(hosts, labels, strict=True):
        if parameter.name not in tree.names(host):
            continue
        holders = [term for term in algebra.terms(host) if parameter.name in tree.names(term)]
        factors = [algebra.shape(term, fixed).items() for term in holders]
        if label in each:  # a median is a product of the covariates' effects
            factors = [
                {f: n for f, n in own if parameter.name in tree.names(f)}.items() or own
                for own in factors
            ]
        shapes = [algebra.from_powers(own) for own in factors]
        shown = ", ".join(dict.fromkeys(to_text(shape, 6) for shape in shapes))
        return replace(parameter, term=shown, equation=label)
    return replace(parameter, term=parameter.name)
