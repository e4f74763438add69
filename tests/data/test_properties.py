"""What holds for any readings, and for any content at all."""

import contextlib
import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from degbayes.data import delimited, holds_failures, read_failures, read_inspections, to_csv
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


ages = st.integers(0, 12)
# For each age: the level, if it was read, and two stresses.
logs = st.dictionaries(
    ages, st.tuples(st.none() | st.integers(0, 9), *[st.sampled_from([-5, 80.5])] * 2), min_size=1
).filter(lambda log: any(row[0] is not None for row in log.values()))
fleets = st.dictionaries(st.sampled_from("ABC"), logs, min_size=1)
STRESSES = ["temp", "Load (kN)"]


def logged(fleet):
    rows = [(unit, age, *row, ord(unit)) for unit, log in fleet.items() for age, row in log.items()]
    return pd.DataFrame(rows, columns=["unit", "hours", "wear", *STRESSES, "max"])


def contents(data):
    stresses, failures = data.stresses, data.failures
    arrays = [data.offsets, data.time, data.level, data.thresholds]
    arrays += [stresses.offsets, stresses.since, stresses.values]
    arrays += [failures.lower, failures.upper] if failures else []
    return data.units, stresses.columns, [array.tolist() for array in arrays]


@quick
@given(fleets)
def test_the_stress_at_any_age_is_on_the_next_row(fleet):
    stresses = read_inspections(logged(fleet), stresses=STRESSES).stresses
    for index, (_, log) in enumerate(sorted(fleet.items())):
        for age in range(14):
            row = min((end for end in log if end > age), default=max(log))
            assert tuple(stresses.values[stresses.spell_before(index, age + 0.5)]) == log[row][1:]
    same = (stresses.values[1:] == stresses.values[:-1]).all(axis=1)
    assert not (same & (stresses.since[1:] > 0)).any()


@settings(quick, max_examples=30)
@given(fleets, st.dictionaries(st.sampled_from("ABD"), st.tuples(ages, st.integers(0, 4))))
def test_whole_records_read_back_exactly(read, fleet, ends):
    rows = [
        (
            unit,
            lower,
            None if gap == 4 else max(lower + gap, 1),
            *[None if unit in fleet else 7] * 3,
        )
        for unit, (lower, gap) in ends.items()
    ]
    failures = pd.DataFrame(rows, columns=["unit", "lower", "upper", *STRESSES, "max"])
    options = {"stresses": STRESSES, "threshold_column": "max"}
    data = read_inspections(logged(fleet), failures=failures if rows else None, **options)
    options["status"] = "status" if rows else None
    assert contents(read(to_csv(data), **options)) == contents(data)
    assert contents(read_inspections(data.to_frame(), **options)) == contents(data)


@settings(quick, max_examples=60)
@given(
    st.sampled_from(["", "unit,time,status\n", "lower,upper,count\n", "hours\n5\n", "start,end\n"]),
    st.lists(pieces | st.sampled_from(["F", "+", ">", "inf", "failed"]), max_size=20).map("".join),
)
def test_only_data_errors_escape_from_failures(read, table, start, rest):
    path = table(start + rest)
    assert holds_failures(path) in (True, False)
    with contextlib.suppress(DataError):
        failures = read_failures(path)
        assert ((failures.lower >= 0) & (failures.lower <= failures.upper)).all()
    with contextlib.suppress(DataError):
        read("unit,time,level\nA,0,1\nB,2,1", failures=path)
    with contextlib.suppress(DataError):
        read("unit,time,level,temp,status\nA,0,1,5,\n" + rest, stresses=["temp"], status="status")


@pytest.mark.parametrize("on_grid", [True, False])
def test_a_large_shuffled_file_with_blanks(read, on_grid):
    rng = np.random.default_rng(0)
    unit, time = np.divmod(np.arange(210_000), 700)
    level = np.where(rng.random(len(unit)) < 0.02, np.nan, rng.integers(0, 900, len(unit)) / 8)
    frame = pd.DataFrame({"unit": unit, "time": time + (not on_grid) * unit / 512, "level": level})
    data = read(frame.sample(frac=1, random_state=0).to_csv(index=False))
    np.testing.assert_array_equal(np.c_[data.owner, data.time, data.level], frame.dropna())
