"""National Instruments' TDMS files: groups of channels, with waveform timing as properties."""

from pathlib import Path
from typing import Any

import numpy as np

from nsbl.data.formats.cells import Column, Columns, shown
from nsbl.data.formats.options import ReadOptions
from nsbl.data.formats.spreadsheets import choose
from nsbl.data.formats.variables import gather
from nsbl.errors import InputError, listing


def read_tdms(path: Path, options: ReadOptions) -> Columns:
    try:
        from nptdms import TdmsFile
    except ImportError as error:
        remedy = 'Install it with: pip install "pynsbl[tdms]".'
        raise InputError(path.name, "reading TDMS files needs npTDMS", remedy) from error

    with path.open("rb") as stream:
        file = TdmsFile.read(stream)
    groups = {group.name: group for group in file.groups() if any(map(len, group.channels()))}
    if not groups:
        raise InputError(path.name, "no channel holds any data", "Check how it was saved.")
    name, variable = _group(list(groups), options.sheet, path.name)
    channels = {channel.name: channel for channel in groups[name].channels()}
    contents = gather(
        {key: np.asarray(each[:]) for key, each in channels.items()}, variable, path.name
    )
    for key, fault in contents.left_out.items():
        remedy = fault.remedy.replace('sheet = "', f'sheet = "{name}/')
        contents.left_out[key] = fault._replace(remedy=remedy)
    contents.notes.insert(0, f"Read the TDMS group {shown(name)}.")
    if file.file_status.incomplete_final_segment:
        contents.notes.append("The last segment is incomplete: the recording was cut short.")
    properties = [channels[column.name].properties for column in contents.columns]
    for column, own in zip(contents.columns, properties, strict=True):
        column.unit = str(own.get("unit_string", ""))
    _add_time(contents, properties)
    return contents


def _group(names: list[str], sheet: str | None, source: str) -> tuple[str, str | None]:
    """The group, and the channel that sets the length if `sheet` is `group/channel`."""
    if sheet is None:
        if len(names) > 1:
            fault = f"several groups hold data: {listing(map(shown, names))}"
            raise InputError(source, fault, f"Set sheet = {shown(names[0])} under [data].")
        return names[0], None
    group, _, channel = sheet.rpartition("/")
    if sheet not in names and group in names:
        return group, channel
    return choose(sheet, names, "group", source), None


def _add_time(contents: Columns, properties: list[dict[str, Any]]) -> None:
    waveforms = [own for own in properties if "wf_increment" in own]
    bases = {
        (own.get("wf_start_offset", 0.0), own["wf_increment"], str(own.get("wf_start_time")))
        for own in waveforms
    }
    if len(bases) > 1:
        contents.notes.append("The channels differ in start or increment, so there is no time.")
    elif bases:
        start, step, _ = bases.pop()
        # A stored time channel outranks the increment, which LabVIEW sets to 1 by default.
        if any(column.name.strip().lower() == "time" for column in contents.columns):
            return
        times = float(start) + float(step) * np.arange(contents.length)
        contents.columns.insert(0, Column.of("time", times, "s", is_time=True))
        contents.notes.append(f"Time starts at {start:g} s, in steps of {step:g} s.")
