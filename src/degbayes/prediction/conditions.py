"""The stresses that a forecast assumes, and the clock time that they make of age."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from degbayes.data import Histories
from degbayes.data.vocabulary import fold
from degbayes.errors import QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.parts.specification import Specification
from degbayes.parts.validation import suggest
from degbayes.posterior.population import Population
from degbayes.prediction.arguments import as_finite

#: For each stress, one value, or a profile that maps times from 0 to the value from then on.
type Where = Mapping[str, float | Mapping[float, float]]


def stress_columns(model: Specification) -> list[str]:
    """The columns that a model's stresses need."""
    return list(dict.fromkeys(stress.column for stress in model.stresses))


def plan(
    model: Specification, where: Where | None, past: Histories | None = None, now: float = 0.0
) -> Histories | None:
    """One unit's stresses for life: its ``past`` up to the age ``now``, and from then ``where``.

    A stress that ``where`` leaves out goes on as in the past.
    """
    columns, profiles = stress_columns(model), {}
    for name, given in (where or {}).items():
        matches = [c for c in columns if c == name] or [c for c in columns if fold(c) == fold(name)]
        if len(matches) != 1:
            remedy = suggest(name, columns) if columns else "Fit with --stress, or drop --where."
            raise QuestionError(f"--where: {model.label} has no stress {name!r}. {remedy}")
        profiles[matches[0]] = _profile(name, given, now)
    if not columns:
        return None
    if past is None and (missing := [column for column in columns if column not in profiles]):
        flags = " ".join(f"--where {column}=VALUE" for column in missing)
        raise QuestionError(f"Life depends on the stresses. Give the conditions of use: {flags}.")

    changes = [times for times, _ in profiles.values()] + ([past.since] if past else [])
    since = np.unique(np.concatenate(changes))
    values = np.empty((len(since), len(columns)))
    for k, column in enumerate(columns):
        if past:
            spell = np.searchsorted(past.since, since, side="right") - 1
            values[:, k] = past.values[spell, past.columns.index(column)]
        if column in profiles:
            times, levels = profiles[column]
            ahead = since >= now
            values[ahead, k] = levels[np.searchsorted(times, since[ahead], side="right") - 1]
    history = Histories(tuple(columns), np.array([0, len(since)]), since, values)
    assert model.acceleration is not None
    model.acceleration.excess(history, "--where")
    return history


def _profile(name: str, given: Any, now: float) -> tuple[Floats, Floats]:
    pairs = given.items() if hasattr(given, "items") else [(0.0, given)]
    points = sorted((as_finite(t, f"A time for {name}"), as_finite(v, name)) for t, v in pairs)
    if not points or points[0][0] != 0:
        raise QuestionError(f"The profile of {name} must begin at time 0.")
    times, values = np.transpose(points)
    return now + times, values


def describe(history: Histories) -> dict[str, Any]:
    """One unit's stresses, as a ``where`` that would give them."""
    found: dict[str, Any] = {}
    for column, values in zip(history.columns, history.values.T, strict=True):
        new = np.diff(values, prepend=np.nan) != 0
        profile = dict(zip(history.since[new].tolist(), values[new].tolist(), strict=True))
        found[column] = profile if len(profile) > 1 else profile[0.0]
    return found


@dataclass(frozen=True, eq=False)
class Timeline:
    """Age to clock time and back, in each draw, under one history of stress.

    Arguments and results have the draws on their first axis, where an argument may have length 1.
    """

    population: Population
    history: Histories | None

    def time_at(self, age: Floats) -> Floats:
        """The clock time at finite ages of 0 or more."""
        return self.population.model.clock.warp(np, self._effective(age)[0], *self._given(age))

    def log_pace(self, age: Floats) -> Floats:
        """The log of the derivative of :meth:`time_at`."""
        effective, factor = self._effective(age)
        own = self.population.model.clock.log_pace(np, effective, *self._given(age))
        return own + np.log(factor)

    def age_at(self, time: Floats) -> Floats:
        """Invert :meth:`time_at`, for finite times."""
        effective = self.population.model.clock.unwarp(np, time, *self._given(time))
        if self.history is None:
            return effective
        factor, before = self._spells
        flat = np.broadcast_to(effective, (len(factor), *effective.shape[1:])).reshape(
            len(factor), -1
        )
        spell = np.maximum((before[:, None] < flat[..., None]).sum(axis=-1) - 1, 0)
        pace, start = (np.take_along_axis(x, spell, axis=1) for x in (factor, before))
        return (self.history.since[spell] + (flat - start) / pace).reshape(-1, *effective.shape[1:])

    def _given(self, array: Floats) -> tuple[Any, ...]:
        return self.population.given(array.ndim - 1)

    @cached_property
    def _spells(self) -> tuple[Floats, Floats]:
        part = self.population.model.acceleration
        assert part is not None
        assert self.history is not None
        excess = part.excess(self.history, "--where")
        factor = np.exp(part.log_factor(excess, self.population.given(1)[0]))
        spent = factor[:, :-1] * np.diff(self.history.since)
        return factor, np.hstack([np.zeros((len(factor), 1)), spent.cumsum(axis=1)])

    def _effective(self, age: Floats) -> tuple[Floats, Floats | float]:
        if self.history is None:
            return age, 1.0
        (factor, before), since = self._spells, self.history.since
        spell = np.maximum(np.searchsorted(since, age) - 1, 0)
        draw = np.arange(len(factor)).reshape(-1, *[1] * (age.ndim - 1))
        return before[draw, spell] + factor[draw, spell] * (age - since[spell]), factor[draw, spell]
