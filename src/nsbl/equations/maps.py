"""Maps, as differential equations that take one step of Euler's method from row to row.

With h the time between two rows, next(x) is x + h*x'. So whatever reasons about rates, sizes and
noises holds for a map too.
"""

from collections.abc import Sequence
from dataclasses import replace

from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Expression, Name
from nsbl.equations.language.lines import Line
from nsbl.equations.model import INTERVAL, Model
from nsbl.equations.structure import line_names
from nsbl.errors import InputError


def next_values(lines: Sequence[Line]) -> dict[str, Expression]:
    """The name x' for each next(x), which it keeps until `as_map`. A flow has none."""
    used = [(name, line.place) for line in lines for name in line_names(line)]
    nexts = {name: Name(name[5:-1] + "'") for name, _ in used if name.startswith("next(")}
    for name, place in used if nexts else ():
        if "'" in name:
            fault = f"{name} stands beside {next(iter(nexts))}"
            remedy = "A model is all maps or all differential equations."
            raise InputError(place, fault, remedy)
    return {**nexts}


def as_map(model: Model) -> Model:
    interval = Name(INTERVAL)
    values = {
        lead: tree.add(Name(lead[:-1]), tree.multiply(interval, Name(lead))) for lead in model.leads
    }
    # A step's noise has unit variance, whatever the unit of time.
    root = tree.call("sqrt", interval)
    values |= {noise: tree.multiply(root, Name(noise)) for noise in model.noises}
    model = model.mapped(lambda expression, _: tree.substitute(expression, values))
    return replace(model, signals=(*model.signals, INTERVAL), held=(*model.held, INTERVAL))
