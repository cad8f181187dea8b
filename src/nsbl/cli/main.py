"""The commands and their flags. Heavy imports wait until a command needs them."""

import atexit
import gc
import os
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from nsbl.errors import FitError, InputError
from nsbl.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ProblemFile = Annotated[Path, Argument(metavar="PROBLEM", help="A problem file (TOML).")]
RunFolder = Annotated[Path, Argument(metavar="DIR", help="A folder that nsbl fit wrote.")]
OtherData = Annotated[
    Path | None, Option("--data", help="Use this file in place of the problem's.")
]
InputFile = Annotated[Path | None, Option(help="The table of inputs, if they are apart.")]
Seed = Annotated[int | None, Option(min=0, help="Seed of the random numbers.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON in place of text.")]
ToReport = Annotated[bool, Option("--report", help="Add this to the run's report.html.")]
Threshold = Annotated[float | None, Option(help="Keep the terms whose relevance is above this.")]


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        print(f"nsbl {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Which terms of your model are real? Start with: nsbl new DATA, or nsbl example"""


@app.command()
def new(
    data: Annotated[Path, Argument(help="A table of readings.")],
    inputs: InputFile = None,
    out: Annotated[Path | None, Option(help="The file to write [default: DATA.toml].")] = None,
) -> None:
    """Write a first problem file for a table, and say what was guessed."""
    from nsbl.cli import actions

    actions.new(data, inputs, out or Path(f"{data.stem}.toml"))


@app.command()
def fit(
    problem: ProblemFile,
    data: OtherData = None,
    out: Annotated[
        Path | None, Option(help="Folder for the results [default: PROBLEM-run].")
    ] = None,
    seed: Seed = None,
    threshold: Threshold = None,
    as_json: AsJson = False,
    no_report: Annotated[bool, Option("--no-report", help="Do not write report.html.")] = False,
    resume: Annotated[bool, Option("--resume", help="Continue from the checkpoint.")] = False,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="Then stop, with the best result so far.")
    ] = None,
    scheduler: Annotated[str | None, Option(help="Address of a Dask scheduler to run on.")] = None,
) -> None:
    """Find the terms that are real, and write summary.json, result.nc and report.html."""
    from nsbl.cli import actions

    folder = out or Path(f"{problem.stem}-run")
    options = {"seed": seed, "threshold": threshold, "resume": resume, "executor": scheduler}
    options["time_limit"] = time_limit
    actions.fit(problem, data, folder, as_json, not no_report, options)


@app.command()
def check(problem: ProblemFile, data: OtherData = None) -> None:
    """Show how the model and the data were understood, without fitting."""
    from nsbl.cli.checking import describe

    describe(problem, data)


@app.command()
def simulate(
    problem: ProblemFile,
    values: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="A parameter, or a state's initial value."),
    ] = None,
    source: Annotated[
        Path | None, Option("--from", help="Take the parameters from a fit's folder.")
    ] = None,
    duration: Annotated[
        float | None, Option(help="Length, in the data's time [default: the data's times].")
    ] = None,
    rate: Annotated[float | None, Option(help="Samples per unit of time, with --duration.")] = None,
    data: OtherData = None,
    seed: Seed = None,
    out: Annotated[
        Path | None, Option(help="CSV file to write [default: standard output].")
    ] = None,
) -> None:
    """Make synthetic measurements from given parameter values."""
    from nsbl.cli import actions

    actions.simulate(problem, data, values or [], source, duration, rate, seed or 0, out)


@app.command()
def predict(
    folder: RunFolder,
    data: Annotated[
        Path | None, Option(help="The record to predict [default: the fitted ones].")
    ] = None,
    rows: Annotated[
        str | None, Option(metavar="A:B", help="Rows A to B, from 0, B excluded.")
    ] = None,
    warmup: Annotated[
        int | None, Option(min=0, help="Rows to filter before the free run [default: 50].")
    ] = None,
    horizon: Annotated[
        int | None,
        Option(min=1, help="Filter every row, and forecast this many rows ahead of each."),
    ] = None,
    inputs: InputFile = None,
    time: Annotated[str | None, Option(help="The time column, if it is not the fit's.")] = None,
    rate: Annotated[float | None, Option(help="Samples per unit of time, likewise.")] = None,
    constants: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="A constant of this record.")
    ] = None,
    seed: Seed = None,
    out: Annotated[Path | None, Option(help="CSV file for the prediction and its band.")] = None,
    as_json: AsJson = False,
) -> None:
    """Filter the first rows of a record, then run freely on its inputs alone."""
    from nsbl.cli import actions

    keys = actions.record_keys(rows, constants or [], time, rate)
    keys |= {"input_file": inputs} if inputs else {}
    actions.predict(folder, data, keys, warmup, horizon, seed or 0, out, as_json)


