import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nsbl
from nsbl.equations.language.expression import Number, substitute
from nsbl.equations.language.parser import parse_equations, parse_expression
from nsbl.equations.language.printing import to_text
from nsbl.problem.problem import statement_of


def value_of(text):
    return substitute(parse_expression(text, "test"), {"a": Number(2.0), "b": Number(3.0)}).value


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a^2", -4),
        ("a^b^2", 512),
        ("a**-1", 0.5),
        ("a/b/a", 1 / 3),
        ("a - b - 1", -2),
        ("a/b*6", 4),
        ("1/(a*b)^2", 1 / 36),
        ("(-a)^b", -8),
        ("2e-1*a + .5", 0.9),
        ("-(a - b)*pi", math.pi),
        ("a² − b·a", -2),
        ("max(a, b, 1)/a^(b - 1)", 0.75),
    ],
)
def test_text_means_what_it_does_on_paper_and_survives_printing(text, value):
    assert value_of(text) == pytest.approx(value)
    assert value_of(to_text(parse_expression(text, "test"))) == pytest.approx(value)


def test_lines_continue_after_or_before_an_operator():
    lines = parse_equations("x' = a  # why\n\n  + b*\n c\n-y' = candidates(x,\n y, degree=2)")
    assert [to_text(lines[0].right), to_text(lines[1].left)] == ["a + b*c", "-y'"]
    assert lines[1].libraries[0].degree == 2


def terms(equations, **parameters):
    problem = nsbl.Problem(equations=equations, observe={"y": "x"}, parameters=parameters)
    return [
        parameter.term
        for parameter in statement_of(problem).parameters
        if parameter.is_questionable
    ]


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ("x'' + k*x = candidates(1, x, x', degree=2)", ["1", "x'", "x^2", "x*x'", "x'^2"]),
        ("f = k*(1 - x^2)\nx' = f*x + candidates(x, degree=4)", ["x^2", "x^4"]),
        (
            "x' = k + candidates(1, sign(x), abs(x), x, degree=2)",
            ["sign(x)", "abs(x)", "x", "sign(x)*abs(x)", "sign(x)*x", "x^2", "abs(x)*x"],
        ),
        ("x'' = k*x*x' + x'*candidates(1, x, degree=2)", ["x'", "x'*x^2"]),
        ("x' = k*x + candidates(x, degree=2) + candidates(x^2, sin(x))", ["x^2", "sin(x)"]),
    ],
)
def test_candidates_are_the_products_not_already_there(equations, expected):
    assert terms(equations, k="free") == expected


def test_names_that_other_tools_reserve_are_the_users():
    names = ["I", "E", "S", "N", "gamma", "lambda", "β", "import", "__class__", "exp"]
    problem = nsbl.Problem(
        equations="x' = " + " + ".join(names),
        observe={"y": {"value": "x", "noise": 1}},
        parameters=dict.fromkeys(names, "free"),
        initial={"x": 0},
        data={"t": [0, 1], "y": [0, 10]},
    )
    assert problem.log_likelihood(dict.fromkeys(names, 1)) == pytest.approx(-math.log(2 * math.pi))


PIECES = ["x", "x'", "x''", "k", "t", "xi", "0", "2", "1e308", "9^9", "h", *"+-*/^(),=\n'#."]
PIECES += ["sin(", "max(", "sqrt(", "candidates(", "degree=", "**", " "]
leaves = st.sampled_from(["x", "x'", "x''", "k", "t", "xi", "0", "2", "0.5", "-1", "1e200"])
well_formed = st.recursive(
    leaves,
    lambda inner: (
        st.builds("({}{}{})".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds("{}({})".format, st.sampled_from(["log", "sign", "tanh", "candidates"]), inner)
    ),
    max_leaves=8,
)


@settings(max_examples=600, derandomize=True, deadline=None, database=None)
@given(
    st.text(max_size=40)
    | st.lists(st.sampled_from(PIECES), max_size=14).map(
        lambda pieces: "x'' = k + " + "".join(pieces)
    )
    | well_formed.map("x'' = k + {}".format)
)
def test_any_text_gives_a_model_or_a_clear_error(text):
    try:
        problem = nsbl.Problem(equations=text, observe={"y": "x"}, parameters={"k": "free"})
    except nsbl.InputError as error:
        assert error.place and error.fault and error.remedy
    else:
        assert "k" in problem.parameter_names
