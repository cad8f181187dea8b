"""Assembling and checking a Model from the sections of a problem file."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from nsbl import limits
from nsbl.equations import candidates, naming, structure
from nsbl.equations.declarations import declare, declare_all
from nsbl.equations.helpers import definitions, written_out
from nsbl.equations.language import algebra
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression, Name, Number
from nsbl.equations.language.parser import Line, parse_definition, parse_equations, parse_expression
from nsbl.equations.language.printing import to_text
from nsbl.equations.model import NO_LIMITS, Channel, Equation, Initial, Model, delay_of, is_noise
from nsbl.equations.priors import Normal, Parameter
from nsbl.equations.readings import wrapping
from nsbl.errors import InputError, listing, suggest

_FREEDOM_PRIOR = "lognormal(median=5, sigma=1.2)"


@dataclass(frozen=True)
class Observed:
    column: str
    value: str
    noise: float | str | None = None
    is_log: bool = False
    has_freedom: bool = False
    freedom: float | str | None = None
    limits: tuple[float, float] = NO_LIMITS
    period: float | str | None = None
    distribution: str = "normal"


@dataclass(frozen=True)
class Driving:
    """An input."""

    delay: float | str | None = None
    smoothness: int = 2  # the number of derivatives that its hold has


def build_model(
    equations: str,
    observed: Sequence[Observed],
    parameters: Mapping[str, Any],
    initial: Mapping[str, float | str],
    inputs: Mapping[str, Driving],
    constants: Collection[str] = (),
) -> Model:
    written = parse_equations(equations)
    orders = structure.derivative_orders(written, inputs)
    helpers, dynamic = _split_helpers(written, orders)
    states = [base + "'" * primes for base, order in orders.items() for primes in range(order)]
    leads = [base + "'" * order for base, order in orders.items()]
    structure.check_count(dynamic, leads)

    known, unknown = declare_all(parameters)
    values = [parse_definition(o.value, f"[observe] {o.column}") for o in observed]
    noises = [_noise_line(channel, parameters, unknown) for channel in observed]
    starts = _initial_lines(initial, states)
    freedoms = {o.column: _freedom_line(o, parameters, unknown) for o in observed if o.has_freedom}
    lags = {
        name: _line(driving.delay, f"[inputs] {name}, delay")
        for name, driving in inputs.items()
        if driving.delay is not None
    }
    others = [*noises, *(line for line, _ in starts.values()), *freedoms.values(), *lags.values()]
    used = [name for line in [*written, *values, *others] for name in structure.line_names(line)]
    signals = [*dict.fromkeys(name for name in used if name.rstrip("'") in inputs), *constants]

    sections = {"[parameters]": parameters, "[inputs]": inputs, "[data] constants": constants}
    naming.check_distinct({"[model] equations": [*orders, *helpers], **sections})
    fixed = {*known, *(parameter.name for parameter in unknown)}
    declared = {*states, *leads, *helpers, *signals, *fixed}
    naming.check_declared([*written, *values, *others], declared)
    naming.check_used(sections, [*dynamic, *values, *others], helpers)

    meanings = definitions(helpers, known)
    residuals = [_residual(line, meanings) for line in dynamic]
    labels = structure.assign_leads(dynamic, residuals, leads) if dynamic else []
    labels += [channel.column for channel in observed]
    hosts = residuals + [written_out(line.right, meanings, line.place) for line in values]
    sums = _expand_libraries([*written, *values], hosts, labels, meanings, fixed, unknown)
    meanings |= {name: written_out(total, meanings, "[model]") for name, total in sums.items()}
    hosts = [tree.substitute(host, meanings) for host in hosts]

    def steady(line: Line) -> Expression:
        return _steady(written_out(line.right, meanings, line.place), fixed, line.place)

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
        noises=tuple(dict.fromkeys(filter(is_noise, used))),
        signals=tuple(signals),
        channels=tuple(
            _channel(
                o,
                value,
                written_out(noise.right, meanings, noise.place),
                steady(freedoms[o.column]) if o.has_freedom else None,
            )
            for o, value, noise in zip(observed, hosts[len(dynamic) :], noises, strict=True)
        ),
        initial={
            state: Initial(written_out(line.right, meanings, line.place), sd)
            for state, (line, sd) in starts.items()
        },
        known=known,
        parameters=tuple(_described(parameter, hosts, labels, fixed) for parameter in unknown),
        delays=tuple(
            delay_of(signal, steady(lags[base]), inputs[base].smoothness)
            for signal in signals
            if (base := signal.rstrip("'")) in lags
        ),
    )
    _check_uses(model)
    return model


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


def _noise_line(channel: Observed, declared: Collection[str], unknown: list[Parameter]) -> Line:
    """The sensor's sd. If it is left out, a parameter for it is added to `unknown`."""
    place = f"[observe] {channel.column}, noise"
    if channel.noise is not None:
        return _line(channel.noise, place)
    name = f"noise_{channel.column}"
    if name not in declared:
        unknown.append(Parameter(name, "positive", "positive", lower=0.0, is_scale=True))
    return Line(tree.ZERO, Name(name), place)


def _line(value: float | str, place: str) -> Line:
    return Line(tree.ZERO, parse_expression(str(value), place), place)


