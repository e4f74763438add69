"""What holds for any readings, and for any content at all."""

import contextlib
import csv
import io

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from degbayes.data import delimited, read_inspections, to_csv
from degbayes.errors import DataError

quick = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)

names = st.text("aB07 é試,;|\t\"'=+-@#.", min_size=1, max_size=6).filter(str.strip)
numbers = st.floats(allow_nan=False, allow_infinity=False, min_value=-1e300, max_value=1e300)
readings = st.dictionaries(
    st.tuples(names.map(str.strip), numbers.map(abs)), numbers, min_size=1, max_size=8
).map(lambda table: [(*key, level) for key, level in table.items()])
pieces = st.sampled_from(
    [*'AB012,,,;\t "#.-:\n\n\n', "unit", "time", "level", "NA", "2024-01-05", "1/2/24", "é", "1e9"]
)


@quick
@given(readings)
def test_csv_reads_back_exactly(read, rows):
    data = read_inspections(pd.DataFrame(rows, columns=["unit", "time", "level"]))
    assert sorted(zip(data.time, data.level, strict=True)) == sorted(row[1:] for row in rows)
    pd.testing.assert_frame_equal(read(to_csv(data)).to_frame(), data.to_frame(), check_exact=True)


@quick
@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (".", ","), (" ", ","), ("'", "."), ("", ",")]),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_any_dialect(read, hundredths, marks, separator, encoding):
    levels = [value / 100 for value in hundredths]
    local = str.maketrans(dict(zip(",.", marks, strict=True)))
    rows = [("Süd", time, f"{level:,.2f}".translate(local)) for time, level in enumerate(levels)]
    csv.writer(text := io.StringIO(), delimiter=separator).writerows([("sn", "t", "y"), *rows])
    data = read(text.getvalue().encode(encoding))
    assert (data.units, data.level.tolist()) == (("Süd",), levels)


@settings(quick, max_examples=200)
@given(
    st.sampled_from(["", "unit,time,level\nA,0,1\n", "t A B\n0 1 2\n", "unit;0;5\n"]),
    st.lists(pieces, max_size=30).map("".join).map(str.encode) | st.binary(max_size=30),
)
def test_only_data_errors_escape(read, start, rest):
    with contextlib.suppress(DataError):
        read(start.encode() + rest)


@quick
@given(st.lists(pieces, max_size=20).map("".join))
def test_splitting_in_bulk_agrees_with_splitting_by_row(odd):
    text = "A,0,1\n" * 50 + odd + "\n" + "B,0,1\n" * 50
    if bulk := delimited._split_in_bulk(text, "", ",", text.count("\n")):
        tables = bulk, delimited._split_by_row(text, "", ",")
        fast, slow = (
            (t.rows.tolist(), t.lengths.tolist(), t.text(t.at.ravel()).tolist())
            for t in (table.without_blank_rows() for table in tables)
        )
        assert fast == slow


@pytest.mark.parametrize(
    ("name", "written"),
    [("=1+1", "'=1+1"), ("@x", "'@x"), ("+cmd", "'+cmd"), ("-2+3", "'-2+3"), ("-5", "-5")],
)
def test_formulas_stay_text(read, name, written):
    text = to_csv(read(f"unit,time,level\n{name},0,-0.5\n"))
    assert text == f"unit,time,level\n{written},0,-0.5\n"
    assert read(text).units == (name,)
