"""Which way the readings go."""

import math

import numpy as np

from degbayes.data.records import Inspections

_CLEAR = 2.0


def trend(data: Inspections, origin: float | None = None) -> float:
    """The t statistic of the mean rate of change between readings.

    If no unit was read twice, the changes are from ``origin`` at age 0; with none, the result is 0.
    """
    later = np.diff(data.owner) == 0
    change, gap = np.diff(data.level)[later], np.diff(data.time)[later]
    if len(change) == 0 and origin is not None:
        change, gap = (data.level - origin)[data.time > 0], data.time[data.time > 0]
    if not change.any():
        return 0.0
    misses = change - gap * change.sum() / gap.sum()
    # Gauge errors cancel along a record, which whole records show and single steps do not.
    by_unit = np.bincount(data.owner[1:][later], misses) if later.any() else misses
    squares = min(misses @ misses, by_unit @ by_unit if np.count_nonzero(by_unit) > 4 else np.inf)
    if squares == 0 or (change <= 0).all() or (change >= 0).all():
        return math.copysign(math.inf, change.sum())
    return float(change.sum() / math.sqrt(squares))


def clear_direction(data: Inspections, origin: float | None = None) -> str | None:
    """Say "rising" or "falling" if the readings clearly are."""
    statistic = trend(data, origin)
    return None if abs(statistic) < _CLEAR else "rising" if statistic > 0 else "falling"
