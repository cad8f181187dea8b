"""Timestamps, clock times and durations as seconds since the first."""

import re
from datetime import date, datetime, time, timedelta

import numpy as np

from nsbl.arrays import Floats
from nsbl.data.formats import spellings
from nsbl.data.formats.cells import Cells, Column, Converted, Fault, shown
from nsbl.data.formats.options import ReadOptions
from nsbl.errors import InputError

_DAY = 86_400
_ISO = re.compile(r"\d{4}-\d\d(?:-\d\d|$)|\d{8}T\d")
_ZONE = re.compile(r"(?:Z|[T ][\d:.]+ ?[-+]\d\d(?::?\d\d)?)$")
_END_OF_DAY = re.compile(r"(?<=[T ])24(?=:00(?::00(?:\.\d+)?)?(?![:.\d]))")  # a logger's midnight
_CLOCK = re.compile(
    r"(-)?(?:(\d{1,6}) days?,? )?(\d{1,9}):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?(?: ?([AP])M)?", re.I
)
_DURATION = re.compile(
    r"-?[\d.]+ ?(?:[mnu]?s|sec|seconds?|min|minutes?|h|hours?|days?)|PT[\d.HMS]+"
)
_DATE_AND_CLOCK = re.compile(r"(.{6,30}?)(?:,?[ T_] ?(\d\d?:\d\d.*))?")
_DATE_FORMS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y"),
)
_SET_FORMAT = 'Set date_format under [data], for example date_format = "%d/%m/%Y %H:%M:%S".'


def to_seconds(
    column: Column, dates: Column | None, options: ReadOptions, source: str
) -> Converted | None:
    """None if the column holds plain numbers. `dates` completes a column of clock times."""
    if column.parsed is not None and options.date_format is None:
        return None
    cells = column.cells()
    missing = spellings.missing_spellings(options.missing)
    if cells.dtype.kind in "mM":
        seconds, filled = _elapsed(cells), ~np.isnat(cells)
    elif cells.dtype.kind in "OUT" or options.date_format:
        texts = [_text(cell, missing) for cell in cells]
        sample = [text for text in texts if text][:25]
        stored = any(isinstance(cell, date | time | timedelta) for cell in cells[:25])
        if options.date_format and not stored:
            seconds = _by_format(texts, options.date_format, source)
        elif 2 * sum(map(spellings.is_number, sample)) >= len(sample):
            return None
        else:
            if dates is not None and _mostly(_CLOCK, sample):
                days = [_text(day, missing).removesuffix("T00:00:00") for day in dates.cells()]
                texts = [text and f"{day} {text}" for day, text in zip(days, texts, strict=True)]
            seconds = _by_appearance(texts, f'{source}, column "{column.name}"')
        filled = np.array([bool(text) for text in texts])
    else:
        return None

    def explain(row: int) -> Fault:
        fault = f'column "{column.name}" holds {shown(cells[row])}, which cannot be read as a time'
        return Fault(fault, f"Correct it, or else: {_SET_FORMAT}")

    note = f'Column "{column.name}" is read as seconds since its first time.'
    return Converted(_from_first(seconds), filled & np.isnan(seconds), explain, (note,))


def looks_like_serial_days(name: str, values: Floats) -> bool:
    """Spreadsheets count days from 1900, and a date that loses its format shows that count."""
    is_dated = re.search("date|stamp", name, re.IGNORECASE) is not None
    return is_dated and len(values) > 0 and bool(np.all((values > 20_000) & (values < 80_000)))


def _text(cell: object, missing: frozenset[str]) -> str:
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return f"{cell.total_seconds():.6f} s"
    text = str(cell).strip()
    return "" if text.lower() in missing else spellings.ascii_digits(text)


def _mostly(pattern: re.Pattern[str], sample: list[str]) -> bool:
    return 2 * sum(bool(pattern.fullmatch(text)) for text in sample) >= len(sample)


def _from_first(seconds: Floats) -> Floats:
    known = np.flatnonzero(~np.isnan(seconds))
    return seconds - seconds[known[0]] if len(known) else seconds


def _elapsed(stamps: Cells) -> Floats:
    """Subtracts whole ticks first: seconds since 1970 would round away the small ones."""
    if np.datetime_data(stamps.dtype)[0] in ("Y", "M"):
        stamps = stamps.astype(f"{stamps.dtype.kind}8[s]")
    first = stamps[np.argmax(~np.isnat(stamps))]
    return np.asarray((stamps - first) / np.timedelta64(1, "s"), dtype=np.float64)


