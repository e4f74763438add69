"""Which column is which, and which layout a table has."""

import pytest

from degbayes.data import Columns, read_inspections, to_csv


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("hours,wear\n0,1\n5,2", (None, "hours", "wear")),
        ("hours,wear,temp_c\n0,1,80\n5,2,81", (None, "hours", "wear")),
        ("id,hours,wear\n1,0,1\n2,5,2", (None, "hours", "wear")),
        ("x,y\n0,1\n5,2\n10,4", (None, "x", "y")),
        ("id,sn,t,y\n1,A,0,1\n2,A,5,2\n3,B,0,1", ("sn", "t", "y")),
        ("specimen,cycles,value,unit\nA,0,1,mm\nB,0,2,mm", ("specimen", "cycles", "value")),
        ("coil,hours,ohms\n1,0,3\n1,5,4\n2,0,3\n2,5,5", ("coil", "hours", "ohms")),
        ("coil,hours,ohms\n1,0,3\n1,5,4\n2,1,3\n2,6,5", ("coil", "hours", "ohms")),
        ("unit,hours,ohms,volts\nA,0,1,5\nA,5,2,5", ("unit", "hours", "ohms")),
        ("site,hours,pressure\nA,0,3\nA,5,4\nB,1,7", ("site", "hours", "pressure")),
        ("unit,date,hours,wear\nA,2024-01-01,0,1\nA,2024-02-01,9,2", ("unit", "hours", "wear")),
        ("pump,visit no,t,wear\nA,1,0,1\nA,2,5,2\nB,1,1,1\nB,2,7,2", ("pump", "t", "wear")),
        ("sample,days,sample_weight\nA,0,3\nA,5,2", ("sample", "days", "sample_weight")),
        ("1,0,.1\n1,5,.2\n2,0,.3\n2,5,.5", ("column 1", "column 2", "column 3")),
        ("unit,batch id,t,wear\nA,1,5,1\nB,1,6,2\nC,2,7,2", ("unit", "t", "wear")),
        ("unit,y,x\nA,3,0\nA,2,4\nA,5,9", ("unit", "x", "y")),
        ("SerialNo,RunTime,WearDepth\nA,0,1\nA,5,2", ("SerialNo", "RunTime", "WearDepth")),
        ("Operator,Lee\nRig,4\nhours,wear\n0,1\n5,2", (None, "hours", "wear")),
    ],
)
def test_guessed_columns(read, text, columns):
    assert read(text).columns == columns


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("unit,hours,cycles,wear\nA,0,0,1\nA,5,70,2", "--time"),
        ("unit,p,q\nA,0,9\nA,51,10\nA,80,11\nB,0,9\nB,47,10\nB,85,11", "--time"),
        ("unit,wear\nA,1\nA,2", "--time"),
        ("unit,wear,temp\nA,1,80\nA,2,81", "--time"),
        ("unit,hours\nA,1\nA,2", "--level"),
        ("unit,hours,temp_c\nA,0,80\nA,5,80", "--level"),
        ("unit,hours,length,depth\nA,0,1,1\nA,5,2,3", "--level"),
        ("unit,reading,hours,ohms\nA,1,0,3\nA,2,5,4\nB,1,0,7", "--level"),
        ("hours,length,depth\n0,1,1\n5,2,3", "--level"),
        ("hours,voltage,current,power\n0,2,1,2\n5,2,2,4", "--layout"),
        ("rig id,pump,hours,wear\n1,A,0,1\n2,A,5,2\n1,B,1,1\n2,B,7,2", "--unit"),
        ("Coil,0,250\nA,1,2\nB,1,3", "--layout"),
        ("hours,ohms,volts\n0,1000,1\n5,1200,3", "--layout"),
        ("hours,wear,weather\n0,1,dry\n5,2,wet\n9,3,dry", "--unit"),
        ("hours,wear\n0,1\n5,2\n0,1\n5,3", "--unit"),
        (",1,2\n10,0.1,0.2\n20,0.3,0.4", "--layout"),
        ("unit,hours,ohms,gauge length\nA,0,1,80\nA,5,2,80", "--level"),
        ("unit,hours,parameter,value\nA,0,wear,1\nA,1,temp,80", "--level"),
        ("specimen,hours,value,unit\nA,0,1,mm\nA,5,2000,um", "--level"),
        ("bearing,hours,wear,sample\nA,0,1,1\nA,5,2,2\nB,1,1,3\nB,6,2,4", "--unit"),
        ("unit,date,test duration,wear\nA,2024-01-01,30,1\nA,2024-02-01,29,2", "--time"),
        ("t1,y1,t2,y2\n0,1,0,1\n5,2,7,3", "--layout"),
    ],
)
def test_doubts_name_their_flag(refusal, text, flag):
    assert flag in refusal(text)


