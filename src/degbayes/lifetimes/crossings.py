"""Failure times from inspection records: when each unit was first seen past a threshold."""

from typing import Literal

import numpy as np

from degbayes.data import Design, Failures, Inspections
from degbayes.errors import DataError, QuestionError
from degbayes.prediction.arguments import as_finite

_SIGNS = {"rising": 1, "falling": -1}


def failures_at(
    data: Inspections,
    threshold: float | None = None,
    *,
    direction: Literal["rising", "falling"] | None = None,
) -> Failures:
    """Reduce readings to failure times, to set a lifetime law beside a degradation model.

    A unit failed between its first reading at or past the threshold and the reading before, or
    age 0 if there was none. The time is exact if it was recorded at the threshold itself, as a
    chosen level. Any other unit keeps what ``data.failures`` says of it, and otherwise is running
    at its last reading. Stresses are kept.

    Parameters
    ----------
    data : Inspections
        The readings.
    threshold : float, optional
        The level that counts as failure. The default is each unit's own, if the data have them.
    direction : {"rising", "falling"}, optional
        By default, the way that most units move from their first reading to their last.
    """
    if threshold is not None:
        limits = np.full(len(data.units), as_finite(threshold, "The threshold"))
    elif data.thresholds is not None:
        limits = data.thresholds
    else:
        raise QuestionError("Give the level that counts as failure, as threshold=.")
    read = np.flatnonzero(np.diff(data.offsets))
    first, last = data.offsets[read], data.offsets[read + 1] - 1
    if direction is None:
        trend = np.sign(data.level[last] - data.level[first]).sum()
        if trend == 0:
            raise DataError(
                f"{data.source}: as many units rise as fall, so it is unclear which side of the "
                'threshold is failure. Give the direction, "rising" or "falling" (--direction).'
            )
        direction = "rising" if trend > 0 else "falling"
    if direction not in _SIGNS:
        raise QuestionError(f'The direction is "rising" or "falling", not {direction!r}.')

    named = "its threshold" if threshold is None else f"{threshold:g}"
    past = _SIGNS[direction] * (data.level - limits[data.owner]) >= 0
    born_failed = np.flatnonzero(past & (data.time == 0))
    if len(born_failed) or past[first].all():
        reading, who = (born_failed[0], "at age 0") if len(born_failed) else (0, "like every unit")
        raise DataError(
            f"{data.locate(reading)}: {data.columns.level} is {direction}, and its first reading, "
            f"{data.level[reading]:g}, has already reached {named}, {who}. Check the threshold "
            "and its units, or give the direction (--direction)."
        )

    count, known = len(data.units), data.failures
    lower, upper, rows = np.zeros(count), np.full(count, np.inf), np.zeros(count, dtype=np.int64)
    lower[read], rows[read] = data.time[last], data.rows[last]
    if known is not None:
        lower, upper, rows = np.maximum(lower, known.lower), known.upper.copy(), known.rows.copy()
    failed, position = np.unique(data.owner[past], return_index=True)
    at = np.flatnonzero(past)[position]
    before = np.where(at > data.offsets[failed], data.time[at - 1], 0.0)
    timed = (data.design is Design.TIMES_AT_LEVELS) & (data.level[at] == limits[failed])
    lower[failed] = np.where(timed, data.time[at], before)
    upper[failed], rows[failed] = data.time[at], data.rows[at]

    note = f"A unit fails when {data.columns.level}, which is {direction}, first reaches {named}."
    time, notes = data.labels.time, (*data.notes, note)
    return Failures(data.units, lower, upper, rows, data.stresses, time, data.source, notes)
