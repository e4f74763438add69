"""Deciding what each column of a table of failures holds."""

import re
from collections.abc import Sequence

from degbayes.data.header import is_index
from degbayes.data.layouts import time_headers
from degbayes.data.roles import Roles
from degbayes.data.spelling import MISSING, VALUE
from degbayes.data.statuses import are_codes, are_words, is_status_name, sampled_keys
from degbayes.data.strings import matches
from degbayes.data.table import Table
from degbayes.data.vocabulary import (
    Meaning,
    any_of,
    is_ambient,
    is_quantity,
    is_start,
    time_measure,
    unbracketed,
)
from degbayes.errors import DataError

_LIFE = any_of("life lifetime lives ttf tbf nf survival endurance lebensdauer vie vida *寿命*")
_LOWER = any_of("lower left low lo min from after untere* von inferieure inferior *下限*")
_UPPER = any_of("upper right high hi max until before obere* bis superieure superior")
_LAST_GOOD = re.compile(
    r"\blast (?:\w+ )?(?:ok|good|working|running|alive|pass\w*)\b|^t?l$| l$|"
    r"^last (?:inspect|check|seen)"
)
_FIRST_BAD = re.compile(r"\b(?:first|found) (?:\w+ )?(?:bad|fail\w*)\b|^t?[ru]$| [ru]$|^to\b")
_COUNT = re.compile(
    r"(?:unit |item |failure )?(?:counts?|qty|quantity|anzahl|menge|quantite|cantidad|数量|个数)"
    r"|(?:number|num|no|n|count|qty|quantity|#) (?:of |in )?"
    r"(?:units|items|specimens|samples|parts|devices|failures|failed|state|group)"
)
_MAYBE_COUNT = re.compile(r"n|num|number|freq|frequency|weights?|wt|units|items|\w+ counts?")
_CODE = re.compile(r"\w?|code|type|flag|indicator|result")
_SURVIVAL = re.compile(
    r"\b(?:running|surviv|suspen|censor|run ?out|(?:not|no|never) fail|unfailed)"
)


