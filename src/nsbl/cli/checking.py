"""`nsbl check`: how the model and the data were understood."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nsbl.arrays import Floats
from nsbl.cli.display import say, show_table
from nsbl.data.formats import Table
from nsbl.data.reading import open_table, records_of, time_column
from nsbl.data.record import Record
from nsbl.data.reshaping import stacked
from nsbl.equations.channels import SHAPES
from nsbl.equations.language import expression as tree
from nsbl.equations.language.printing import to_text
from nsbl.equations.model import NO_LIMITS, Model, infusion_of
from nsbl.errors import listing
from nsbl.problem.files import load_specification
from nsbl.problem.setup import FitSetup, check_observed

_RECORDS_SHOWN = 8


def describe(path: Path, data: Path | None) -> None:
    specification = load_specification(path, data)
    model = specification.model
    if specification.imported:
        _describe_model(model)
        _describe_records(model, specification.runs)
        _say_ready(FitSetup(specification))
        return
    columns = [source.column for source in specification.inputs.values()]
    opened = (stacked(open_table(own), own, model, columns) for own in specification.data)
    tables, sections = zip(*opened, strict=True)
    groups = [
        records_of(table, section, model, specification.inputs)
        for table, section in zip(tables, sections, strict=True)
    ]
    setup = FitSetup(specification, [record for group in groups for record in group])
    check_observed(model, setup.records)
    _describe_model(model)
    for table, section, records in zip(tables, sections, groups, strict=True):
        say(f"{table.source}: {len(table)} rows; columns {listing(table.names, 20)}", "bold")
        for note in table.notes:
            say(f"  {note}")
        if model.uses_time:
            column = time_column(table, section)
            clock = f"column {table.find(column)}" if column else f"rate {section.rate or 1:g}"
            say(
                f"  Time: {clock}"
                + (f", times {section.time_scale:g}" if section.time_scale != 1 else "")
            )
        _describe_records(model, records)
        rows = [
            _column_row(_found(table, column), "observed", [r.observed[:, index] for r in records])
            for index, column in enumerate(model.columns)
        ]
        for name, source in specification.inputs.items():
            levels = "".join(f", {word} = {x:g}" for word, x in (source.levels or {}).items())
            uses = {name: f"{source.hold} hold{levels}", infusion_of(name): "rate of infusion"}
            for signal in (signal for signal in uses if signal in model.signals):
                values = [r.signals[:, model.signals.index(signal), 0] for r in records]
                if signal == name or any(map(np.any, values)):
                    use = f"input {name}, {uses[signal]}"
                    rows.append(_column_row(_found(table, source.column), use, values))
        show_table(
            ["Column", "Use", "Values", "Missing", "First", "Last", "Least", "Greatest", "Mean"],
            rows,
        )
    _say_ready(setup)


def _say_ready(setup: FitSetup) -> None:
    used = sum(int((~np.isnan(record.observed)).sum()) for record in setup.used)
    laws = f" and {listing(to_text(s.call) for s in setup.model.sites)}" * bool(setup.model.sites)
    say(f"Ready to fit {len(setup.model.stated)} parameters{laws} to {used} observations.")


def _found(table: Table, name: str) -> str:
    """A long table has no column of that name."""
    return table.find(name) if table.has(name) else name


def _describe_model(model: Model) -> None:
    say("Static regression" if model.is_static else "Equations", "bold")
    calls = {site.library.placeholder: site.call for site in model.sites}
    for line in model.lines:
        say(f"  {line.substituted(calls).text()}")
    for channel, reading in zip(model.channels, model.readings, strict=True):
        scale = ", in logarithms" if channel.is_log else ""
        if channel.distribution != "normal":
            scale += f", {channel.distribution} distribution"
        if channel.freedom:
            scale += f" with {SHAPES[channel.distribution][0]} {to_text(channel.freedom)}"
        if channel.limits != NO_LIMITS:
            scale += (
                f", clipped at {listing(f'{end:g}' for end in channel.limits if np.isfinite(end))}"
            )
        if channel.period:
            scale += f", wrapping every {channel.period:g}"
        what = (
            to_text(tree.substitute(reading, calls))
            + ", summed since the row before" * channel.is_total
        )
        noise = "" if channel.is_count else f", with noise of sd {to_text(channel.noise)}"
        say(f"  Column {channel.column} measures {what}{noise}{scale}")
    for own in model.each:
        kind = "lognormal, with median" if own.is_log else "normal, with mean"
        say(
            f"  Each record has its own {own.name}: {kind} {to_text(own.centre)} "
            f"and spread {to_text(own.spread)}"
        )
    for delay in model.delays:
        say(f"  Input {delay.signal} acts with a delay of {to_text(delay.length)}")
    for name, lag in model.lags:
        say(f"  Each {name} lands {to_text(lag)} after its row")
    if not model.is_static:
        say(f"  Process noise: {listing(model.noises) or 'none'}")
    say()
    rows = []
    for state in model.named_states:
        start = model.initial.get(state)
        text = "inferred from the data" if start is None else to_text(start.mean)
        rows.append([state, f"normal({text}, {start.sd:g})" if start and start.sd else text])
    if rows:
        show_table(["State", "Initial value"], rows)
    rows = [[parameter.name, parameter.text, parameter.term] for parameter in model.stated]
    rows += [[name, f"known: {value:.10g}", ""] for name, value in model.known.items()]
    show_table(["Parameter", "Prior", "Term"], rows)


def _describe_records(model: Model, records: Sequence[Record]) -> None:
    for record in records[:_RECORDS_SHOWN]:
        facts = [f"{len(record) - record.lead_in} rows"]
        if not model.is_static and record.spacing:
            times = np.unique(record.times) / record.time_scale
            gaps = np.diff(times)
            spacing = (
                f"{gaps.mean():.6g}"
                if np.ptp(gaps) < 1e-3 * gaps.mean()
                else f"{gaps.min():.4g} to {gaps.max():.4g}"
            )
            facts.append(f"time {times[0]:.8g} to {times[-1]:.8g} in steps of {spacing}")
            if record.has_replicates:
                facts.append("some rows at one time")
        if record.stride > 1:
            facts.append(f"one observation in {record.stride} used")
        say(f"  Record {record.name}: {', '.join(facts)}")
    if len(records) > _RECORDS_SHOWN:
        say(f"  and {len(records) - _RECORDS_SHOWN} more records")
    say()


def _column_row(name: str, use: str, parts: Sequence[Floats]) -> list[str]:
    everything = np.concatenate(parts)
    values = everything[~np.isnan(everything)]
    figures = (
        [values[0], values[-1], values.min(), values.max(), values.mean()] if len(values) else []
    )
    return [
        name,
        use,
        str(len(values)),
        str(len(everything) - len(values)),
        *(f"{x:.7g}" for x in figures),
    ]
