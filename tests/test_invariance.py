"""A restatement that carries no information changes neither the verdict nor the dirt named."""

import functools
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import nsbl

TRUE_TERMS = {"x':y", "x':x^3", "y':y"}
EQUATIONS = ("x' = candidates(y, x^2, x^3)", "y' = -a*x + b*u + candidates(y, x*y)")


def run(number):
    """A driven oscillator, with hum on one of its two sensors."""
    rng, t = np.random.default_rng(number), 0.1 * np.arange(300)

    def force(now):
        return np.sin(0.8 * now + number) + 0.5 * np.sin(1.9 * now)

    def drift(now, s):
        return [s[1] - 0.2 * s[0] ** 3, -2 * s[0] - 0.3 * s[1] + force(now)]

    path = solve_ivp(drift, t[[0, -1]], rng.normal(size=2), t_eval=t, rtol=1e-10, atol=1e-12).y
    x, y = path + 0.02 * rng.normal(size=path.shape)
    hum = 0.08 * np.sin(14 * t + number)
    return pd.DataFrame({"run": number, "t": t, "u": force(t), "x": x + hum, "y": y})


@dataclass(frozen=True)
class Statement:
    table: pd.DataFrame
    equations: tuple = EQUATIONS
    columns: tuple = ("x", "y")
    inputs: dict = field(default_factory=lambda: {"u": "u"})

    def verdict(self):
        problem = nsbl.Problem(
            equations="\n".join(self.equations),
            observe={column: column for column in self.columns},
            inputs=self.inputs,
            parameters={"a": "free", "b": "free"},
            data=self.table,
            time="t",
            group="run",
        )
        summary = nsbl.fit(problem, draws=100).summary()
        chances = {
            n: summary["parameters"][n]["probability"] for n in summary["kept"] + summary["pruned"]
        }
        return chances, [(found["kind"], found["place"]) for found in summary["disturbances"]]


def in_other_units(statement, draw):
    factors = {name: 10 ** draw(st.floats(-6, 6).filter(lambda e: abs(e) > 1)) for name in "tuxy"}
    table = statement.table.assign(**{n: f * statement.table[n] for n, f in factors.items()})
    return replace(statement, table=table)


def from_another_origin(statement, draw):
    shift = np.ptp(statement.table.t) * draw(st.sampled_from([1e5, -3.3, 70.1]))
    return replace(statement, table=statement.table.assign(t=statement.table.t + shift))


def with_columns_reordered(statement, draw):
    table = statement.table[draw(st.permutations(statement.table.columns[::-1].tolist()))]
    return replace(statement, table=table, columns=statement.columns[::-1])


def with_equations_reordered(statement, draw):
    return replace(statement, equations=statement.equations[::-1])


def with_records_reordered(statement, draw):
    runs = [part for _, part in statement.table.groupby("run", sort=False)]
    return replace(statement, table=pd.concat(runs[::-1], ignore_index=True))


def with_a_row_repeated(statement, draw):
    rows = np.sort(np.r_[: len(statement.table), draw(st.integers(0, len(statement.table) - 1))])
    return replace(statement, table=statement.table.iloc[rows].reset_index(drop=True))


def with_empty_cells(statement, draw):
    table, rng = statement.table.copy(), np.random.default_rng(draw(st.integers(0, 1000)))
    for column in "xy":  # by time, so that a repeated row stays a copy
        table.loc[table.t.isin(rng.choice(table.t, 10)), column] = np.nan
    return replace(statement, table=table)


def with_a_run_split(statement, draw):
    table = statement.table
    is_later = (table.run == 0) & (table.t > table.t.quantile(draw(st.floats(0.3, 0.7))))
    return replace(statement, table=table.assign(run=table.run.where(~is_later, 7)))


def with_an_idle_input(statement, draw):
    idle = {"column": "idle", "hold": draw(st.sampled_from(["impulse", "zero"]))}
    return replace(
        statement,
        table=statement.table.assign(idle=0.0),
        equations=tuple(line.replace("b*u", "b*u + idle") for line in statement.equations),
        inputs=statement.inputs | {"idle": idle},
    )


RESTATEMENTS = [
    in_other_units,
    from_another_origin,
    with_columns_reordered,
    with_equations_reordered,
    with_records_reordered,
    with_a_row_repeated,
    with_empty_cells,
    with_a_run_split,
    with_an_idle_input,
]
SEEDED = functools.partial(settings, derandomize=True, deadline=None, phases=[Phase.generate])


@functools.cache
def original():
    statement = Statement(pd.concat([run(0), run(1)], ignore_index=True))
    return statement, statement.verdict()


def assert_unchanged(restated):
    (chances, dirt), (before, named) = restated.verdict(), original()[1]
    assert {name for name, chance in chances.items() if chance > 0.5} == TRUE_TERMS
    assert chances == pytest.approx(before, abs=0.05)
    assert dirt == named == [("tone", "x")]


@pytest.mark.slow
@pytest.mark.parametrize("restate", RESTATEMENTS)
@SEEDED(max_examples=2)
@given(st.data())
def test_one_restatement(restate, data):
    assert_unchanged(restate(original()[0], data.draw))


@pytest.mark.slow
@SEEDED(max_examples=4)
@given(st.data(), st.lists(st.sampled_from(RESTATEMENTS), min_size=4, unique=True))
def test_several_at_once(data, restatements):
    statement = original()[0]
    for restate in restatements:
        statement = restate(statement, data.draw)
    assert_unchanged(statement)
