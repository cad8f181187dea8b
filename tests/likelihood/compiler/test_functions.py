"""Every function of the language, compiled and differentiated, against NumPy."""

import numpy as np
import pytest

from nsbl.equations.language.parser import parse_expression
from nsbl.likelihood.compiler.calculus import inverse, jacobian
from nsbl.likelihood.compiler.graph import Graph, evaluate
from nsbl.likelihood.compiler.machine import Kernel
from nsbl.likelihood.compiler.routine import Routine
from nsbl.likelihood.tracing import Tracer

rng = np.random.default_rng(0)
SMALL = rng.normal(0, 1, 400) * 10 ** rng.uniform(-12, 0, 400)
WIDE = np.r_[SMALL, rng.uniform(-30, 30, 400)]
POSITIVE = 10 ** rng.uniform(-100, 100, 800)
CASES = {
    "sin(x)": (np.sin, 1e4 * WIDE),
    "cos(x)": (np.cos, 1e4 * WIDE),
    "tan(x)": (np.tan, WIDE),
    "sinh(x)": (np.sinh, WIDE),
    "cosh(x)": (np.cosh, WIDE),
    "tanh(x)": (np.tanh, 40 * WIDE),
    "atan(x)": (np.arctan, WIDE),
    "atan2(x, 0.5 - x^2)": (lambda x: np.arctan2(x, 0.5 - x**2), WIDE / 10),
    "exp(x)": (np.exp, 23 * WIDE),
    "log(x)": (np.log, np.r_[POSITIVE, 1 + SMALL / 10]),
    "sqrt(x)": (np.sqrt, POSITIVE),
    "x^-3 + x^7": (lambda x: x**-3.0 + x**7, WIDE),
    "x^1.5 + x^0.37 + 2^x": (lambda x: x**1.5 + x**0.37 + 2**x, np.abs(WIDE)),
    "abs(x) + 2*sign(x) + 4*step(x)": (lambda x: abs(x) + 2 * np.sign(x) + 4 * (x > 0), WIDE),
    "min(x, 1, -x) * max(x, 2)": (lambda x: np.minimum(x, -x) * np.maximum(x, 2), WIDE),
}


def traced(text):
    graph = Graph()
    return graph.input("x"), Tracer(graph, {"x": graph.input("x")})(parse_expression(text, "test"))


def compiled(value, points):
    code = Routine(["count"], ["values"], 8)
    with code.loop(0, code.arguments["count"]) as index:
        code.set("x", code.read_lanes("values", index))
        code.write_lanes("values", index, code.compute([value])[0])
    values = np.array(points, dtype=float)
    Kernel(code.source())(len(values) // 8, values)
    return values


@pytest.mark.parametrize("text", CASES)
def test_machine_code_matches_numpy(text):
    function, points = CASES[text]
    np.testing.assert_allclose(compiled(traced(text)[1], points), function(points), rtol=2e-14)


@pytest.mark.parametrize("text", CASES)
def test_derivatives_match_finite_differences(text):
    function, points = CASES[text][0], np.linspace(0.11, 3.05, 16)
    x, value = traced(text)
    [slope] = evaluate(jacobian([value], [x])[0], {"x": points})
    np.testing.assert_allclose(
        slope, (function(points + 1e-6) - function(points - 1e-6)) / 2e-6, rtol=1e-6
    )


@pytest.mark.parametrize("name", ["exp", "log", "tanh", "sign", "sqrt"])
def test_the_edges_keep_their_meaning(name):
    points = np.array([np.nan, np.inf, -np.inf, 0, -1, 800, -800, 1])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(
            compiled(traced(f"{name}(x)")[1], points), getattr(np, name)(points)
        )


def test_the_inverse_pivots_on_the_values_at_run_time():
    graph = Graph()
    entries = [[graph.input((i, j)) for j in range(4)] for i in range(4)]
    matrices = np.random.default_rng(1).normal(size=(4, 4, 50))
    matrices[0, 0] = matrices[1, 1, ::2] = 0
    known = {(i, j): matrices[i, j] for i in range(4) for j in range(4)}
    result = np.reshape(
        evaluate([entry for row in inverse(entries) for entry in row], known), (4, 4, 50)
    )
    np.testing.assert_allclose(result.T, np.linalg.inv(matrices.T), rtol=1e-8, atol=1e-10)
