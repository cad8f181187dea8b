"""PySINDy on the records of the discovery benchmark, tuned in its favour.

It gets nsbl's candidate terms, and three things that a user would not have:

- For each system, noise level and method, the setting of the grid that recovers the exact terms
  on most of the very records that are scored. Ties go to the least coefficient error.
- Thresholds that are fractions of each equation's smallest true coefficient.
- Where a state is hidden, its true decay rate, with which it can be eliminated.

PySINDy 2.1 has no optimiser of its own that maximises the evidence, so "evidence" is
scikit-learn's ARD regression in PySINDy's wrapper. Its Bayesian optimiser, SBR, runs NUTS for
every fit and sets no coefficient to zero; it is not run.
"""

import functools
import heapq
import itertools
import json
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pysindy
import sklearn
import sympy
from scipy import sparse
from scipy.linalg import solveh_banded
from sklearn.linear_model import ARDRegression

import nsbl
from benchmarks.discovery.systems import NOISES, SEEDS, SYSTEMS, System

OUTPUT = Path("build/discovery/sindy.json")

CUTOFFS = (5, 8, 12, 18, 27, 40, 60, 90, 135)  # the period, in rows, that the smoother halves
HALF_WIDTHS = (10, 20, 40, 80, 160)  # of the weak form's test functions, in rows
FRACTIONS = (0.1, 0.2, 0.35, 0.5, 0.7, 0.9)
SCALINGS = ((False, 0.0), (False, 0.05), (True, 0.0), (True, 1e-3))  # normalised?, ridge
INCLUSIONS = (0.5, 0.65, 0.8)
STRONG_FORMS, WEAK_FORMS = 5, 24  # how many of each kind pass the screening
TEST_FUNCTIONS = 400
BAGS = 20
SMOOTHER_ORDER = 4

Record = dict[str, np.ndarray]


@dataclass(frozen=True)
class Form:
    """How a record becomes a regression: by derivatives, or weakly if there is a half-width."""

    cutoff: int
    half_width: int = 0

    def __str__(self) -> str:
        kind = f"weak, half-width {self.half_width} rows" if self.half_width else "derivatives"
        return f"{kind}, smoothing cut-off {self.cutoff} rows"


@dataclass(frozen=True)
class Regression:
    names: list[str]
    columns: np.ndarray
    target: np.ndarray


def smoothed(series: np.ndarray, cutoff: int) -> np.ndarray:
    """Whittaker's smoother: a Butterworth filter's response, without its trouble at the ends."""
    return solveh_banded(_smoother_bands(len(series), cutoff), series)


@functools.cache
def _smoother_bands(rows: int, cutoff: int) -> np.ndarray:
    differences = sparse.eye_array(rows, format="csr")
    for _ in range(SMOOTHER_ORDER):
        differences = differences[1:] - differences[:-1]
    penalty = (2 * np.sin(np.pi / cutoff)) ** (-2 * SMOOTHER_ORDER)
    matrix = sparse.eye_array(rows) + penalty * differences.T @ differences
    return np.array([np.pad(matrix.diagonal(k), (k, 0)) for k in range(SMOOTHER_ORDER, -1, -1)])


@functools.cache
def _weak_weights(rows: int, spacing: float, half_width: int) -> list[sparse.csr_array]:
    """PySINDy's quadrature weights for a series and for its derivative, built once a grid."""
    np.random.seed(0)  # noqa: NPY002  (PySINDy draws from the global generator)
    library = pysindy.WeakPDELibrary(
        spatiotemporal_grid=spacing * np.arange(rows), H_xt=half_width * spacing, K=TEST_FUNCTIONS
    )
    indices = [np.asarray(domain[0]) for domain in library.inds_k]
    layout = (np.concatenate(indices), np.cumsum([0, *map(len, indices)]))
    return [
        sparse.csr_array((sign * np.concatenate(weights), *layout), (TEST_FUNCTIONS, rows))
        for sign, weights in ((1, library.fullweights0), (-1, library.fulltweights))
    ]


