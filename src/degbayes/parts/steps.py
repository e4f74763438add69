"""Records as steps from one reading to the next, and those steps as the kernels take them."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from degbayes.data import Design, Inspections
from degbayes.errors import DataError
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.process import PASSAGE, RISE
from degbayes.parts.base import Array, Namespace, Reference, Values
from degbayes.parts.specification import Specification

#: A level for age 0, or "first" to take each unit's first reading as given; None decides by rule.
type Start = float | Literal["first"] | None


class Spans(NamedTuple):
    """The two ends of each step."""

    start_time: Array
    end_time: Array
    start_level: Array
    end_level: Array


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps of every unit; unit ``i`` owns ``offsets[i]:offsets[i + 1]``, perhaps none.

    Attributes
    ----------
    readings : ndarray
        For each step, the index in ``data`` of the reading that ends it.
    from_origin : ndarray
        For each unit, whether its first step starts from an assumed level at age 0.
    """

    data: Inspections
    origin: float | None
    spans: Spans
    offsets: Integers
    readings: Integers
    from_origin: np.ndarray

    @classmethod
    def of(cls, data: Inspections, origin: float | None) -> Self:
        """Cut records into steps. Units with no reading at age 0 start from ``origin``, if any."""
        first = data.offsets[:-1]
        from_origin = (data.time[first] > 0) & (origin is not None)
        start_time, start_level = np.roll(data.time, 1), np.roll(data.level, 1)
        start_time[first], start_level[first] = 0.0, origin or 0.0
        ends = np.ones(len(data), dtype=bool)
        ends[first] = from_origin
        spans = Spans(start_time[ends], data.time[ends], start_level[ends], data.level[ends])
        offsets = np.concatenate([[0], np.cumsum(ends)])[data.offsets]
        return cls(data, origin, spans, offsets, np.flatnonzero(ends), from_origin)

    def __len__(self) -> int:
        return len(self.readings)

    @property
    def counts(self) -> Integers:
        """The number of steps of each unit."""
        return np.diff(self.offsets)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed about the beginning of the records."""
        late = int((self.data.time[self.data.offsets[:-1]] > 0).sum())
        if late == 0:
            return ()
        which = f"{late} of {len(self.data.units)} units have no reading at time 0"
        if self.origin is None:
            return (f"{which}; their first readings are taken as given.",)
        return (f"{which}; they are taken to start at level {self.origin:g} (see --start).",)

    def record(self, unit: int, limit: int | None = None) -> "Record":
        """One unit's steps, or the first ``limit`` of them."""
        own = slice(self.offsets[unit], self.offsets[unit + 1])
        return Record(Spans(*(end[own][:limit] for end in self.spans)), self.data.design)

    def check(self, model: Specification) -> None:
        """Refuse the first reading that the model cannot produce."""
        data, spans = self.data, self.spans
        model.check_design(data.design)
        if model.law.positive and (data.level <= 0).any():
            reading = int(np.argmax(data.level <= 0))
            raise DataError(
                f"{data.locate(reading)}: the level is {data.level[reading]:g}, and the "
                f"{model.law.kind} law needs levels above 0. Use a linear law with a power clock "
                "(a -power model), or give the full size rather than its change."
            )

        stalled = spans.end_level <= spans.start_level
        if not stalled.any() or not (
            model.process.monotone or data.design is Design.TIMES_AT_LEVELS
        ):
            return
        step = int(stalled.argmax())
        before, after = spans.start_level[step], spans.end_level[step]
        change = f"falls from {before:g} to {after:g}" if after < before else f"stays at {after:g}"
        reading = int(self.readings[step])
        if reading in data.offsets:
            raise DataError(
                f"{data.locate(reading)}: the level {change} between the assumed start at time 0 "
                "and this first reading. Give the true starting level with --start LEVEL, or "
                "begin at each unit's first reading with --start first."
            )
        raise DataError(
            f"{data.locate(reading)}: the level {change}, and the {model.process.kind} process "
            f"rises at every step ({stalled.sum()} of {len(self)} steps do not). "
            "Use a wiener model, or correct the readings."
        )


@dataclass(frozen=True, eq=False)
class Record:
    """The steps of one unit, and a level, if any, that its path is known not to have touched."""

    spans: Spans
    design: Design
    untouched: float | None = None

    def __len__(self) -> int:
        return len(self.spans.end_time)

    def below(self, threshold: float) -> Self:
        """The same record, of a unit known not to have failed."""
        return replace(self, untouched=threshold)


def step_kind(design: Design) -> int:
    """What a reading says about its step, in the kernels' terms."""
    return PASSAGE if design is Design.TIMES_AT_LEVELS else RISE


def tabulate(
    xp: Namespace,
    model: Specification,
    spans: Spans,
    values: Values,
    reference: Reference,
    multiplier: Array = 1.0,
) -> list[Array]:
    """Return the rows of the kernels' table of steps, not yet broadcast together."""
    law, clock, given = model.law, model.clock, (values, reference)
    rise = law.rise(xp, spans.start_level, spans.end_level, *given)
    gap = clock.warp(xp, spans.end_time, *given) - clock.warp(xp, spans.start_time, *given)
    nearness = 0.0
    if not model.process.monotone:
        nearness = law.nearness(xp, spans.start_level, *given)
        nearness = nearness * law.nearness(xp, spans.end_level, *given)
    return [rise, gap, nearness, multiplier, values["rate"], values["sigma"]]


def log_jacobian(
    xp: Namespace,
    model: Specification,
    design: Design,
    spans: Spans,
    values: Values,
    reference: Reference,
) -> Array:
    """What turns each step's density in the kernels' terms into one in the user's units."""
    if design is Design.TIMES_AT_LEVELS:
        return model.clock.log_pace(xp, spans.end_time, values, reference)
    return -model.law.log_growth(xp, spans.end_level, values, reference)


def stack_rows(rows: list[Array]) -> Floats:
    """Broadcast NumPy rows of shape (draws, steps) into one table for each draw."""
    return np.stack(np.broadcast_arrays(*rows), axis=-2, dtype=float)
