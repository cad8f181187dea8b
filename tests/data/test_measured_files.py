"""Files from real instruments and public data sets, which are not part of the project."""

from pathlib import Path

import pytest

from nsbl.data.formats import read_table

DATA = Path(__file__).parents[2].parent / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the measured data are not at hand")


@pytest.mark.parametrize(
    ("file", "rows", "name", "first", "last_time"),
    [
        ("instruments/DS2072A-1.csv", 1400, "CH2", 0.008, -3.5e-3 + 1399 * 5e-6),
        ("instruments/F0000CH1.CSV", 2500, "CH1", 1.84, 2499 * 0.004),
        ("instruments/phyphox_gyroscope.csv", 500, "rotation y", 1.105022669, 9.996414491),
        ("instruments/raw1.tdms", 2000, "First  Channel", -0.18402661214, 1999 * 2e-5),
        ("instruments/short.lvm", 10, "Response (Trigger)", 1.204792, 9 * 3.90625e-5),
        ("instruments/with_comments.lvm", 9, "Pressão ABS.", 1.833787, 9.723275),
        ("emps/DATA_EMPS.mat", 24841, "qm", 7.45e-6, 24.84),
        ("flutter/Measured_data.mat", 80000, "data[1]", 3.174896240234375, 16),
        ("lynx_hare/hudson-bay-lynx-hare.csv", 21, "hare", 30, None),
        ("nist/Misra1a.dat", 14, "y", 10.07, None),
        ("nist/Thurber.dat", 37, "x", -3.067, None),
        ("nist/ENSO.dat", 168, "y", 12.9, None),
        ("silverbox/SNLS80mV.csv", 131072, "V2", 0.0093978, None),
    ],
)
def test_file(file: str, rows: int, name: str, first: float, last_time: float | None) -> None:
    if file.endswith(".tdms"):
        pytest.importorskip("nptdms")
    table = read_table(DATA / file)
    assert len(table) == rows
    assert table.numbers(name)[0] == pytest.approx(first)
    end = table.times(table.time_column)[-1] if table.time_column else None
    assert end == pytest.approx(last_time)


@pytest.mark.parametrize(
    ("file", "rows", "spacing"),
    [("DS1102E-B.csv", 600, 2e-8), ("time_history.uff", 13, 5e-5), ("binary8byte.uff", 250, 0.01)],
)
def test_time_base(file: str, rows: int, spacing: float) -> None:
    table = read_table(DATA / "instruments" / file)
    times = table.times(table.time_column)
    assert len(times) == rows
    assert (times[-1] - times[0]) / (rows - 1) == pytest.approx(spacing, rel=1e-4)
