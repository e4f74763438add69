"""Covariates, as terms of a log-linear model for each rate."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from degbayes.errors import DataError, DegbayesWarning, ExtrapolationWarning, QuestionError
from degbayes.estimation.arguments import as_where
from degbayes.kernels.compiling import Floats
from degbayes.parts.validation import suggest
from degbayes.prediction.arguments import as_finite
from degbayes.states.labels import find_state

type Where = Mapping[str, float | str]
type Columns = Mapping[str, NDArray[Any]]

_MOST_CATEGORIES = 12


class Term(NamedTuple):
    """A column of numbers, or one ``level`` of a column of categories.

    It is measured from the ``reference``, in units of a typical difference, the ``span``.
    """

    column: str
    level: str | None
    reference: float | str
    span: float

    @property
    def name(self) -> str:
        """How parameters name it."""
        return self.column if self.level is None else f"{self.column}:{self.level}"


def terms_of(columns: Columns, source: str) -> tuple[Term, ...]:
    """Choose references among the values in force, and refuse effects that cannot be seen."""
    terms = []
    for column, values in columns.items():
        levels, counts = np.unique(values, return_counts=True)
        if len(levels) == 1:
            raise DataError(
                f"{source}: {column!r} is {levels[0]} throughout, so the data cannot show its "
                "effect. Leave it out."
            )
        if values.dtype.kind == "f":
            span = np.ptp(values) if len(levels) == 2 else min(np.ptp(values), 2 * values.std())
            middle = np.quantile(values, 0.5, method="lower")
            terms.append(Term(column, None, float(middle), float(span)))
        elif len(levels) > _MOST_CATEGORIES:
            raise DataError(
                f"{source}: {column!r} has {len(levels)} categories, and each needs an effect on "
                f"every rate. Merge them into at most {_MOST_CATEGORIES}."
            )
        else:
            usual = str(levels[counts.argmax()])
            terms += [Term(column, str(level), usual, 1.0) for level in levels if level != usual]
    if len(terms) > 1 and np.linalg.eigvalsh(np.corrcoef(design(terms, columns).T))[0] < 1e-9:
        raise DataError(
            f"{source}: some of {', '.join(columns)} change in step, so the data cannot tell "
            "their effects apart. Leave one out."
        )
    return tuple(terms)


def design(terms: Sequence[Term], columns: Columns, rows: int = 1) -> Floats:
    """The value of each term, by column; ``rows`` is the height if there are none."""
    found = [
        (columns[t.column] - t.reference) / t.span
        if t.level is None
        else columns[t.column] == t.level
        for t in terms
    ]
    return np.array(found, dtype=float).T if terms else np.zeros((rows, 0))


def conditions(terms: Sequence[Term], columns: Columns, where: Any) -> dict[str, float | str]:
    """Check the covariates of a forecast, of which every one must be given."""
    where = as_where(where, columns, "covariate")
    checked: dict[str, float | str] = {}
    for column, _, reference, _ in terms:
        if column not in where:
            raise QuestionError(
                f"The rates depend on {column}. Give its value, such as --where "
                f"{column}={reference}, or where={{{column!r}: {reference!r}}}."
            )
        if not isinstance(reference, str):
            checked[column] = as_finite(where[column], column)
            continue
        levels = np.unique(columns[column]).tolist()
        if (place := find_state(where[column], levels)) is None:
            wanted = str(where[column])
            raise QuestionError(f"No unit had {column}={wanted}. {suggest(wanted, levels)}")
        checked[column] = levels[place]
    return checked


def extrapolation(columns: Columns, where: Where) -> list[DegbayesWarning]:
    """A caution for each covariate outside the range on record."""
    return [
        ExtrapolationWarning(
            f"{column}={where[column]:g} is outside the range on record, {values.min():g} to "
            f"{values.max():g}. The forecast assumes that each log rate stays linear in it."
        )
        for column, values in columns.items()
        if values.dtype.kind == "f" and not values.min() <= where[column] <= values.max()
    ]
