"""The states in which units were seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from degbayes.data.spelling import count
from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats, Integers
from degbayes.states.labels import find_state

MAX_STATES = 40


class Steps(NamedTuple):
    """Each pair of consecutive rows of one unit: the earlier row, the two states and the gap."""

    first: Integers
    source: Integers
    target: Integers
    gap: Floats

    def take(self, kept: Any) -> "Steps":
        """Some of the steps."""
        return Steps(*(column[kept] for column in self))


@dataclass(frozen=True, eq=False, repr=False)
class StateHistories:
    """Rows of a unit, a time and a state, sorted by unit and time. See :func:`read_states`.

    Attributes
    ----------
    units, states : tuple of str
        Their names.
    owner, state : ndarray
        Each row's position among ``units``, and among ``states``.
    time : ndarray
        In the source's own units, which ``time_name`` names.
    rows : ndarray
        Each row's number in the source.
    covariates : dict of str to ndarray
        Numbers or text. A value holds from its row until the unit's next.
    notes : tuple of str
        The guesses made in reading.
    gap : str or None
        Where a row was first skipped for want of a state.
    """

    units: tuple[str, ...]
    states: tuple[str, ...]
    owner: Integers
    time: Floats
    state: Integers
    rows: Integers
    covariates: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    time_name: str = "time"
    source: str = "the simulation"
    notes: tuple[str, ...] = ()
    gap: str | None = None

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        sizes = f"{count(len(self.units), 'unit')}, {count(len(self), 'row')}"
        return f"<StateHistories from {self.source}: {sizes}; states {', '.join(self.states)}>"

    @cached_property
    def steps(self) -> Steps:
        """What happened between consecutive rows."""
        first = np.flatnonzero(np.diff(self.owner) == 0)
        return Steps(first, self.state[first], self.state[first + 1], np.diff(self.time)[first])

    @cached_property
    def counts(self) -> Integers:
        """How often each state, by row, was followed by each, by column."""
        size = len(self.states)
        cells = self.steps.source * size + self.steps.target
        return np.bincount(cells, minlength=size**2).reshape(size, size)

    @cached_property
    def opening(self) -> NDArray[np.bool_]:
        """Whether each row is its unit's first."""
        return np.diff(self.owner, prepend=-1) != 0

    @cached_property
    def closing(self) -> NDArray[np.bool_]:
        """Whether each row is its unit's last."""
        return np.diff(self.owner, append=-1) != 0

    @property
    def longest(self) -> float:
        """The longest time for which a unit was followed."""
        return float((self.time[self.closing] - self.time[self.opening]).max())

    def locate(self, row: int) -> str:
        """Say where a row is, as the opening of a message."""
        return f"{self.source}, row {self.rows[row]}, unit {self.units[self.owner[row]]}"

    def with_states(self, states: Sequence[str]) -> Self:
        """List the states in another order, perhaps with some that were never seen."""
        if len(states) > MAX_STATES:
            raise ModelError(f"--states lists more than {MAX_STATES} states. Merge some.")
        places = [find_state(state, states) for state in self.states]
        for old, place in enumerate(places):
            if place is None and (seen := self.state == old).any():
                raise ModelError(
                    f"{self.locate(int(seen.argmax()))}: the state {self.states[old]!r} is not "
                    "among those of --states. Add it there, or correct the row."
                )
        state = np.array([place or 0 for place in places])[self.state]
        return replace(self, states=tuple(states), state=state)

    def to_frame(self) -> pd.DataFrame:
        """The columns ``unit``, ``time`` and ``state``, and then the covariates."""
        units, states = np.array(self.units)[self.owner], np.array(self.states)[self.state]
        return pd.DataFrame({"unit": units, "time": self.time, "state": states, **self.covariates})
