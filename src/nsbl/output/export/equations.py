"""The sparse model's equations with the estimates put in, which every export starts from."""

from nsbl.analysis.fitted_model import FittedModel
from nsbl.equations.language.lines import Line
from nsbl.output.summary import sparse_equations


def estimates(fitted: FittedModel) -> dict[str, float]:
    return dict(zip(fitted.written.parameter_names, fitted.own_estimate.tolist(), strict=True))


def fitted_equations(fitted: FittedModel) -> list[Line]:
    return sparse_equations(fitted.written, estimates(fitted))
