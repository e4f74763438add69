"""Options that several commands share, and the reading of their text."""

import math
import re
import tomllib
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import degbayes as db
from degbayes.errors import DegbayesWarning, QuestionError, announce

Repeated = Annotated[list[str] | None, Parameter(negative=(), consume_multiple=False)]

_OfFile = Annotated[str | None, Parameter(group="Reading the file (likewise)")]


@Parameter(name="*", group="Reading the data (guessed when the file leaves no doubt)")
@dataclass(frozen=True, kw_only=True)
class ReadingTable:
    """How any table is written. A command's own options for reading add its columns to these.

    Parameters
    ----------
    sheet
        Sheet of a workbook.
    encoding
        Text encoding, such as cp1252.
    separator
        comma, semicolon, tab, pipe, space, or a character.
    decimal
        point or comma.
    dates
        day-first or month-first.
    """

    sheet: _OfFile = None
    encoding: _OfFile = None
    separator: _OfFile = None
    decimal: _OfFile = None
    dates: _OfFile = None

    @property
    def arguments(self) -> dict[str, Any]:
        """The options that were given, as a reader's keyword arguments."""
        return {name: value for name, value in asdict(self).items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class Reading(ReadingTable):
    """How to read a data file.

    Parameters
    ----------
    unit
        Column that names the units, or "none" if all rows are one unit.
    time
        Column of ages or dates.
    level
        Column of measurements.
    stress
        COLUMN:KIND adds a stress; the kinds are arrhenius, power, log-linear and load-ratio.
        Repeatable.
    status
        Column that marks failures, or COLUMN=VALUE to name the value that means failed.
    failures
        A separate file of failures.
    lower
        In a table of failures, the column of the last age at which a unit worked.
    upper
        In a table of failures, the column of the first age at which it had failed.
    threshold_column
        Column of each unit's own failure level.
    design
        levels-at-times or times-at-levels.
    layout
        long, column-per-unit or row-per-unit.
    """

    unit: str | None = None
    time: str | None = None
    level: str | None = None
    stress: Repeated = None
    status: str | None = None
    failures: Path | None = None
    lower: str | None = None
    upper: str | None = None
    threshold_column: str | None = None
    design: str | None = None
    layout: str | None = None

    @property
    def arguments(self) -> dict[str, Any]:
        """The reader's keyword arguments, apart from the stresses."""
        return {name: value for name, value in super().arguments.items() if name != "stress"}

    @property
    def stress_columns(self) -> list[str]:
        """The columns of the stresses; for reading alone, a kind may be left out."""
        from degbayes.parts.stresses import Stress

        return [Stress.parse(text).column if ":" in text else text for text in self.stress or ()]

    def read(self, path: Path, models: Sequence["db.Model"] = ()) -> "db.Inspections":
        """Read a file, with the stresses that were asked for and those of some models."""
        from degbayes.data import read_records

        columns = [stress.column for model in models for stress in model.stresses]
        columns += self.stress_columns if self.stress else []
        return read_records(path, stresses=list(dict.fromkeys(columns)), **self.arguments)

    def to_forecast(self, path: Path | None, fitted: "db.Fit | db.Comparison") -> "db.Inspections":
        """The records in a file, read to suit a fit; or without a file, the fitted ones."""
        fits = list(fitted.fits.values()) if isinstance(fitted, db.Comparison) else [fitted]
        if path is None:
            if self != Reading():
                raise QuestionError(
                    "The options for reading data need a file. Give DATA, or drop them."
                )
            return fits[0].data
        if unknown := set(self.stress_columns) - {s.column for f in fits for s in f.model.stresses}:
            raise QuestionError(
                f"The fit has no stress {min(unknown)!r}. Fit again with that --stress."
            )
        return fitted.read(path, **self.arguments)


@Parameter(name="*", group="Fitting")
@dataclass(frozen=True, kw_only=True)
class Fitting:
    """How to fit.

    Parameters
    ----------
    set
        KEY=VALUE overrides an entry of the model file, as in environment.states=2. Repeatable.
    start
        Level at time 0 of units not read then, and of new units; "first" takes each unit's
        first reading as given.
    seed
        Makes the result reproducible.
    draws
        Draws in each of the four chains.
    """

    set: Repeated = None
    start: str | None = None
    seed: int | None = None
    draws: int = 1000

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments of a fit."""
        return {"start": starting_level(self.start), "seed": self.seed, "draws": self.draws}


@Parameter(name="*", group="Forecast")
@dataclass(frozen=True, kw_only=True)
class Asking:
    """What to forecast.

    Parameters
    ----------
    quantiles
        Probabilities, separated by commas, whose times to report.
    at
        Times, separated by commas, at which to report the probability of failure. The default
        spans the life.
    interval
        Probability of the credible intervals.
    """

    quantiles: str = "0.05,0.5,0.95"
    at: str | None = None
    interval: float = 0.9

    def __post_init__(self) -> None:
        probabilities(self.quantiles, "--quantiles")
        check_interval(self.interval)
        if min(self.times or [0]) < 0:
            raise QuestionError("--at takes times of 0 or more.")

    @property
    def times(self) -> list[float] | None:
        """The times asked for, if any."""
        return None if self.at is None else numbers(self.at, "--at")


@Parameter(name="*", group="Forecast")
@dataclass(frozen=True, kw_only=True)
class Using:
    """The conditions of use.

    Parameters
    ----------
    where
        COLUMN=VALUE sets a stress. VALUE,VALUE@TIME,... is a profile, as in temp_c=50,80@2000.
        Repeatable.
    """

    where: Repeated = None

    @property
    def conditions(self) -> dict[str, Any] | None:
        """The stresses, by column."""
        if len(each := conditions(self.where)) > 1:
            raise QuestionError("--where sets one stress twice. For a profile, write 50,80@2000.")
        return each[0] if each else None


@Parameter(name="*", group="Where to work")
@dataclass(frozen=True, kw_only=True)
class Working:
    """Where the work runs.

    Parameters
    ----------
    scheduler
        Address of a running Dask scheduler, such as tcp://HOST:8786. By default, work runs here.
    """

    scheduler: str | None = None


@Parameter(name="*", group="Output", negative=())
@dataclass(frozen=True, kw_only=True)
class Output:
    """How to print.

    Parameters
    ----------
    json
        Print strict JSON in place of tables.
    quiet
        Show no progress. Warnings still appear.
    """

    json: bool = False
    quiet: bool = False


def numbers(text: str | None, flag: str, most: int | None = None) -> list[float]:
    """Read finite numbers separated by commas."""
    items = [item.strip() for item in (text or "").split(",")]
    try:
        values = [float(item) for item in items]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)) or len(values) > (most or len(values)):
        wanted = "a number" if most == 1 else "numbers separated by commas, such as 100,250.5"
        raise QuestionError(f"{flag} takes {wanted}, not {text!r}.")
    # "4,000" would otherwise be read as 4 and 0.
    if any(len(item) == 3 and item.isdigit() and item[0] == "0" for item in items[1:]):
        raise QuestionError(f"{flag} takes numbers without thousands separators, not {text!r}.")
    if re.fullmatch(r"[1-9]\d?,\d{3}", text or "") and values[1] > 10 * values[0]:
        doubt = f"{flag} {text} is read as two numbers. If it is one, drop the comma."
        announce([DegbayesWarning(doubt)])
    return values


def whole_numbers(text: str, flag: str) -> list[int]:
    """Read counts separated by commas."""
    if any(value % 1 for value in numbers(text, flag)):
        raise QuestionError(f"{flag} takes whole numbers, such as 2,3,4, not {text!r}.")
    return [int(value) for value in numbers(text, flag)]


def starting_level(text: str | None) -> Any:
    """Read a level, or the word "first"."""
    return text if text in (None, "first") else numbers(text, "--start", 1)[0]


def conditions(given: list[str] | None) -> list[dict[str, Any]]:
    """Read COLUMN=VALUE pairs and profiles; a column that comes again starts another set."""
    by_column: dict[str, list[Any]] = {}
    for assignment in given or []:
        column, _, text = (piece.strip() for piece in assignment.rpartition("="))
        first, *later = text.split(",")
        if not column or "@" in first or not all(step.count("@") == 1 for step in later):
            raise QuestionError(
                f"--where takes COLUMN=VALUE, or a profile such as temp_c=50,80@2000, "
                f"not {assignment!r}."
            )
        pairs = [[numbers(x, "--where", 1)[0] for x in step.split("@")] for step in later]
        profile = {0.0: numbers(first, "--where", 1)[0]} | {time: value for value, time in pairs}
        by_column.setdefault(column, []).append(profile if later else profile[0.0])
    count = max(map(len, by_column.values()), default=0)
    return [{k: values[i % len(values)] for k, values in by_column.items()} for i in range(count)]


def probabilities(text: str, flag: str) -> dict[str, float]:
    """Read probabilities separated by commas, keyed as they were typed."""
    values = numbers(text, flag)
    if not all(0 < value < 1 for value in values):
        raise QuestionError(
            f"{flag} takes probabilities strictly between 0 and 1, not {text!r}. Write 90% as 0.9."
        )
    return dict(zip((item.strip() for item in text.split(",")), values, strict=True))


def check_interval(interval: float) -> None:
    """Refuse an ``--interval`` that is no probability, before any long work."""
    probabilities(str(interval), "--interval")


def assignments(given: list[str] | None, flag: str) -> dict[str, Any]:
    """Read KEY=VALUE pairs. A value is TOML if it can be, and otherwise text."""
    pairs = {}
    for assignment in given or []:
        key, equals, text = (piece.strip() for piece in assignment.partition("="))
        if not (key and equals):
            raise QuestionError(f"{flag} takes KEY=VALUE, not {assignment!r}.")
        try:
            pairs[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            pairs[key] = text
    return pairs
