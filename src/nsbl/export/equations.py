"""The sparse model's equations with the estimates put in, which every export starts from."""

from nsbl.language import expression as tree
from nsbl.language.expression import Expression, Name
from nsbl.results.contents import Fitted
from nsbl.results.summary import sparse_equations


def estimates(fitted: Fitted) -> dict[str, float]:
    return dict(zip(fitted.study.model.parameter_names, fitted.estimate.tolist(), strict=True))


def fitted_equations(fitted: Fitted) -> list[tuple[Expression, Expression]]:
    return sparse_equations(fitted.study.model, estimates(fitted))


def equations_to_show(fitted: Fitted) -> list[tuple[Expression, Expression]]:
    """A column that is named for its state is marked, since `x = 1.1 x` would be nonsense."""
    equations, written = fitted_equations(fitted), len(fitted.study.model.lines)
    for number, (left, right) in enumerate(equations[written:], start=written):
        if isinstance(left, Name) and left.text in tree.names(right):
            equations[number] = (Name(f"measured {left.text}"), right)
    return equations
