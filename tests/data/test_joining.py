"""Failures beside readings: marked in the same file, or listed in another."""

from math import inf

import numpy as np
import pandas as pd
import pytest

from degbayes.data import Design, read_failures, read_inspections, read_records, with_failures
from degbayes.errors import DataError

MARKED = "unit,hours,wear,state\n"
READINGS = "unit,hours,wear,temp\nA,0,0,80\nA,10,1,80\nA,20,2,80\nC,0,0,90\nC,10,3,90\n"
DATED = "unit,date,wear\nA,2024-01-01,0\nA,2024-01-11,1\nB,2024-01-05,0\n"


def summary(data):
    """Each unit's reading times and its two ages."""
    assert data.failures.units == data.units
    times = np.split(data.time, data.offsets[1:-1])
    found = zip(data.units, times, data.failures.lower, data.failures.upper, strict=True)
    return {unit: (time.tolist(), lower, upper) for unit, time, lower, upper in found}


def test_marks_on_the_rows(read):
    rows = "A,0,0,\nA,10,1,ok\nA,15,,failed\nB,10,1,\nB,20,9,found failed\nC,5,,F\nD,5,1,\nD,8,,ok"
    data = read(MARKED + rows, status="state")
    assert summary(data) == {
        "A": ([0, 10], 15, 15),
        "B": ([10], 10, 20),
        "C": ([], 5, 5),
        "D": ([5], 8, inf),
    }
    assert data.failures.rows.tolist() == [4, 6, 7, 9]
    assert data.locate(3).endswith("row 8, unit D")
    assert [note[:17] for note in data.notes if "Skipped" in note] == ["Skipped 1 reading"]


def test_a_status_is_used_only_if_named(read):
    data = read(MARKED + "A,0,0,ok\nA,10,1,failed")
    assert (len(data), data.failures) == (2, None)
    assert any("'state'" in note and "--status" in note for note in data.notes)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (
            "A,5,0,failed\nA,10,1,failed",
            "row 2, unit A: the unit is marked 'failed' from its first",
        ),
        ("A,5,0,\nA,6,,failed\nA,10,1,ok", "row 4, unit A: the unit is marked 'ok' after"),
        ("A,5,0,\nA,,,failed", "row 3, unit A: the row is marked 'failed' but has no time"),
        ("A,0,,failed\nB,1,1,", "at age 0"),
        ("A,0,0,0\nA,5,1,1", '--status "state=1"'),
    ],
)
def test_faulty_marks(refusal, rows, words):
    assert words in refusal(MARKED + rows, status="state")


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("20,20", ([0, 10], 20, 20)),
        ("10,30", ([0, 10], 10, 30)),
        (",15", ([0, 10], 10, 15)),
        (",20", ([0, 10], 10, 20)),
        ("5,", ([0, 10, 20], 20, inf)),
        ("50,", ([0, 10, 20], 50, inf)),
        (",", ([0, 10, 20], 20, inf)),
    ],
)
def test_a_table_of_failures(read, table, entry, expected):
    failures = table(f"unit,lower,upper,temp\nB,7,7,70\nA,{entry},")
    data = read(READINGS, failures=failures, stresses=["temp"])
    assert summary(data) == {"A": expected, "B": ([], 7, 7), "C": ([0, 10], 10, inf)}
    assert data.stresses.values.ravel().tolist() == [80, 70, 90]
    assert data.failures.stresses is data.stresses


def test_names_that_match_nothing_are_noted(read):
    failures = read_failures(pd.DataFrame({"unit": ["X"], "hours": [5]}))
    assert any(note.startswith("No unit") for note in with_failures(read(READINGS), failures).notes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("unit,hours\nB,5", "row 2, unit B: the unit has no readings, so its stress 'temp'"),
        ("unit,hours,temp\nA,5,85", "'temp' is 85 here, but 80"),
        ("unit,hours,temp\na,5,80", "has no such unit, but has 'A'"),
        ("unit,cycles\nA,5", "ages in 'cycles'"),
        ("unit,start,end\nA,2024-01-01,2024-02-01", "has dates"),
    ],
)
def test_tables_that_disagree(refusal, table, text, words):
    assert words in refusal(READINGS, failures=table(text), stresses=["temp"])


def test_rows_are_not_matched_by_number(refusal, table):
    assert "does not name" in refusal("unit,hours,wear\n1,0,0\n2,0,0", failures=table("5\n7"))


def test_an_added_unit_needs_a_threshold(read, refusal, table):
    data = read(READINGS, threshold_column="temp", failures=table("unit,hours,temp\nB,5,70"))
    assert data.thresholds.tolist() == [80, 70, 90]
    assert "no threshold" in refusal(READINGS, threshold_column="temp", failures=table("sn,t\nB,5"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("unit,failed on\nA,11 Jan 2024", ([0], 10, 10)),
        ("unit,date\nA,45311", ([0, 10], 19, 19)),
        ("unit,days\nA,19", ([0, 10], 19, 19)),
        ("unit,installed,failed\nA,2023-12-31,2024-01-20", ([1, 11], 20, 20)),
    ],
)
def test_dates_share_one_clock(read, table, text, expected):
    assert summary(read(DATED, failures=table(text))) == {"A": expected, "B": ([0], 0, inf)}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("unit,time\nA,19", "Give dates in both"),
        ("unit,date\nZ,2024-02-01", "nothing says when the unit was new"),
        ("unit,start,end\nA,2024-01-02,2024-02-01", "starts after its first date"),
    ],
)
def test_clocks_that_cannot_be_matched(refusal, table, text, words):
    assert words in refusal(DATED, failures=table(text))


def test_units_without_readings_do_not_hide_the_design():
    time = np.random.default_rng(0).uniform(50, 150, (3, 5)).cumsum(axis=1).ravel()
    frame = pd.DataFrame({"unit": np.repeat([*"BDF"], 5), "time": time, "level": [*range(5)] * 3})
    failures = pd.DataFrame({"unit": [*"ABCEGHIJKL"], "time": 900})
    assert read_inspections(frame, failures=failures).design is Design.TIMES_AT_LEVELS


def test_one_workbook_for_both(tmp_path):
    path = tmp_path / "test.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"unit": 1, "hours": [0, 5], "wear": 1}).to_excel(book, sheet_name="Wear")
        pd.DataFrame({"unit": [1], "hours": [9]}).to_excel(book, sheet_name="Failures")
    assert summary(read_inspections(path, failures=path)) == {"1": ([0, 5], 9, 9)}


def test_failures_are_given_once(read, table):
    data = read(MARKED + "A,0,0,ok", status="state")
    with pytest.raises(DataError, match="has failures already"):
        read_inspections(data, failures=table("unit,hours\nA,5"))


def test_a_table_of_failures_with_named_columns_is_read_as_the_readings_are(table):
    readings = pd.DataFrame({"unit": ["A", "A"], "hours": [0, 1], "wear": [0, 1]})
    failures = table("unit;hours;outcome\nA;1,250;failed\n")
    for decimal, age in (("comma", 1.25), ("point", 1250)):
        data = read_records(readings, failures=failures, status="outcome", decimal=decimal)
        assert data.failures.upper.tolist() == [age]
