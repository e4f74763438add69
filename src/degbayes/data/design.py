"""Telling levels read at chosen times from times recorded at chosen levels."""

from dataclasses import replace

import numpy as np

from degbayes.data import ragged
from degbayes.data.records import Design, Inspections
from degbayes.data.table import Floats
from degbayes.errors import DataError

_NOTES = {
    Design.LEVELS_AT_TIMES: "Levels were read at chosen times",
    Design.TIMES_AT_LEVELS: "Times were recorded at chosen levels",
}
# Fewer steps than this fall on one grid by chance when levels are coarsely rounded.
_LEAST_STEPS = 6
_FIRST_UNITS = 200


def with_design(data: Inspections, design: Design | None) -> Inspections:
    """Give the readings the stated design or the one they show, check it, and note it."""
    reason = "as stated"
    if design is None:
        # A glance at the first units spares most large files the full test.
        gridded = _shares_levels(data, _FIRST_UNITS) and _shares_levels(data, len(data.units))
        design = Design.TIMES_AT_LEVELS if gridded else Design.LEVELS_AT_TIMES
        reason = "going by the data"
    if design is Design.TIMES_AT_LEVELS:
        _check_monotone(data)
    notes = tuple(note for note in data.notes if not note.startswith(tuple(_NOTES.values())))
    return replace(data, design=design, notes=(*notes, f"{_NOTES[design]} ({design}), {reason}."))


def _shares_levels(data: Inspections, units: int) -> bool:
    """Tell whether the first units follow one grid of levels, rung by rung, each in its own time.

    Rounded levels lie on a grid too, but a unit then repeats some rungs and jumps over others.
    """
    offsets = data.offsets[np.append(True, np.diff(data.offsets) > 0)][: units + 1]
    owner = ragged.owners(offsets)
    time, level = data.time[: len(owner)], data.level[: len(owner)]
    steps = owner[1:] == owner[:-1]
    if len(offsets) < 3 or steps.sum() < max(_LEAST_STEPS, 1.5 * (len(offsets) - 1)):
        return False
    level = level * _direction(np.diff(level)[steps])
    # A rare step back is a slip to be reported, not a sign of the other design.
    rises = np.diff(level)[steps]
    if (rises <= 0).mean() > 0.01:
        return False
    grid, rung, visits = np.unique(level, return_inverse=True, return_counts=True)
    shared = visits[rung] > 1
    if shared.mean() < 0.8 or len(np.unique(time)) < 1.5 * len(grid):
        return False
    climbs = np.diff(np.cumsum(visits > 1)[rung[shared]])[np.diff(owner[shared]) == 0]
    if (climbs == 1).sum() < max(_LEAST_STEPS, 0.95 * len(climbs)):
        return False
    return not (rises == 0).any() or not np.allclose(np.diff(grid), grid[1] - grid[0])


def _direction(changes: Floats) -> int:
    """Return 1 if most steps rise, and -1 if most fall."""
    return -1 if (changes < 0).sum() > (changes > 0).sum() else 1


def _check_monotone(data: Inspections) -> None:
    changes, steps = np.diff(data.level), np.diff(data.owner) == 0
    direction = _direction(changes[steps])
    if (stalled := steps & (direction * changes <= 0)).any():
        before = int(stalled.argmax())
        raise DataError(
            f"{data.locate(before + 1)}: the level goes from {data.level[before]:.12g} "
            f"(row {data.rows[before]}) to {data.level[before + 1]:.12g}, but must "
            f"{'rise' if direction > 0 else 'fall'} at every step when times are recorded at "
            "chosen levels. Correct it, or pass --design levels-at-times."
        )
