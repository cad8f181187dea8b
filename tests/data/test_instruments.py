"""Loggers, older oscilloscopes, universal files, and MATLAB's containers."""

import sys

import h5py
import numpy as np
import pandas as pd
import pytest
from matio import save_to_mat
from scipy.io import savemat

import nsbl
from nsbl import InputError
from nsbl.data.formats import ReadOptions, read_table
from tests.support import shared

TOA5 = """\
"TOA5","Mast","CR1000","1234","CR1000.Std.32","CPU:mast.CR1","5678","Fast"
"TIMESTAMP","RECORD","AirT","Wind"
"TS","RN","Deg C","m/s"
"","","Avg","Smp"
"2024-03-01 00:00:00",0,4.5,2.25
"2024-03-01 00:00:00.5",1,"NAN",2.5
"2024-03-01 00:00:01",2,4.75,3
"""
X = np.arange(13.0) ** 2


def universal(title, values, step=0.5, kind=1, count=None):
    """A data set of type 58, field by field."""
    axis = "{:10d}    0    0    0 NONE                 {:20}".format
    lines = ["    -1", "    58", title, *["NONE"] * 4]
    lines += [f"{kind:5d}{0:10d}{0:5d}{0:10d} {'NONE':10}{1:10d}{3:4d} {'NONE':10}{0:10d}{0:4d}"]
    lines += [f"{2:10d}{count or len(values):10d}{1:10d}{0:13.5e}{step:13.5e}{0:13.5e}"]
    lines += [axis(17 if kind == 1 else 18, "s"), axis(8, "m"), axis(0, "NONE"), axis(0, "NONE")]
    lines += ["".join(f"{x:13.5e}" for x in values[i : i + 6]) for i in range(0, len(values), 6)]
    return "\n".join([*lines, "    -1", ""])


@pytest.mark.parametrize("text", [TOA5, f"Site 4\n\n{TOA5}", TOA5.replace("\n", "\n\n", 1)])
def test_campbell_has_its_names_on_the_second_line(read, text):
    table = read(text)
    assert list(table.names) == ["TIMESTAMP", "RECORD", "AirT", "Wind"]
    assert table.units["AirT"] == "Deg C"
    np.testing.assert_array_equal(table.numbers("AirT"), [4.5, np.nan, 4.75])
    assert table.times(table.time_column).tolist() == [0, 0.5, 1]


@pytest.mark.parametrize("keys", [{}, {"date_format": "%Y-%m-%d %H:%M:%S.%f"}])
def test_campbell_may_write_midnight_as_the_end_of_the_day(read, keys):
    stamps = ["2024-02-29 23:59:59.5", "2024-02-29 24:00:00.0", "2024-03-01 00:00:00.5"]
    rows = [f'"{stamp}",{index},4.5,2\n' for index, stamp in enumerate(stamps)]
    table = read("".join(TOA5.splitlines(keepends=True)[:4] + rows), **keys)
    assert table.times(table.time_column).tolist() == [0, 0.5, 1]


def test_an_older_rigol_has_a_time_base(read):
    table = read("X,CH1,\nSecond,Volt,\n-2.0e-08,0.5,\n0.0e+00,0.75,\n2.0e-08,1.0,\n")
    assert np.diff(table.times(table.time_column)) == pytest.approx([2e-8, 2e-8])


def test_a_universal_file_gives_every_sample_and_leaves_spectra_out(read):
    table = read(universal("tip", X) + universal("root", -X) + universal("psd", X, kind=9))
    assert list(table.names) == ["time", "tip", "root"]
    assert table.numbers("root").tolist() == (-X).tolist()
    assert table.times("time").tolist() == (0.5 * np.arange(13)).tolist()
    with pytest.raises(nsbl.InputError, match="no time history"):
        table.numbers("psd")


def test_a_channel_at_another_rate_is_read_on_its_own_times(read):
    content = universal("tip", X) + universal("slow", X, step=2)
    with pytest.raises(nsbl.InputError, match="other times"):
        read(content).numbers("slow")
    assert read(content, sheet="slow").times("time")[-1] == 24


