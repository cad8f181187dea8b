import numpy as np
import pytest

import nsbl

COUNT = 30


def wide_regression(outer, rows):
    rng = np.random.default_rng(0)
    design = rng.standard_normal((rows, COUNT))
    y = outer(0.8 * design[:, 0] - 0.5 * design[:, 1]) + rng.normal(0, 0.3, rows)
    terms = " + ".join(f"c{i}*u{i}" for i in range(COUNT))
    problem = nsbl.Problem(
        observe={"y": terms if outer is np.positive else f"{outer.__name__}({terms})"},
        data={"y": y} | {f"u{i}": column for i, column in enumerate(design.T)},
        inputs={f"u{i}": f"u{i}" for i in range(COUNT)},
        parameters={f"c{i}": "questionable" for i in range(COUNT)},
    )
    return design, y, nsbl.fit(problem).summary()


def test_a_wide_linear_model_is_not_sampled_and_has_the_margins_of_least_squares():
    design, y, summary = wide_regression(np.positive, 600)
    means, [misfit], *_ = np.linalg.lstsq(design, y)
    sds = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * misfit / (len(y) - COUNT - 2))
    before = [summary["parameters"][f"c{i}"]["before"] for i in range(COUNT)]
    assert summary["run"]["before"]["laplace"]
    assert np.abs(([b["mean"] for b in before] - means) / sds).max() < 0.15
    assert [b["sd"] for b in before] == pytest.approx(sds, rel=0.1)


def test_a_wide_model_that_is_bent_is_sampled():
    assert "laplace" not in wide_regression(np.tanh, 60)[2]["run"]["before"]
