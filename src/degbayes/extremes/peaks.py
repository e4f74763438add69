"""The extremes of a measured record: each block's largest value, or each cluster's."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from degbayes.data.maxima import Maxima
from degbayes.data.spelling import count
from degbayes.errors import DataError, DegbayesWarning
from degbayes.extremes.counting import check_enough, dependence, gaps_in
from degbayes.extremes.spacing import Spacing, evenly_spaced, one_to_a_block
from degbayes.extremes.tails import INDEPENDENT
from degbayes.kernels.compiling import Floats, Integers

_FEWEST_PEAKS, _FEWEST_DISTINCT = 10, 5
_GROUPED_FROM, _GROUP_WIDTH = 600, 0.03
_BETWEEN_READINGS = "Peaks between readings are missed, so a coarse record gives too low a tail."


@dataclass(frozen=True, eq=False)
class Peaks:
    """Independent extremes, as distinct ``values`` with their ``counts``.

    Attributes
    ----------
    blocks : float
        How many blocks the record lasted.
    threshold : float or None
        What the peaks exceed; None if there is one for each block.
    spacing : Spacing
        What the record's dates say of a block.
    """

    values: Floats
    counts: Floats
    blocks: float
    threshold: float | None
    source: str
    notes: tuple[str, ...]
    doubts: tuple[DegbayesWarning, ...]
    spacing: Spacing

    def __len__(self) -> int:
        return int(self.counts.sum())

    def quantile(self, share: float) -> float:
        """The value that this share of the peaks does not exceed."""
        return float(self.values[np.searchsorted(self.counts.cumsum(), share * len(self))])

    def grouped(self) -> Self:
        """Merge close neighbours of a large sample at their mean. Its ends stay as they are."""
        if len(self.values) <= _GROUPED_FROM:
            return self
        below = self.counts.cumsum() - self.counts / 2
        odds = np.log(below / (len(self) - below))
        group = np.unique(np.floor(odds / _GROUP_WIDTH), return_inverse=True)[1]
        counts = np.bincount(group, self.counts)
        means = np.bincount(group, self.counts * self.values) / counts
        return replace(self, values=means.clip(self.values[0], self.values[-1]), counts=counts)


def block_maxima(record: Maxima, block: int) -> Peaks:
    """The largest of each ``block`` successive values."""
    maxima, notes = record, [INDEPENDENT]
    if block > 1:
        values = _in_order(record)
        whole, left = divmod(len(values), block)
        if whole < _FEWEST_PEAKS:
            raise DataError(
                f"{record.source} has too few maxima: its {len(values):,} values make "
                f"{count(whole, 'block')} of {block:,}, and {_FEWEST_PEAKS} are needed. Take "
                "shorter blocks, or peaks over a threshold."
            )
        tops = values[: whole * block].reshape(whole, block).max(axis=1)
        maxima = Maxima.from_values(tops, source=record.source)
        dropped = f"; the last {left:,} made no whole block, and were left out" if left else ""
        notes = [f"Took the maxima of {whole:,} blocks of {block:,} values{dropped}."]
    elif not record.complete:
        raise DataError(
            f"{record.source} has counts above some levels, and this law is fitted to the maxima "
            "themselves. Use the Bayesian tail."
        )
    spacing = evenly_spaced(record, block) if block > 1 else one_to_a_block(record)
    return _checked(record, maxima, maxima.total, None, notes, spacing)


def cluster_peaks(record: Maxima, threshold: float, block: float, run: int | None) -> Peaks:
    """The largest value of each cluster; ``run`` values not above the threshold end one."""
    values = _in_order(record)
    check_enough(record, _FEWEST_PEAKS, "a fit of peaks")
    spacing, places = evenly_spaced(record, block), np.flatnonzero(values > threshold)
    if len(places) < _FEWEST_PEAKS:
        raise DataError(
            f"{record.source} has too few values above {threshold:g}: {len(places)}, where "
            f"{_FEWEST_PEAKS} are needed. Lower the threshold; the values reach {values.max():g}."
        )
    if len(places) == len(values):
        raise DataError(
            f"{record.source}: every value is above {threshold:g}. Give the whole record, whose "
            "length tells how often peaks come, and a threshold in its upper tail."
        )
    gaps = np.diff(places)
    run = _usual_run(gaps) if run is None else run
    tops = np.maximum.reduceat(values[places], np.flatnonzero(np.append(True, gaps > run)))
    parted = f"by {count(run, 'value')} or more at or below it" if run else "at every value"
    note = (
        f"The {len(places):,} values above {threshold:g} form {count(len(tops), 'cluster')} "
        f"(extremal index {len(tops) / len(places):.2f}), parted {parted}. Probabilities are for "
        f"a block of {block:g} values, which are taken to be equally spaced and in order."
    )
    peaks = Maxima.from_values(tops, source=f"{record.source}, above {threshold:g},")
    return _checked(record, peaks, len(values) / block, threshold, [note], spacing)


def _usual_run(gaps: Integers) -> int:
    """Part as many clusters as the intervals estimate of the extremal index asks for.

    The method is that of Ferro and Segers (2003).
    """
    if gaps.max() <= 2:
        index = 2 * gaps.mean() ** 2 / np.mean(gaps**2.0)
    else:
        index = 2 * np.mean(gaps - 1) ** 2 / np.mean((gaps - 1.0) * (gaps - 2))
    partings = int(index * (len(gaps) + 1))
    return int(np.sort(gaps)[::-1][partings]) if partings < len(gaps) else 0


def _in_order(record: Maxima) -> Floats:
    if record.values is None:
        raise DataError(
            f"{record.source} has counts, and blocks and clusters need the record itself, in order."
        )
    steps = np.diff(record.values)
    if steps.any() and ((steps >= 0).all() or (steps <= 0).all()):
        raise DataError(
            f"{record.source}: the values are sorted by size, or only ever grow or fall. Blocks "
            "and clusters need a steady record, in the order of time."
        )
    return record.values


def _checked(
    record: Maxima,
    maxima: Maxima,
    blocks: float,
    threshold: float | None,
    notes: list[str],
    spacing: Spacing,
) -> Peaks:
    check_enough(maxima, _FEWEST_PEAKS, "an extreme value law")
    if len(maxima.levels) < _FEWEST_DISTINCT:
        raise DataError(
            f"{maxima.source} has only {len(maxima.levels)} different maxima, too few to show the "
            "shape of a tail. Record them with more digits."
        )
    said, doubts = (*notes, _BETWEEN_READINGS), (*gaps_in(record), *dependence(maxima.values))
    return Peaks(
        maxima.levels, maxima.counts, blocks, threshold, record.source, said, doubts, spacing
    )