def _by_format(texts: list[str], form: str, source: str) -> Floats:
    import pandas as pd

    dated = [text if text not in ("now", "today") else "" for text in texts]
    days = np.zeros(len(texts))
    if form == "ISO8601" or "%H:%M" in form:
        days = np.array([bool(_END_OF_DAY.search(text)) for text in dated], dtype=float)
        dated = [_END_OF_DAY.sub("00", text) for text in dated] if days.any() else dated
    try:
        stamps = pd.to_datetime(dated, format=form, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(source, f"date_format is not valid ({error})", _SET_FORMAT) from error
    return _elapsed(stamps.tz_localize(None).to_numpy()) + _DAY * days


def _by_appearance(texts: list[str], place: str) -> Floats:
    import pandas as pd

    sample = [text for text in texts if text][:25]
    if _mostly(_CLOCK, sample):
        if _mostly(re.compile(r"\d+:\d\d"), sample):
            fault = f"{shown(sample[0])} may be hours and minutes, or minutes and seconds"
            remedy = 'Set date_format = "%H:%M" or date_format = "%M:%S" under [data].'
            raise InputError(place, fault, remedy)
        return _past_midnight(np.array([_clock(text) for text in texts]))
    if _mostly(_DURATION, sample):
        spans = [text if _DURATION.fullmatch(text) else None for text in texts]
        return _elapsed(pd.to_timedelta(spans, errors="coerce").to_numpy())
    if 2 * sum(bool(_ISO.match(text)) and text[-1] not in "Mm" for text in sample) >= len(sample):
        texts = [text.replace(",", ".").replace(" UTC", "Z") for text in texts]
        seconds = _by_format(texts, "ISO8601", place)
        # A time with no zone cannot be placed among times that have one.
        zoned = np.array([bool(_ZONE.search(text, 8)) for text in texts])
        known = ~np.isnan(seconds)
        seconds[zoned != (2 * zoned[known].sum() > known.sum())] = np.nan
        return seconds
    return _local_dates(texts, place)


def _clock(text: str) -> float:
    found = _CLOCK.fullmatch(text)
    if not found:
        return np.nan
    sign, days, hours, minutes, seconds, fraction, half = found.groups()
    if fraction and seconds is None:
        hours, minutes, seconds = "0", hours, minutes
    hour = int(hours) % 12 + 12 * (half.upper() == "P") if half else int(hours)
    whole = int(days or 0) * _DAY + hour * 3600 + int(minutes) * 60 + int(seconds or 0)
    return (-1 if sign else 1) * (whole + float((fraction or "0").replace(",", ".")))


def _past_midnight(seconds: Floats) -> Floats:
    """Add a day where a clock steps from the late evening to the early morning."""
    known = np.flatnonzero(~np.isnan(seconds))
    before, after = seconds[known[:-1]], seconds[known[1:]]
    seconds[known[1:]] += _DAY * np.cumsum((before < _DAY) & (before - after > 0.75 * _DAY))
    return seconds


def _day_number(text: str, form: str) -> float:
    try:
        return datetime.strptime(re.sub(r"[-/., ]+", " ", text), form).toordinal()
    except ValueError:
        return np.nan


def _local_dates(texts: list[str], place: str) -> Floats:
    """Try every order of day, month and year, and insist that the best ones agree."""
    import pandas as pd

    parts = [_DATE_AND_CLOCK.fullmatch(text) for text in texts]
    clocks = np.array([_clock(part[2] or "0:00") if part else np.nan for part in parts])
    days = np.array([part[1] if part else "" for part in parts], dtype=object)
    codes, distinct = pd.factorize(days)
    forms = [
        form
        for form in _DATE_FORMS
        if not all(np.isnan(_day_number(day, form)) for day in distinct[:25])
    ]
    if _mostly(re.compile(r"\d\d?\.\d\d?\.\d+"), [day for day in distinct[:25] if day]):
        forms = [form for form in forms if form.startswith("%d")]  # 01.02.2024 is day first
    readings = [
        _from_first(np.array([_day_number(day, form) for day in distinct])[codes]) * _DAY + clocks
        for form in forms
    ]
    if not readings:
        return np.full(len(texts), np.nan)
    readings.sort(key=lambda reading: np.isnan(reading).sum())
    best: Floats = readings[0]
    for other in readings[1:]:
        as_good = np.isnan(other).sum() == np.isnan(best).sum()
        if as_good and not np.array_equal(other, best, equal_nan=True):
            first = next(text for text in texts if text)
            fault = f"the order of day, month and year in {shown(first)} is ambiguous"
            raise InputError(place, fault, _SET_FORMAT)
    return best
