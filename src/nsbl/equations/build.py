"""Assembling and checking a Model from the sections of a problem file."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from nsbl import limits
from nsbl.equations import naming, structure
from nsbl.equations.channels import SHAPES, Observed, channel_of, line_of, noise_line, shape_line
from nsbl.equations.declarations import declare, declare_all
from nsbl.equations.events import check_impulses, with_totals
from nsbl.equations.helpers import definitions, written_out
from nsbl.equations.language import algebra
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression, Name, Number
from nsbl.equations.language.parser import Line, parse_definition, parse_equations, parse_expression
from nsbl.equations.language.printing import to_text
from nsbl.equations.laws import Law
from nsbl.equations.libraries import Libraries
from nsbl.equations.model import (
    Each,
    Equation,
    Initial,
    Model,
    Process,
    delay_of,
    is_noise,
)
from nsbl.equations.populations import as_line, check_population, is_population, read_population
from nsbl.equations.priors import Normal, Parameter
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


def build_model(
    equations: str,
    observed: Sequence[Observed],
    parameters: Mapping[str, Any],
    initial: Mapping[str, float | str],
    inputs: Mapping[str, Driving],
    constants: Collection[str] = (),
    imported: Imported | None = None,
    repeats_terms: bool = False,
    laws: Sequence[Law] = (),
) -> Model:
    """`laws` stand for each `discover` and then each `curve`. Without, those are straight lines.

    `repeats_terms` rebuilds a result of format 2 as it was fitted: `candidates` then offered x
    beside k*x, if k had a lognormal population.
    """
    written = parse_equations(equations)
    orders = structure.derivative_orders(written, inputs)
    helpers, dynamic = _split_helpers(written, orders)
    states = [base + "'" * primes for base, order in orders.items() for primes in range(order)]
    leads = [base + "'" * order for base, order in orders.items()]
    structure.check_count(dynamic, leads)

    each = {n: read_population(n, v) for n, v in parameters.items() if is_population(v)}
    known, unknown = declare_all({n: v for n, v in parameters.items() if n not in each})
    values = [parse_definition(o.value, f"[observe] {o.column}") for o in observed]
    noises = [noise_line(channel, parameters, unknown) for channel in observed]
    starts = _initial_lines(initial, states)
    shapes = {
        o.column: shape_line(o, parameters, unknown) for o in observed if o.distribution in SHAPES
    }
    lags = {
        name: line_of(driving.delay, f"[inputs] {name}, delay")
        for name, driving in inputs.items()
        if driving.delay is not None
    }
    others = [*noises, *(line for line, _ in starts.values()), *shapes.values(), *lags.values()]
    resets = {s: line_of(text, s) for s, text in (imported.resets if imported else {}).items()}
    others += [*map(as_line, each.values()), *resets.values()]
    used = [name for line in [*written, *values, *others] for name in structure.line_names(line)]
    signals = [*dict.fromkeys(name for name in used if name.rstrip("'") in inputs), *constants]

    signals = list(inputs) if imported else signals
    sections = {"[parameters]": parameters, "[inputs]": inputs, "[data] constants": constants}
    fixed = {*known, *(parameter.name for parameter in unknown)}
    declared = {*states, *leads, *helpers, *signals, *fixed, *each}
    if not imported:  # its names are given, and may well be those of our noises
        naming.check_distinct({"[model] equations": [*orders, *helpers], **sections})
    naming.check_declared([*written, *values, *others], declared)
    if not imported:
        naming.check_used(sections, [*dynamic, *values, *others], helpers)

    for name, own in each.items():
        helpers[name] = Line(Name(name), own.value(Name(own.random_effect)), as_line(own).place)
    meanings = definitions(helpers, known)
    for name, own in each.items():
        centre, spread = (
            written_out(p, meanings, as_line(own).place) for p in (own.centre, own.spread)
        )
        each[name] = replace(own, centre=centre, spread=spread)
        check_population(each[name], {*fixed, *inputs, *constants})
    residuals = [_residual(line, meanings) for line in dynamic]
    labels = structure.assign_leads(dynamic, residuals, leads) if dynamic else []
    labels += [channel.column for channel in observed]
    hosts = residuals + [written_out(line.right, meanings, line.place) for line in values]
    typical = {own.random_effect: tree.ZERO for own in each.values() if not repeats_terms}
    held = [tree.substitute(host, typical) for host in hosts]
    libraries = Libraries([*written, *values], held, labels, meanings, fixed, unknown)
    sums, sites = libraries.expanded(laws, declared, {*leads, *filter(is_noise, used)})
    meanings = {
        name: tree.substitute(meaning, libraries.sums) for name, meaning in meanings.items()
    }
    meanings |= libraries.sums
    hosts = [tree.substitute(host, meanings) for host in hosts]

    def steady(line: Line) -> Expression:
        return _steady(written_out(line.right, meanings, line.place), fixed, line.place)

    # A term of a population is named as such, and not by the equations in which it ends up.
    places = ([*(own.centre for own in each.values()), *hosts], [*each, *labels])
    model = Model(
        lines=tuple(
            Line(tree.substitute(line.left, sums), tree.substitute(line.right, sums), line.place)
            for line in written
        ),
        readings=tuple(tree.substitute(line.right, sums) for line in values),
        equations=tuple(
            Equation(label, host, line.place)
            for label, host, line in zip(labels, hosts, dynamic, strict=False)
        ),
        states=tuple(states),
        noises=tuple(dict.fromkeys(n for n in used if is_noise(n) and n not in declared)),
        signals=tuple(signals),
        channels=tuple(
            channel_of(
                o,
                value,
                written_out(noise.right, meanings, noise.place),
                steady(shapes[o.column]) if o.column in shapes else None,
            )
            for o, value, noise in zip(observed, hosts[len(dynamic) :], noises, strict=True)
        ),
        initial={
            state: Initial(written_out(line.right, meanings, line.place), sd)
            for state, (line, sd) in starts.items()
        },
        known=known,
        parameters=tuple(_described(parameter, *places, fixed, each) for parameter in unknown),
        delays=tuple(
            delay_of(signal, steady(lags[base]), inputs[base].smoothness)
            for signal in signals
            if (base := signal.rstrip("'")) in lags
        ),
        impulses=tuple(name for name in signals if name in inputs and inputs[name].is_impulse),
        resets=tuple((s, written_out(line.right, meanings, s)) for s, line in resets.items()),
        sites=sites,
    )
    model = _with_random_effects(with_totals(model), tuple(each.values()))
    if imported:
        model = replace(model, settling=imported.settling, held=model.signals, is_imported=True)
    _check_uses(model)
    check_impulses(model)
    return model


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
    lines: list[Line], orders: Mapping[str, int]
) -> tuple[dict[str, Line], list[Line]]:
    helpers: dict[str, Line] = {}
    dynamic = []
    for line in lines:
        name = line.left.text if isinstance(line.left, Name) else "'"
        if name.endswith("'") or name in orders:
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
    initial: Mapping[str, float | str], states: Sequence[str]
) -> dict[str, tuple[Line, float]]:
    lines = {}
    for state, value in initial.items():
        place, text, sd = f"[initial] {state}", str(value), 0.0
        if state not in states:
            remedy = f"The states are: {listing(states, 24) or 'none'}."
            raise InputError(place, f'"{state}" is not a state', suggest(state, states) + remedy)
        if re.match(r"\s*(normal|uniform|lognormal|gamma)\s*\(", text):
            prior = declare(state, text, place)
            normal = prior.distribution if isinstance(prior, Parameter) else None
            if not isinstance(normal, Normal) or normal.mass < 1:
                remedy = "For any other prior, name a parameter here and declare it."
                raise InputError(place, "only normal(mean, sd) can stand here", remedy)
            text, sd = repr(normal.mean), normal.sd
        lines[state] = (Line(tree.ZERO, parse_expression(text, place), place), sd)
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


def _check_uses(model: Model) -> None:
    if (count := len(model.own_states)) > limits.STATES and not model.is_certain:
        fault = f"the model has {count} states; the limit is {limits.STATES}"
        remedy = (
            "Reduce it. With no process noise and every start under [initial], it may have more."
        )
        raise InputError("[model] equations", fault, remedy)
    for equation in model.equations:
        structure.linear_form(equation.residual, {*model.leads, *model.noises}, equation.place)
    for channel in model.channels:
        place = f"[observe] {channel.column}"
        if set(model.noises) & set(tree.names(channel.value, channel.noise)):
            remedy = "Give the sensor's sd as noise = ..., or leave it to be estimated."
            raise InputError(place, "white noise cannot be observed", remedy)
        if isinstance(channel.noise, Number) and channel.noise.value < 0:
            raise InputError(place, "the noise is negative", "Give the sensor's sd.")
        if channel.noise == tree.ZERO and not model.noises and not channel.is_count:
            remedy = "Give the sensor's sd, or leave it out to have it estimated."
            raise InputError(place, "with no noise at all, no record can match the model", remedy)
    if model.delays and model.is_static:
        place = f"[inputs] {model.delays[0].signal}, delay"
        raise InputError(place, "a regression has no time to be late in", "Shift the column.")
    for state, start in model.initial.items():
        for name in set(tree.names(start.mean)) & {*model.own_states, *model.leads, *model.noises}:
            remedy = 'Give a number, a parameter or "normal(mean, sd)".'
            raise InputError(f"[initial] {state}", f"it cannot depend on {name}", remedy)
