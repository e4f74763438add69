"""Checking the readers' options, and finding the columns that they name."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypedDict

from degbayes.data.numerals import Dialect
from degbayes.data.table import Table
from degbayes.data.vocabulary import fold
from degbayes.errors import DataError

_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_DATES = {order: order for order in ("day-first", "month-first")}


class TableOptions(TypedDict, total=False):
    """How a table is written, whatever it holds; see :func:`read_inspections`."""

    sheet: str | None
    encoding: str | None
    separator: str | None
    decimal: str | None
    dates: str | None


def option[T](flag: str, value: str | None, choices: Mapping[str, T]) -> T | None:
    """Look up an option's value among its choices."""
    if value is None:
        return None
    try:
        return choices[str(value).strip().lower().replace("_", "-")]
    except KeyError:
        allowed = " or ".join(map(repr, choices))
        raise DataError(f"--{flag} must be {allowed}, not {value!r}.") from None


def dialect_of(written: TableOptions) -> Dialect:
    """Check a reader's options, and return those that say how numbers and dates are written."""
    for name in written.keys() - TableOptions.__optional_keys__:
        raise TypeError(f"The reader got an unexpected keyword argument {name!r}.")
    decimal, dates = written.get("decimal"), written.get("dates")
    return Dialect(option("decimal", decimal, _DECIMALS), option("dates", dates, _DATES), None)


def shared_options(given: Mapping[str, Any]) -> TableOptions:
    """The options for a file of readings that also hold for its separate table of failures."""
    encoding, decimal, dates = map(given.get, ("encoding", "decimal", "dates"))
    return {"encoding": encoding, "decimal": decimal, "dates": dates}


def stress_names(stresses: Iterable[str] | None) -> tuple[str, ...]:
    """List each name once; a lone string is one name."""
    names = [stresses] if isinstance(stresses, str) else () if stresses is None else stresses
    return tuple(dict.fromkeys(map(str, names)))


def stated_names(given: Mapping[str, object]) -> dict[str, str]:
    """Keep the roles whose columns the user named; a position may come as a number."""
    return {role: str(name) for role, name in given.items() if name is not None}


def find_column(table: Table, name: str) -> int | None:
    """Find a column by its name, exactly or else regardless of case, accents and punctuation."""
    labels = [table.label(column) for column in range(table.width)]
    spellings: tuple[Callable[[str], str], ...] = (str.strip, fold)
    for spell in spellings:
        wanted = spell(name)
        found = [column for column, label in enumerate(labels) if spell(label) == wanted]
        if wanted and len(found) > 1:
            raise DataError(f"{table.source} has {len(found)} columns called {name!r}. Rename one.")
        if wanted and found:
            return found[0]
    return None


def stated_columns(
    table: Table, stated: Mapping[str, str], optional: Collection[str] = ("unit", "status")
) -> dict[str, int | None]:
    """Find columns by name or position. A role is its flag, or ``"stress NAME"``.

    An ``optional`` role may be ``"none"``, which gives None.
    """
    found: dict[str, int | None] = {}
    for role, name in stated.items():
        flag = role.split()[0]
        column = find_column(table, name)
        if column is None and name in map(str, range(1, table.width + 1)):
            column = int(name) - 1
        if column is None and not (role in optional and name.lower() == "none"):
            raise DataError(
                f"{table.source} has no column {name!r}. "
                f"Pass --{flag} with one of {table.listing(range(table.width), 30)}."
            )
        if column is not None and column in found.values():
            other = next(other for other in found if found[other] == column).split()[0]
            raise DataError(
                f"{table.source}: --{other} and --{flag} both name {name!r}. Change one of them."
            )
        found[role] = column
    return found
