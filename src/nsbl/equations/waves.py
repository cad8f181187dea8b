"""Sines and cosines of an unknown frequency."""

from dataclasses import dataclass

from nsbl.equations.language import algebra
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Call, Expression, Name, Product
from nsbl.equations.model import TIME, Model


@dataclass(frozen=True)
class Wave:
    """sin(gain * frequency * axis + phase + ...). The axis is time, or a regression's input."""

    frequency: str
    gain: float
    axis: str
    phase: str | None


def waves(model: Model) -> list[Wave]:
    found = (_wave(model, node) for host in _hosts(model) for node in tree.walk(host))
    return list(dict.fromkeys(wave for wave in found if wave))


def is_free_of_origin(model: Model) -> bool:
    """Whether time is used only in waves of unknown phase, and so may count from anywhere."""
    nodes = [node for host in _hosts(model) for node in tree.walk(host)]
    inside = 0
    for node in nodes:
        if isinstance(node, Call) and (wave := _wave(model, node)) and wave.axis == TIME:
            partner = Call("cos" if node.function == "sin" else "sin", node.arguments)
            inside += bool(wave.phase or partner in nodes)
    return 0 < inside == nodes.count(Name(TIME))


def in_angles(model: Model) -> set[str]:
    """The names used inside a sine, a cosine or a tangent."""
    calls = (node for host in _hosts(model) for node in tree.walk(host) if isinstance(node, Call))
    return set(tree.names(*(call for call in calls if call.function in ("sin", "cos", "tan"))))


def _hosts(model: Model) -> list[Expression]:
    channels = (part for channel in model.channels for part in (channel.value, channel.noise))
    return [*(equation.residual for equation in model.equations), *channels]


def _wave(model: Model, node: Expression) -> Wave | None:
    if not isinstance(node, Call) or node.function not in ("sin", "cos"):
        return None
    axes, unknown = {TIME, *(model.signals if model.is_static else ())}, model.parameter_names
    rates, alone = [], []
    for term in algebra.terms(node.arguments[0]):
        gain, factors = (
            (term.coefficient, term.factors) if isinstance(term, Product) else (1, (term,))
        )
        names = [factor.text for factor in factors if isinstance(factor, Name)]
        own, along = [n for n in names if n in unknown], [n for n in names if n in axes]
        if len(own) == 1 and len(along) == len(factors) - 1 <= 1:
            rates += [(own[0], abs(gain), axis) for axis in along]
            alone += own * (not along)
    if not rates:
        return None
    return Wave(*rates[0], next((name for name in alone if name != rates[0][0]), None))
