"""Records as steps from one reading to the next."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from degbayes.data import Design, Inspections
from degbayes.errors import QuestionError
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.process import NOT_PASSED, PASSAGE, PASSED, RISE
from degbayes.parts.layout import Layout, distinct_cells
from degbayes.parts.specification import FIRST_READING, Specification

#: A level for age 0, or "first" to take each unit's first reading as given; None decides by rule.
type Start = float | Literal["first"] | None


class Spans(NamedTuple):
    """The two ends of each step."""

    start_time: Floats
    end_time: Floats
    start_level: Floats
    end_level: Floats


class Points(NamedTuple):
    """An age and a level for each unit."""

    time: Floats
    level: Floats


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps of every unit; unit ``i`` owns ``offsets[i]:offsets[i + 1]``, perhaps none.

    Attributes
    ----------
    readings : ndarray
        For each step, the index in ``data`` of the reading that ends it.
    from_origin : ndarray
        For each unit, whether it begins at age 0, at an assumed or an estimated level. Otherwise
        it begins at its first reading.
    """

    model: Specification
    data: Inspections
    origin: float | None
    spans: Spans
    offsets: Integers
    readings: Integers
    from_origin: np.ndarray
    begin: Points

    @classmethod
    def of(cls, model: Specification, data: Inspections, origin: float | None) -> Self:
        """Cut records into steps. Units with no reading at age 0 start from ``origin``, if any."""
        read = np.diff(data.offsets) > 0
        first = data.offsets[:-1][read]
        time, level = np.zeros(len(read)), np.ones(len(read))
        time[read], level[read] = data.time[first], data.level[first]
        from_origin = ((time > 0) & (origin is not None)) | ~read | model.estimates_start
        if origin is not None:
            level[from_origin] = origin
        elif not (read.all() or model.estimates_start):
            raise QuestionError(
                f"{data.source}: unit {data.units[int(read.argmin())]} has no readings, so its "
                "level at time 0 is needed. Give it with --start LEVEL."
            )
        time[from_origin] = 0.0

        start_time, start_level = np.roll(data.time, 1), np.roll(data.level, 1)
        start_time[first], start_level[first] = time[read], level[read]
        ends = np.ones(len(data), dtype=bool)
        ends[first] = from_origin[read]
        spans = Spans(start_time[ends], data.time[ends], start_level[ends], data.level[ends])
        offsets = np.concatenate([[0], np.cumsum(ends)])[data.offsets]
        readings = np.flatnonzero(ends)
        return cls(model, data, origin, spans, offsets, readings, from_origin, Points(time, level))

    def __len__(self) -> int:
        return len(self.readings)

    @cached_property
    def counts(self) -> Integers:
        """The number of steps of each unit."""
        return np.diff(self.offsets)

    @cached_property
    def owner(self) -> Integers:
        """For each step, the index of its unit."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def last(self) -> Points:
        """Each unit's last reading, or its beginning if it has none."""
        index = np.where(
            self.counts > 0, self.offsets[1:] - 1, len(self) + np.arange(len(self.counts))
        )
        ends = self.spans.end_time, self.spans.end_level
        return Points(
            *(np.append(end, begin)[index] for end, begin in zip(ends, self.begin, strict=True))
        )

    @cached_property
    def furthest(self) -> Floats:
        """The level of each unit's record that lies furthest towards failure."""
        sign = self.model.sign
        found = sign * self.begin.level
        np.maximum.at(found, self.owner, sign * self.spans.end_level)
        return sign * found

    @cached_property
    def loose(self) -> np.ndarray:
        """For each unit, whether it begins at a reading that has an error."""
        nominal = (self.begin.time == 0) & (self.begin.level == self.origin)
        return ~self.from_origin & ~nominal & (self.model.measurement is not None)

    @cached_property
    def limits(self) -> Floats | None:
        """Each unit's failure level, if the data or the model fix one."""
        fixed = self.model.threshold
        if self.data.thresholds is None and isinstance(fixed, float):
            return np.full(len(self.counts), fixed)
        return self.data.thresholds

    @property
    def rests(self) -> bool:
        """Whether some step stays level, and has a probability for that in place of a density."""
        return self.model.process.rests and bool(
            (self.spans.start_level == self.spans.end_level).any()
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed about the signal and about the beginning of the records."""
        model, units = self.model, len(self.data.units)
        notes = ["The signal falls: failure is a drop to the threshold."] * (model.sign < 0)
        notes += [note for stress in model.stresses for note in stress.notes]
        if model.estimates_start:
            return tuple(notes)
        which = f"of {units} units have no reading at time 0"
        if late := int((self.begin.time > 0).sum()):
            notes.append(f"{late} {which}; their first readings are taken as given.")
        if late := int(self.from_origin.sum()):
            start = f"they are taken to start at level {self.origin:g} (see --start)"
            notes.append(f"{late} {which}; {start}.")
        if model.measurement and not (self.from_origin | self.loose).all():
            notes.append(f"Readings of {self.origin:g} at time 0 are taken as exact.")
        return tuple(notes)

    @cached_property
    def hidden_variables(self) -> dict[str, int]:
        """The name and the length of each standard normal variable that the density needs."""
        model, layout, units = self.model, self.everything(), len(self.counts)
        sizes = {
            FIRST_READING: units * (layout.loose is not None),
            "threshold_offset": units * (layout.furthest is not None),
            "path_offset": len(self) * (model.hides_path and not model.filters(layout)),
        }
        return {name: size for name, size in sizes.items() if size}

    def everything(self) -> Layout:
        """All units, with their failures if the data have any."""
        return self._lay_out(slice(0, len(self.counts)), slice(0, len(self)), self._has_fates)

    def record(self, unit: int) -> Layout:
        """One unit, with its failure if the data have any."""
        return self._lay_out(slice(unit, unit + 1), self._steps_of(unit), self._has_fates)

    def readings_of(self, unit: int, count: int | None = None) -> Layout:
        """One unit's steps alone, or the first ``count`` of them."""
        own = self._steps_of(unit)
        stop = own.stop if count is None else min(own.stop, own.start + count)
        return self._lay_out(slice(unit, unit + 1), slice(own.start, stop), False)

    def alive(self, unit: int, threshold: float | None) -> Layout:
        """One unit's steps, and that it had not yet touched a threshold: None if that is random."""
        own = slice(unit, unit + 1)
        known = (
            {"furthest": self.furthest[own]}
            if threshold is None
            else {"limit": np.array([threshold])}
        )
        return self._lay_out(own, self._steps_of(unit), False, **known)

    @property
    def _has_fates(self) -> bool:
        return self.data.failures is not None

    def _steps_of(self, unit: int) -> slice:
        return slice(int(self.offsets[unit]), int(self.offsets[unit + 1]))

    def _lay_out(self, units: slice, steps: slice, fates: bool, **more: Any) -> Layout:
        spans = Spans(*(end[steps] for end in self.spans))
        owner, idle = self.owner[steps] - units.start, spans.end_time == spans.start_time
        kind = PASSAGE if self.data.design is Design.TIMES_AT_LEVELS else RISE
        offsets = np.minimum(self.offsets[units.start : units.stop + 1], steps.stop) - steps.start
        more |= {"loose": self.loose[units] if self.loose[units].any() else None}
        more |= {"idle": idle if idle.any() else None}
        if kind == PASSAGE:
            with np.errstate(divide="ignore"):
                more |= distinct_cells(spans.start_level, spans.end_level)
        if fates:
            more |= self._fates(units, owner)
        if self.model.acceleration:
            more |= self._spells(units, owner, spans, more)
        begin = self.begin.time[units], self.begin.level[units]
        kinds = np.where(idle, PASSED, kind)
        return Layout(self.data.design, offsets, owner, *spans, kinds, *begin, **more)

    def _fates(self, units: slice, owner: Integers) -> dict[str, Any]:
        failures = self.data.failures
        assert failures is not None
        lower, upper, last = failures.lower[units], failures.upper[units], self.last.time[units]
        found = np.isfinite(upper) & (lower < upper)
        bracketed = found & (lower > last)
        kinds = np.select([lower == upper, found & ~bracketed], [PASSAGE, PASSED], NOT_PASSED)
        time = np.where(kinds == PASSED, upper, np.maximum(lower, last))
        order = np.argsort(np.concatenate([owner, np.arange(len(time))]), kind="stable")
        fates: dict[str, Any] = {"fate_time": time, "fate_kinds": kinds, "order": order}
        if bracketed.any():
            fates |= {"bracketed": bracketed, "later_time": np.where(bracketed, upper, time)}
        if self.limits is None:
            return fates | {"furthest": self.furthest[units]}
        return fates | {"limit": self.limits[units]}

    @cached_property
    def _excess(self) -> Floats:
        assert self.model.acceleration is not None
        return self.model.acceleration.excess(self.data.stresses, self.data.source)

    def _spells(
        self, units: slice, owner: Integers, spans: Spans, more: dict[str, Any]
    ) -> dict[str, Any]:
        excess, everyone = self._excess, self.data.stresses
        assert everyone is not None
        histories = everyone.take(range(units.start, units.stop))
        each, lasting = np.arange(units.stop - units.start), np.diff(histories.since, append=0.0)
        lasting[histories.offsets[1:] - 1] = 0.0
        found = {
            "since": histories.since,
            "lasting": lasting,
            "excess": excess[:, everyone.offsets[units.start] : everyone.offsets[units.stop]],
            "first_spell": histories.offsets[histories.owner],
            "start_spell": histories.spell_before(owner, spans.start_time),
            "end_spell": histories.spell_before(owner, spans.end_time),
        }
        ages = {"last": self.last.time[units]} if "fate_time" in more else {}
        ages |= {name: more[f"{name}_time"] for name in ("fate", "later") if f"{name}_time" in more}
        return found | {f"{k}_spell": histories.spell_before(each, v) for k, v in ages.items()}
