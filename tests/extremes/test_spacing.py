"""What the dates of a record say of its blocks."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import degbayes as db
from degbayes.extremes.peaks import block_maxima, cluster_peaks

pytestmark = pytest.mark.filterwarnings("ignore::degbayes.DegbayesWarning")

DAYS = pd.date_range("1990-01-01", "2009-12-31")
HOURS = pd.date_range("2020-01-01", periods=9600, freq="h")
YEARS = np.arange(1880, 1940)
# Each maximum falls anywhere in a year that starts in October.
FLOODS = pd.to_datetime([f"{year}-10-01" for year in YEARS]) + pd.to_timedelta(
    np.arange(60) * 137 % 365, "D"
)
AS_GIVEN = partial(block_maxima, block=1)
CUTTERS = partial(block_maxima, block=365), partial(cluster_peaks, threshold=4, block=365, run=1)


def record(**times):
    frame = pd.DataFrame(times)
    return frame.assign(surge=np.random.default_rng(0).gumbel(size=len(frame)))


def said(cut, frame):
    """The note on a block's length, and the cautions on the level of 100 blocks."""
    spacing = cut(db.read_maxima(frame)).spacing
    doubts = [*spacing.doubts, *spacing.not_years(np.array([100.0]))]
    return " ".join(spacing.notes), " ".join(map(str, doubts))


@pytest.mark.parametrize(
    "times",
    [
        {"year": YEARS},
        {"water year": YEARS[::-1]},
        {"date": FLOODS},
        {"date": FLOODS.strftime("%d/%m/%Y")},
        {"year": YEARS, "month": FLOODS.month, "day": FLOODS.day},
        {"exported": "2024-05-01", "year": YEARS},
    ],
)
def test_annual_maxima_earn_no_caution(times):
    note, cautions = said(AS_GIVEN, record(**times))
    assert note.endswith("each maximum is that of 1 year.")
    assert not cautions


def test_a_few_missing_years_are_a_note():
    note, cautions = said(AS_GIVEN, record(year=np.delete(YEARS, [5, 6, 30])))
    assert "none for 3 of the 60 blocks" in note
    assert not cautions


@pytest.mark.parametrize(
    ("times", "words"),
    [
        ({"year": YEARS.repeat(3)}, "'year' repeats in 120 rows, first in rows 1 and 2"),
        ({"date": DAYS[np.cumsum([0, *[3, 97] * 30])]}, "come every 50 days on average"),
        ({"year": np.cumsum([1800, *[1, 5] * 30])}, "come every 3 years on average"),
        ({"date": DAYS[:90]}, "a block lasts 1 day: a period of 100 is 100 days"),
        ({"date": DAYS[DAYS.day == 1]}, "a block lasts 1 month"),
        ({"date": DAYS[DAYS.day == 1].strftime("%d/%m/%Y")}, "not checked, since 'date'"),
        ({"date": [None, *FLOODS]}, "row 1: the value has no 'date'"),
    ],
)
def test_maxima_that_are_not_annual_are_a_caution(times, words):
    assert words in said(AS_GIVEN, record(**times))[1]


@pytest.mark.parametrize("fit", [partial(db.fit_tail, seed=1), db.BlockMaxima().maximum_likelihood])
def test_a_fit_repeats_the_caution(fit):
    found = fit(record(year=YEARS.repeat(3))).exceedance(5)
    assert any("'year' repeats" in caution for caution in found.cautions)


@pytest.mark.parametrize("cut", CUTTERS)
@pytest.mark.parametrize(
    "times",
    [
        {"date": DAYS},
        {"date": DAYS[::-1]},
        {"date": DAYS.delete(range(100, 130))},
        {"year": DAYS.year},
        {"year": DAYS.year, "month": DAYS.month, "day": DAYS.day},
    ],
)
def test_a_daily_record_earns_no_caution(cut, times):
    note, cautions = said(cut, record(**times))
    assert note.endswith("each maximum is that of 1 year.")
    assert not cautions


@pytest.mark.parametrize("cut", CUTTERS)
@pytest.mark.parametrize(
    ("times", "words"),
    [
        # 365 hours are 15.21 days, and a hundred such blocks 4.164 years.
        ({"date": HOURS}, "lasts 15.21 days: a period of 100 is 4.164 years"),
        ({"date": HOURS.date, "time": HOURS.strftime("%H:%M")}, "lasts 15.21 days"),
        ({"date": HOURS.date, "hour": HOURS.hour}, "lasts 15.21 days"),
        # Five days in seven: 365 of them take 511 days.
        ({"date": DAYS[DAYS.day_of_week < 5]}, "is 1 year of readings, spread over 1.399 years"),
        ({"date": DAYS.insert(9, DAYS[9])}, "row 11: 'date' repeats, in 1 row"),
        ({"seconds": np.r_[:4000, 6000:10_000]}, "20% of the record's span has no values"),
    ],
)
def test_blocks_that_are_not_years_are_a_caution(cut, times, words):
    assert words in said(cut, record(**times))[1]


@pytest.mark.parametrize("cut", CUTTERS)
@pytest.mark.parametrize(
    ("dates", "words"),
    [
        (DAYS.repeat(2), "row 2: 'date' repeats, in 7,305 rows"),
        (DAYS[np.random.default_rng(0).permutation(len(DAYS))], "'date' goes back"),
        (DAYS.append(HOURS[:2000]), "steps by under half of its usual 1 day"),
    ],
)
def test_an_uneven_record_is_refused(cut, dates, words):
    with pytest.raises(db.DataError, match=words):
        cut(db.read_maxima(record(date=dates)))
    cut(db.read_maxima(record(date=dates), time="none"))


def test_the_time_of_each_runs_maximum_is_not_a_timeline():
    assert db.read_maxima(record(time=np.arange(200) * 37 % 11)).timeline is None


def test_the_command_says_what_a_return_period_counts(run):
    record(date=DAYS[:400]).to_csv("daily.csv", index=False)
    asked = "exceedance", "daily.csv", "--return-periods", 100, "--seed", 1, "--json"
    assert "a period of 100 is 100 days" in run(*asked)["warnings"][-1]
    assert "100 days" not in str(run(*asked, "--time", "none")["warnings"])
