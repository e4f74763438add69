"""Readings and failures of the same units, brought together."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from degbayes.data.failures import Failures
from degbayes.data.histories import Histories
from degbayes.data.origins import TICKS, Origins
from degbayes.data.records import Columns, Inspections
from degbayes.data.spelling import count
from degbayes.data.table import Floats, Ints
from degbayes.data.units import name_order
from degbayes.data.vocabulary import fold, time_measure
from degbayes.errors import DataError


def only_failures(failures: Failures) -> Inspections:
    """Make records of units that have failure times and no readings.

    Parameters
    ----------
    failures : Failures
        What is known of each unit's failure, and its stresses.

    Returns
    -------
    Inspections
        The same units, each with no readings.
    """
    return Inspections(
        units=failures.units,
        offsets=np.zeros(len(failures) + 1, np.int64),
        time=np.empty(0),
        level=np.empty(0),
        rows=np.empty(0, np.int64),
        columns=Columns(time=failures.time),
        source=failures.source,
        notes=failures.notes,
        stresses=failures.stresses,
        failures=failures,
        origins=failures.origins,
    )


def with_failures(data: Inspections, failures: Failures) -> Inspections:
    """Join readings with a table of failures, by the units' names.

    A unit that is only in the table is added, with no readings. One that is not in the table is
    running at its last reading. Readings of a unit that may have failed already are left out.

    Parameters
    ----------
    data : Inspections
        The readings, without failures.
    failures : Failures
        Ages on the same clock. An interval from age 0 begins at the last reading within it.

    Returns
    -------
    Inspections
        The units of both, with ``failures`` for exactly those units.

    Raises
    ------
    DataError
        If the two disagree on the clock, on a stress or on how a name is spelt, or if an added
        unit lacks a stress or a threshold.
    """
    return join(data, failures, None)


def join(data: Inspections, failures: Failures, thresholds: Floats | None) -> Inspections:
    """Do `with_failures`, given any thresholds of the table's units."""
    if data.failures is not None:
        raise DataError(f"{data.source} has failures already. Give --status or --failures, once.")
    names = pd.Series(list(dict.fromkeys(data.units + failures.units)), dtype="str")
    units = tuple(names.iloc[name_order(names, [])].tolist())
    read, listed = (
        pd.Index(own).get_indexer(pd.Index(units)) for own in (data.units, failures.units)
    )
    notes = [f"In {failures.source}: {note[0].lower()}{note[1:]}" for note in failures.notes]
    notes += _check_names(data, failures, units, read, listed)
    data = _on_one_clock(data, failures, read, listed, notes)

    owner = pd.Index(units).get_indexer(pd.Index(data.units))[data.owner]
    order = np.argsort(owner, kind="stable")
    lower = np.where(listed >= 0, failures.lower[listed], 0.0)
    upper = np.where(listed >= 0, failures.upper[listed], np.inf)
    before = ((lower == 0) | np.isinf(upper))[owner] & (data.time < upper[owner])
    np.maximum.at(lower, owner[before], data.time[before])
    rows = np.where(listed >= 0, failures.rows[listed], 0)
    last = (listed < 0)[owner]
    np.maximum.at(rows, owner[last], data.rows[last])

    stresses = _stresses(data, failures, read, listed, notes)
    origins = data.origins
    if origins is not None:
        added = failures.origins.instants[listed] if failures.origins else np.nan
        origins = replace(origins, instants=np.where(read >= 0, origins.instants[read], added))
    joined = replace(
        data,
        units=units,
        offsets=np.append(0, np.cumsum(np.bincount(owner, minlength=len(units)))),
        time=data.time[order],
        level=data.level[order],
        rows=data.rows[order],
        notes=(*data.notes, *notes),
        stresses=stresses,
        thresholds=_thresholds(data, failures, thresholds, read, listed),
        origins=origins,
        failures=replace(
            failures,
            units=units,
            lower=lower,
            upper=upper,
            rows=rows,
            stresses=stresses,
            origins=origins,
            named=True,
        ),
    )
    return before_failure(joined)


def before_failure(data: Inspections) -> Inspections:
    """Leave out the readings of units that had failed by then, or may have."""
    assert data.failures is not None
    owner = data.owner
    kept = (data.time <= data.failures.lower[owner]) & (data.time < data.failures.upper[owner])
    if kept.all():
        return data
    note = (
        f"Skipped {count(int((~kept).sum()), 'reading')} taken when the unit had failed or may "
        f"have, first at {data.locate(int(kept.argmin()))}."
    )
    return replace(
        data,
        offsets=np.append(0, np.cumsum(kept))[data.offsets],
        time=data.time[kept],
        level=data.level[kept],
        rows=data.rows[kept],
        notes=(*data.notes, note),
    )


