"""`delay(...)`: each earlier value becomes a state that the kernel fills in from its history.

An uncertain start matters long after it, through the past. So the filter keeps a copy of each such
start, its origin, and an earlier value is a line in the origins: its level and slopes are the
states that are filled in.
"""

from collections.abc import Collection
from dataclasses import replace

from nsbl import limits
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import ZERO, Call, Expression, Name, Number
from nsbl.equations.language.printing import to_text
from nsbl.equations.model import TIME, Initial, Model, Past, Process, origin_of
from nsbl.errors import InputError


def with_pasts(model: Model) -> Model:
    origins = [s for s in model.own_states if s not in model.initial or model.initial[s].sd]
    steady = {*model.parameter_names, *model.covariates, *(e.random_effect for e in model.each)}
    pasts: dict[tuple[str, Expression], Past] = {}

    def earlier(name: str, length: Expression, place: str) -> Expression:
        if name in steady or length == ZERO:
            return Name(name)
        if name == TIME:
            return tree.add(Name(TIME), tree.negate(length))
        _check_source(model, name, place)
        level = f"<past {len(pasts)}>"
        slopes = [f"<past {len(pasts)} in {s}>" for s in origins if name not in model.signals]
        past = pasts.setdefault((name, length), Past(name, length, level, tuple(slopes), place))
        pairs = zip(past.slopes, map(origin_of, origins), strict=False)
        return tree.add(Name(past.level), *(tree.multiply(Name(b), Name(x)) for b, x in pairs))

    def recalled(node: Expression, place: str, length: Expression = ZERO) -> Expression:
        """Delays are taken inside, so that only states and inputs need a history."""
        match node:
            case Name(name):
                return earlier(name, length, place)
            case Call("delay", (inner, further)):
                check_length(further, {*steady, TIME}, place)
                return recalled(inner, place, tree.add(length, recalled(further, place, length)))
        return tree.rebuilt(node, [recalled(part, place, length) for part in tree.children(node)])

    for state, start in (model.initial | model.guesses).items():
        if tree.calls(start.mean, "delay"):
            fault = "there is no past at the start"
            raise InputError(f"[initial] {state}", fault, "Give the value itself.")
    model = model.mapped(lambda e, place: recalled(e, place) if tree.calls(e, "delay") else e)
    if not pasts:
        return model
    origins = origins if any(past.slopes for past in pasts.values()) else []
    added = [*map(origin_of, origins), *(s for past in pasts.values() for s in past.states)]
    place = next(iter(pasts.values())).place
    if model.is_static:
        raise InputError(place, "a regression has no past", "Shift the column.")
    if len(added) > limits.PAST_VALUES:
        fault = (
            f"the delays need {len(added)} values of the past; the limit is {limits.PAST_VALUES}"
        )
        remedy = "Use fewer, or give the starts under [initial]: each that is not there adds some."
        raise InputError(place, fault, remedy)
    for past in (past for past in pasts.values() if past.source in model.algebraic):
        if not set(added).isdisjoint(tree.names(*(c.residual for c in model.constraints))):
            fault = f"{past.source} cannot be delayed, since a constraint has a delay too"
            raise InputError(past.place, fault, "Delay the states that fix it instead.")
    return replace(
        model,
        pasts=tuple(pasts.values()),
        origins=tuple(origins),
        states=(*model.states, *added),
        processes=(*model.processes, *(Process((state,)) for state in added)),
        initial=model.initial | dict.fromkeys(added, Initial(ZERO, 0.0)),
    )


def check_length(length: Expression, steady: Collection[str], place: str) -> None:
    if isinstance(length, Number) and length.value < 0:
        remedy = "A delay looks back, so give a number from 0."
        raise InputError(place, f"the delay {length.value:g} is negative", remedy)
    if not set(tree.names(length)) <= set(steady):
        fault = f"the delay {to_text(length):.80} changes with a state or an input"
        raise InputError(place, fault, "Give it in numbers and parameters.")


def _check_source(model: Model, name: str, place: str) -> None:
    if name in model.impulses:
        remedy = f'Give it a lag under [inputs]: {name} = {{ ..., delay = "lag" }}.'
        raise InputError(place, f"the impulse {name} cannot stand in delay(...)", remedy)
    if name in (*model.leads, *model.noises):
        remedy = "Delay states and inputs only: neutral equations are not supported."
        raise InputError(place, f"{model.title(name)} cannot stand in delay(...)", remedy)
