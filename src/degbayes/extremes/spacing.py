"""What a record's dates say of its blocks, in which probabilities and return periods count."""

from typing import NamedTuple

import numpy as np

from degbayes.data.maxima import Maxima
from degbayes.data.spelling import count
from degbayes.data.timeline import YEAR, RecordTimes
from degbayes.errors import AssumptionWarning, DataError, DegbayesWarning
from degbayes.kernels.compiling import Floats

#: Each in days.
_SPANS = {
    "year": YEAR,
    "month": YEAR / 12,
    "week": 7.0,
    "day": 1.0,
    "hour": 1 / 24,
    "minute": 1 / 1440,
    "second": 1 / 86_400,
}
#: Blocks of 360 days pass for years.
_ALIKE = 0.02
#: The share of a record that may be astray or missing; clock changes and brief outages are less.
_SLIGHT = 0.01
#: With fewer blocks filled, the rows may be a list of events.
_MOSTLY_FILLED = 0.8
_UNCHECKED = "If the column does not date the values, pass --time none."


class Spacing(NamedTuple):
    """How many ``days`` a block lasts, if the dates show it; and what else they show."""

    days: float | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[DegbayesWarning, ...] = ()

    def not_years(self, periods: Floats) -> list[DegbayesWarning]:
        """The caution that return periods earn if they could be mistaken for years."""
        if self.days is None or abs(self.days / YEAR - 1) < _ALIKE:
            return []
        words = (
            f"Return periods count blocks, and by the dates a block lasts {_duration(self.days)}: "
            f"a period of {periods.max():g} is {_duration(periods.max() * self.days)}. For years, "
            "make each block a year (--block, with --method gev or peaks)."
        )
        return [AssumptionWarning(words)]


def one_to_a_block(maxima: Maxima) -> Spacing:
    """Check the dates of values that are each taken as the maximum of one block.

    They may come in any order, may fall anywhere in their blocks, and may leave a few blocks out.
    """
    if (timeline := maxima.timeline) is None or timeline.fault:
        return _unchecked(timeline)
    order = np.argsort(timeline.times, kind="stable")
    times = timeline.times[order]
    if (again := np.diff(times) == 0).any():
        first, second = timeline.rows[order[again.argmax() :][:2]]
        return _doubted(
            f"{timeline.name!r} repeats in {count(int(again.sum()), 'row')}, first in rows {first} "
            f"and {second}, but each value is taken as the maximum of a block of its own. Return "
            f"periods then count values, not time. Keep only each block's largest. {_UNCHECKED}"
        )
    if not timeline.dated or len(times) < 2:
        return Spacing()
    for days, blocks in _ways_to_block(times):
        length = int(blocks[-1] - blocks[0]) + 1
        if np.diff(blocks).all() and len(blocks) >= _MOSTLY_FILLED * length:
            empty = length - len(blocks)
            lacking = f" There is none for {empty:,} of the {length:,} blocks." * bool(empty)
            return Spacing(days, (_lasting(timeline, days) + lacking,))
    mean = (times[-1] - times[0]) / (len(times) - 1)
    return _doubted(
        f"By {timeline.name!r}, the values do not come one to a block: they are from "
        f"{_duration(np.diff(times).min())} to {_duration(np.diff(times).max())} apart. Return "
        f"periods count values, which come every {_duration(mean)} on average. For periods in "
        f"years, give the largest value of every year. {_UNCHECKED}"
    )


