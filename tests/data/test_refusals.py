"""Bad input gets one message that says where it is and what to do."""

import gzip

import pytest

from degbayes.data import read_inspections, sources, table
from degbayes.errors import DataError

START = "unit,time,level\nA,0,0.5\nA,10,0.7\nB,0,0.4\n"


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("B,10,worn", "row 5, unit B: 'worn' is not a number"),
        ("B,10,<0.1", "row 5, unit B: '<0.1' is not a number"),
        ("B,10,5 mm", "row 5, unit B: '5 mm' is not a number"),
        ("B,10,#DIV/0!", "row 5, unit B: '#DIV/0!' is not a number"),
        ("B,10,1 2", "row 5, unit B: '1 2' is not a number"),
        ("B,10,-999", "row 5, unit B: '-999' looks like a code"),
        ("B,ten,1", "row 5, unit B: 'ten' is not a number"),
        ("B,10,inf", "row 5, unit B: 'inf' is not a finite number"),
        ("B,1e999,1", "row 5, unit B: '1e999' is not a finite number"),
        ('B,10,"0,6"', "row 5, unit B: '0,6' does not fit the decimal mark"),
        ("B,-10,1", "row 5, unit B: the age '-10' is negative"),
        ("B,,1", "row 5, unit B: the reading '1' has no time"),
        (",10,1", "row 5: the reading '1' has no unit"),
        ("A,10.0,1", "row 5, unit A: a second reading at time 10.0, after the one in row 3"),
        ("#N/A,10,1", "row 5: the unit '#N/A' is a spreadsheet's error"),
        ("B,10", "row 5: 'B | 10' has 2 cells"),
        ("B", "row 5: 'B' has 1 cell"),
        ("B,10,0,6", "row 5: 'B | 10 | 0 | 6' has 4 cells"),
        ('B,10,"0.', "row 5: a quotation mark is not closed"),
        ("B,10,0.\0\0", "row 5: there is a NUL byte"),
    ],
)
def test_a_faulty_row(refusal, row, words):
    assert f"readings.csv, {words}" in refusal(START + row)


@pytest.mark.parametrize("row", ["A,0,worn", "A,new,worn", "A,,1", "A,0"])
def test_a_faulty_first_row_is_not_taken_for_a_title(refusal, row):
    assert "row 2" in refusal(f"unit,time,level\n{row}\nA,10,1\nA,20,2\nA,30,3\n")


@pytest.mark.parametrize("copies", [1, 3000])
def test_ditto_marks_do_not_swallow_rows(refusal, copies):
    rows = "".join(f"B,{time},1,ok\n" for time in range(copies))
    assert "row 2: a quotation" in refusal('unit,time,level,note\nA,0,1,"\nA,1,2,"\n' + rows)


@pytest.mark.parametrize(
    "text",
    [
        "unit;time;level\nA;0;1,234\nA;5;2,500",
        'unit,time,level\nA,0,1\nA,"1,000",2',
        "unit;time;level\nA;0;1\nA;5.529;2",
        "unit\ttime\tlevel\nA\t750\t1\nA\t1.000\t2",
    ],
)
def test_thousands_or_decimals(refusal, text):
    assert "--decimal" in refusal(text)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        ("unit,time,level\n", "no rows of numbers"),
        ("unit,time,level\nA,0,\nA,1,\n", "no readings"),
        (bytes(range(256)) * 4, "binary"),
        (gzip.compress(START.encode(), mtime=0), "compressed"),
        ('[{"unit": 1, "time": 0}]', "JSON"),
        (START.encode("utf-16")[:-1], "not valid utf-16"),
    ],
)
def test_a_file_without_a_table(refusal, content, words):
    assert words in refusal(content)


def test_a_decimal_comma_that_spills_into_the_remarks(refusal):
    assert "row 3" in refusal("unit,time,level,notes\nA,0,1,\nA,5,2,5,\nA,6,3,ok")


def test_a_source_that_is_no_file(tmp_path):
    for source, words in ((tmp_path / "x", "does not exist"), (tmp_path, "directory"), (3, "int")):
        with pytest.raises(DataError, match=words):
            read_inspections(source)


@pytest.mark.parametrize(
    "option",
    ["unit", "time", "level", "design", "layout", "sheet", "encoding", "separator", "decimal"],
)
def test_a_wrong_option(refusal, option):
    assert f"--{option}" in refusal(START, **{option: "wrong"})


def test_one_column_in_two_roles(refusal):
    assert "both name" in refusal(START, time="level", level="level")


@pytest.mark.parametrize(
    ("module", "limit"),
    [(sources, "MAX_BYTES"), (table, "MAX_ROWS"), (table, "MAX_COLUMNS"), (table, "MAX_CELLS")],
)
def test_limits(refusal, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 2)
    assert "over the limit of 2" in refusal(START)
