"""The sparse model's drift as a function for `scipy.integrate.solve_ivp`."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nsbl.analysis.fitted_model import FittedModel
from nsbl.arrays import Floats
from nsbl.equations.language import expression as tree
from nsbl.equations.model import Initial, Model
from nsbl.errors import InputError, listing, suggest
from nsbl.likelihood.dynamics import Dynamics
from nsbl.output.export.equations import estimates

Signal = float | Callable[[float], float]


class Ode:
    """f(t, y) in model time. `states` names the entries of y; `initial` is the fitted start."""

    def __init__(self, model: Model, signals: list[Signal], initial: Floats) -> None:
        self.states, self.initial = list(model.states), initial
        self._dynamics, self._signals = Dynamics(model), signals

    def __call__(self, t: float, y: Any) -> Floats:
        state = np.asarray(y, dtype=float)
        if state.shape[:1] != (len(self.states),):
            remedy = f"Give one value each for {listing(self.states)}."
            raise InputError("to_ode", f"the state has the shape {state.shape}", remedy)
        signals = np.array([s(t) if callable(s) else s for s in self._signals], dtype=float)
        drift = self._dynamics.drift
        return self._dynamics.evaluate(drift, np.empty(0), np.asarray(t), state.T, signals).T

    def __repr__(self) -> str:
        return f"Ode(states={self.states})"


def to_ode(
    fitted: FittedModel, inputs: Mapping[str, Signal], constants: Mapping[str, float]
) -> Ode:
    full = fitted.written.typical
    if full.is_static:
        fault = "a static regression has no differential equations"
        raise InputError("to_ode", fault, "Use result.predict(data) or result.to_sympy().")
    if what := fitted.written.beyond_a_flow:
        fault = f"the model {what}, which no function f(t, y) can hold"
        raise InputError(
            "to_ode", fault, "Use result.predict, or nsbl.simulate on to_problem_file."
        )
    given = _shared_constants(fitted) | dict(constants) | dict(inputs)
    allowed = [*full.signals, *fitted.setup.specification.inputs]
    for name, value in given.items():
        if name not in allowed:
            remedy = suggest(name, allowed) + f"The model has: {listing(allowed) or 'none'}."
            raise InputError("to_ode", f'"{name}" is neither an input nor a constant', remedy)
        if name in full.impulses:
            remedy = "Integrate from one to the next, and add each to the state yourself."
            raise InputError("to_ode", f"{name} is an impulse, which no derivative holds", remedy)
        if not (callable(value) or isinstance(value, numbers.Real)):
            remedy = "Interpolate samples first, as with scipy.interpolate.CubicSpline."
            raise InputError("to_ode", f"{name} is neither a number nor a function of t", remedy)
    model = _drift_only(full, estimates(fitted))
    if absent := [name for name in model.signals if name not in given]:
        remedy = 'Pass inputs={"u": function of t} or constants={"U": number} for each.'
        raise InputError("to_ode", f"the equations need {listing(absent)}", remedy)
    for delay in full.delays:  # one that the user wrote is a part of the equations
        if delay.signal in model.signals:
            [length] = fitted.setup.dynamics.of_parameters(
                [fitted.setup.dynamics.trace(delay.length)], fitted.estimate
            )
            given[delay.signal] = _late(
                given[delay.signal], length * fitted.setup.records[0].time_scale
            )
    initial = fitted.path.mean[0, : len(model.states)].copy()
    return Ode(model, [given[name] for name in model.signals], initial)


def _late(signal: Signal, delay: float) -> Signal:
    return (lambda t: signal(t - delay)) if callable(signal) else signal


def _shared_constants(fitted: FittedModel) -> dict[str, Signal]:
    sections = fitted.setup.specification.data
    return {
        name: value
        for name, value in sections[0].constants.items()
        if all(section.constants[name] == value for section in sections)
    }


def _drift_only(model: Model, values: Mapping[str, float]) -> Model:
    """Pruned terms are removed and not multiplied by zero, which would keep their NaNs."""
    fixed = {name: tree.number(value) for name, value in values.items()}
    fixed |= dict.fromkeys((*model.noises, *model.impulses), tree.ZERO)
    model = model.mapped(lambda expression, _: tree.substitute(expression, fixed))
    guesses = {n: Initial(tree.substitute(x.mean, fixed), 0.0) for n, x in model.guesses.items()}
    parts = [equation.residual for equation in (*model.equations, *model.constraints)]
    used = tree.names(*parts, *(guess.mean for guess in guesses.values()))
    signals = tuple(name for name in model.signals if name in used)
    return replace(
        model,
        guesses=guesses,
        signals=signals,
        noises=(),
        channels=(),
        initial={},
        parameters=(),
        delays=(),
        impulses=(),
    )
