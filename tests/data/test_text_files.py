"""Files as people save them give the records of the clean file."""

import os

import pytest

from degbayes.data import read_inspections, to_csv

CLEAN = "unit,time,level\nA,0,0.5\nA,1500,1.25\nB,0,0.75\nB,1500,2\n"
BODY = CLEAN.split("\n", 1)[1]

SAME = {
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": '"' + CLEAN.replace(",", '", "').replace("\n", '"\n"')[:-1],
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "decimal comma and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "thousands point": CLEAN.replace(",", ";").replace(".", ",").replace("1500", "1.500"),
    "thousands comma": CLEAN.replace("1500", '"1,500"'),
    "thousands space": CLEAN.replace("1500", "1\u202f500"),
    "thousands apostrophe": CLEAN.replace("1500", "1'500"),
    "exponents": CLEAN.replace("1500", "+1.5E+03"),
    "full-width digits": CLEAN.replace("1.25", "\uff11\uff0e\uff12\uff15"),
    "measure after numbers": CLEAN.replace("0,", "0 h,"),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Wear test, rig 4\n\n" + CLEAN,
    "export details": "Operator,Lee,\nDate,2024-01-05,\nRig,4,\n,,\n" + CLEAN,
    "group names": "Part,Results,Results\n" + CLEAN,
    "row of measures": "unit,time,level\n,h,mm\n" + BODY,
    "one measure": "unit,time,level\n-,,mm\n" + BODY,
    "comments": '# rig 4, "new\n' + CLEAN.replace("B,0", "# recalibrated\n#A,9,9\nB,0"),
    "commented header": "# rig 4\n# " + CLEAN.replace(",", " "),
    "empty rows": "\n" + CLEAN.replace("B,0", "  \n,,\nB,0") + ",,\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "totals and remark": CLEAN + "Total,3000,4.5\nChecked by Lee\n",
    "repeated header": CLEAN.replace("B,0", "unit,time,level\nB,0"),
    "no header": BODY,
    "code fence": f"```csv\n{CLEAN}```\n",
    "markdown": "|unit|time|level|\n|---|---|---|\n|A|0|.5|\n|A|1500|1.25|\n|B|0|.75|\n|B|1500|2|",
    "index": ",unit,time,level\n0,A,0,.5\n1,A,1500,1.25\n5,B,0,.75\n6,B,1500,2\n",
    "row numbers": "#,unit,time,level\n1,A,0,.5\n2,A,1500,1.25\n3,B,0,.75\n4,B,1500,2\n",
    "row names of R": '"unit" "t" "y"\n"1" "A" 0 .5\n"2" "A" 1500 1.25\n"3" "B" 0 .75\n'
    '"4" "B" 1500 2\n',
    "any order": "level,time,unit\n2,1500,B\n.5,0,A\n.75,0,B\n1.25,1500,A\n",
    "remarks": 'unit,time,level,notes\nA,0,.5,"new,\nclean"\nA,1500,1.25\nB,0,.75,\nB,1500,2,ok\n',
    "german": "Prüfling,Betriebsstunden [h],Verschleiß (mm)\n" + BODY,
    "japanese": "試験片,時間,摩耗量\n" + BODY,
    "unknown names": "kifaa,muda,uchakavu\n" + BODY,
    "named once": "unit,time,level\nA,0,.5\n,1500,1.25\nB,0,.75\n,1500,2\n",
    "named on its own row": "unit,time,level\nA,,\n,0,.5\n,1500,1.25\nB,,\n,0,.75\n,1500,2\n",
    "column per unit": "hours,B,A,Mean\n0,.75,.5,.6\n1500,2,1.25,1.6\n",
    "row per unit": "unit,0,1500\nA,.5,1.25\nB,.75,2\n",
    "row per unit with a blank corner": "Wear\n,0,1500\nA,.5,1.25\nB,.75,2\n",
    "row per unit with words": "pump,wear_0h,wear_1500h,temp\nA,.5,1.25,80\nB,.75,2,80\n",
    "aligned": "Wear test 4\n\nUnit name   Time (h)   Wear (mm)\n---------   --------   ---------\n"
    "A                  0        0.50\nA              1 500        1.25\n"
    "B                  0        0.75\nB              1 500        2.00\n",
    "aligned with blanks": "hours     A     B\n    0   0.5  0.75\n  700            \n"
    " 1500  1.25      \n 1500           2\n",
}


