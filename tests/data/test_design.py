"""Levels at times, or times at levels."""

import numpy as np
import pandas as pd
import pytest

from degbayes.data import Design, read_inspections
from degbayes.errors import DataError


def frame(time, level):
    time, level = np.broadcast_arrays(time, level)
    unit = np.repeat(np.arange(len(time)), time.shape[1])
    return pd.DataFrame({"unit": unit, "time": time.ravel(), "level": level.ravel()})


def uneven_times(units, readings, seed=0):
    return np.random.default_rng(seed).uniform(50, 150, (units, readings)).cumsum(axis=1)


def test_shared_levels_even_if_units_stop_early_or_miss_one():
    data = read_inspections(frame(uneven_times(6, 10), np.arange(10) / 5).drop([8, 9, 24]))
    assert data.design is Design.TIMES_AT_LEVELS
    assert "times-at-levels" in data.notes[-1]


@pytest.mark.parametrize("rate", [0.3, 1, 3])
def test_rounded_levels_at_uneven_times(rate):
    for seed in range(5):
        time = uneven_times(5, 8, seed)
        data = read_inspections(frame(time, np.round(rate * time / 100)))
        assert data.design is Design.LEVELS_AT_TIMES


@pytest.mark.parametrize(
    "time", [uneven_times(1, 20), uneven_times(2, 3), np.tile(np.arange(9), (5, 1))]
)
def test_one_unit_few_readings_or_shared_times_leave_a_doubt(time):
    data = read_inspections(frame(time, np.arange(time.shape[1])))
    assert data.design is Design.LEVELS_AT_TIMES


def test_override():
    data = read_inspections(frame(uneven_times(1, 4), [1, 2, 4, 8]))
    assert read_inspections(data) is data
    forced = read_inspections(data, design="times-at-levels")
    assert forced.design is Design.TIMES_AT_LEVELS
    assert not any("levels-at-times" in note for note in forced.notes)


def test_forced_levels_must_rise():
    readings = frame(uneven_times(1, 4), [1, 2, 2, 3])
    for source in (readings, read_inspections(readings)):
        with pytest.raises(DataError, match=r"row 3, unit 0: the level goes from 2 \(row 2\) to 2"):
            read_inspections(source, design=Design.TIMES_AT_LEVELS)


def test_a_slip_in_a_clear_grid_is_reported():
    time = uneven_times(20, 40)
    time[3, [5, 6]] = time[3, [6, 5]]
    with pytest.raises(DataError, match=r"unit 3: .* must rise"):
        read_inspections(frame(time, np.arange(40)))


@pytest.mark.parametrize(
    ("name", "units", "design"),
    [
        ("gaas_laser", 15, Design.LEVELS_AT_TIMES),
        ("alloy_a", 21, Design.LEVELS_AT_TIMES),
        ("carbon_film_resistor", 29, Design.LEVELS_AT_TIMES),
        ("virkler", 68, Design.TIMES_AT_LEVELS),
    ],
)
def test_real_data(real_data, name, units, design):
    data = read_inspections(real_data / f"{name}.csv")
    plain = pd.read_csv(real_data / f"{name}.csv")
    assert (len(data.units), data.design) == (units, design)
    assert data.columns == tuple(plain.columns[:3])
    plain = plain.iloc[:, :3].sort_values(list(plain.columns[:2]))
    np.testing.assert_allclose(data.to_frame().astype(float), plain, rtol=1e-15)


def test_levels_may_fall_if_all_units_do():
    time, level = uneven_times(4, 6), np.tile(100.0 - 5 * np.arange(6), (4, 1))
    assert read_inspections(frame(time, level)).design is Design.TIMES_AT_LEVELS
    level[3] = level[3, ::-1]
    assert read_inspections(frame(time, level)).design is Design.LEVELS_AT_TIMES
    with pytest.raises(DataError, match=r"unit 3: .* must fall"):
        read_inspections(frame(time, level), design="times-at-levels")
