"""Dates in place of ages."""

import pytest


def dated(*dates, name="date"):
    return f"unit;{name};wear\n" + "".join(f"A;{date};0.5\n" for date in dates)


@pytest.mark.parametrize(
    "dates",
    [
        ("2024-01-31", "2024-03-01"),
        ("2024/1/31", "2024/3/1"),
        ("31/01/2024", "01/03/2024"),
        ("1/31/2024", "3/1/2024"),
        ("1/31/24 2:00 PM", "3/1/24 14:00"),
        ("01.04.2024", "01.05.2024"),
        ("31 Jan 2024", "1-Mar-24"),
        ("January 31, 2024", "March 1, 2024"),
        ("2024-01-31T12:00:00Z", "2024-03-01T14:00:00+02:00"),
        ("20240131", "20240301"),
        ("45322", "45352"),
        ("1706659200", "1709251200"),
    ],
)
def test_ages_in_days(read, dates):
    data = read(dated(*dates))
    assert data.time.tolist() == [0, 30]
    assert "Ages are in days since each unit's first date." in data.notes


def test_each_unit_has_its_own_origin(read):
    long = "unit,date,wear\nB,2024-01-09,2\nA,2024-01-01,1\nA,2024-01-04,2\nB,2024-01-04,1\n"
    wide = "date,A,B\n2024-01-01,1,\n2024-01-04,2,1\n2024-01-09,,2\n"
    by_row = "unit,2024-01-01,2024-01-04,2024-01-09\nA,1,2,\nB,,1,2\n"
    for text in (long, wide, by_row):
        assert read(text).time.tolist() == [0, 3, 0, 5]


def test_a_date_without_a_reading_still_starts_the_clock(read):
    assert read("unit,date,wear\nA,2024-01-01,\nA,2024-01-04,2\n").time.tolist() == [3]


def test_day_or_month_first(read, refusal):
    text = dated("01/02/2024", "01/03/2024")
    assert "row 2, unit A: '01/02/2024' could have the day or the month first" in refusal(text)
    assert read(text, dates="day-first").time.tolist() == [0, 29]
    assert read(text, dates="month-first").time.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("dates", "options", "words"),
    [
        (("2024-01-31", "2024-02-30"), {}, "row 3, unit A: '2024-02-30' is not a date"),
        (("31/01/2024", "02/28/2024"), {}, "row 3, unit A: '02/28/2024' has the month first"),
        (("31/01/2024", "01/02/2024"), {"dates": "month-first"}, "not a month-first date"),
        (("24/01/05", "24/02/20"), {}, "could begin with the year"),
        (("2024-01-01", "2024-01-02", "17"), {}, "row 4, unit A: '17' is not a date"),
    ],
)
def test_faulty_dates(refusal, dates, options, words):
    assert words in refusal(dated(*dates), **options)


def test_time_of_day_in_its_own_column(read):
    text = "date,time,wear\n2024-01-01,06:00,1\n2024-01-01,18:00,2\n"
    assert read(text).time.tolist() == [0, 0.5]


def test_hours_and_minutes(read):
    assert read(dated("0:00", "100:30:00", name="runtime")).time.tolist() == [0, 100.5]


def test_times_of_day_do_not_wrap_round_in_silence(refusal):
    assert "row 3, unit A: '01:00'" in refusal(dated("23:00", "01:00", name="time"))


def test_calendar_years(read):
    assert read(dated(2015, 2019, name="year")).time.tolist() == [0, 4]


@pytest.mark.parametrize("name", ["cycles", "weeks", "timestamp"])
@pytest.mark.parametrize("ages", [[45322, 45352], [2000, 2100]])
def test_ages_of_the_size_of_dates_stay_ages(read, name, ages):
    assert read(dated(*ages, name=name)).time.tolist() == ages
