"""What happens at a row and not between rows: a total begins again, and an impulse lands."""

from dataclasses import replace

from nsbl.equations.language import algebra
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Name
from nsbl.equations.model import (
    RESET,
    RUN_IN,
    Equation,
    Initial,
    Model,
    censoring_of,
    clearing,
    infusion_of,
)
from nsbl.errors import InputError


def with_totals(model: Model) -> Model:
    """Each total becomes a state that gathers its rate, and is emptied once it has been read."""
    for index, channel in enumerate(model.channels):
        if not channel.is_total:
            continue
        place, state = f"[observe] {channel.column}", f"<total {channel.column}>"
        if model.is_static:
            fault = "a regression has no time over which to take a total"
            raise InputError(place, fault, "Write the total itself as the value.")
        residual = tree.add(Name(state + "'"), tree.negate(channel.value))
        kept = tree.add(tree.ONE, tree.negate(Name(clearing(channel))))
        channels = list(model.channels)
        channels[index] = replace(channel, value=Name(state))
        model = replace(
            model,
            equations=(*model.equations, Equation(state + "'", residual, place)),
            states=(*model.states, state),
            signals=(*model.signals, clearing(channel)),
            channels=tuple(channels),
            initial=model.initial | {state: Initial(tree.ZERO, 0.0)},
            resets=(*model.resets, (state, tree.multiply(kept, Name(state)))),
        )
    return model


def with_dosing(model: Model) -> Model:
    """Room for what a dosing record may hold: infusions, resets and censored readings."""
    flows = {name: tree.add(Name(name), Name(infusion_of(name))) for name in model.impulses}
    model = model.mapped(lambda expression, _: tree.substitute(expression, flows))
    added = [*map(infusion_of, model.impulses), *map(censoring_of, model.columns), RUN_IN]
    resets = dict(model.resets)
    if all(state in model.initial for state in model.own_states):  # or there is nothing to go to
        added.append(RESET)
        kept = tree.add(tree.ONE, tree.negate(Name(RESET)))
        for state in model.own_states:
            anew = tree.multiply(Name(RESET), model.initial[state].mean)
            resets[state] = tree.add(tree.multiply(kept, resets.get(state, Name(state))), anew)
    signals, held = (*model.signals, *added), (*model.held, *added)
    return replace(model, signals=signals, held=held, resets=tuple(resets.items()))


def check_impulses(model: Model) -> None:
    elsewhere = tree.names(
        *(part for channel in model.channels for part in (channel.value, channel.noise)),
        *(start.mean for start in model.initial.values()),
        *(constraint.residual for constraint in model.constraints),
    )
    for name in model.impulses:
        place = f"[inputs] {name}"
        if name in (*elsewhere, *model.covariates):
            remedy = f"Use it only in the differential equations, as in gut' = {name} - ka*gut."
            raise InputError(place, "an impulse has no value between its rows", remedy)
    for equation in model.equations if model.impulses else ():
        try:
            algebra.linear_parts(equation.residual, {*model.impulses, *model.leads, *model.noises})
        except algebra.NotLinear:
            fault = "an impulse stands inside a function, a power or a product with another"
            remedy = "It may only be multiplied by parameters, states and other inputs."
            raise InputError(equation.place, fault, remedy) from None
