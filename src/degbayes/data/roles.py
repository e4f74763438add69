"""Deciding which columns of a long table hold the unit, the time and the level."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from degbayes.data.dates import read_dates
from degbayes.data.header import is_index
from degbayes.data.spelling import DATE, MISSING
from degbayes.data.strings import carried_down, matches
from degbayes.data.table import SAMPLE_ROWS, Ints, Table
from degbayes.data.vocabulary import (
    MEASURE_SYMBOLS,
    Meaning,
    fold,
    is_ambient,
    is_calendar,
    meaning,
)
from degbayes.errors import DataError


def _narrow(columns: list[int], *tests: Callable[[int], object]) -> list[int]:
    """Apply each test in turn while there is a choice, unless no column would pass it."""
    for test in tests:
        if len(columns) > 1:
            columns = [column for column in columns if test(column)] or columns
    return columns


class Roles:
    """The search for the three columns: by their names first, and then by their contents.

    Parameters
    ----------
    table : Table
        The table to search.
    found : dict
        The columns already known, by role. A unit of None means that there is no such column.
    """

    def __init__(self, table: Table, found: dict[str, int | None]) -> None:
        self.table = table
        self.found = dict(found)
        self.meanings = [meaning(name) for name in table.names]
        self._codes: dict[int, Ints] = {}
        # What the first rows of a large table show to happen needs no search of the rest.
        self._start: Roles | None = None
        if len(table) > 100 * SAMPLE_ROWS:
            self._start = Roles(table.keep(slice(10 * SAMPLE_ROWS)), found)
            self._start.found = self.found

    def free(self, *meanings: Meaning) -> list[int]:
        """List the columns without a role whose names have one of some meanings."""
        taken = set(self.found.values())
        return [i for i, said in enumerate(self.meanings) if said in meanings and i not in taken]

    def numeric(self, columns: list[int]) -> list[int]:
        """Keep the columns of numbers or dates, apart from an unnamed index."""
        return [i for i in columns if self.table.numeric[i] and not self.is_unnamed_index(i)]

    def is_unnamed_index(self, column: int) -> bool:
        """Tell whether a column is the index that a data frame left in front of a header."""
        names = self.table.names
        if column or names[0] or len(names) < 3 or not all(names[1:3]):
            return False
        timed = {Meaning.AGE, Meaning.DATE}.intersection(self.meanings)
        return bool(timed) or is_index(self.table, 0)

    def is_dated(self, column: int) -> bool:
        """Tell whether a column holds dates."""
        return self.meanings[column] is Meaning.DATE or self._mostly(column, DATE)

    def holds_measures(self, column: int) -> bool:
        """Tell whether a column holds units of measure, such as mm, rather than names."""
        values = set(self.table.head(column)) - {""}
        known = values & MEASURE_SYMBOLS
        return bool(known) and values - known <= set("mshdgVAWN") and len(values) <= 2 * len(known)

    def by_name(self) -> None:
        """Find the unit and the time where names or dates give them away."""
        if "unit" not in self.found and (units := self._named_units()):
            self._choose("unit", units)
        if "time" not in self.found and (times := self._named_times()):
            self._choose("time", times)

    def complete(self) -> tuple[int | None, int, int]:
        """Return the columns of the unit, the time and the level, or say what is in doubt."""
        if "unit" not in self.found:
            self._choose_unit()
        if "level" not in self.found and self.free(Meaning.LEVEL):
            self._choose("level", self._named_levels())
        if "time" not in self.found:
            self._choose("time", self._likely_times())
        if "level" not in self.found:
            self._choose("level", self._likely_levels())
        time, level = self.found["time"], self.found["level"]
        assert time is not None
        assert level is not None
        return self.found["unit"], time, level

    def repeats(self, *columns: int) -> bool:
        """Tell whether two rows agree in all of some columns."""
        if self._start is not None and self._start.repeats(*columns):
            return True
        return bool(pd.DataFrame({i: self.codes(i) for i in columns}).duplicated().any())

    def codes(self, column: int) -> Ints:
        """Number a column's distinct values; a blank counts as the value above it."""
        if column not in self._codes:
            self._codes[column] = pd.factorize(carried_down(self.table.column(column)))[0]
        return self._codes[column]

    def groups(self, column: int) -> int:
        """Count a column's distinct values."""
        return int(self.codes(column).max()) + 1

    def _choose(self, role: str, columns: Sequence[int]) -> None:
        table = self.table
        if not columns:
            raise DataError(
                f"{table.source} has no column that is clearly the {role}, among "
                f"{table.listing(range(table.width))}. Add one, or name it with --{role}; "
                "for a table with a column or a row for each unit, pass --layout."
            )
        if len(columns) > 1:
            raise DataError(
                f"{table.source}: the {role} could be in any of {table.listing(columns)}. "
                f"Name its column with --{role}"
                + (
                    ", or pass --layout column-per-unit if each is a unit."
                    if role == "level"
                    else "."
                )
            )
        self.found[role] = columns[0]

    def _mostly(self, column: int, pattern: str) -> bool:
        text = self.table.head(column)
        text = text[~text.isin(MISSING)]
        return 2 * int(matches(text, pattern).sum()) > len(text)

    def _named_units(self) -> list[int]:
        named = [i for i in self.free(Meaning.UNIT) if not self.holds_measures(i)]
        # "Specimen 1, Specimen 2" head the columns of a wide table, not lists of names.
        named = [i for i in named if not (self.table.numeric[i] and self._is_numbered(i))]
        labels = [i for i in self.free(Meaning.LABEL) if not self._is_numbered(i)]
        if self.free(Meaning.AGE, Meaning.DATE) or "time" in self.found:
            labels = [i for i in labels if self.repeats(i)]
        if labels and not named:  # An "id" may be the rig's, beside a column of names.
            words = [i for i in self.free(Meaning.UNKNOWN) if not self.table.numeric[i]]
            labels += [i for i in words if self.groups(i) > 1 and self.repeats(i)]
        if len(named) == 1 and not labels and (rivals := self._rival_units(named[0])):
            return named + rivals
        columns = _narrow(named + labels, lambda i: self.groups(i) > 1, self._separates_times)
        if all(np.array_equal(self.codes(i), self.codes(columns[0])) for i in columns[1:]):
            return columns[:1]
        return _narrow(columns, lambda i: fold(self.table.names[i]) == "unit")

    def _rival_units(self, column: int) -> list[int]:
        """Find columns of repeated names beside a "sample" or "part" that is new on every row."""
        words = [i for i in self.free(Meaning.UNKNOWN) if not self.table.numeric[i]]
        if not words or fold(self.table.names[column]) == "unit" or self.repeats(column):
            return []
        return [i for i in words if self.groups(i) > 0 and self.repeats(i)]

    def _is_numbered(self, column: int) -> bool:
        words = fold(self.table.names[column]).split()
        return any(word.isdigit() for word in words) or (
            self.meanings[column] is Meaning.UNIT and len(words[-1]) == 1 and words[-1] not in "#n"
        )

    def _separates_times(self, column: int) -> bool:
        times = [self.found["time"]] if "time" in self.found else self._named_times()
        return not any(self.repeats(column, time) for time in times[:1] if time is not None)

    def _named_times(self) -> list[int]:
        named = self.free(Meaning.AGE, Meaning.DATE)
        unnamed = self.numeric(self.free(Meaning.UNKNOWN)[:10])
        columns = _narrow(named, self.table.numeric.__getitem__)
        columns = columns or [i for i in unnamed if self.is_dated(i)]
        dated = [i for i in columns if self.is_dated(i)]
        ages = [i for i in columns if i not in dated]
        if dated and ages and all(self._mostly(i, r"\d\d?:\d\d.*") for i in ages):
            return dated
        if ages and not (dated and any(is_calendar(self.table.names[i]) for i in ages)):
            columns = ages
            if len(ages) == 1 and self._moves(ages[0]):
                columns = ages + [i for i in dated if self._runs_against(ages[0], i)]
            elif not any(map(self._moves, ages)):
                columns = [i for i in dated if self._moves(i)] or ages
        return _narrow(columns, self._moves)

    def _runs_against(self, age: int, date: int) -> bool:
        """Tell whether an age often falls as the date advances, as the length of a test may."""
        at = self.table.at[: 10 * SAMPLE_ROWS]
        try:
            instants, _ = read_dates(self.table.cells(at[:, date], self.table.locate), None, [])
        except DataError:
            return False
        rows = pd.DataFrame({"date": instants, "age": self.rough(age, len(at))})
        steps = rows.assign(unit=self._owner()[: len(at)]).sort_values(["date", "age"])
        changes = steps.dropna().groupby("unit")["age"].diff().dropna()
        return "unit" in self.found and bool((changes < 0).mean() > 0.2)

    def _named_levels(self) -> list[int]:
        columns = _narrow(self.free(Meaning.LEVEL), self.table.numeric.__getitem__)
        rivals = self.numeric(self.free(Meaning.UNKNOWN)) if "time" in self.found else []
        if rivals and len(columns) == 1 and self._is_counter(columns[0]):
            columns += rivals
        elif rivals and not any(map(self._moves, columns)):  # A "gauge length" is no level.
            return columns + [i for i in rivals if self._moves(i)]
        return _narrow(columns, self._moves, lambda i: fold(self.table.names[i]) == "level")

    def _likely_levels(self) -> list[int]:
        # A pressure or an error is usually a side column, but may be what degrades.
        sides = [i for i in self.free(Meaning.OTHER) if not is_ambient(self.table.names[i])]
        columns = self.numeric(self.free(Meaning.UNKNOWN))
        columns += [i for i in self.numeric(sides) if self._moves(i)]
        columns = [i for i in columns if not self.is_dated(i)]
        return _narrow(columns, self._moves, lambda i: i > 0 or not is_index(self.table, i))

    def _owner(self) -> Ints:
        unit = self.found.get("unit")
        return np.zeros(len(self.table), np.int64) if unit is None else self.codes(unit)

    def _moves(self, column: int) -> bool:
        """Tell whether a column changes within a unit, as a stress or a batch number does not."""
        if self._start is not None and self._start._moves(column):
            return True
        owner, codes = self._owner(), self.codes(column)
        given = codes >= 0
        one = np.zeros(owner.max() + 2, codes.dtype)
        one[owner[given]] = codes[given]
        return bool((given & (one[owner] != codes)).any())

    def _is_counter(self, column: int) -> bool:
        """Tell whether a column, such as "reading", only counts the rows of each unit."""
        if self.table.text(self.table.at[:1, column]).iloc[0] != "1":
            return False
        counted = pd.Series(self._owner()).groupby(self._owner()).cumcount() + 1
        return is_index(self.table, column) or bool((self.rough(column) == counted).all())

    def rough(self, column: int, rows: int | None = None) -> pd.Series:
        """Read a column, or its first rows, well enough to judge its shape."""
        text = self.table.text(self.table.at[:rows, column])
        return pd.to_numeric(text.str.replace(",", "."), errors="coerce")

    def _choose_unit(self) -> None:
        """Look for a column of repeated names or whole numbers that sets equal times apart."""
        table, time = self.table, self.found.get("time")
        unknown = self.free(Meaning.UNKNOWN)
        # A column of numbers can name units only if the time and the level do not need it.
        spare = len(self.numeric(unknown)) - ("time" not in self.found)
        spare -= "level" not in self.found and not self.free(Meaning.LEVEL)
        columns = [
            i
            for i in unknown
            if (not table.numeric[i] or (spare > 0 and self._mostly(i, r"\d+([A-Za-z]*|[.,]0)")))
            and not self.holds_measures(i)
            and self.groups(i) > 0
            and self.repeats(i)
        ]
        columns = _narrow(
            columns,
            lambda i: not table.numeric[i] or i < (time or 1),
            lambda i: self.groups(i) > 1,
            self._separates_times,
        )
        # If no time comes twice, only its place before the numbers speaks for such a column.
        leads = not any(
            table.numeric[i] and not self.is_unnamed_index(i)
            for i in range(min(columns, default=0))
        )
        if time is not None and not self.repeats(time) and not leads:
            columns = [i for i in columns if self.groups(i) > 1]
            if columns:
                raise DataError(
                    f"{table.source}: {table.listing(columns)} may name the units. Pass --unit "
                    "with the column's name, or --unit none if all readings are of one unit."
                )
        if columns:
            self._choose("unit", columns)
        else:
            self.found["unit"] = None

    def _likely_times(self) -> list[int]:
        """Find the time among columns with unknown names, by how it runs within each unit."""
        owner = self._owner()
        columns = self.numeric(self.free(Meaning.UNKNOWN))
        columns = [i for i in columns if self._moves(i)]
        if "level" in self.found or len(columns) != 2:
            return columns if "level" in self.found or len(columns) > 2 else []
        runs = {i: self.rough(i).groupby(owner) for i in columns}

        def rises(column: int) -> bool:
            return not (runs[column].diff() <= 0).any() and runs[column].min().min() >= 0

        if len(rising := [i for i in columns if rises(i)]) == 1:
            # A falling level rises in a file that lists the latest reading first.
            other = next(i for i in columns if i not in rising)
            if rising[0] < other or (runs[other].diff() > 0).any():
                return rising
        # Either could be the chosen one, so custom, the grid and the origin must all agree.
        first, second = columns
        steps = runs[first].diff().dropna()
        even = len(steps) > 1 and np.allclose(steps, steps.iloc[0])
        gridded = even or self.groups(first) < self.groups(second)
        starts = [(runs[i].min() == 0).all() for i in columns]
        return [first] if gridded and starts[0] >= starts[1] else columns
