"""The `Result` class."""

import contextlib
import copy
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nsbl.analysis import prediction
from nsbl.analysis.prediction import Prediction
from nsbl.arrays import Floats
from nsbl.atomic import write_for_user
from nsbl.errors import InputError, listing
from nsbl.inference.execution.numerical import numerical_settings
from nsbl.inference.sampling.convergence import Progress
from nsbl.output import folder
from nsbl.output.contents import Contents
from nsbl.output.summary import as_plain_json

if TYPE_CHECKING:
    from nsbl.output.export.ode import Ode


class Result:
    """A finished fit, as `fit`, `prune` and `load_result` return it."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents

    @property
    def kept(self) -> list[str]:
        """The questionable terms of the most probable model."""
        return list(self._contents.summary["kept"])

    @property
    def pruned(self) -> list[str]:
        """The questionable terms that it does without."""
        return list(self._contents.summary["pruned"])

    @property
    def equations(self) -> list[str]:
        """The sparse equations, with their estimates."""
        return list(self._contents.summary["equations"])

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return copy.deepcopy(self._contents.summary)

    def draws(self, *, before: bool = False) -> dict[str, Floats]:
        """Each parameter's draws, (chains, draws): of the sparse model, or before pruning."""
        draws = self._contents.before if before else self._contents.after
        return {name: draws[..., index].copy() for index, name in enumerate(self._contents.names)}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write summary.json and result.nc to a folder that is new, empty or an earlier run's."""
        with folder.claimed(Path(path)):
            folder.write_run(Path(path), self._contents)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        simplify: Mapping[str, Any] | None = None,
        dynamics: Mapping[str, Any] | None = None,
        design: Mapping[str, Any] | None = None,
    ) -> None:
        """Write the report: one HTML file that needs no network.

        What the methods of those names returned adds a section for each.
        """
        from nsbl.output.report.page import render

        given = {"simplify": simplify, "dynamics": dynamics, "design": design}
        answers = {name: answer for name, answer in given.items() if answer is not None}
        write_for_user({_file(path): render(self._contents, answers)})

    def to_latex(self, *, digits: int = 5) -> str:
        """The sparse equations as an `aligned` environment, with numbers to `digits` figures."""
        from nsbl.output.export.latex import to_latex

        if digits not in range(1, 18):
            raise InputError("digits", f"{digits!r} is not a count of figures", "Give 1 to 17.")
        return to_latex(self._contents.fitted_for("to_latex"), int(digits))

    def to_sympy(self) -> list[Any]:
        """The sparse equations as `sympy.Eq`. States, inputs and noises are functions of `t`."""
        from nsbl.output.export.symbolic import to_sympy

        return to_sympy(self._contents.fitted_for("to_sympy"))

    def to_ode(
        self,
        *,
        inputs: Mapping[str, float | Callable[[float], float]] | None = None,
        constants: Mapping[str, float] | None = None,
    ) -> "Ode":
        """The sparse model without its noise, as f(t, y) for `scipy.integrate.solve_ivp`.

        `f.states` names the entries of y, and `f.initial` is their estimate at the first record's
        start. Each input is a number or a function of model time. A constant that had one value in
        every record may be left out.
        """
        from nsbl.output.export.ode import to_ode

        return to_ode(self._contents.fitted_for("to_ode"), inputs or {}, constants or {})

    def to_problem_file(self, path: str | os.PathLike[str]) -> None:
        """Write the sparse model as a new problem, with the estimates as starting values.

        Data that were given in memory are written beside it, as NAME.data.csv.
        """
        from nsbl.output.export.problem_file import problem_files

        write_for_user(
            problem_files(
                self._contents.fitted_for("to_problem_file"), self._contents.summary, _file(path)
            )
        )

    def predict(
        self,
        data: Any = None,
        *,
        warmup: int | None = None,
        horizon: int | None = None,
        seed: int = 0,
        **data_keys: Any,
    ) -> Prediction:
        """Filter the first `warmup` rows of each record in `data`, then run freely on the inputs.

        The data are read with the fit's [data] settings, apart from `rows`. Further keywords, such
        as `rows=(0, 500)` or `constants={"U": 15.6}`, override them. A PEtab problem takes another
        YAML file, and without `data` the fitted records are predicted.

        With `horizon`, the whole record is filtered, and each row is forecast so many rows ahead.
        """
        fitted = self._contents.fitted_for("predict")
        with numerical_settings():
            predicted = prediction.predict(fitted, data, warmup, seed, data_keys, horizon)
        if self._contents.summary.get("provisional"):
            predicted.notes.append("The fit was cut short, so this prediction is provisional.")
        return predicted

    def simplify(
        self,
        *,
        tolerance: float = 0.01,
        terms: int | None = None,
        out: str | os.PathLike[str] | None = None,
        progress: Progress | None = None,
    ) -> dict[str, Any]:
        """The ladder of models from no questionable term to all, as `nsbl simplify --json` gives.

        It recommends the simplest whose free-run error, on rows that it was not fitted to, exceeds
        the best one's by at most `tolerance` times the signal's sd. `out` saves that model, or the
        one with `terms` terms, as a run of its own.
        """
        from nsbl.analysis.simplify import fitted_in_full, simplify
        from nsbl.output.simplified import simplified

        whole, progress = self._contents, progress or _silent
        fitted = whole.fitted_for("simplify")
        with (
            folder.claimed(Path(out)) if out else contextlib.nullcontext(),
            numerical_settings(),
        ):
            answer, rung = simplify(fitted, self.kept, tolerance, terms, progress)
            kept = [name for name in self.kept if name not in rung.variant.pruned]
            if out and kept != self.kept:
                refit = fitted_in_full(fitted, rung, whole.summary["run"]["seed"], progress)
                folder.write_run(Path(out), simplified(whole, kept, refit))
            elif out:
                folder.write_run(Path(out), whole)
        return self._answered(answer)

    def design(
        self,
        *,
        vary: Mapping[str, tuple[float, float]],
        duration: float | None = None,
        progress: Progress | None = None,
    ) -> dict[str, Any]:
        """The runs that could be made next, best first, as `nsbl design --json` gives.

        `vary` has a range for any initial state, constant or input's level, and for an input u's
        "u.amplitude" and "u.frequency"; for an impulse, its amount. Gains are in bits.
        """
        from nsbl.analysis.design.answer import design

        fitted = self._contents.fitted_for("design")
        listed = {tuple(m["kept"]): m["probability"] for m in self._contents.summary["models"]}
        models = {tuple(self.kept): listed.get(tuple(self.kept), 1e-3)} | listed
        with numerical_settings():
            return self._answered(design(fitted, models, vary, duration, progress or _silent))

    def dynamics(
        self,
        *,
        set: Mapping[str, float] | None = None,
        vary: Mapping[str, tuple[float, float]] | None = None,
        force: Mapping[str, float] | None = None,
        frequency: tuple[float, float] | None = None,
        progress: Progress | None = None,
    ) -> dict[str, Any]:
        """Equilibria, limit cycles and backbones, with intervals, as `nsbl dynamics --json` gives.

        `set={"U": 15}` fixes parameters, constants or steady inputs. `vary={"U": (10, 20)}` adds
        the branches and their bifurcations. `force={"x''": 0.3}` with `frequency=(1, 1.4)`, in
        cycles a unit of the data's time, adds the response to a sine on that equation or input.
        """
        from nsbl.analysis.dynamics.answer import dynamics

        fitted = self._contents.in_motion("dynamics")
        with numerical_settings():
            question = (set or {}, vary or {}, force or {}, frequency)
            return self._answered(dynamics(fitted, *question, progress or _silent))

    def _answered(self, answer: dict[str, Any]) -> dict[str, Any]:
        """What is doubtful in the fit is doubtful in all that follows from it."""
        if codes := [warning["code"] for warning in self._contents.summary["warnings"]]:
            answer["notes"].append(
                f"This rests on a fit that warns {listing(dict.fromkeys(codes))}."
            )
        return dict(as_plain_json(answer))

    def states(self) -> Any:
        """A pandas frame of every state, smoothed over the fitted records, with its sd."""
        import pandas as pd

        fitted = self._contents.fitted_for("states")
        schedule, tables = fitted.filter.schedule, []
        parts = zip(
            schedule.records,
            schedule.split(fitted.path.mean),
            schedule.split(fitted.path.sd),
            strict=True,
        )
        for record, mean, sd in parts:
            columns: dict[str, Any] = {"record": record.name} if len(schedule.records) > 1 else {}
            columns["time"] = record.times / record.time_scale
            for index, state in enumerate(fitted.written.named_states):
                columns |= {state: mean[:, index], f"{state}_sd": sd[:, index]}
            # The rows of a pre-equilibration have no time of their own.
            tables.append(pd.DataFrame(columns)[record.lead_in * fitted.written.is_imported :])
        return pd.concat(tables, ignore_index=True)

    def __repr__(self) -> str:
        codes = [warning["code"] for warning in self._contents.summary["warnings"]]
        return f"Result(kept={self.kept}, pruned={self.pruned}, warnings={codes})"

    def _repr_html_(self) -> str:
        from nsbl.output.report.page import render_answer

        return render_answer(self._contents)