def test_a_universal_file_that_is_cut_short_or_lacks_its_reader_is_refused(read, monkeypatch):
    with pytest.raises(nsbl.InputError, match="ends before its last value"):
        read(universal("tip", X, count=20))
    monkeypatch.setitem(sys.modules, "pyuff", None)
    with pytest.raises(nsbl.InputError, match=r"pynsbl\[uff\]"):
        read(universal("tip", X))


def test_cells_and_struct_arrays_read_alike_in_both_versions(tmp_path):
    cells, runs = np.empty((1, 2), dtype=object), np.empty((1, 2), dtype=[("x", object)])
    for index in range(2):
        cells[0, index], runs["x"][0, index] = X[:, None] + index, X[:, None] + 10 + index
    found = []
    for version in ("v7", "v7.3"):
        path = tmp_path / f"{version}.mat"
        save_to_mat(str(path), {"cells": cells, "runs": runs}, version=version)
        table = read_table(path)
        found.append({name: table.numbers(name).tolist() for name in table.names})
    assert found[0] == found[1]
    assert sorted(found[1].values()) == [(X + shift).tolist() for shift in (0, 1, 10, 11)]


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize("kind", ["table", "timetable"])
def test_a_table_is_read_or_refused_by_name(tmp_path, monkeypatch, version, kind):
    seconds = pd.Index(np.arange(13).astype("timedelta64[s]"), name="Time")
    frame = pd.DataFrame({"x": X}, index=seconds if kind == "timetable" else None)
    save_to_mat(str(path := tmp_path / "rig.mat"), {"rig": frame}, version=version)
    table = read_table(path, ReadOptions())
    assert table.numbers("x").tolist() == X.tolist()
    if kind == "timetable":
        assert table.times(table.time_column).tolist() == list(range(13))
    (tmp_path / "matio.py").write_text("raise ImportError")  # the reader has a process of its own
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(nsbl.InputError, match=rf'"rig" is a MATLAB {kind}.*pynsbl\[matlab\]'):
        read_table(path)


def test_a_channel_takes_the_times_of_its_own_struct(tmp_path):
    times = {"fast": 0.1 * np.arange(13), "slow": 0.2 * np.arange(13)}
    runs = {name: {"t": t, "y": np.exp(-0.3 * t)} for name, t in times.items()}
    savemat(path := tmp_path / "runs.mat", runs)

    def decay(*columns):
        observe = {column: {"value": "x", "noise": 0.01} for column in columns}
        return nsbl.Problem(equations="x' = -0.3*x", observe=observe, initial={"x": 1}, data=path)

    exact = -13 * np.log(0.01 * np.sqrt(2 * np.pi))
    for column in ("fast.y", "slow.y"):
        assert decay(column).log_likelihood({}) == pytest.approx(exact, abs=1e-3)
    with pytest.raises(nsbl.InputError, match=r"different times, in fast\.t, slow\.t"):
        decay("fast.y", "slow.y")


def test_a_table_is_not_read_from_a_file_that_links_to_another(tmp_path):
    save_to_mat(str(path := tmp_path / "rig.mat"), {"rig": pd.DataFrame({"x": X})}, version="v7.3")
    save_to_mat(str(other := tmp_path / "other.mat"), {"y": X}, version="v7.3")
    with h5py.File(path, "r+") as file:
        file["y"] = h5py.ExternalLink(str(other), "y")
    with pytest.raises(nsbl.InputError, match=r"rig\.mat, 'y': this is a link"):
        read_table(path)


def test_a_universal_file_may_be_padded_but_not_in_ibm_floats():
    for name in ("d_pad.uff", "ud_pad.uff"):
        table = read_table(shared(f"cases/formats/uff-padded-double/{name}"))
        assert table.numbers(table.names[1]).tolist() == [1, -2, 3, -4, 5, -6, 7]
    with pytest.raises(InputError, match="floating-point format of IBM"):
        read_table(shared("cases/formats/uff-ibm-floats/b_ibm.uff"))
