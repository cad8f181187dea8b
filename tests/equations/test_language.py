"""Events, delays, constraints, maps, indices and tables: as text, and as bad input."""

import numpy as np
import pytest

import nsbl
from nsbl.equations.language.parser import parse_equations
from nsbl.problem.problem import statement_of
from tests.support import codes

DATA = {"t": np.arange(30.0), "y": np.cos(np.arange(30.0)), "u": np.sin(np.arange(30.0))}


def stated(equations, value="x", **sections):
    return nsbl.Problem(equations=equations, observe={"y": value}, **{"data": DATA} | sections)


@pytest.mark.parametrize(
    "text",
    [
        "when x < 0: x' = -e*x', n = n + 1",
        "when u[i] >= 1: u[i] = 0 for i in 1..3",
        "T[i,j]' = a*(T[i-1,j] - T[i,j]) for i in -2..19 for j in 0..1",
        "next(x) = r*delay(x, 2) + floor(mod(t, 3))",
        "when = for + in*next*delay",
        "when' = -when",
    ],
)
def test_a_line_prints_back_as_it_was_written(text):
    assert [line.text() for line in parse_equations(text)] == [text]


def test_an_event_and_a_range_may_go_on_in_the_next_line():
    lines = parse_equations(
        "x' = -x\nwhen x > 1 and t > 2:\n x = 0,\n n = 1\nz[ i ] = i\n for i in 1 .. 2"
    )
    assert [line.text() for line in lines[1:]] == [
        "when min(x - 1, t - 2) > 0: x = 0, n = 1",
        "z[i] = i for i in 1..2",
    ]


def test_the_candidates_of_an_indexed_line_are_shared_and_repeat_no_term():
    equations = "x[0] = 0\nx[i]' = k*(x[i-1] - x[i]) + candidates(x[i], degree=2) for i in 1..4"
    problem = stated(equations, "x[4]", parameters={"k": "free"})
    assert problem.parameter_names == ["k", "noise_y", "x[i]':x[i]^2"]


def test_the_candidates_of_a_map_are_named_for_its_next_value():
    assert stated("next(x) = candidates(x, u)", inputs={"u": "u"}).parameter_names[1:] == [
        "next(x):x",
        "next(x):u",
    ]


def test_zero_on_the_left_of_a_differential_equation_is_no_constraint():
    assert not statement_of(stated("0 = x'' + x")).setup.model.constraints