def contents_of(result: Result) -> Contents:
    """For the library's own use: it is no part of the public `Result`."""
    return result._contents  # noqa: SLF001  (the class is this module's)


def _silent(stage: str, detail: str) -> None:
    pass


def _file(path: str | os.PathLike[str]) -> Path:
    if os.path.isdir(path) or not Path(path).name:  # noqa: PTH112  (it never raises)
        raise InputError(str(path), "this is a folder", "Give the name of a file.")
    return Path(path)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open a run's folder, or its result.nc."""
    return Result(folder.read_run(Path(path)))


def compare(*runs: Any, data: Any = None, **data_keys: Any) -> dict[str, Any]:
    """Set fits to the same readings side by side, best first, as `nsbl compare --json` gives.

    Each is a `Result` or a run's folder, and they may come as one list. Each entry of `runs` has
    its `path`, its `log_evidence`, its `probability` and its held-out `error` by column. The
    probability is None where the evidences cannot be compared, and `notes` then says why.

    The errors are those of forecasts on rows that a refit did not see; or with `data`, those of
    `predict` on that record.
    """
    from nsbl.analysis import comparing

    given = list(runs[0] if len(runs) == 1 and isinstance(runs[0], list | tuple) else runs)
    if len(given) < 2:
        raise InputError("compare", "it needs two runs or more", "Fit another model first.")
    for key in data_keys if data is None else ():
        raise InputError(key, "this applies to a further record", "Give the data too.")
    results = [own if isinstance(own, Result) else load_result(own) for own in given]
    paths = [
        f"result {n}" if isinstance(own, Result) else str(own) for n, own in enumerate(given, 1)
    ]
    contents = list(map(contents_of, results))
    named = [
        comparing.Run(p, own.fitted_for("compare"), own.summary)
        for p, own in zip(paths, contents, strict=True)
    ]
    errors = None if data is None else [own.predict(data, **data_keys).rmse for own in results]
    with numerical_settings():
        return dict(as_plain_json(comparing.compare(named, errors)))