TWO_OF_EACH = "unit,Hours,cycles,length,depth\nA,0,0,1,2\nA,5,70,3,4\n"


def test_stated_columns(read):
    data = read(TWO_OF_EACH, unit="none", time="hours", level="5")
    assert data.columns == (None, "Hours", "depth")
    assert to_csv(data) == "unit,time,level\n1,0,2\n1,5,4\n"


def test_preferred_columns_yield_to_stated_ones_and_may_be_absent(read):
    data = read(TWO_OF_EACH, level="depth", prefer=Columns("pump", "cycles", "length"))
    assert data.columns == ("unit", "cycles", "depth")


@pytest.mark.parametrize(
    ("header", "units"),
    [
        ("hours,102,101", ("101", "102")),
        ("hours,Unit 2,Unit 10", ("Unit 2", "Unit 10")),
        ("hours,wear_A,wear_B", ("wear_A", "wear_B")),
    ],
)
def test_column_per_unit(read, header, units):
    assert read(header + "\n0,1,1.5\n5,2,\n9,3,4\n").units == units


def test_units_named_by_plain_words(read):
    assert read("hours,North,East,West\n0,1,1,2\n5,2,3,4\n").units == ("East", "North", "West")


def test_stated_layouts(read):
    text = ",1,2\n10,0.1,0.2\n20,0.3,0.4"
    assert read(text, layout="column-per-unit").level.tolist() == [0.1, 0.3, 0.2, 0.4]
    assert read(text, layout="row-per-unit").time.tolist() == [1, 2, 1, 2]


def test_a_wide_table_of_times(read):
    data = read("length_mm,S1,S2\n9,0,0\n10,500,450\n11,800,\n")
    assert to_csv(data) == "unit,time,level\nS1,0,9\nS1,500,10\nS1,800,11\nS2,0,9\nS2,450,10\n"


def test_a_column_left_out_of_a_wide_table_is_reported(read):
    notes = read("unit,initial,250,500\nA,1,2,3\nB,1,2,4").notes
    assert any(note.startswith("Skipped") and "initial" in note for note in notes)


@pytest.mark.parametrize(
    "text",
    [
        "unit,hours,wear\nA,0,1\nA,5,2\nMean,5,2\nB,1,3\nMean,1,3",
        "unit,hours,wear\nA,0,1\nditto,5,2\nB,1,3\nOperator:,Lee,\nEND",
        "Date:,2024-01-01,\nTemp:,85,C\nLoad,5,10\n\nunit,hours,wear\nA,0,1\nA,5,2\nB,1,3",
        ",80 C,90 C\nhours,A,B\n0,1,\n1,,3\n5,2,",
        "pump,hours,wear,unit\nA,0,1,mm\nA,5,2,mm\nB,1,3,mm",
        "unit,installed,date,wear\nA,2024-01-01,2024-01-01,1\nA,,2024-01-06,2\n"
        "B,2024-03-01,2024-03-02,3",
    ],
)
def test_what_surrounds_the_readings(read, text):
    assert to_csv(read(text)) == "unit,time,level\nA,0,1\nA,5,2\nB,1,3\n"


def test_names_that_start_again_in_each_batch(read, refusal):
    text = "temp,unit,hours,wear\n80,1,0,1\n80,1,5,2\n90,1,1,1\n90,1,6,3"
    assert '--unit "temp+unit"' in refusal(text, stresses=["temp"])
    data = read(text, unit="temp+unit", stresses=["temp"])
    assert (data.units, data.stresses.values.tolist()) == (("80/1", "90/1"), [[80], [90]])
    assert read(text, unit="unit").units == ("1",)


def test_times_after_any_prefix_if_the_layout_is_stated(read):
    assert read("unit,X0,X250\nA,1,2", layout="row-per-unit").time.tolist() == [0, 250]


def test_units_numbered_with_a_decimal_point_are_found(tmp_path):
    rows = [f"{unit}.0,{t}.5,{unit * t / 7:.3f}" for unit in (1, 2, 3) for t in range(4)]
    (tmp_path / "d.csv").write_text("\n".join(["pump,hours,wear", *rows]))
    data = read_inspections(tmp_path / "d.csv")
    assert (data.columns, len(data.units)) == (("pump", "hours", "wear"), 3)