@pytest.mark.parametrize(
    ("equations", "sections", "words"),
    [
        ("x' = -x(t - tau)", {}, r"line 1: .*write delay\(x, tau\)"),
        ("x' = -delay(x, -1)", {}, "line 1: the delay -1 is negative"),
        ("x' = -delay(x, 99)", {}, "as long as the whole record"),
        ("x' = -delay(x, x)", {}, "changes with a state"),
        ("x' = -x + delay(x', 1)", {}, "not linear in x'|neutral"),
        ("x' = -x", {"initial": {"x": "delay(t, 1)"}}, "no past at the start"),
        (
            "x' = u",
            {"inputs": {"u": {"column": "u", "hold": "impulse", "delay": -1}}},
            "u, delay: the delay -1 is negative",
        ),
        ("x' = -x\nwhen x: x = 0", {}, "line 2: a condition compares"),
        ("x' = -x\nwhen x = 1: x = 0", {}, "line 2: a condition compares"),
        ("x' = -x\nwhen x > 1 x = 0", {}, "line 2: .* Write an event as"),
        ("x' = -x\nwhen x > 1: x' = 0", {}, "line 2: x' is not a state"),
        ("x' = -k*x\nwhen x > 1: k = 0", {"parameters": {"k": "free"}}, "add a state with n' = 0"),
        ("x' = -x\nwhen x > 1: x = 0, x = 1", {}, "x jumps twice"),
        ("x' = -x\nwhen 2 > 1: x = 0", {}, "never changes"),
        ("x' = -x\nwhen x > 1: x = xi", {}, "cannot depend on xi"),
        ("x' = -x\nwhen x > 1 and t >= 2: x = 0", {}, "mixes kinds of comparison"),
        ("x' = z\n0 = x - t", {"algebraic": ["z"]}, "line 2: .*index is higher than 1"),
        ("x' = a\n0 = a + b - x\n0 = 2*a + 2*b", {"algebraic": ["a", "b"]}, "higher than 1"),
        ("x' = z\n0 = z^2 + x^2 + 1", {"algebraic": ["z"]}, "line 2: no value of z was found"),
        ("x' = z", {"algebraic": ["z"]}, "0 constraints for 1"),
        ("x' = z\n0 = z^3 - x", {}, r"algebraic = \["),
        ("x' = z\n0 = z - x + xi", {"algebraic": ["z"]}, "cannot hold white noise"),
        ("x' = z\n0 = z - x", {"algebraic": "z"}, "List the names"),
        ("next(x) = x\nz' = x", {}, "all maps or all differential"),
        ("next(next(x)) = x", {}, "next takes the name of a state"),
        ("next(x) = x\nwhen x > 1: x = 0", {}, "a map has no time between"),
        ("next(x) = x*exp(xi)", {}, "not linear in xi"),
        (
            "x' = u[3]\nu[i]' = u[i+1] for i in 1..3",
            {},
            r"line 2, at i = 3: u\[4\] is out of range",
        ),
        ("x' = u[1]\nu[i]' = u[i/2] for i in 1..3", {}, "0.5 of u.* is not a whole number"),
        ("x' = u[j]", {}, "the index j of u"),
        ("x' = u[1]\nu[i]' = 1 for i in 3..1", {}, "holds no index"),
        ("x' = u[1]\nu[i]' = 1 for i in 1..N", {}, "not a range of indices"),
        ("x' = u[1]\nu[i]' = 1 for i in 1..999999999", {}, "more than 2000 lines"),
        ("x' = u[1]\nu[x]' = 1 for x in 1..2", {}, 'the name "x" is taken'),
        ("x' = u'[1]", {}, "an index must follow its name"),
        (
            "x' = f(x)",
            {"tables": {"f": {"x": [0, 2, 1], "y": [0, 1, 2]}}},
            r"\[tables\] f: x does not rise: point 3",
        ),
        ("x' = f(x)", {"tables": {"f": {"x": [0, 1], "y": [0]}}}, "2 values of x and 1 of y"),
        ("x' = f(x)", {"tables": {"f": {"x": [0, 1], "y": [0, np.nan]}}}, "finite numbers"),
        ("x' = f(x)", {"tables": {"f": {"x": "a", "y": "b"}}}, "columns of a file"),
        ("x' = f(x, t)", {"tables": {"f": {"x": [0, 1], "y": [0, 1]}}}, "given 2 arguments"),
        ("x' = sin(x)", {"tables": {"sin": {"x": [0, 1], "y": [0, 1]}}}, "cannot name a table"),
    ],
)
def test_bad_input_names_its_place(equations, sections, words):
    with pytest.raises(nsbl.InputError, match=words):
        stated(equations, **sections)


def test_a_table_from_a_file_is_stored_with_the_result_and_leaving_it_is_said(tmp_path):
    (tmp_path / "f.csv").write_text("level,out\n0.5,1\n0,0\n-0.5,-1\n")
    y = 3 * np.clip(2 * DATA["u"], -1, 1) + 0.01 * np.random.default_rng(0).standard_normal(30)
    table = {"file": tmp_path / "f.csv", "x": "level", "y": "out"}
    problem = stated(
        None,
        "k*f(u)",
        inputs={"u": "u"},
        tables={"f": table},
        parameters={"k": "free"},
        data=DATA | {"y": y},
    )
    nsbl.fit(problem, draws=100, out=tmp_path / "run")
    (tmp_path / "f.csv").unlink()
    result = nsbl.load_result(tmp_path / "run")
    assert codes(result) == ["table-exceeded"] and result.predict().rmse["y"] < 0.02
    [equation] = result.to_sympy()
    assert float(equation.rhs.subs("u", 0.25)) == pytest.approx(1.5, abs=0.01)
    result.to_problem_file(tmp_path / "sparse.toml")
    assert nsbl.load(tmp_path / "sparse.toml").parameter_names == problem.parameter_names