class Signals:
    """A record's smoothed states, and what a form makes of a series and of its derivative."""

    def __init__(self, system: System, record: Record, form: Form) -> None:
        self.system, self.form = system, form
        self.states = {name: smoothed(record[name], form.cutoff) for name in system.observed}
        self.states |= {f"{name}'": self.derivative(x) for name, x in self.states.items()}

    def derivative(self, series: np.ndarray) -> np.ndarray:
        differentiate = pysindy.FiniteDifference(order=4, is_uniform=True)
        return np.asarray(differentiate(series[:, None], self.system.spacing))[:, 0]

    def value(self, series: np.ndarray) -> np.ndarray:
        if self.form.half_width:
            return self._weights()[0] @ series
        edge = self.form.cutoff // 2  # where the smoother sees one side only
        return series[edge:-edge]

    def rate(self, series: np.ndarray) -> np.ndarray:
        if self.form.half_width:
            return self._weights()[1] @ series
        return self.value(self.derivative(series))

    def _weights(self) -> list[sparse.csr_array]:
        return _weak_weights(self.system.rows, self.system.spacing, self.form.half_width)


@functools.cache
def _candidates(name: str) -> dict[str, list[str]]:
    """The names that nsbl gives to each equation's candidates, such as x'':x^3."""
    system = SYSTEMS[name]
    problem = nsbl.Problem(
        equations=system.equations,
        observe={state: state for state in system.observed},
        parameters=system.parameters,
        data=system.record(NOISES[0], 0),
    )
    terms = [term for term in problem.parameter_names if ":" in term]
    return {left: list(group) for left, group in itertools.groupby(terms, _left_side)}


def _left_side(term: str) -> str:
    return term.partition(":")[0]


@functools.cache
def term_function(term: str, states: tuple[str, ...]) -> Callable[..., np.ndarray]:
    symbols = [sympy.Symbol(state.replace("'", "_dot")) for state in states]
    return sympy.lambdify(symbols, sympy.sympify(term.partition(":")[2].replace("'", "_dot")))


def _pose_observed(name: str, signals: Signals) -> Iterator[Regression]:
    states, ones = signals.states, np.ones(signals.system.rows)
    for left, terms in _candidates(name).items():
        series = [ones * term_function(term, tuple(states))(*states.values()) for term in terms]
        columns = signals.value(np.column_stack(series))
        yield Regression(terms, columns, signals.rate(states[left[:-1]]))


def _pose_airfoil(name: str, signals: Signals) -> Iterator[Regression]:
    """The first equation, whose constants are known, gives Cm; the second is then linear."""
    c1, c2, c3, c4, c5, c6 = (signals.system.parameters[f"c{i}"] for i in range(1, 7))
    theta, speed = signals.states["theta"], signals.states["theta'"]
    acceleration = signals.derivative(speed)
    moment = (acceleration - c1 * np.sign(speed) - c2 * theta - c4 * speed - c5 * theta**3) / c3
    lag = signals.rate(moment - c6 * speed) / signals.system.known_truth["B"]
    terms = np.column_stack([theta**3, theta**2 * speed, theta**5, theta**4 * speed])
    regression = Regression(
        ["e3", "e4", "e5", "e6"], signals.value(terms), lag + signals.value(moment)
    )
    yield keeping(regression, signals.value(np.column_stack([theta, speed])))


def _pose_fitzhugh_nagumo(name: str, signals: Signals) -> Iterator[Regression]:
    """Applying d/dt + c to v' = f(v) - w + 0.5 turns w into a + b v."""
    v, decay = signals.states["v"], signals.system.known_truth["c"]

    def without_w(series: np.ndarray) -> np.ndarray:
        return signals.rate(series) + decay * signals.value(series)

    terms = _candidates(name)["v'"]
    columns = [without_w(term_function(term, ("v",))(v)) for term in terms]
    regression = Regression(terms, np.column_stack(columns), without_w(signals.states["v'"]))
    yield keeping(regression, signals.value(np.column_stack([np.ones_like(v), v])))


