"""Which figures a result gets. Every group is capped, and that bounds the page's size."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nsbl.equations.language.expression import Name
from nsbl.output.contents import Contents
from nsbl.output.figures import behaviour, curves, errors, marginals, records, sparsity
from nsbl.output.figures.selecting import term_names
from nsbl.output.figures.series import Series
from nsbl.output.report.forking import meanwhile
from nsbl.output.report.pictures import LARGE, SMALL, Picture, picture

_MOST_FITS, _MOST_PANELS = 8, 48
_MOST_CHANNELS = 4
_MOST_STATES = 6
_MOST_MARGINALS = 24
_MOST_TERMS = 4
_MOST_TRACES = 4
_CLOSE_UP_CYCLES = 4
_CLOSE = 5.0  # in the objective: a lower optimum would not show on the landscape


@dataclass(frozen=True)
class Group:
    pictures: list[Picture] = field(default_factory=list)
    note: str = ""  # what was left out
    is_small: bool = False


def _left_out(shown: int, total: int, what: str) -> str:
    return f"{shown} of {total} {what} are shown; nsbl.plots draws any." if shown < total else ""


def gallery(contents: Contents) -> dict[str, Group]:
    with meanwhile(_of_draws, replace(contents, fitted=None)) as of_draws:
        groups = _of_records(Series(contents.fitted)) if contents.fitted else {}
        groups = of_draws() | groups
    return {name: group for name, group in groups.items() if group.pictures}


def _of_draws(contents: Contents) -> dict[str, Group]:
    groups = {"marginals": _marginals(contents), "traces": _traces(contents)}
    return groups | _sparsity(contents) | {"curves": _curves(contents)}


def _of_records(series: Series) -> dict[str, Group]:
    groups = {"fits": _fits(series), "errors": _errors(series)}
    if not series.model.is_static:
        longest = int(np.argmax([len(record) for record in series.records]))
        groups |= {"states": _states(series, longest), "alone": _alone(series, longest)}
        groups |= {"noise": _noise(series)}
    return groups


def _curves(contents: Contents) -> Group:
    entries = contents.summary.get("curves", [])
    pictures = [picture(e["name"], LARGE, curves.curve, e) for e in entries[:_MOST_STATES]]
    return Group(pictures, _left_out(_MOST_STATES, len(entries), "curves"))


def _of(series: Series, what: str, record: int) -> str:
    if len(series.records) == 1:
        return what
    return f"{what}, record {record} ({series.records[record].name})"


def _measured(series: Series, record: int) -> list[int]:
    return np.flatnonzero(series.schedule.present[series.rows(record)].any(axis=0)).tolist()


def _close_up(series: Series, record: int, channel: int) -> slice | None:
    """A few cycles from the middle, if the whole is too dense to show them."""
    count = len(series.records[record])
    rows = int(np.clip(_CLOSE_UP_CYCLES * series.rows_per_cycle(record, channel), 60, 1500))
    if series.model.is_static or count < max(3 * rows, 400):
        return None
    return slice((count - rows) // 2, (count + rows) // 2)


def _fits(series: Series) -> Group:
    pairs = [(r, c) for r in range(len(series.records)) for c in _measured(series, r)]
    # Through a single time there is no curve to draw.
    pairs = [(r, c) for r, c in pairs if len(series.records[r]) > 1]
    if len(pairs) > _MOST_FITS:
        return _panels(series, pairs)
    pictures = []
    for record, channel in pairs:
        caption = _of(series, series.columns[channel], record)
        pictures.append(picture(caption, LARGE, records.fit, series, channel, record))
        if len(pairs) <= _MOST_CHANNELS and (rows := _close_up(series, record, channel)):
            caption += ", close up"
            pictures.append(picture(caption, LARGE, records.fit, series, channel, record, rows))
    return Group(pictures)


def _panels(series: Series, pairs: list[tuple[int, int]]) -> Group:
    """Many subjects or conditions, each under the part of its name that is its own."""
    names = [record.name.rpartition(", ")[2] for record in series.records]
    pictures = []
    for record, channel in sorted(pairs[:_MOST_PANELS], key=lambda pair: pair[1]):
        parts = [series.columns[channel]] * (len(series.columns) > 1)
        caption = ", ".join(parts + [names[record]] * (len(names) > 1))
        pictures.append(picture(caption, SMALL, records.panel, series, channel, record))
    note = _left_out(_MOST_PANELS, len(pairs), "series")
    return Group(pictures, f"Each panel has the measurements, the fit and its band. {note}", True)


def _states(series: Series, record: int) -> Group:
    model, values = series.model, [channel.value for channel in series.model.channels]
    hidden = [index for index, name in enumerate(model.named_states) if Name(name) not in values]
    pictures = []
    for index in hidden[:_MOST_STATES]:
        caption, rows = _of(series, model.states[index], record), records.ALL_ROWS
        if len(series.records[record]) > 50 * series.rows_per_cycle(record, 0):
            rows = _close_up(series, record, 0) or rows
        caption += "" if rows is records.ALL_ROWS else ", close up"
        pictures.append(picture(caption, LARGE, records.state, series, index, record, rows))
    return Group(pictures, _left_out(_MOST_STATES, len(hidden), "hidden states"))


def _alone(series: Series, record: int) -> Group:
    pictures, channels = [], _measured(series, record)
    for channel in channels[:_MOST_CHANNELS]:
        name, chosen = _of(series, series.columns[channel], record), (series, channel, record)
        # Without process noise, the fit is a free run already.
        if series.model.noises and len(series.records[record]) >= 20:
            pictures.append(picture(f"Free run of {name}", LARGE, records.free_run, *chosen))
        if behaviour.has_spectrum(*chosen):
            pictures.append(picture(f"Spectrum of {name}", LARGE, behaviour.spectrum, *chosen))
    if len(series.model.named_states) > 1 and series.fitted.setup.is_a_signal:
        caption = _of(series, "Phase portrait", record)
        pictures.append(picture(caption, LARGE, behaviour.phase, series, 0, 1, record))
    note = _left_out(_MOST_CHANNELS, len(channels), "columns")
    if not behaviour.stays_bounded(series, record):
        note += " The simulation blew up, so the spectrum and the portrait show the data alone."
    return Group(pictures, note)


def _noise(series: Series) -> Group:
    if series.fitted.plain_errors is None:
        return Group()
    pictures = [
        picture(f"Spectrum of the errors of {name}", LARGE, errors.spectrum, series, channel)
        for channel, name in enumerate(series.columns[:_MOST_CHANNELS])
        if errors.has_spectrum(series, channel)
    ]
    return Group(pictures, _left_out(_MOST_CHANNELS, len(series.columns), "columns"))


def _errors(series: Series) -> Group:
    pictures = []
    for channel, name in enumerate(series.columns[:_MOST_CHANNELS]):
        if np.isfinite(series.innovations[:, channel]).any():
            caption = f"Errors of {name}"
            pictures.append(picture(caption, LARGE, errors.innovations, series, channel))
        if errors.has_correlation(series, channel):
            caption = f"Correlation of the errors of {name}"
            pictures.append(picture(caption, LARGE, errors.correlation, series, channel))
    return Group(pictures, _left_out(_MOST_CHANNELS, len(series.columns), "columns"))


def _most_doubtful(contents: Contents, names: Sequence[str]) -> list[str]:
    entries = contents.summary["parameters"]
    return sorted(names, key=lambda name: abs(entries[name]["probability"] - 0.5))


def _marginals(contents: Contents) -> Group:
    names, terms = contents.names, _most_doubtful(contents, term_names(contents))
    kept = contents.summary["kept"]
    by_interest = dict.fromkeys(
        [*terms[:_MOST_TERMS], *kept, *(n for n in names if n not in terms)]
    )
    chosen = list(by_interest | dict.fromkeys(terms))[:_MOST_MARGINALS]
    pictures = [
        picture(name, SMALL, marginals.marginal, contents, index)
        for index, name in enumerate(names)
        if name in chosen
    ]
    return Group(pictures, _left_out(len(chosen), len(names), "parameters"))


def _traces(contents: Contents) -> Group:
    """Of the parameters whose chains disagree most."""
    if "after" not in contents.summary["run"]:  # no chain was run
        return Group()
    spread = contents.after.std(axis=(0, 1))
    moving = np.flatnonzero(spread > 0)
    disagreement = contents.after.mean(axis=1).std(axis=0)[moving] / spread[moving]
    worst = moving[np.argsort(-disagreement)[:_MOST_TRACES]]
    return Group([picture(contents.names[i], SMALL, marginals.trace, contents, i) for i in worst])


def _sparsity(contents: Contents) -> dict[str, Group]:
    analysis, names = contents.analysis, term_names(contents)
    if analysis is None:
        return {}
    shown = sorted(map(names.index, _most_doubtful(contents, names)[:_MOST_TERMS]))
    note = _left_out(len(shown), len(names), "terms, those most in doubt,")
    groups = {
        draw.__name__: Group(
            [picture(names[term], SMALL, draw, analysis, term, names[term]) for term in shown],
            note if draw is sparsity.newton else "",
        )
        for draw in (sparsity.evidence, sparsity.relevance, sparsity.newton)
    }
    rivals = [o for o in analysis.optima if o.objective > analysis.optima[0].objective - _CLOSE]
    if len(names) > 1 and len(rivals) > 1:
        best, second = (optimum.log_alpha for optimum in rivals[:2])
        pair = np.argsort(-np.abs(best - second))[:2].tolist()
        caption = "The objective (darker is higher), with the Newton paths"
        arguments = (analysis, pair, [names[term] for term in pair])
        groups["landscape"] = Group([picture(caption, LARGE, sparsity.landscape, *arguments)])
    return groups
