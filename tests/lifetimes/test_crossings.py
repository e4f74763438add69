"""Failure times from readings."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import degbayes as db
from degbayes.api.lifetimes import Lifetime
from degbayes.lifetimes.crossings import failures_at
from tests.lifetimes.cases import failures

FRAME = pd.DataFrame(
    {
        "unit": np.repeat([1, 2, 3, 4], 3),
        "time": np.tile([10, 20, 30], 4),
        "level": [1, 6, 4, 2, 3, 5, 7, 8, 9, 1, 2, 3],
        "temp_c": np.repeat([80, 90, 100, 110], 3),
    }
)
DATA = db.read_inspections(FRAME, stresses=["temp_c"], design="levels-at-times")


@pytest.mark.parametrize("sign", [1, -1])
def test_the_first_reading_at_or_past_the_threshold_ends_the_interval(sign):
    found = failures_at(replace(DATA, level=sign * DATA.level), sign * 5)
    assert (found.lower.tolist(), found.upper.tolist()) == ([10, 20, 0, 30], [20, 30, 10, np.inf])
    assert found.stresses.values.ravel().tolist() == [80, 90, 100, 110]
    assert ("rising" if sign > 0 else "falling") in found.notes[-1]


def test_a_time_recorded_at_the_threshold_is_exact():
    found = failures_at(replace(DATA, design=db.Design.TIMES_AT_LEVELS), 5)
    assert (found.exact.tolist(), found.lower[1]) == ([False, True, False, False], 30)


def test_own_thresholds_and_recorded_failures_are_used():
    known = failures([30, 45, 30, 50], [np.inf, np.inf, np.inf, 50])
    found = failures_at(replace(DATA, thresholds=np.array([5.0, 9, 8, 9]), failures=known))
    assert (found.lower.tolist(), found.upper.tolist()) == ([10, 45, 10, 50], [20, np.inf, 20, 50])


@pytest.mark.parametrize(
    ("data", "arguments", "words"),
    [
        (DATA, {}, "Give the level that counts as failure"),
        (DATA, {"threshold": np.nan}, "finite"),
        (DATA, {"threshold": 0.5}, "like every unit"),
        (DATA, {"threshold": 5, "direction": "up"}, "rising"),
        (replace(DATA, time=DATA.time - 10), {"threshold": 5}, "unit 3.*at age 0"),
        (replace(DATA, level=np.ones(12)), {"threshold": 5}, "Give the direction"),
    ],
)
def test_a_threshold_that_defines_no_failure_is_refused(data, arguments, words):
    with pytest.raises(db.DegbayesError, match=words):
        failures_at(data, **arguments)


def test_readings_are_not_taken_for_failures():
    with pytest.raises(db.DataError, match="failures_at"):
        Lifetime().fit(DATA)