def keeping(regression: Regression, needed: np.ndarray) -> Regression:
    """Project out the terms that are not in question, so that they are fitted and never pruned."""
    basis = np.linalg.qr(needed).Q
    columns, target = (x - basis @ (basis.T @ x) for x in (regression.columns, regression.target))
    return Regression(regression.names, columns, target)


def pose(name: str, record: Record, form: Form) -> list[Regression]:
    hidden = {"airfoil": _pose_airfoil, "fitzhugh-nagumo": _pose_fitzhugh_nagumo}
    return list(hidden.get(name, _pose_observed)(name, Signals(SYSTEMS[name], record, form)))


@dataclass(frozen=True)
class Setting:
    form: Form
    fraction: float
    is_normalised: bool = True
    ridge: float = 0.0
    inclusion: float = 0.0  # for an ensemble: the share of its models that must hold a term
    is_evidence: bool = False

    def __str__(self) -> str:
        columns = "normalised" if self.is_normalised else "raw"
        text = f"{self.form}, {columns} columns, threshold {self.fraction:g} of the least true term"
        text += f", ridge {self.ridge:g}" if self.ridge else ""
        return text + (f", inclusion {self.inclusion:g}" if self.inclusion else "")

    def estimates(self, regression: Regression, truth: dict[str, float]) -> dict[str, float]:
        columns, target = regression.columns, regression.target
        sizes = np.ones(columns.shape[1])
        if self.is_normalised:
            unit = np.linalg.norm(target)
            sizes, target = np.linalg.norm(columns, axis=0) / unit, target / unit
            columns = columns / (sizes * unit)
        pairs = zip(regression.names, sizes, strict=True)
        least = min(abs(truth[name]) * size for name, size in pairs if name in truth)
        optimiser = self._optimiser(self.fraction * least).fit(columns, target[:, None])
        return dict(zip(regression.names, optimiser.coef_[0] / sizes, strict=True))

    def _optimiser(self, threshold: float) -> pysindy.BaseOptimizer:
        if self.is_evidence:
            flat = dict.fromkeys(("alpha_1", "alpha_2", "lambda_1", "lambda_2"), 1e-12)
            ard = ARDRegression(threshold_lambda=threshold**-2, fit_intercept=False, **flat)
            return pysindy.WrappedOptimizer(ard)
        # Unbiasing is a last fit without the ridge, which changes nothing where there is none.
        stlsq = pysindy.STLSQ(threshold=threshold, alpha=self.ridge, unbias=self.ridge > 0)
        if not self.inclusion:
            return stlsq
        np.random.seed(0)  # noqa: NPY002
        return pysindy.EnsembleOptimizer(
            stlsq, bagging=True, n_models=BAGS, ensemble_aggregator=self._median_of_included
        )

    def _median_of_included(self, members: list[np.ndarray]) -> np.ndarray:
        is_included = np.mean(np.array(members) != 0, axis=0) >= self.inclusion
        return np.where(is_included, np.ma.median(np.ma.masked_equal(members, 0), axis=0), 0.0)