def _ways_to_block(days: Floats) -> list[tuple[float, Floats]]:
    """Lengths of block, each with the block of every date. A year or a week may start anywhere."""
    whole = np.floor(days)
    months = whole.astype(np.int64).astype("datetime64[D]").astype("datetime64[M]").astype(float)
    usual = float(np.median(np.diff(days)))
    steps = np.diff(days) / usual
    ways = [(YEAR, (months + start) // 12) for start in range(12)] if usual > YEAR / 4 else []
    if (np.abs(steps - steps.round()) < 0.15).all():
        ways.append((usual, np.append(0, steps.round().cumsum())))
    ways += [(_SPANS["month"], months), *((7.0, (whole + start) // 7) for start in range(7))]
    return [*ways, (1.0, whole), (_SPANS["hour"], np.floor(24 * days))]


def evenly_spaced(record: Maxima, block: float) -> Spacing:
    """Check the times of a record in which any ``block`` successive values make one period.

    Raises
    ------
    DataError
        If over 1% of the times repeat, go back, or come in under half of the usual step.
    """
    if (timeline := record.timeline) is None or timeline.fault:
        return _unchecked(timeline)
    steps = np.diff(timeline.times)
    if not steps.any():
        return Spacing()
    # Blocks and clusters are as good if the latest value comes first.
    steps *= 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
    if timeline.yearly and (steps == 0).mean() > 0.5 and (steps >= 0).all():
        days = YEAR * block / float(np.median(np.unique(timeline.times, return_counts=True)[1]))
        return Spacing(days, (_lasting(timeline, days),))

    usual = float(np.median(steps[steps > 0]))
    doubts = _crowding(record.source, timeline, steps, usual)
    gaps = np.where(steps > 1.5 * usual, steps - usual, 0.0)
    watched = steps[steps > 0].sum() - gaps.sum()
    if (missing := gaps.sum() / (watched + gaps.sum())) > _SLIGHT:
        spanned = block * usual / (1 - missing)
        doubts.append(
            AssumptionWarning(
                f"By {timeline.name!r}, {missing:.0%} of the record's span has no values; the "
                f"longest gap ends at row {timeline.rows[gaps.argmax() + 1]}. A block of "
                f"{block:g} values is {_length(timeline, block * usual)} of readings, spread over "
                f"{_length(timeline, spanned)} on average. Return periods count the former, and "
                "hold only if the gaps were like the rest, and not other seasons, overloads or "
                "coarser sampling."
            )
        )
    if not timeline.dated:
        return Spacing(doubts=tuple(doubts))
    # Months differ in length, so the mean step is truer than the median.
    days = block * watched / (steps > 0).sum()
    return Spacing(days, (_lasting(timeline, days),), tuple(doubts))


def _crowding(
    source: str, timeline: RecordTimes, steps: Floats, usual: float
) -> list[DegbayesWarning]:
    """Refuse, or if they are few doubt, values that add to the blocks without adding time."""
    if not (crowded := steps < usual / 2).any():
        return []
    faults = {
        "goes back": steps < 0,
        "repeats": steps == 0,
        f"steps by under half of its usual {_length(timeline, usual)}": crowded & (steps > 0),
    }
    fault, where = max(faults.items(), key=lambda each: each[1].sum())
    words = (
        f"{source}, row {timeline.rows[where.argmax() + 1]}: {timeline.name!r} {fault}, in "
        f"{count(int(where.sum()), 'row')} of {len(timeline.rows):,}. Blocks, clusters and return "
        f"periods need one series, in order of time and evenly spaced. {_UNCHECKED}"
    )
    if crowded.mean() > _SLIGHT:
        raise DataError(words)
    return [AssumptionWarning(words)]


def _unchecked(timeline: RecordTimes | None) -> Spacing:
    if timeline is None:
        return Spacing()
    return _doubted(
        f"The spacing of the values was not checked, since {timeline.name!r} cannot be read. "
        f"{timeline.fault} {_UNCHECKED}"
    )


def _doubted(words: str) -> Spacing:
    return Spacing(doubts=(AssumptionWarning(words),))


def _lasting(timeline: RecordTimes, days: float) -> str:
    return f"By {timeline.name!r}, each maximum is that of {_duration(days)}."


def _length(timeline: RecordTimes, time: float) -> str:
    return _duration(time) if timeline.dated else f"{time:.4g}"


def _duration(days: float) -> str:
    """In the longest span that it fills; in months or weeks only if it is just one."""
    for name, span in _SPANS.items():
        if abs(days / span - 1) < _ALIKE:
            return f"1 {name}"
        if days > span and name not in ("month", "week"):
            break
    return f"{days / span:,.4g} {name}s" if days < 9999 * span else f"{days / span:,.0f} {name}s"