def _freedom_line(channel: Observed, declared: Collection[str], unknown: list[Parameter]) -> Line:
    """Student's degrees of freedom. If they are left out, a parameter is added to `unknown`."""
    place, name = f"[observe] {channel.column}, freedom", f"freedom_{channel.column}"
    if channel.freedom is not None:
        return _line(channel.freedom, place)
    if name not in declared:
        unknown += declare_all({name: _FREEDOM_PRIOR})[1]
    return Line(tree.ZERO, Name(name), place)


def _steady(expression: Expression, parameters: Collection[str], place: str) -> Expression:
    for name in set(tree.names(expression)) - set(parameters):
        raise InputError(place, f"it cannot depend on {name}", "Give a number or a parameter.")
    return expression


def _channel(
    observed: Observed, value: Expression, noise: Expression, freedom: Expression | None
) -> Channel:
    place, (low, high) = f"[observe] {observed.column}", observed.limits
    if not low < high or (observed.is_log and high <= 0):
        remedy = "Write limits = [low, high], with inf or -inf where there is none."
        raise InputError(f"{place} limits", f"[{low:g}, {high:g}] leaves no readings", remedy)
    if isinstance(freedom, Number) and freedom.value <= 0:
        remedy = "Give a number above 0, or leave it out to have it estimated."
        raise InputError(f"{place} freedom", f"{freedom.value:g} is not allowed", remedy)
    channel = Channel(observed.column, value, noise, observed.is_log, freedom, observed.limits)
    channel = replace(channel, distribution=observed.distribution)
    if observed.period is None:
        return channel
    period = parse_expression(str(observed.period), f"{place} period")
    if not isinstance(period, Number) or period.value <= 0:
        remedy = 'Give a number above 0, such as 360 or "2*pi".'
        raise InputError(f"{place} period", f"{observed.period!r} is not allowed", remedy)
    if observed.is_log or observed.limits != NO_LIMITS:
        fault = "a reading that wraps can have neither limits nor a log scale"
        raise InputError(place, fault, "Remove one of them.")
    return wrapping(channel, period.value)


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


def _expand_libraries(
    lines: Sequence[Line],
    hosts: Sequence[Expression],
    labels: Sequence[str],
    meanings: Mapping[str, Expression],
    fixed: set[str],
    unknown: list[Parameter],
) -> dict[str, Expression]:
    """Each library's sum. Its coefficients are added to `unknown` and their names to `fixed`."""
    sums: dict[str, Expression] = {}
    for line in lines:
        for library in line.libraries:
            uses = [i for i, host in enumerate(hosts) if library.placeholder in tree.names(host)]
            if not uses:
                raise InputError(line.place, "candidates(...) has no effect here", "Remove it.")
            earlier = {
                name: written_out(total, meanings, line.place) for name, total in sums.items()
            }
            host = tree.substitute(hosts[uses[0]], earlier)
            sums[library.placeholder], added = candidates.expand(
                library, host, labels[uses[0]], meanings, fixed, line.place
            )
            unknown += added
            fixed |= {parameter.name for parameter in added}
            check_questionable_count(unknown)
    check_questionable_count(unknown)
    return sums


def check_questionable_count(parameters: Sequence[Parameter]) -> None:
    if sum(parameter.is_questionable for parameter in parameters) > limits.QUESTIONABLE:
        fault = f"there are more than {limits.QUESTIONABLE} questionable terms"
        raise InputError("[parameters]", fault, "Offer fewer; about 50 is a practical most.")


def _described(
    parameter: Parameter, hosts: Sequence[Expression], labels: Sequence[str], fixed: set[str]
) -> Parameter:
    """A questionable parameter with the term that it multiplies filled in."""
    if not parameter.is_questionable or parameter.term:
        return parameter
    for host, label in zip(hosts, labels, strict=True):
        if parameter.name not in tree.names(host):
            continue
        holders = [term for term in algebra.terms(host) if parameter.name in tree.names(term)]
        shapes = [algebra.from_powers(algebra.shape(term, fixed).items()) for term in holders]
        shown = ", ".join(dict.fromkeys(to_text(shape, 6) for shape in shapes))
        return replace(parameter, term=shown, equation=label)
    return replace(parameter, term=parameter.name)


def _check_uses(model: Model) -> None:
    for equation in model.equations:
        structure.linear_form(equation.residual, {*model.leads, *model.noises}, equation.place)
    for channel in model.channels:
        place = f"[observe] {channel.column}"
        if any(map(is_noise, tree.names(channel.value, channel.noise))):
            remedy = "Give the sensor's sd as noise = ..., or leave it to be estimated."
            raise InputError(place, "white noise cannot be observed", remedy)
        if isinstance(channel.noise, Number) and channel.noise.value < 0:
            raise InputError(place, "the noise is negative", "Give the sensor's sd.")
        if channel.noise == tree.ZERO and not model.noises:
            remedy = "Give the sensor's sd, or leave it out to have it estimated."
            raise InputError(place, "with no noise at all, no record can match the model", remedy)
    if model.delays and model.is_static:
        place = f"[inputs] {model.delays[0].signal}, delay"
        raise InputError(place, "a regression has no time to be late in", "Shift the column.")
    for state, start in model.initial.items():
        for name in set(tree.names(start.mean)) & {*model.states, *model.leads, *model.noises}:
            remedy = 'Give a number, a parameter or "normal(mean, sd)".'
            raise InputError(f"[initial] {state}", f"it cannot depend on {name}", remedy)
