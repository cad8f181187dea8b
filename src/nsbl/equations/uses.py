"""Checking that an assembled model is within the limits, and uses each name where it may."""

from nsbl import limits
from nsbl.equations import structure
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Number
from nsbl.equations.model import Model
from nsbl.errors import InputError


def check_uses(model: Model) -> None:
    if (count := len(model.own_states)) > limits.STATES and not model.is_certain:
        fault = f"the model has {count} states; the limit is {limits.STATES}"
        remedy = (
            "Reduce it. With no process noise and every start under [initial], it may have more."
        )
        raise InputError("[model] equations", fault, remedy)
    for equation in model.equations:
        structure.linear_form(equation.residual, {*model.leads, *model.noises}, equation.place)
    for count, most, what in (
        (len(model.events), limits.EVENTS, "events"),
        (len(model.constraints), limits.ALGEBRAIC, "constraints"),
    ):
        if count > most:
            fault = f"the model has {count} {what}; the limit is {most}"
            raise InputError("[model] equations", fault, "Reduce it.")
    for constraint in model.constraints:
        if set(model.noises) & set(tree.names(constraint.residual)):
            remedy = "Put it in a differential equation."
            raise InputError(constraint.place, "a constraint cannot hold white noise", remedy)
    for name, guess in model.guesses.items():
        for other in set(tree.names(guess.mean)) & {*model.algebraic, *model.leads, *model.noises}:
            remedy = "Give a first guess in numbers, parameters and states."
            raise InputError(f"[initial] {name}", f"it cannot depend on {other}", remedy)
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
        moving = {*model.own_states, *model.leads, *model.noises, *model.algebraic}
        for name in set(tree.names(start.mean)) & moving:
            remedy = 'Give a number, a parameter or "normal(mean, sd)".'
            raise InputError(f"[initial] {state}", f"it cannot depend on {name}", remedy)
