"""A checked model: what every later stage knows of the user's equations."""

import re
from dataclasses import dataclass

from nsbl.language import expression as tree
from nsbl.language.expression import Expression
from nsbl.language.parser import Line
from nsbl.model.priors import Parameter

TIME = "t"


def is_noise(name: str) -> bool:
    return re.fullmatch(r"xi(_[0-9]+)?", name) is not None


@dataclass(frozen=True)
class Equation:
    """`residual = 0`, with the helpers and the known parameters written out."""

    lead: str  # the highest derivative that this equation is for
    residual: Expression
    place: str


@dataclass(frozen=True)
class Channel:
    """An observed column, with the helpers and the known parameters written out."""

    column: str
    value: Expression
    noise: Expression
    is_log: bool


@dataclass(frozen=True)
class Initial:
    mean: Expression
    sd: float


@dataclass(frozen=True)
class Model:
    lines: tuple[Line, ...]  # as written, with candidates expanded: for showing
    readings: tuple[Expression, ...]  # and likewise each channel's value
    equations: tuple[Equation, ...]  # none in a static regression
    states: tuple[str, ...]
    noises: tuple[str, ...]
    signals: tuple[str, ...]  # inputs, their derivatives and the records' constants
    channels: tuple[Channel, ...]
    initial: dict[str, Initial]  # a state that is not here is inferred
    known: dict[str, float]
    parameters: tuple[Parameter, ...]  # the unknown ones, in the order of every vector

    @property
    def is_static(self) -> bool:
        return not self.equations

    @property
    def leads(self) -> tuple[str, ...]:
        return tuple(equation.lead for equation in self.equations)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def uses_time(self) -> bool:
        parts = [part for channel in self.channels for part in (channel.value, channel.noise)]
        return not self.is_static or TIME in tree.names(*parts)
