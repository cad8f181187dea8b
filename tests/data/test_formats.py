"""Workbooks, MATLAB, NumPy and TDMS files, and tables in memory."""

from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from nsbl import limits
from nsbl.data.formats import ReadOptions, read_table
from nsbl.errors import InputError

MATRIX = np.arange(8.0).reshape(2, 4)


def workbook(path: Path, **sheets: list[list[Any]]) -> Path:
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbook(tmp_path: Path) -> None:
    rows: list[list[Any]] = [
        [],
        [None, "Free decay"],
        [None, "Time", "x", "run"],
        [None, datetime(2024, 1, 1), 1.234, 1],
        [],
        [None, datetime(2024, 1, 1, 0, 0, 1, 500_000), "2,5", 2],
        [None, "Total", 3.734],
    ]
    table = read_table(workbook(tmp_path / "a.xlsx", notes=[["nothing"]], data=rows))
    assert table.names == ["Time", "x", "run"]
    assert table.times("time").tolist() == [0, 1.5]
    assert table.numbers("x").tolist() == [1.234, 2.5]
    assert table.labels("run") == ["1", "2"]
    assert table.place(1) == "a.xlsx, row 6"


def test_several_worksheets(tmp_path: Path) -> None:
    path = workbook(tmp_path / "a.xlsx", one=[["x"], [1]], two=[["x"], [2], [], [3]])
    with pytest.raises(InputError, match='Set sheet = "one"'):
        read_table(path)
    assert_array_equal(read_table(path, ReadOptions(sheet="Two")).numbers("x"), [2, np.nan, 3])


def test_matlab(tmp_path: Path) -> None:
    path = tmp_path / "a.mat"
    savemat(path, {"m": MATRIX, "fs": 9, "who": "me", "rig": {"t": MATRIX[0]}, "few": [7, 8, 9]})
    table = read_table(path)
    assert table.names == ["m[0]", "m[1]", "rig.t"]
    assert table.time_column == table.find("t") == "rig.t"
    assert table.numbers("m[1]").tolist() == [4, 5, 6, 7]
    with pytest.raises(InputError, match='sheet = "few"'):
        table.numbers("few")
    assert read_table(path, ReadOptions(sheet="few")).numbers("few").tolist() == [7, 8, 9]


def test_matlab_file_that_crashes_its_parser(tmp_path: Path) -> None:
    path = tmp_path / "a.mat"
    savemat(path, {"m": MATRIX})
    content = bytearray(path.read_bytes())
    content[176] = 255  # the type code of the matrix's values
    path.write_bytes(content)
    with pytest.raises(InputError, match="MATLAB file is damaged"):
        read_table(path)


def test_matlab_7_3(tmp_path: Path) -> None:
    path = tmp_path / "a.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["rig/m"], file["who"] = MATRIX, np.full((4, 1), 97, dtype=np.uint16)
        file["rig/m"].attrs["MATLAB_class"] = np.bytes_("double")
        file["who"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    table = read_table(path)
    assert table.names == ["rig.m[0]", "rig.m[1]"]
    assert table.numbers("m[1]").tolist() == [4, 5, 6, 7]


def test_numpy_files(tmp_path: Path) -> None:
    objects = np.array([{}, {}, {}, {}])
    np.save(tmp_path / "a.npy", MATRIX.T)
    np.save(tmp_path / "pickled.npy", objects)
    np.savez(tmp_path / "a.npz", x=MATRIX[1], z=MATRIX[1] * 1j, rate=5, objects=objects)
    assert read_table(tmp_path / "a.npy").numbers("data[1]").tolist() == [4, 5, 6, 7]
    table = read_table(tmp_path / "a.npz")
    assert table.names == ["x", "z"]
    with pytest.raises(InputError, match=r"a\.npz, row 0: .*complex"):
        table.numbers("z")
    with pytest.raises(InputError, match="pickled"):
        read_table(tmp_path / "pickled.npy")


def test_tdms(tmp_path: Path) -> None:
    nptdms = pytest.importorskip("nptdms")
    path, timing = tmp_path / "a.tdms", {"wf_increment": 0.5, "wf_start_offset": 1.0}
    with nptdms.TdmsWriter(path) as writer:
        channels = [("one", "x", MATRIX[0]), ("two", "x", MATRIX[1]), ("two", "y", MATRIX[1, :2])]
        writer.write_segment([nptdms.ChannelObject(*channel, timing) for channel in channels])
    with pytest.raises(InputError, match='Set sheet = "one"'):
        read_table(path)
    table = read_table(path, ReadOptions(sheet="two"))
    assert table.times("time").tolist() == [1, 1.5, 2, 2.5]
    assert table.numbers("x").tolist() == [4, 5, 6, 7]
    with pytest.raises(InputError, match='sheet = "two/y"'):
        table.numbers("y")
    assert read_table(path, ReadOptions(sheet="two/y")).numbers("y").tolist() == [4, 5]


def test_frame() -> None:
    index = pd.date_range("2024-01-01", periods=3, freq="250us", tz="UTC")
    frame = pd.DataFrame({"x": pd.array([1, None, 3], dtype="Int64"), "run": list("aab")}, index)
    table = read_table(frame)
    assert table.time_column == "time"
    assert table.times("time").tolist() == [0, 0.00025, 0.0005]
    assert_array_equal(table.numbers("x"), [1, np.nan, 3])
    assert table.labels("run") == ["a", "a", "b"]
    assert table.place(2) == "row 2"


def test_mapping_and_structured_array() -> None:
    masked = np.ma.array([1.0, 2.0], mask=[False, True])
    table = read_table({"x": [1, None], "y": masked, "rate": 5})
    assert_array_equal([table.numbers("x"), table.numbers("y")], [[1, np.nan]] * 2)
    records = np.array([(0.0, 4), (1.0, 5)], dtype=[("t", float), ("x", int)])
    assert read_table(records).numbers("x").tolist() == [4, 5]


def test_files_that_cannot_be_read(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    (tmp_path / "pitch.csv").write_text("t,x\n")
    with pytest.raises(InputError, match=r'Did you mean "pitch\.csv"'):
        read_table(tmp_path / "pich.csv")
    with pytest.raises(InputError, match="not a file"):
        read_table(tmp_path)
    with pytest.raises(InputError, match="no rows"):
        read_table(tmp_path / "pitch.csv")
    monkeypatch.setattr(limits, "DATA_FILE_BYTES", 3)
    with pytest.raises(InputError, match="over the limit"):
        read_table(tmp_path / "pitch.csv")
