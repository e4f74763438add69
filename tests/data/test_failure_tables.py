"""Tables with a row for each unit's failure."""

import os
from math import inf

import pandas as pd
import pytest

from degbayes.data import holds_failures, only_failures, read_failures, sources
from degbayes.errors import DataError

ONE_OF_EACH = [(100, 100), (200, inf)]


@pytest.mark.parametrize(
    "text",
    [
        "100\n200+",
        "hours\n100\n>200",
        "Test 5\n\nTime to failure (h)\n100 h\n200 h+",
        "100,F\n200,S",
        "hours,state\n100,F\n200,C",
        "hours,result\n100,Fail\n200,Pass",
        "hours,failed\n100,1\n200,0",
        "hours,failed\n100,TRUE\n200,FALSE",
        "hours,failed\n100,T\n200,F",
        "hours,failed\n100,x\n200,",
        "hours,censored\n100,0\n200,1",
        "hours,suspended\n100,\n200,yes",
        "hours,status (1=censored)\n100,0\n200,1",
        "Stunden;Ausgefallen\n100,0;ja\n200;nein",
        "id,ttf,event\n2,200,0\n1,100,1",
        "Life test, 2024\n\nunit,hours in service,status\nA,100,failed\nB,200,still running",
        "unit time status\nA 100 failed\nB 200 censored",
        "unit,hours,failed\n,-,\nA,100,yes\nB,200,no",
        "hours\n\uff11\uff10\uff10\n200+",
        "lower,upper\n100,100\n200,",
        "left,right\n100,100\n200,Inf",
        "unit,installed,end,failed\nA,01/02/2023,12/05/2023,y\nB,13/01/2023,01/08/2023,n",
    ],
)
def test_ways_to_say_failed_and_running(lives, table, text):
    assert list(lives(text).values()) == ONE_OF_EACH
    assert holds_failures(table(text))


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("300\n100\n200", [300, 100, 200]),
        ("hours\n100,5\n200,25", [100.5, 200.25]),
        ("cycles\n1 200\n950", [1200, 950]),
        ("100, 250, 300, 420", [100, 250, 300, 420]),
        ("hours,failure mode\n100,wear\n200,crack", [100, 200]),
        ("hours,qty\n100,2\n200,0\n300,1", [100, 100, 300]),
        ("hours,n\n100,1\n200,2\n300,1", [100, 200, 200, 300]),
    ],
)
def test_exact_times(lives, text, times):
    assert list(lives(text).values()) == [(time, time) for time in times]


@pytest.mark.parametrize(
    "text",
    [
        "lower,upper\n,100\n100,200\n200,",
        "Hours.L,Hours.U,Status\n0,100,Left\n100,200,Interval\n200,200,Right",
        "last ok,found failed\nNA,100\n100,200\n200,inf",
    ],
)
def test_intervals(lives, text):
    assert list(lives(text).values()) == [(0, 100), (100, 200), (200, inf)]


def test_counts_copy_names_and_stresses(table):
    failures = read_failures(table("unit,hours,count,V\nB,<5,1,3\nA,9+,2,4"), stresses=["V"])
    assert failures.units == ("A/1", "A/2", "B")
    assert (failures.lower.tolist(), failures.rows.tolist()) == ([9, 9, 0], [3, 3, 2])
    assert failures.stresses.values.ravel().tolist() == [4, 4, 3]
    assert read_failures(failures) is failures
    data = only_failures(failures)
    assert (len(data), data.select(["B"]).failures.upper.tolist()) == (0, [5])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("hours,status\n100,1\n200,0", '--status "status=1"'),
        ("hours,censor\n100,1\n200,0", "could mean failed or still running"),
        ("hours,not failed\n100,1\n200,0", "could mean failed or still running"),
        ("100,1\n200,0", "--status"),
        ("hours,note\n100,\n200,still running at the end", "'note' may say which units failed"),
        ("hours,failure mode\n100,wear\n200,", "may say which units failed"),
        ("hours,failed\n100,1\n200,0\n300,", "row 4: the status '' says nothing"),
        ("hours,failed\n100,1\n200,NA", "row 3: the status 'NA' says nothing"),
        ("unit,hours,status\nA,1,failed\nB,2,odd", "row 3, unit B: 'odd'"),
        ("hours,status\n100+,failed", "contradicts"),
        ("hours,failures,suspensions\n100,1,0\n200,1,3", "'status' and 'count'"),
        ("hours,frequency\n100,10\n200,10", "Call it 'count'"),
        ("hours,count\n100,1.5", "not a whole number"),
        ("hours,count\n100,1e12", "from 1 to 10,000,000"),
        ("start,end\n0,100\n100,200", "--lower and --upper"),
        ("last inspected,hours\n50,100", "--lower and --upper"),
        ("hours,cycles\n1,100\n5,200", "--time"),
        ("lower,upper\n200,100", "below the lower"),
        ("unit,hours\nA,100\nA,200", "row 3, unit A: the unit is in row 2 too"),
        ("unit,hours\nA,DNF\nB,100\nC,200", "row 2, unit A: 'DNF' is not a number"),
        ("hours\nabout 150\n200\n300", "row 2: 'about 150' is not a number"),
        ("hours\n#DIV/0!\n200\n300", "row 2: '#DIV/0!' is not a number"),
        ("hours\n100*\n200", "row 2: '100*' is not a number"),
        ("unit,hours\nA,\nB,200", "row 2, unit A: the time is missing"),
        ("hours\n0\n200", "failure at age 0"),
        ("hours\n-1\n200", "negative"),
        ("date\n2024-01-01\n2024-02-01", "nothing says when the unit was new"),
    ],
)
def test_doubts_and_faults(lives, text, words):
    with pytest.raises(DataError, match=r"failures\.csv") as caught:
        lives(text)
    assert words in str(caught.value)


def test_options_settle_doubts(lives):
    text = "hours,code\n100,2\n200,1"
    assert list(lives(text, status="code=2").values()) == ONE_OF_EACH
    assert list(lives(text, status="none").values()) == [(100, 100), (200, 200)]
    assert lives("start,end\n5,9", lower="start", upper="end") == {"1": (5, 9)}
    with pytest.raises(DataError, match="never '3'"):
        lives(text, status="code=3")


@pytest.mark.parametrize(
    "text",
    [
        "unit,hours,wear\nA,0,1\nB,0,2",
        "unit,hours,ohms\nA,5,1.5\nB,9,2.5",
        "hours,ohms,status\n0,1.5,ok\n5,2.5,failed",
        "hours,pressure\n0,80\n5,80\n7,79\n9,79",
        "hours,A,B\n0,1,2\n5,3,4",
        "unit,0,5\nA,1,2\nB,3,4",
        "1,0,.1\n1,5,.2\n2,0,.3\n2,5,.5",
        "",
        '"',
    ],
)
def test_what_holds_no_failures(table, text):
    assert not holds_failures(table(text))


def test_holds_failures_only_glances(table, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_GLANCE_BYTES", 100)
    assert holds_failures(table("hours,volts\n" + "125,3\n" * 50 + "\0"), stresses=["volts"])
    assert holds_failures(pd.DataFrame({"hours": [3.0, 5.0]}))
    os.mkfifo(tmp_path / "pipe")
    assert not any(map(holds_failures, (tmp_path / "pipe", tmp_path / "absent", tmp_path, 3)))