@app.command()
def compare(
    folders: Annotated[list[Path], Argument(metavar="DIR DIR ...", help="Runs on the same data.")],
    data: Annotated[Path | None, Option(help="Take the errors on this further record.")] = None,
    inputs: InputFile = None,
    as_json: AsJson = False,
) -> None:
    """Set runs side by side, by their evidence and by their error on held-out rows."""
    from nsbl.cli import actions

    actions.compare(folders, data, inputs, as_json)


@app.command()
def simplify(
    folder: RunFolder,
    tolerance: Annotated[
        float, Option(help="The loss that does not matter, as a share of the signal's sd.")
    ] = 0.01,
    terms: Annotated[int | None, Option(min=0, help="Save the rung with this many terms.")] = None,
    out: Annotated[Path | None, Option(help="Folder for the simpler model, as a run.")] = None,
    as_json: AsJson = False,
    to_report: ToReport = False,
) -> None:
    """Show what each term is worth in a free run, and recommend the simplest model that serves."""
    from nsbl.cli.questions import ask

    ask("simplify", folder, as_json, to_report, tolerance=tolerance, terms=terms, out=out)


@app.command()
def dynamics(
    folder: RunFolder,
    values: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="A parameter, a constant or a steady input."),
    ] = None,
    vary: Annotated[
        list[str] | None, Option(metavar="NAME=A:B", help="Follow the branches over this range.")
    ] = None,
    force: Annotated[
        list[str] | None,
        Option(metavar="NAME=SIZE", help="A sine on an input or an equation: \"x''=0.3\"."),
    ] = None,
    frequency: Annotated[
        str | None, Option(metavar="A:B", help="Of that sine, in cycles a unit of time.")
    ] = None,
    as_json: AsJson = False,
    to_report: ToReport = False,
) -> None:
    """Equilibria, limit cycles, backbones, bifurcations and the forced response, with intervals."""
    from nsbl.cli.actions import assignments
    from nsbl.cli.questions import ask, once, span, spans

    ask(
        "dynamics",
        folder,
        as_json,
        to_report,
        set=assignments(once(values or [])),
        vary=spans(vary or []),
        force=assignments(force or [], "--force", "\"x''=0.3\""),
        frequency=None if frequency is None else span(frequency, "--frequency", "1:1.4"),
    )


@app.command()
def design(
    folder: RunFolder,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=A:B",
            help="An initial state, a constant, or an input's u, u.amplitude or u.frequency.",
        ),
    ] = None,
    duration: Annotated[
        float | None, Option(help="Length, in the data's time [default: the first record's].")
    ] = None,
    as_json: AsJson = False,
    to_report: ToReport = False,
) -> None:
    """Rank the runs that could be made next, by what each is expected to tell."""
    from nsbl.cli.questions import ask, spans

    ask("design", folder, as_json, to_report, vary=spans(vary or []), duration=duration)


@app.command()
def prune(
    draws: Annotated[list[Path], Argument(help="CSV or ArviZ netCDF: one file, or one a chain.")],
    questionable: Annotated[str, Option(metavar="a,b", help="The parameters that may be zero.")],
    priors: Annotated[
        list[str] | None,
        Option(
            "--prior", metavar="[NAME=]PRIOR", help="What they were sampled under: 'normal(0, 10)'."
        ),
    ] = None,
    columns: Annotated[
        str | None, Option(metavar="c,d", help="The others to report [default: the parameters].")
    ] = None,
    mixture: Annotated[str | None, Option(help="auto, kde, em or gaussian.")] = None,
    threshold: Threshold = None,
    seed: Seed = None,
    out: Annotated[Path | None, Option(help="Folder for the results and a report.")] = None,
    as_json: AsJson = False,
) -> None:
    """Apply NSBL to draws from PyMC, Stan, emcee or any other sampler."""
    from nsbl.cli import actions

    settings = {"mixture": mixture, "threshold": threshold, "seed": seed}
    actions.prune(draws, questionable, columns, priors or [], settings, out, as_json)


@app.command()
def report(folder: RunFolder) -> None:
    """Write report.html again."""
    from nsbl.cli import actions

    actions.report(folder)


@app.command()
def example(
    name: Annotated[str | None, Argument(help="Leave out to list the examples.")] = None,
    folder: Annotated[
        Path | None, Argument(metavar="[DIR]", help="Where to copy it [default: NAME].")
    ] = None,
) -> None:
    """List the examples, or copy one out to edit."""
    from nsbl.cli import examples

    if name is None:
        examples.list_examples()
    else:
        examples.copy_example(name, folder or Path(name))


def main() -> None:
    # BLAS is held to one thread in any case, and the others would spin as it loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # imports make many objects, and next to no garbage
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(
            stream, "reconfigure"
        ):  # a name that the terminal cannot show is no reason to stop
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="nsbl")
    except (InputError, FitError, MemoryError, OSError) as error:
        from nsbl.text import printable

        remedy = "Use rows or every under [data]." if isinstance(error, MemoryError) else ""
        print(
            printable(f"Error: {error or 'out of memory.'} {remedy}", lines=True).rstrip(),
            file=sys.stderr,
        )
        sys.exit(2 if isinstance(error, InputError) else 1)
