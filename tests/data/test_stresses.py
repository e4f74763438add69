"""Stresses and thresholds beside the readings."""

import pytest

from degbayes.data import read_inspections, to_csv
from degbayes.errors import DataError

HEADER = "unit,hours,wear,temp\n"


def spells(data):
    stresses = data.stresses
    found = zip(stresses.owner, stresses.since.tolist(), stresses.values.tolist(), strict=True)
    return [(data.units[unit], since, *values) for unit, since, values in found]


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "A,0,1,85\nA,5,2,85\nB,0,1,125.5\nB,5,3,125.5",
        HEADER + "A,0,1,85\n,5,2,\nB,0,1,125.5\n,5,3,",
        HEADER + "A,0,1,\nA,5,2,85\nB,,,125.5\nB,0,1,\nB,5,3,",
        HEADER + "A,0,1,85 °C\nA,5,2,85°C\nB,0,1,125.5 °C\nB,5,3,125.5 °C",
        HEADER + "A,0,1,20\nA,5,2,85\nB,0,1,20\nB,5,3,125.5",
        "TEMP;unit;hours;wear\n125,5;B;5;3\n85;A;0;1\n125,5;B;0;1\n85;A;5;2",
        "temp,unit,0,5\n85,A,1,2\n125.5,B,1,3",
    ],
)
def test_one_stress_for_each_unit(read, text):
    data = read(text, stresses=["temp"])
    assert to_csv(data) == "unit,time,level,temp\nA,0,1,85\nA,5,2,85\nB,0,1,125.5\nB,5,3,125.5\n"
    assert data.stresses.steady
    assert not any(note.startswith("Stresses change") for note in data.notes)


def test_a_value_holds_up_to_its_row_even_without_a_reading(read):
    data = read(HEADER + "A,10,1,80\nA,15,,80\nA,20,2,100\nA,30,3,\nA,40,,120", stresses=["temp"])
    assert spells(data) == [("A", 0, 80), ("A", 15, 100), ("A", 30, 120)]
    assert data.time.tolist() == [10, 20, 30]
    assert sum(note.startswith("Stresses") for note in data.notes) == 2
    assert not any(note.startswith("Skipped") for note in data.notes)


def test_a_column_per_unit_shares_the_stresses(read):
    data = read("temp,hours,A,B\n80,0,0,0\n80,10,1,\n90,20,2,3", stresses=["temp"])
    assert spells(data) == [("A", 0, 80), ("A", 10, 90), ("B", 0, 80), ("B", 10, 90)]


def test_cells_merged_across_units(read):
    data = read("unit,temp,0,5\nA,80,0,1\nB,,0,1\nC,90,0,2\nD,,0,2", stresses=["temp"])
    assert data.stresses.values.ravel().tolist() == [80, 80, 90, 90]


def test_a_stress_gets_no_other_role(read):
    data = read("unit,hours,level,ohms\nA,0,1,7\nA,5,2,8", stresses=["level"])
    assert data.columns.level == "ohms"
    assert to_csv(read(to_csv(data), stresses=["level"])) == to_csv(data)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("A,0,1,80\nB,0,1,\nC,0,1,90", "row 3, unit B: the unit has no stress"),
        ("A,5,1,\nA,6,1,80\nA,7,1,90", "row 2, unit A: 'temp' is blank"),
        ("A,5,1,80\nA,5,,90\nA,7,1,90", "row 3, unit A: 'temp' has two values at one time"),
        ("A,5,1,80\nA,,,90", "row 3, unit A: the stress '90' has no time"),
        ("A,5,1,80\nA,6,1,80\n,7,,90", "row 4: the stress '90' has no unit"),
        ("A,5,1,80 °C\nA,6,1,176 °F", "is not a number"),
        ("A,5,1,80\nA,-6,,90", "is negative"),
    ],
)
def test_faulty_stresses(refusal, rows, words):
    assert words in refusal(HEADER + rows, stresses=["temp"])


def test_a_scale_other_than_celsius_is_not_lost(read, refusal):
    for rows in ("A,0,1,185 °F", "A,0,1,77 K", ",h,mm,°F\nA,0,1,185"):
        assert "taken from its column's name" in refusal(HEADER + rows, stresses=["temp"])
    assert spells(read(HEADER + "A,0,1,358 K", stresses=["temp"])) == [("A", 0, 358)]
    assert spells(read("sn,t,y,temp_f\nA,0,1,185°F", stresses=["temp_f"])) == [("A", 0, 185)]


def test_a_missing_stress(read, refusal):
    text = HEADER + "A,0,1,80"
    assert "--stress with one of 'unit', 'hours', 'wear', 'temp'" in refusal(text, stresses=["v"])
    data = read(text, stresses=["temp"])
    assert read_inspections(data, stresses=["temp"]) is data
    with pytest.raises(DataError, match="stresses="):
        read_inspections(read(text), stresses=["temp"])


def test_thresholds(read, refusal):
    text = "unit,hours,wear,max\nB,0,1,\nB,5,2,7\nA,0,1,6\nA,5,2,6\n"
    data = read(text, threshold_column="max")
    assert data.thresholds.tolist() == [6, 7]
    assert data.select(["B"]).thresholds.tolist() == [7]
    assert "row 6, unit A: the threshold '8'" in refusal(text + "A,9,3,8", threshold_column="max")
    assert "row 6, unit C: the unit has no" in refusal(text + "C,9,3,", threshold_column="max")
    assert "--threshold-column" in refusal(text, threshold_column="limit")
