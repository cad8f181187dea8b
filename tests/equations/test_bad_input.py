"""Each fault is named, with its place and a remedy."""

import numpy as np
import pytest
from scipy import stats

import nsbl

GOOD = {
    "equations": "x'' = -stiffness*x",
    "observe": {"y": "x"},
    "parameters": {"stiffness": "positive"},
    "data": {"t": [0.0, 1.0, 2.0], "y": [1.0, 0.0, -1.0]},
}
DOUBLING = "h0 = x + stiffness\n" + "".join(f"h{i + 1} = h{i}*sin(h{i})\n" for i in range(60))
NESTED = "h0 = x*stiffness\n" + "".join(f"h{i + 1} = sin(h{i})\n" for i in range(1500))


def equations(text):
    return {"equations": text}


def prior(value):
    return {"parameters": {"stiffness": value}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (equations("x'' = -stifness*x"), r'line 1: "stifness" is not declared.*"stiffness"'),
        (equations("\nx'' = -stiffness x"), r"line 2: an operator is missing"),
        (equations("x'' = -stiffness*(x"), r'expected "\)"'),
        (equations("x'' = -stiffness*sine(x)"), r'not a function.*"sin"'),
        (equations("x'' = -stiffness*atan2(x)"), "It takes 2"),
        (equations("x'' = -x"), r"\[parameters\] stiffness.*never used"),
        (equations("x'' = -stiffness*x\nh = x"), 'helper "h" is never used'),
        (equations("x'' = -stiffness*h\nh = g\ng = h*x"), "defined by itself"),
        (equations("x'' = -stiffness*z'"), "z' has no equation"),
        (equations("x''^2 = -stiffness*x"), "not linear in x''"),
        (equations("x'' = -stiffness*x + xi^2"), "not linear in xi"),
        (equations("x' + z' = stiffness\n2*x' + 2*z' = x"), "cannot be solved"),
        (equations("x'' - x'' = stiffness*x"), "cannot be solved"),
        (equations("x'' = stiffness*x/0"), "division by zero"),
        (equations("x'' = stiffness*9^9^9"), "exponent"),
        (equations("x'' = stiffness + candidates(x, degree=500)"), "degree=500"),
        (equations("x'' = stiffness + candidates(x, x', t, degree=20)"), "limit is 200"),
        (equations("x'' = " + "(" * 5000 + "stiffness"), "nesting"),
        (equations("x" + "'" * 99 + " = stiffness"), "99 states"),
        (equations("x'' = stiffness" + " + x" * 20_000), "over 20000 parts"),
        (equations("x'' = stiffness" + " + x" * 200_000), "longer than"),
        (equations(DOUBLING + "x'' = h60"), "helpers written out"),
        (equations(NESTED + "x'' = h1500"), "nested too deeply"),
        (equations("x'' = __import__('os').getcwd()"), "not a function"),
        (prior("uniform(2, 1)"), r"\[parameters\] stiffness.*a < b"),
        (prior("normal(0, -1)"), "sd > 0"),
        (prior("normal(0, 1, min=2, max=1)"), "not a possible prior"),
        (prior("lognormal(1, 0.5)"), "cov="),
        (prior("lognormal(median=-1, cov=0.5)"), "not a possible prior"),
        (prior("questionable(min=1)"), r"questionable\(min=0\)"),
        (prior("postive"), '"positive"'),
        (prior(float("nan")), "not a finite number"),
        (prior({"prior": "uniform(0, 1)", "start": 2}), "outside the prior"),
        (prior(stats.poisson(3)), "continuous prior"),
        (prior(stats.norm(0, -1)), "cannot be evaluated"),
        ({"parameters": {"stiffness": "free", "t": 1}}, "reserved"),
        ({"parameters": {"stiffness": "free", "x": 1}}, "already defined"),
        ({"initial": {"x''": 0}}, "not a state"),
        ({"observe": {"z": "x"}}, 'no column "z"'),
        ({"observe": {"y": {"value": "x", "nose": 1}}}, '"noise"'),
        ({"observe": {"y": {"value": "x", "noise": -1}}}, "negative"),
        ({"observe": {"y": {"value": "x", "scale": "log"}}}, "row 1.*not above zero"),
        ({"data": {"t": [0, 2, 1], "y": [1, 2, 3]}}, "row 2: time runs backwards"),
        ({"data": {"t": [0, np.nan, 1], "y": [1, 2, 3]}}, "time is missing"),
        ({"data": {"when": [0, 1, 2], "y": [1, 2, 3]}}, "rate ="),
        ({"data": {"t": [0, 1], "y": [np.nan, np.nan]}}, "no values"),
        ({"rows": [0, 9]}, "within the 3 rows"),
        ({"rate": 2, "data": {"t": [0, 0.25, 0.5], "y": [1, 2, 3]}}, "disagrees with data"),
        ({"data": {"t": [0, 1, 2], "y": [1, 9.9e37, 3]}}, "row 1: y holds an overload"),
        ({"rate": 1e-320}, "out of range"),
        ({"every": 0}, r"\[data\] every"),
        ({"time_scal": 2}, '"time_scale"'),
        ({"fit": {"sampler": "nuts"}}, "dram"),
        ({"fit": {"substeps": 10**6}}, "1024"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(nsbl.InputError, match=message):
        nsbl.Problem(**GOOD | change)