class FailureColumns:
    """The search for the columns of a table with a row for each unit.

    Parameters
    ----------
    table : Table
        The table to search.
    found : dict
        The columns already known, by role. None means that there is no such column.
    flags : bool
        Whether the command's flags apply to this table, and so can be offered as remedies.
    """

    def __init__(self, table: Table, found: dict[str, int | None], flags: bool = True) -> None:
        self.table = table
        self.roles = Roles(table, found)
        self.found = self.roles.found
        self.flags = flags
        self.words = [unbracketed(name) for name in table.names]

    def complete(self) -> dict[str, int]:
        """Return the columns by role, or say what is in doubt.

        There is a ``time``, or else a ``lower`` and an ``upper``. There may be a ``unit``, a
        ``status``, a ``count`` and a ``start``.
        """
        self._check_no_tallies()
        self._settle("count", [i for i in self._numbers() if _COUNT.fullmatch(self.words[i])])
        self._settle("status", self._statuses())
        self._find_ages()
        self._find_count()
        self._settle("unit", self._units())
        self._check_rest()
        return {role: column for role, column in self.found.items() if column is not None}

    def lacks_levels(self) -> bool:
        """Tell whether the table has a row for each unit and nothing that could be a level."""
        roles, table = self.roles, self.table
        if len(time_headers(table)) > 1 or roles.numeric(roles.free(Meaning.LEVEL)):
            return False
        units = [self.found.get("unit")] if "unit" in self.found else roles.free(Meaning.UNIT)
        if units and all(i is not None and roles.repeats(i) for i in units):
            return False
        statuses = self._statuses()
        numbers = [i for i in self._numbers() if i not in statuses and not self._names_rows(i)]
        lives = [i for i in numbers if _LIFE.search(self.words[i]) or is_status_name(self.words[i])]
        times = [self.found.get("time")] if "time" in self.found else self._times() + lives
        lower, upper = self._bounds(_LOWER, _LAST_GOOD), self._bounds(_UPPER, _FIRST_BAD)
        rest = [
            i
            for i in numbers
            if i not in times
            and not (roles.is_dated(i) or _COUNT.fullmatch(self.words[i]))
            and not are_codes(sampled_keys(table, i))
        ]
        if lower and upper and set(times) <= {*lower, *upper}:
            return True
        marked = bool(statuses or lives) or self.found.get("status") is not None
        if not (times or any(map(roles.is_dated, numbers))):
            return len(rest) == 1 or (marked and len(rest) == 2 and any(map(self._is_start, rest)))
        named = any(self._names_rows(i) and not table.numeric[i] for i in self._free())
        if marked and (named or units or lives):
            return True
        # A stress takes a few values, each on several rows.
        settings = [i for i in rest if 2 * roles.groups(i) <= len(table)]
        if not marked:
            settings = [i for i in settings if is_ambient(table.names[i])]
        return len(settings) == len(rest)

    def _check_no_tallies(self) -> None:
        """Refuse a life table, with a column of failures and one of suspensions."""
        table = self.table
        tallies = [
            i
            for i in self._numbers()
            if is_status_name(table.names[i]) or re.search("failures|suspensions", self.words[i])
            if self.roles.meanings[i] not in (Meaning.AGE, Meaning.DATE)
            and not self.roles.is_dated(i)
        ]
        coded = sum(are_codes(sampled_keys(table, i)) for i in tallies)
        if (
            len(tallies) > 1
            and coded < len(tallies)
            and "status" not in self.found
            and self._times()
        ):
            raise DataError(
                f"{table.source}: {table.listing(tallies)} seem to count units of each kind. "
                "Give each kind a row of its own, with columns 'status' and 'count'."
            )

    def _free(self) -> list[int]:
        return self.roles.free(*Meaning)

    def _numbers(self) -> list[int]:
        return self.roles.numeric(self._free())

    def _settle(self, role: str, columns: Sequence[int]) -> None:
        if role in self.found or not columns:
            return
        if len(columns) > 1:
            remedy = f"Name its column with --{role}"
            if not self.flags or role in ("count", "start"):
                remedy = "Keep only one of them"
            elif self.table.separator == "," and not any(self.table.names):
                remedy += ", or pass --separator semicolon if the commas are decimal marks"
            raise DataError(
                f"{self.table.source}: the {role} could be in any of "
                f"{self.table.listing(columns)}. {remedy}."
            )
        self.found[role] = columns[0]

    def _statuses(self) -> list[int]:
        table, clear, named = self.table, [], []
        for i in self._free()[:50]:
            said, kind = is_status_name(table.names[i]), self.roles.meanings[i]
            if kind in (Meaning.AGE, Meaning.DATE, Meaning.UNIT) and not said:
                continue
            keys = sampled_keys(table, i)
            if are_words(keys) or (said and are_codes(keys)):
                clear.append(i)
            elif said and keys and not (self._could_be_time(i, keys) or self._is_cause(i)):
                named.append(i)
        return [i for i in clear if is_status_name(table.names[i])] or clear or named

    def _is_cause(self, column: int) -> bool:
        return re.search(r"\b(mode|cause|mechanism|location)s?$", self.words[column]) is not None

    def _could_be_time(self, column: int, keys: set[str]) -> bool:
        timed = self.roles.meanings[column] in (Meaning.AGE, Meaning.DATE)
        return bool(self.table.numeric[column]) and (timed or any(len(key) > 1 for key in keys))

    def _holds_values(self, column: int) -> bool:
        """Tell whether a column holds numbers or dates, if it holds anything."""
        text = self.table.head(column)
        return bool(self.table.numeric[column] or (matches(text, VALUE) | text.isin(MISSING)).all())

    def _bounds(self, word: re.Pattern[str], phrase: re.Pattern[str]) -> list[int]:
        return [
            i
            for i in self._free()
            if (word.search(self.words[i]) or phrase.search(self.words[i]))
            and not is_quantity(self.table.names[i])
            and not re.search(r"\b(temp|stress|load|pressure|humidity)", self.words[i])
            and self._holds_values(i)
        ]

    def _times(self) -> list[int]:
        named = self.roles.free(Meaning.AGE)
        named += [i for i in self._free() if _LIFE.search(self.words[i]) and i not in named]
        return self.roles.numeric(named) or named

    def _find_ages(self) -> None:
        found, table = self.found, self.table
        if "time" in found and found.keys() & {"lower", "upper"}:
            raise DataError(f"{table.source}: give --time, or --lower and --upper, but not both.")
        if "time" not in found:
            lower, upper = self._bounds(_LOWER, _LAST_GOOD), self._bounds(_UPPER, _FIRST_BAD)
            if (lower and upper) or found.keys() & {"lower", "upper"}:
                self._find_bounds(lower, upper)
            elif doubtful := [i for i in self.roles.numeric(lower) if "last" in self.words[i]]:
                remedy = "Pass --lower and --upper if so, or --time if failure times are exact"
                raise DataError(
                    f"{table.source}: {table.listing(doubtful)} may begin the interval in which a "
                    "unit failed. "
                    + (remedy if self.flags else "Call an interval's ends 'lower' and 'upper'")
                    + "."
                )
            else:
                self._find_time()
        end = found.get("time", found.get("upper"))
        assert end is not None
        if any(self.roles.is_dated(i) for i in (end, found.get("lower", end)) if i is not None):
            dated = [i for i in self._numbers() if self.roles.is_dated(i)]
            self._settle("start", [i for i in dated if self._is_start(i)])

    def _find_bounds(self, lower: list[int], upper: list[int]) -> None:
        self._settle("lower", lower)
        self._settle("upper", [i for i in upper if i not in self.found.values()])
        if not self.found.keys() >= {"lower", "upper"}:
            raise DataError(f"{self.table.source}: give --lower and --upper together.")
        # "From" and "to" dates are as likely a time in service as the ends of an interval.
        first = self.found["lower"]
        assert first is not None
        if (
            first in lower
            and self.roles.is_dated(first)
            and re.search("from|von", self.words[first])
        ):
            raise DataError(
                f"{self.table.source}: {self.table.label(first)!r} could be when a unit started "
                "or when it was last seen working. Call it 'start' or 'lower'."
            )

    def _is_start(self, column: int) -> bool:
        words = self.words[column]
        # "Hours in service" is an age, and "start time" is not.
        aged = self.roles.meanings[column] is Meaning.AGE and not self.roles.is_dated(column)
        return is_start(words) and not (aged and re.search("in service|since", words))

    def _find_time(self) -> None:
        table, roles = self.table, self.roles
        numbers = self._numbers()
        dated = [i for i in numbers if roles.is_dated(i)]
        if starts := [i for i in numbers if self._is_start(i) and i not in dated]:
            remedy = "Pass --lower and --upper for an interval, or --time for ages from new"
            raise DataError(
                f"{table.source}: {table.listing(starts)} could begin the interval in which a unit "
                "failed, or its time in service. "
                + (remedy if self.flags else "Call an interval's ends 'lower' and 'upper'")
                + "."
            )
        ages = [i for i in self._times() if i not in dated]
        ends = [i for i in dated if not self._is_start(i)]
        unknown = [
            i
            for i in numbers
            if i not in dated
            and (roles.meanings[i] is Meaning.UNKNOWN or is_status_name(table.names[i]))
        ]
        if len(unknown) > 1:
            unknown = [i for i in unknown if not are_codes(sampled_keys(table, i))] or unknown
        if len(unknown) > 1 and unknown[0] == 0 and is_index(table, 0):
            unknown = unknown[1:]
        if not (columns := roles.numeric(ages) or ends or ages or unknown):
            raise DataError(
                f"{table.source} has no column that is clearly the time of failure, among "
                f"{table.listing(range(table.width))}. "
                + ("Name it with --time." if self.flags else "Call it 'time'.")
            )
        self._settle("time", columns)

    def _find_count(self) -> None:
        for i in self._numbers() if "count" not in self.found else ():
            values = self.roles.rough(i).dropna()
            if not _MAYBE_COUNT.fullmatch(self.words[i]) or (values % 1 != 0).any():
                continue
            if is_index(self.table, i):
                continue
            if (values == 1).any() and values.duplicated().any():
                self.found["count"] = i
                return
            raise DataError(
                f"{self.table.source}: {self.table.label(i)!r} may say how many units each row "
                "stands for. Call it 'count' if it does; if not, rename it or name it as a stress."
            )

    def _names_rows(self, column: int) -> bool:
        kind = self.roles.meanings[column]
        if kind is Meaning.UNKNOWN:
            numbered = column == 0 and is_index(self.table, 0)
            return numbered or not (self.table.numeric[column] or self.roles.repeats(column))
        return kind in (Meaning.UNIT, Meaning.LABEL) and not self.roles.repeats(column)

    def _units(self) -> list[int]:
        roles, table = self.roles, self.table
        named = [i for i in roles.free(Meaning.UNIT) if not time_measure(table.row(0)[i])]
        distinct = [
            i for i in self._free() if self._names_rows(i) and not roles.is_unnamed_index(i)
        ]
        distinct = [i for i in distinct if (table.column(i) != "").all()]
        for columns in (
            [i for i in named if i in distinct],
            named if "count" not in self.found else [],
            [i for i in distinct if roles.meanings[i] is Meaning.LABEL],
            [i for i in distinct if i == int(roles.is_unnamed_index(0))],
        ):
            if columns:
                return ([i for i in columns if self.words[i] == "unit"] or columns)[:1]
        return []

    def _check_rest(self) -> None:
        """Refuse to call every unit failed while an unused column may say otherwise."""
        if self.found.keys() & {"status", "lower"}:
            return
        for i in self._free()[:50]:
            if i == 0 and not self.table.names[0] and any(self.table.names):
                continue
            keys = sampled_keys(self.table, i)
            varied = len(keys) > 1 or (self.table.column(i) == "").any()
            coded = _CODE.fullmatch(self.words[i]) and keys and keys <= {"-1", "0", "1", "2"}
            worded = any(map(_SURVIVAL.search, keys)) or (
                self._is_cause(i) and self.table.column(i).isin(MISSING).any()
            )
            if (are_codes(keys) and varied) or coded or worded or keys & {"+", "*"}:
                label = self.table.label(i)
                flags = f'; or pass --status "{label}=VALUE" with the value that means failed, or '
                raise DataError(
                    f"{self.table.source}: {label!r} may say which units failed. Call it 'failed' "
                    "or 'censored', whichever a 1 or a yes means"
                    + (f"{flags}--status none if all failed." if self.flags else ", or remove it.")
                )