@pytest.mark.parametrize("case", SAME)
def test_gives_the_clean_records(read, case):
    assert to_csv(read(SAME[case])) == CLEAN


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-8-sig", "Süd"),
        ("utf-16", "Süd"),
        ("utf-16-le", "Süd"),
        ("utf-16-be", "Süd"),
        ("utf-32", "Süd"),
        ("cp1252", "Süd"),
        ("cp1251", "Первый подшипник"),
        ("cp932", "試験片ポンプ"),
    ],
)
def test_encodings(read, encoding, name):
    assert read(CLEAN.replace("B", name).encode(encoding)).units == ("A", name)


def test_stated_encoding(read):
    assert read(CLEAN.replace("B", "Łódź").encode("cp1250"), encoding="cp1250").units[1] == "Łódź"


def test_one_name_in_two_encodings_is_one_unit(read):
    text = "unit,time,level\nSüd,0,1\nSu\u0308d,1,2\n"
    assert read(text.encode() + "Süd,2,3\n".encode("cp1252")).units == ("Süd",)


def test_a_clean_file_has_few_notes(read):
    assert len(read(CLEAN).notes) == 2


@pytest.mark.parametrize("copies", [1, 3000])
def test_rows_are_numbered_as_in_an_editor(read, copies):
    more = "".join(f"C,{time},1\n" for time in range(copies))
    data = read("Title\n\nunit,time,level\n# remark\nB,0,1\n\nA,0,1\n" + more + "The end\n")
    assert data.rows.tolist() == [7, 5, *range(8, 8 + copies)]


def test_names_are_text_in_a_persons_order(read):
    names = ["007", "7", "10", "a2", "A10", "b", "NA", "null"]
    data = read("unit,time,level\n" + "".join(f"{name},0,1\n" for name in reversed(names)))
    assert list(data.units) == names


def test_names_may_begin_with_a_hash(read):
    assert read(CLEAN.replace("A", "#1").replace("B", "#2")).units == ("#1", "#2")


def test_readings_not_taken_are_counted(read):
    data = read(CLEAN + "A,1,\nA,2,NA\nB,1,n/a\nB,2,-\nC,0,#N/A\n")
    assert to_csv(data) == CLEAN
    assert "Skipped 5 readings left blank or marked as missing." in data.notes
    assert "Skipped 1 unit with no readings, first C." in data.notes


@pytest.mark.parametrize(
    ("rows", "decimal", "levels"),
    [
        ("A;0;1,234\nA;5;2,500", "comma", [1.234, 2.5]),
        ("A;0;1,234\nA;5;2,500", "point", [1234, 2500]),
        ("A;0;1.234\nA;5;2.500", ",", [1234, 2500]),
        ("A;0;0,234\nA;5;2,500", None, [0.234, 2.5]),
        ("A;0;1,234\nA;0,5;2,500", None, [1.234, 2.5]),
        ("A;0;1.234,5\nA;5;2.500", None, [1234.5, 2500]),
        ("A;0;\u22120.5\nA;5;1,234,567", None, [-0.5, 1234567]),
    ],
)
def test_decimal_marks(read, rows, decimal, levels):
    assert read("unit;time;level\n" + rows, decimal=decimal).level.tolist() == levels


@pytest.mark.skipif(not os.path.exists("/dev/fd"), reason="needs /dev/fd")  # noqa: PTH110
def test_a_pipe():
    out, into = os.pipe()
    os.write(into, CLEAN.encode())
    os.close(into)
    try:
        assert to_csv(read_inspections(f"/dev/fd/{out}")) == CLEAN
    finally:
        os.close(out)
