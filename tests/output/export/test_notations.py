import html
import re

import pytest
import sympy
from matplotlib.mathtext import MathTextParser

import nsbl
from nsbl.equations.language import expression as tree
from nsbl.equations.language.parser import parse_expression
from nsbl.output.export.latex import Latex
from nsbl.output.export.symbolic import convert
from nsbl.output.export.typesetting import Typesetter
from nsbl.output.report import mathematics
from nsbl.result import contents_of
from tests.output.report import results

TYPESET = [
    ("-2*theta^2*theta' + e3", r"-2\,\theta^{2}\,\theta' + e_{3}", "−2θ2θ′ + e3"),
    ("x'^2 - 1.5e-7*Cm", r"{x'}^{2} - 1.5 \times 10^{-7}\,\mathit{Cm}", "x′2 − 1.5×10−7Cm"),
    ("a - (b - c)", r"a - \left(b - c\right)", None),
    ("-(a + b)/(c*d^2)", r"-\frac{a + b}{c\,d^{2}}", None),
    ("1/x - 3/(1 + x)", r"\frac{1}{x} - \frac{3}{1 + x}", None),
    ("3*2^x", r"3 \times 2^{x}", "3×2x"),
    ("(x^2)^y*(-2)^y", r"\left(x^{2}\right)^{y} \times \left(-2\right)^{y}", None),
    ("abs(λ)*sqrt(k_air)", r"\left|\lambda\right|\,\sqrt{k_{\text{air}}}", "|λ|√(kair)"),
    ("sign(x) - 1", r"\operatorname{sign}\left(x\right) - 1", "sign(x) − 1"),
    ("_a_b", r"\text{\_a\_b}", "_a_b"),
]


@pytest.mark.parametrize(("text", "latex", "plain"), TYPESET)
def test_typesetting(text, latex, plain):
    assert Typesetter(Latex(), 5)(parse_expression(text, "test")) == latex
    assert MathTextParser("path").parse(f"${latex}$").width > 0
    if plain:
        shown = html.unescape(re.sub("<[^>]*>", "", mathematics.term(text)))
        assert shown.replace("\xa0", " ") == plain


def test_latex_of_a_result_escapes_the_column():
    assert results.regression().to_latex(digits=1).splitlines() == [
        r"\begin{aligned}",
        r"\text{\_cost \$\textbackslash{}oops\{\$ \textless{}script\textgreater{}alert(1)"
        r"\textless{}/script\textgreater{}} &= 1 + 0.5\,x^{2}",
        r"\end{aligned}",
    ]


def test_a_column_that_shares_its_name_with_what_it_measures_is_marked():
    data = {"raw": results.X, "x": 2 * results.X}
    observe, parameters = {"x": {"value": "gain*x", "noise": 0.01}}, {"gain": "free"}
    problem = nsbl.Problem(observe=observe, inputs={"x": "raw"}, parameters=parameters, data=data)
    result = nsbl.fit(problem, draws=50)
    assert r"\text{measured x} &= 2\,x" in result.to_latex(digits=2)
    assert result.equations[0].startswith("measured x = ")


@pytest.mark.parametrize("function", tree.FUNCTIONS)
def test_each_function_means_the_same_in_sympy(function):
    values = {"I": 0.7, "E": -0.3}  # SymPy's own names, which here are the user's
    names = list(values)[: 2 if function in ("atan2", "min", "max", "mod", "delay") else 1]
    symbolic = convert(parse_expression(f"{function}({', '.join(names)})", "test"), ())
    value = symbolic.subs({sympy.Symbol(name): values[name] for name in names})
    assert float(value) == pytest.approx(tree.FUNCTIONS[function](*map(values.get, names)))


def test_sympy_solves_the_exported_equation():
    [equation] = results.decay().to_sympy()
    t, n = sympy.Symbol("t"), sympy.Function("n")
    solution = sympy.dsolve(equation, ics={n(0): 1}).rhs
    tau = contents_of(results.decay()).fitted.estimate[0]
    assert tau == pytest.approx(10, rel=0.05)
    assert float(solution.subs(t, tau)) == pytest.approx(0.36787944)


def test_a_column_name_is_one_symbol():
    [equation] = results.regression().to_sympy()
    assert equation.lhs == sympy.Symbol(results.AWKWARD)
    assert float(equation.rhs.subs(sympy.Symbol("x"), 2)) == pytest.approx(3, abs=0.06)


@pytest.mark.parametrize("export", ["to_latex", "to_sympy", "to_ode"])
def test_a_result_without_equations_says_so(export):
    with pytest.raises(nsbl.InputError, match="has no equations"):
        getattr(results.own_likelihood(), export)()
