"""What happens at a row and not between rows: a total begins again, and an impulse lands."""

from dataclasses import replace

from nsbl.equations.language import algebra
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Name
from nsbl.equations.model import Equation, Initial, Model, clearing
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


def check_impulses(model: Model) -> None:
    elsewhere = tree.names(
        *(part for channel in model.channels for part in (channel.value, channel.noise)),
        *(start.mean for start in model.initial.values()),
    )
    for name in model.impulses:
        place = f"[inputs] {name}"
        if name in (*elsewhere, *model.covariates):
            remedy = f"Use it only in the differential equations, as in gut' = {name} - ka*gut."
            raise InputError(place, "an impulse has no value between its rows", remedy)
        if any(delay.signal == name for delay in model.delays):
            remedy = "Shift its rows, or pass it through a further state."
            raise InputError(place, "an impulse cannot have a delay", remedy)
    for equation in model.equations if model.impulses else ():
        try:
            algebra.linear_parts(equation.residual, {*model.impulses, *model.leads, *model.noises})
        except algebra.NotLinear:
            fault = "an impulse stands inside a function, a power or a product with another"
            remedy = "It may only be multiplied by parameters, states and other inputs."
            raise InputError(equation.place, fault, remedy) from None
