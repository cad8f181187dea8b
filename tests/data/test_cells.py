"""Names, numbers, times and labels."""

from collections.abc import Callable

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nsbl.data.formats import Table
from nsbl.errors import InputError

Read = Callable[..., Table]


def column(*cells: str) -> str:
    return "n;x\n" + "".join(f"{row};{cell}\n" for row, cell in enumerate(cells))


def test_finding_names(read: Read) -> None:
    table = read("Time (s),v,V,Pitch  Angle [rad],a,a\n0,1,2,3,4,5\n")
    assert table.time_column == table.find("time") == "Time (s)"
    assert [table.find("V"), table.find(" pitch angle")] == ["V", "Pitch Angle [rad]"]
    assert table.numbers("a#2").tolist() == [5]
    assert not table.has("Time (ms)")
    with pytest.raises(InputError, match="any of the columns a#1, a#2"):
        table.find("a")
    with pytest.raises(InputError, match=r'Did you mean "Time \(s\)"'):
        table.find("tme (s)")


def test_a_temperature_is_not_the_time(read: Read) -> None:
    assert read("T (K),x\n1,2\n2,3\n").time_column is None
    assert read("T,x\n21,2\n20,3\n").time_column is None


@pytest.mark.parametrize("gap", ["", " ", "NaN", "n/a", "NULL", "#N/A", "#DIV/0!", "-", "-999.0"])
def test_missing_values(read: Read, gap: str) -> None:
    table = read(column(gap, "1.5", gap, "2"), missing=("-999",))
    assert_array_equal(table.numbers("x"), [np.nan, 1.5, np.nan, 2])


@pytest.mark.parametrize("cell", ["1e999", "-inf", "1_000", "True", "10²", "(2.5)", "2,5", "0x10"])
def test_bad_cell_is_an_error_only_if_asked_for(read: Read, cell: str) -> None:
    table = read(column("0.5", "1.5", cell))
    assert table.numbers("n").tolist() == [0, 1, 2]
    assert table.numbers("x", slice(2)).tolist() == [0.5, 1.5]
    with pytest.raises(InputError, match="line 4") as caught:
        table.numbers("x")
    assert cell in caught.value.fault


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (("1,234", "0,5"), [1.234, 0.5]),
        (("1,234", "1,234.5"), [1234, 1234.5]),
        (("1.234", "1.234,5"), [1234, 1234.5]),
        (("1\u00a0234,5", "2"), [1234.5, 2]),
        (("1.234", "2.345"), [1.234, 2.345]),
    ],
)
def test_decimal_marks_and_thousands(
    read: Read, cells: tuple[str, ...], values: list[float]
) -> None:
    assert read(column(*cells)).numbers("x").tolist() == values


@pytest.mark.parametrize("cells", [("1,234", "2"), ("1,234", "0.5"), ("1.234", "0,5")])
def test_a_possible_thousand_is_not_guessed(read: Read, cells: tuple[str, ...]) -> None:
    with pytest.raises(InputError, match=r"line 2: .*Set decimal"):
        read(column(*cells)).numbers("x")


def test_decimal_setting(read: Read) -> None:
    assert read(column("1,234"), decimal=",").numbers("x").tolist() == [1.234]
    assert read(column("1,234"), decimal=".").numbers("x").tolist() == [1234]


def test_one_column_with_decimal_commas(read: Read) -> None:
    assert read("x\n1,5\n2\n").numbers("x").tolist() == [1.5, 2]
    assert read("1,5\n2,5\n", decimal=",").numbers("column1").tolist() == [1.5, 2.5]
    assert read("1,5\n2,6\n", delimiter=",").numbers("column2").tolist() == [5, 6]
    with pytest.raises(InputError, match="two columns, or one number"):
        read("1,5\n2,5\n")


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ("2024-01-31T10:00:00.000000001", "2024-01-31 10:00:00.000000003", 2e-9),
        ("2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00+02:00", 1),
        ("2024-01-31", "2024-02-01", 86400),
        ("31/01/2024 23:59:59", "01/02/2024 00:00:00.25", 1.25),
        ("1/31/2024 11:59:59 AM", "1/31/2024 12:00:01 PM", 2),
        ("01/02/2024 10:00", "01/02/2024 10:01", 60),
        ("01.02.2024 10:00:00,5", "02.02.2024 10:00:00", 86399.5),
        ("31 Jan 2024", "1 Feb 2024", 86400),
        ("23:59:59.5", "00:00:01", 1.5),
        ("59:59.5", "60:00.0", 0.5),
        ("0 days 00:00:01", "1 days 00:00:00", 86399),
        ("10 ms", "1.5 s", 1.49),
    ],
)
def test_times(read: Read, first: str, second: str, seconds: float) -> None:
    table = read(column(first, "", second))
    assert_allclose(table.times("x"), [0, np.nan, seconds], rtol=1e-12)
    assert_allclose(table.times("x", slice(2, 3)), [seconds], rtol=1e-12)


def test_date_and_clock_in_two_columns(read: Read) -> None:
    table = read("Date,Time,x\n2024-01-01,10:00:00,1\n2024-01-03,10:00:01,2\n")
    assert table.times("time").tolist() == [0, 172801]


@pytest.mark.parametrize(
    ("cells", "form", "seconds"),
    [(("01/02/2024", "02/02/2024"), "%d/%m/%Y", 86400), (("10:00", "10:30"), "%M:%S", 30)],
)
def test_ambiguous_times(read: Read, cells: tuple[str, ...], form: str, seconds: int) -> None:
    with pytest.raises(InputError, match="date_format"):
        read(column(*cells)).times("x")
    assert read(column(*cells), date_format=form).times("x").tolist() == [0, seconds]


@pytest.mark.parametrize("cell", ["now", "2024-02-30 00:00:00", "2024-01-01 00:00:02+01:00"])
def test_bad_time(read: Read, cell: str) -> None:
    with pytest.raises(InputError, match="line 4"):
        read(column("2024-01-01 00:00:00", "2024-01-01 00:00:01", cell)).times("x")


def test_serial_dates_stay_days_with_a_note(read: Read) -> None:
    table = read("timestamp,x\n45352.5,1\n45353.5,2\n")
    assert table.times("timestamp").tolist() == [45352.5, 45353.5]
    assert "days, not seconds" in table.notes[-1]


def test_labels_keep_their_spelling(read: Read) -> None:
    assert read(column("1.1", "1.10", " 01", "NA")).labels("x") == ["1.1", "1.10", "01", "NA"]