class Cell:
    """Records that are given one setting."""

    def __init__(
        self,
        truth: dict[str, float],
        records: Sequence[Record],
        pose: Callable[[Record, Form], list[Regression]],
    ) -> None:
        self.truth, self.records = truth, records
        self.posed = functools.cache(lambda index, form: pose(records[index], form))

    def score(self, setting: Setting, regressions: list[Regression]) -> tuple[bool, float]:
        estimates: dict[str, float] = {}
        for regression in regressions:
            estimates |= setting.estimates(regression, self.truth)
        errors = [estimates[name] / value - 1 for name, value in self.truth.items()]
        kept = {name for name, value in estimates.items() if value}
        return kept == set(self.truth), float(np.sqrt(np.mean(np.square(errors))))

    def best(self, grid: Sequence[Setting]) -> Setting:
        """The fewest misses, then the least error, as if every setting had met every record.

        Both only grow, so it is enough to carry on with whichever setting is in the lead.
        """
        queue = [(0, 0.0, 0, position) for position in range(len(grid))]
        while queue[0][2] < len(self.records):
            misses, total, done, position = queue[0]
            setting = grid[position]
            is_exact, error = self.score(setting, self.posed(done, setting.form))
            heapq.heapreplace(queue, (misses + (not is_exact), total + error, done + 1, position))
        return grid[queue[0][3]]

    def screened(self, half_widths: Sequence[int], count: int) -> list[Form]:
        """The forms in which least squares on the true terms alone comes closest to the truth.

        The others cost time, and can win only by accident, with meaningless coefficients.
        """

        def errors(form: Form) -> Iterator[float]:
            for index in range(len(self.records)):
                for regression in self.posed(index, form):
                    truth = np.array([self.truth.get(name, 0.0) for name in regression.names])
                    terms = (regression.columns * truth)[:, truth != 0]
                    yield from np.linalg.lstsq(terms, regression.target)[0] - 1

        forms = itertools.starmap(Form, itertools.product(CUTOFFS, half_widths))
        return sorted(forms, key=lambda form: np.linalg.norm(list(errors(form))))[:count]

    def tuned(self) -> dict[str, Setting]:
        """The ensemble and the evidence may take either kind of form. The ensemble, which costs
        twenty fits, is searched around STLSQ's two winners.
        """
        strong, weak = self.screened([0], STRONG_FORMS), self.screened(HALF_WIDTHS, WEAK_FORMS)
        winners = self.best(stlsq_grid(strong)), self.best(stlsq_grid(weak))
        ensembles = [
            replace(winner, fraction=share * winner.fraction, inclusion=inclusion)
            for winner, share, inclusion in itertools.product(winners, (1, 0.8, 0.6), INCLUSIONS)
        ]
        evidences = [
            Setting(form, fraction, is_evidence=True)
            for form, fraction in itertools.product(strong + weak, FRACTIONS)
        ]
        return {
            "STLSQ": winners[0],
            "weak form": winners[1],
            "ensemble": self.best(ensembles),
            "evidence": self.best(evidences),
        }


def _trials(
    name: str, noise: float, cell: Cell, method: str, setting: Setting
) -> Iterator[dict[str, Any]]:
    for seed, record in zip(SEEDS, cell.records, strict=True):
        began = time.process_time()
        is_exact, error = cell.score(setting, pose(name, record, setting.form))
        yield {
            "system": name,
            "noise": noise,
            "method": method,
            "seed": seed,
            "exact": is_exact,
            "error": error,
            "seconds": time.process_time() - began,
            "setting": str(setting),
        }


def stlsq_grid(forms: Sequence[Form]) -> list[Setting]:
    grid = itertools.product(forms, FRACTIONS, SCALINGS)
    return [Setting(form, fraction, *scaling) for form, fraction, scaling in grid]


def main() -> None:
    warnings.simplefilter("ignore")  # much of the grid prunes everything, and PySINDy says so
    sklearn.set_config(assume_finite=True, skip_parameter_validation=True)
    print("| System | Noise | Method | Exact | Median error | Setting |\n" + "|---" * 6 + "|")
    results = []
    for name, noise in itertools.product(SYSTEMS, NOISES):
        records = [SYSTEMS[name].record(noise, seed) for seed in SEEDS]
        cell = Cell(SYSTEMS[name].truth, records, functools.partial(pose, name))
        for method, setting in cell.tuned().items():
            trials = list(_trials(name, noise, cell, method, setting))
            exact = f"{sum(trial['exact'] for trial in trials)}/{len(trials)}"
            error = np.median([trial["error"] for trial in trials])
            print(f"| {name} | {noise:.0%} | {method} | {exact} | {error:.2%} | {setting} |")
            results += trials
    OUTPUT.parent.mkdir(parents=True, exist_ok=True)
    OUTPUT.write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    main()
