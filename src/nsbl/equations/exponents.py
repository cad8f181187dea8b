"""Rates such as Arrhenius's, A*exp(-E/T), in which only the product is of a natural size."""

from dataclasses import dataclass

from nsbl.equations.language import algebra
from nsbl.equations.language import expression as tree
from nsbl.equations.language.expression import Call, Name, Product
from nsbl.equations.model import Model


@dataclass(frozen=True)
class Exponential:
    """prefactor * exp(argument), where the argument has one unknown, and an input or a state."""

    prefactor: str
    inner: str


def exponentials(model: Model) -> list[Exponential]:
    hosts = [*(eq.residual for eq in model.equations), *(c.value for c in model.channels)]
    products = (term for host in hosts for term in algebra.terms(host) if isinstance(term, Product))
    positive = {parameter.name for parameter in model.parameters if parameter.kind == "positive"}
    found = []
    for product in products:
        outer = [f.text for f in product.factors if isinstance(f, Name) and f.text in positive]
        for factor in product.factors if outer else ():
            if isinstance(factor, Call) and factor.function == "exp":
                names = set(tree.names(factor))
                inner = names.intersection(model.parameter_names)
                if (
                    len(inner) == 1
                    and outer[0] not in inner
                    and _divides_by_variable(model, factor)
                ):
                    found.append(Exponential(outer[0], inner.pop()))
    return list(dict.fromkeys(found))


def _divides_by_variable(model: Model, call: Call) -> bool:
    """Then the argument is far from zero, where the prefactor would be the rate itself."""
    variables = {*model.states, *model.signals}
    return any(
        isinstance(node, tree.Power)
        and isinstance(node.exponent, tree.Number)
        and node.exponent.value < 0
        and variables.intersection(tree.names(node.base))
        for node in tree.walk(call)
    )
