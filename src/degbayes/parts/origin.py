"""Which way a signal goes, where its records begin, and where a new unit does."""

import math
from typing import NamedTuple, Self

import numpy as np

from degbayes.data import Inspections
from degbayes.data.trend import clear_direction, trend
from degbayes.errors import DataError, ModelError, QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.parts.specification import Specification
from degbayes.parts.steps import Start, Steps

_MAX_FIRST_OVER_GROWTH = 5


class Entries(NamedTuple):
    """A discrete law for the age and the level at which a unit's forecast begins."""

    time: Floats
    level: Floats
    weight: Floats

    @classmethod
    def at(cls, time: float, level: float) -> Self:
        """A known beginning."""
        return cls(np.array([time], dtype=float), np.array([level], dtype=float), np.ones(1))

    def hindmost(self, sign: int) -> float:
        """The level that lies furthest from failure."""
        return float(sign * (sign * self.level).min())

    def thin(self, lead: Floats, most: int) -> Self:
        """Let at most ``most`` beginnings stand for all, given how far ahead each one is.

        Groups shrink towards both ends, where the earliest and the latest failures come from.
        """
        if len(lead) <= most:
            return self
        order = np.argsort(lead)
        shares = np.sin(np.linspace(0, np.pi / 2, most - 1)) ** 2
        cuts = np.searchsorted(self.weight[order].cumsum(), shares)
        groups = np.split(order, np.unique(np.clip(cuts, 1, len(order) - 1)))
        centres = [np.average(lead[group], weights=self.weight[group]) for group in groups]
        kept = [
            g[np.abs(lead[g] - centre).argmin()] for g, centre in zip(groups, centres, strict=True)
        ]
        weight = np.array([self.weight[group].sum() for group in groups])
        return type(self)(self.time[kept], self.level[kept], weight)

    def without_error(self, scatter: float) -> Self:
        """Shrink first readings towards their trend, by their errors' share of the variance."""
        columns = np.column_stack([np.ones_like(self.time), self.time - self.time[0]])
        root = np.sqrt(self.weight)
        miss = self.level - columns @ np.linalg.lstsq(columns * root[:, None], self.level * root)[0]
        kept = math.sqrt(max(1 - scatter**2 / max(self.weight @ miss**2, 1e-300), 0.0))
        points = np.column_stack([self.time, self.level - (1 - kept) * miss])
        distinct, group = np.unique(points, axis=0, return_inverse=True)
        return type(self)(distinct[:, 0], distinct[:, 1], np.bincount(group.ravel(), self.weight))


def check_start(model: Specification, start: object) -> float:
    """Return a starting level given by the user, if the model allows it."""
    law = model.law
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
    if fault := law.refuse(level) or model.process.refuse(level, starting=True):
        raise QuestionError(f"The starting level {level:g} is {fault}.")
    return level


def falls(model: Specification, data: Inspections, start: Start) -> bool:
    """Whether failure is a fall: by a clear trend, or else by the threshold, or by any trend."""
    origin = None if start in (None, "first") else check_start(model, start)
    if direction := model.direction or clear_direction(data, origin):
        return direction == "falling"
    limit = model.threshold if data.thresholds is None else float(np.median(data.thresholds))
    if isinstance(limit, float):
        return bool(limit < (np.median(data.level) if len(data) else origin or 0.0))
    return not (model.signed_rate or model.process.whole) and trend(data, origin) < 0


def choose_origin(model: Specification, data: Inspections, start: Start) -> float | None:
    """The level at age 0 of units that were not read then; None takes first readings as given."""
    if model.estimates_start:
        if start is not None:
            raise ModelError(
                f"{model.label} estimates the level at time 0, so it takes no --start. To fix that "
                "level, pass --set priors.initial_level=LEVEL."
            )
        return None
    if start is not None:
        return None if start == "first" else check_start(model, start)

    read = np.diff(data.offsets) > 0
    first, last = data.offsets[:-1][read], data.offsets[1:][read] - 1
    at_zero = data.level[first][data.time[first] == 0]
    if model.law.positive and read.all() and not model.measurement:
        return None
    if len(at_zero):
        # One noisy reading does not show that a level is nominal.
        nominal = len(at_zero) > 1 or at_zero[0] == 0 or not model.measurement
        return float(at_zero[0]) if nominal and np.ptp(at_zero) == 0 else None
    if model.law.positive or model.sign < 0 or model.process.whole:
        return None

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
    # A signal that rises cannot have come from 0 to below it.
    return None if np.median(level) < 0 else 0.0


def observed_entries(steps: Steps) -> Entries:
    """How the units began: at age 0 if any did, and otherwise at their first readings."""
    time, level = steps.begin
    points = np.column_stack([time, level])[(time == 0) | (time > 0).all()]
    distinct, counts = np.unique(points, axis=0, return_counts=True)
    return Entries(distinct[:, 0], distinct[:, 1], counts / counts.sum())
