"""Factoring changes the cost of an expression, and never its value."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nsbl.equations.language.parser import parse_expression
from nsbl.likelihood.compiler.graph import Graph, evaluate, in_order
from nsbl.likelihood.compiler.polynomials import factored
from nsbl.likelihood.tracing import Tracer


def traced(text):
    graph = Graph()
    inputs = {name: graph.input(name) for name in "abcxy"}
    value = Tracer(graph, inputs)(parse_expression(text, "test"))
    return factored([value], {inputs[name] for name in "abc"})[0], inputs


def joined(parts):
    pairs = st.tuples(parts, st.sampled_from([" + ", " - ", "*"]), parts)
    return st.one_of(
        pairs.map(lambda pair: f"({''.join(pair)})"),
        parts.map(lambda part: f"(-{part})"),
        parts.map(lambda part: f"abs({part})"),
        parts.map(lambda part: f"({part}**2)"),
    )


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.recursive(st.sampled_from("abcxxyy2"), joined, max_leaves=14))
def test_any_polynomial_keeps_its_exact_value(text):
    values = dict(zip("abcxy", map(Fraction, (1.5, -2, 0.75, -1.25, 0.5)), strict=True))
    [value] = evaluate([traced(text)[0]], {name: float(v) for name, v in values.items()})
    assert value == pytest.approx(float(eval(text, {}, values)), rel=1e-12, abs=1e-12)


def test_an_odd_quintic_takes_four_products_in_the_loop():
    value, inputs = traced("c*(a*x + b*x^3 + x^5) - a*b*x")
    products = [part for part in in_order([value]) if part.operation == "multiply"]
    assert sum(inputs["x"] in in_order([part]) for part in products) == 4


def test_a_power_of_a_small_difference_keeps_its_digits():
    x = 1e6 + np.array([2.0**-10, -(2.0**-20)])
    [value] = evaluate([traced("a*(x - b)^3 + c*(x - b)")[0]], {"a": 3, "b": 1e6, "c": 0, "x": x})
    np.testing.assert_allclose(value, 3 * (x - 1e6) ** 3, rtol=1e-6)
