"""Where records begin, and where a new unit does."""

import math
from typing import NamedTuple

import numpy as np

from degbayes.data import Inspections
from degbayes.errors import DataError, QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.parts.laws import Law
from degbayes.parts.steps import Start, Steps

_MAX_FIRST_OVER_GROWTH = 5
_MAX_ENTRIES = 24


class Entries(NamedTuple):
    """A discrete law for the age and the level at which a unit's forecast begins."""

    time: Floats
    level: Floats
    weight: Floats

    @classmethod
    def at(cls, time: float, level: float) -> "Entries":
        """A known beginning."""
        return cls(np.array([time], dtype=float), np.array([level], dtype=float), np.ones(1))


def check_start(law: Law, start: object) -> float:
    """Return a starting level given by the user, if the law allows it."""
    try:
        level = float(start)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        level = math.nan
    if not math.isfinite(level):
        raise QuestionError(f"--start must be a level, not {start!r}.")
    if law.positive and level <= 0:
        raise QuestionError(
            f"The {law.kind} law needs a starting level above 0, not {level:g}. Change --start."
        )
    return level


def choose_origin(law: Law, data: Inspections, start: Start) -> float | None:
    """The level at age 0 of units that were not read then; None takes first readings as given."""
    if start is not None:
        return None if start == "first" else check_start(law, start)
    if law.positive:
        return None

    first, last = data.offsets[:-1], data.offsets[1:] - 1
    at_zero = np.unique(data.level[first][data.time[first] == 0])
    if len(at_zero):
        return float(at_zero[0]) if len(at_zero) == 1 else None

    first, last = first[last > first], last[last > first]
    if len(first) == 0:
        return 0.0
    level, growth = data.level[first], data.level[last] - data.level[first]
    if np.median(growth) <= 0:
        return None
    if np.median(np.abs(level) - _MAX_FIRST_OVER_GROWTH * growth) > 0:
        raise DataError(
            f"{data.source}: no unit was read at time 0, and a typical first reading "
            f"({np.median(level):g}) is over {_MAX_FIRST_OVER_GROWTH} times its unit's later "
            f"growth ({np.median(growth):g}), so a start at 0 is unlikely. Give the level at time "
            "0 with --start LEVEL, or begin at each unit's first reading with --start first."
        )
    return 0.0


def observed_entries(steps: Steps) -> Entries:
    """How the units began: at age 0 if any did, and otherwise at their first readings."""
    first = steps.data.offsets[:-1]
    time = np.where(steps.from_origin, 0.0, steps.data.time[first])
    level = np.where(steps.from_origin, steps.origin or 0.0, steps.data.level[first])
    points = np.column_stack([level, time])[(time == 0) | (time > 0).all()]
    distinct, counts = np.unique(points, axis=0, return_counts=True)
    if len(distinct) > _MAX_ENTRIES:
        # Groups shrink towards both ends, where the earliest and latest failures come from.
        points = points[np.lexsort(points.T[::-1])]
        edges = len(points) * np.sin(np.linspace(0, np.pi / 2, _MAX_ENTRIES - 1)) ** 2
        cuts = np.unique(np.clip(edges.round().astype(int), 1, len(points) - 1))
        groups = np.split(points, cuts)
        distinct = np.array([group.mean(axis=0) for group in groups])
        counts = np.array([len(group) for group in groups])
    return Entries(distinct[:, 1], distinct[:, 0], counts / counts.sum())
