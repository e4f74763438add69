"""Deciding which columns of a table hold the unit, the time and the state."""

from collections.abc import Sequence

import numpy as np

from degbayes.data.roles import Roles
from degbayes.data.table import Table
from degbayes.data.vocabulary import Meaning, any_of, fold
from degbayes.errors import DataError

_STATE = any_of("""state status condition stage grade rating mode phase *zustand* etat estado stato
    toestand tillstand stan состояние *状态* *状態* *상태*""")
_STAY = any_of("duration sojourn dwell holding stay spent *dauer duree duracion durata")


class StateRoles(Roles):
    """The shared search for columns, with the state in the place of the level."""

    def __init__(self, table: Table, stated: dict[str, int | None]) -> None:
        super().__init__(table, {"level" if k == "state" else k: v for k, v in stated.items()})
        if "level" not in self.found:
            self._find_state()

    def _find_state(self) -> None:
        names, free = self.table.names, self.free(*Meaning)
        timed = self.free(Meaning.AGE, Meaning.DATE)
        named = [i for i in free if _STATE.search(fold(names[i])) and i not in timed]
        if not named:
            self.by_name()
            named = [i for i in self.free(*Meaning) if not self.is_unnamed_index(i)]
            named = named if "time" in self.found and len(named) == 1 else []
        self._choose("state", [i for i in named if fold(names[i]) == "state"] or named)
        self.found["level"] = self.found.pop("state")

    def _choose(self, role: str, columns: Sequence[int]) -> None:
        table = self.table
        if not columns:
            raise DataError(
                f"{table.source} has no column that is clearly the {role}, among "
                f"{table.listing(range(table.width))}. Name it with --{role}. The table needs a "
                "row for each unit and time."
            )
        if role == "time":
            self._check_not_stays(columns)
            columns = self._one_clock(columns)
        super()._choose(role, columns)

    def _check_not_stays(self, columns: Sequence[int]) -> None:
        name = self.table.label(columns[0])
        if len(columns) == 1 and (_STAY.search(fold(name)) or " in state" in fold(name)):
            raise DataError(
                f"{self.table.source}: {name!r} may be the length of each stay, but a row needs "
                f"the time at which it was seen. Add up the lengths, or pass --time {name!r} if "
                "these are such times."
            )

    def _one_clock(self, columns: Sequence[int]) -> Sequence[int]:
        """Only gaps matter, so among clocks that run in step, take the one that starts first."""
        if len(columns) < 2:
            return columns
        clocks = [self.rough(column) for column in columns]
        gaps = np.array([clock.groupby(self._owner()).diff().fillna(0) for clock in clocks])
        if gaps.any() and np.allclose(gaps, gaps[0], rtol=0, atol=1e-5 * np.abs(gaps).mean()):
            return [columns[int(np.argmin([clock.min() for clock in clocks]))]]
        return columns