def _loosely(name: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", fold(name)).replace(" ", "").replace("#", "")


def _check_names(
    data: Inspections, failures: Failures, units: tuple[str, ...], read: Ints, listed: Ints
) -> list[str]:
    shared = ((read >= 0) & (listed >= 0)).any()
    if shared and not failures.named:
        raise DataError(
            f"{failures.source} does not name its units, so its rows cannot be matched with those "
            f"of {data.source}. Add a column called 'unit'."
        )
    unlisted = [units[i] for i in np.flatnonzero(listed < 0)]
    added = listed[read < 0]
    spellings = {_loosely(name): name for name in unlisted} if len(added) else {}
    for unit in added if spellings else ():
        if alike := spellings.get(_loosely(failures.units[unit])):
            raise DataError(
                f"{failures.locate(unit)}: {data.source} has no such unit, but has {alike!r}. "
                "Spell the name the same way in both."
            )
    notes = []
    if not shared:
        notes.append(
            f"No unit of {failures.source} has a name found in {data.source} "
            f"({failures.units[0]!r} against {data.units[0]!r}); they are taken as different units."
        )
    if len(added):
        first = failures.units[added[0]]
        notes.append(f"Added {count(len(added), 'unit')} with no readings, first {first}.")
    if unlisted:
        notes.append(
            f"Took {count(len(unlisted), 'unit')} with no entry in {failures.source} as running "
            f"at the last reading, first {unlisted[0]}."
        )
    return notes


def _on_one_clock(
    data: Inspections, failures: Failures, read: Ints, listed: Ints, notes: list[str]
) -> Inspections:
    """Check that both count the same thing, and count the readings from any start dates."""
    ours = data.origins.measure if data.origins else time_measure(data.columns.time)
    theirs = failures.origins.measure if failures.origins else time_measure(failures.time)
    if ours != theirs and (data.origins or failures.origins or (ours and theirs)):
        raise DataError(
            f"{data.source} has {_clock(data.origins, data.columns.time)}, but {failures.source} "
            f"has {_clock(failures.origins, failures.time)}. Give dates in both, or ages in one "
            "unit of measure that both headers name."
        )
    if data.origins is None or failures.origins is None:
        if data.origins or failures.origins:
            notes.append(f"Ages in both files are taken as {ours} since the same start.")
        return data
    both = (read >= 0) & (listed >= 0)
    instants = data.origins.instants.copy()
    instants[read[both]] = failures.origins.instants[listed[both]]
    shift = data.origins.instants - instants
    if (early := both & (shift[read] < 0)).any():
        raise DataError(
            f"{failures.locate(listed[early.argmax()])}: the unit starts after its first date in "
            f"{data.source}. Correct one of the two."
        )
    if not shift.any():
        return data

    def shifted(ages: Floats, owner: Ints) -> Floats:
        return (np.round(ages * TICKS) + shift[owner]) / TICKS

    notes.append(f"Ages count from the start dates in {failures.source}, where it gives them.")
    stresses = data.stresses
    if stresses is not None:
        since = np.where(stresses.since > 0, shifted(stresses.since, stresses.owner), 0.0)
        stresses = replace(
            stresses,
            since=since,
            until=shifted(stresses.recorded_until, np.arange(len(data.units))),
        )
    origins = Origins(data.origins.measure, instants)
    return replace(data, time=shifted(data.time, data.owner), stresses=stresses, origins=origins)


def _clock(origins: Origins | None, column: str) -> str:
    return f"dates, counted in {origins.measure}" if origins else f"ages in {column!r}"


def _stresses(
    data: Inspections, failures: Failures, read: Ints, listed: Ints, notes: list[str]
) -> Histories | None:
    ours, theirs = data.stresses, failures.stresses
    if ours is None:
        if theirs is not None and (listed < 0).any():
            notes.append(f"Skipped the stresses in {failures.source}: some units have none.")
            return None
        return theirs and theirs.take(listed)
    if theirs is None or not set(ours.columns) <= set(theirs.columns):
        if (read < 0).any():
            lacking = next(n for n in ours.columns if theirs is None or n not in theirs.columns)
            raise DataError(
                f"{failures.locate(listed[read.argmin()])}: the unit has no readings, so its "
                f"stress {lacking!r} must come from this table. Add the column, or read the table "
                "with stresses=."
            )
        return ours.take(read)
    values = theirs.values[:, [theirs.columns.index(name) for name in ours.columns]]
    steady = (np.diff(ours.offsets)[read] == 1) & (np.diff(theirs.offsets)[listed] == 1)
    for index, name in enumerate(ours.columns):
        first, second = ours.values[ours.offsets[:-1], index], values[theirs.offsets[:-1], index]
        _check_agree(name, first, second, np.where(steady, read, -1), listed, data, failures)
    stacked = Histories(
        ours.columns,
        np.append(ours.offsets, ours.offsets[-1] + theirs.offsets[1:]),
        np.append(ours.since, theirs.since),
        np.vstack([ours.values, values]),
        np.append(ours.recorded_until, theirs.recorded_until),
    )
    return stacked.take(np.where(read >= 0, read, len(data.units) + listed))


def _thresholds(
    data: Inspections, failures: Failures, theirs: Floats | None, read: Ints, listed: Ints
) -> Floats | None:
    if data.thresholds is None:
        return None
    if theirs is None:
        theirs = np.full(len(failures), np.nan)
    _check_agree(data.threshold_column, data.thresholds, theirs, read, listed, data, failures)
    thresholds = np.where(read >= 0, data.thresholds[read], theirs[listed])
    if np.isnan(thresholds).any():
        raise DataError(
            f"{failures.locate(listed[np.isnan(thresholds).argmax()])}: the unit has no readings, "
            f"and so no threshold. Give it one in a column {data.threshold_column!r} of the file "
            "passed as --failures."
        )
    return thresholds


def _check_agree(
    name: str,
    ours: Floats,
    theirs: Floats,
    read: Ints,
    listed: Ints,
    data: Inspections,
    failures: Failures,
) -> None:
    differ = np.abs(ours[read] - theirs[listed]) > 1e-6 * np.abs(ours[read])
    if (clash := differ & (read >= 0) & (listed >= 0)).any():
        unit = int(clash.argmax())
        raise DataError(
            f"{failures.locate(listed[unit])}: {name!r} is {theirs[listed[unit]]:.12g} here, but "
            f"{ours[read[unit]]:.12g} in {data.source}. Correct one of the two."
        )
