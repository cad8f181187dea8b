"""Whatever a file holds, reading it gives a table or an InputError."""

from collections.abc import Callable
from contextlib import suppress

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from nsbl.data.formats import Table
from nsbl.errors import InputError

Read = Callable[..., Table]
SEEDED = settings(
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
STARTS = [
    *(b"", b"", b"t,x\n", b"t x\n0 1\n", b"\xff\xfe", b"\x93NUMPY", b"PK\x03\x04", b"TDSm"),
    *(b"LabVIEW Measurement\nX_Value\t", b"Record Length,1,,0,1,\n"),
    b"X,CH1,Start,Increment\nSequence,Volt,0,1\n",
]
PIECES = [
    *(piece.encode() for piece in '\n\n\n\r,,;\t "#.-e:012\0é'),
    *(b"1.5", b"1,234", b"nan", b"inf", b"time", b"Total", b"2024-01-31", b"1/2/24", b"10:00:00"),
]
CONTENT = st.binary(max_size=200) | st.lists(st.sampled_from(PIECES), max_size=60).map(b"".join)
OPTIONS: st.SearchStrategy[dict[str, object]] = st.just({}) | st.fixed_dictionaries(
    {},
    optional={
        "delimiter": st.sampled_from([",", " ", "tab", "ab"]),
        "decimal": st.sampled_from(".,"),
        "encoding": st.sampled_from(["latin-1", "utf-16", "hex"]),
        "skip": st.integers(-1, 3),
        "header": st.booleans(),
        "date_format": st.sampled_from(["%H:%M:%S", "%", "%d%d"]),
    },
)


@SEEDED
@given(start=st.sampled_from(STARTS), content=CONTENT, options=OPTIONS)
def test_any_bytes(read: Read, start: bytes, content: bytes, options: dict[str, object]) -> None:
    with suppress(InputError):
        table = read(start + content, **options)
        for name in table.names:
            for convert in (table.numbers, table.times, table.labels):
                with suppress(InputError):
                    assert len(convert(name)) == len(table) > 0


@SEEDED
@given(
    rows=st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    above=st.sampled_from(["", "Trial 3\n\n", "# 1, 2\n"]),
)
def test_numbers_come_back_exactly(
    read: Read, rows: list[tuple[float, float]], style: str, above: str
) -> None:
    delimiter, mark = style[0], style[1]
    text = "u|x\n" + "".join(f"{u:.17e}|{x:.17e}\n" for u, x in rows)
    table = read(above + text.replace(".", mark).replace("|", delimiter))
    assert list(zip(table.numbers("u"), table.numbers("x"), strict=True)) == rows
