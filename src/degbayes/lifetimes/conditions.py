"""The stresses that units were tested under, and how use conditions stand to them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from degbayes.data import Failures, Histories
from degbayes.errors import (
    DataError,
    DegbayesWarning,
    ExtrapolationWarning,
    ModelError,
    QuestionError,
)
from degbayes.estimation.arguments import as_where
from degbayes.kernels.compiling import Floats
from degbayes.parts.stresses import Stress, by_coefficient
from degbayes.prediction.arguments import as_finite

type Where = Mapping[str, float] | None


def parse_stresses(given: Any) -> tuple[Stress, ...]:
    """Accept one stress or a list, each as a part or as ``COLUMN:KIND``."""
    listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
    stresses = tuple(Stress.parse(stress) for stress in listed)
    by_coefficient(stresses)
    if len({stress.column for stress in stresses}) < len(stresses):
        raise ModelError("a column is given as two kinds of stress. Keep one.")
    return stresses


@dataclass(frozen=True, eq=False)
class Conditions:
    """A model's stresses, met with the histories of some units.

    Attributes
    ----------
    stresses : tuple of Stress
        With their references settled.
    histories : Histories
        A column for each of ``stresses``, in their order; there may be none.
    excess : ndarray
        The covariates of ``histories.values``, measured from the references.
    lived : ndarray
        Whether each spell began before its unit's record ended.
    """

    stresses: tuple[Stress, ...]
    histories: Histories
    excess: Floats
    lived: NDArray[np.bool_]

    @classmethod
    def of(cls, stresses: Sequence[Stress], failures: Failures) -> Self:
        """Find each stress in the data, and settle its reference."""
        given = failures.stresses or Histories.constant((), np.zeros((len(failures), 0)))
        columns = tuple(stress.column for stress in stresses)
        for column in columns:
            if column not in given.columns:
                raise DataError(
                    f"{failures.source} was read without the stress {column!r}. Read it with "
                    f"stresses={list(columns)}."
                )
        values = given.values[:, [given.columns.index(column) for column in columns]]
        histories = Histories(columns, given.offsets, given.since, values)
        ends = np.where(failures.failed, failures.upper, failures.lower)
        lived = given.since < ends[given.owner]
        if not lived.any():
            raise DataError(
                f"{failures.source}: no unit has run for any time. Check the column of ages."
            )
        settled = tuple(
            s.settled(values[lived, j], failures.source) for j, s in enumerate(stresses)
        )
        return cls(settled, histories, _excess(settled, values, failures.source), lived)

    @property
    def reference(self) -> dict[str, float]:
        """The stresses at which parameters are stated."""
        return {stress.column: float(stress.reference or 0) for stress in self.stresses}

    @cached_property
    def tested(self) -> dict[str, tuple[float, float]]:
        """The lowest and the highest value of each stress that a unit ran under."""
        values = self.histories.values[self.lived].T
        pairs = zip(self.histories.columns, values, strict=True)
        return {column: (float(v.min()), float(v.max())) for column, v in pairs}

    @cached_property
    def spans(self) -> Floats:
        """The range of each covariate that was tested."""
        return np.ptp(self.excess[self.lived], axis=0)

    def check_varied(self, wanted: Sequence[int], source: str, remedy: str) -> None:
        """Refuse stresses, given by position, whose effects the data cannot tell apart."""
        for j in wanted:
            if self.spans[j] == 0:
                column = self.stresses[j].column
                raise DataError(
                    f"{source}: every unit ran at {column}={self.tested[column][0]:g}, so the "
                    f"data cannot show its effect. {remedy}"
                )
        tested = self.excess[self.lived][:, wanted] / self.spans[wanted]
        if len(wanted) > 1 and np.linalg.eigvalsh(np.corrcoef(tested.T))[0] < 1e-9:
            names = " and ".join(self.stresses[j].column for j in wanted)
            raise DataError(
                f"{source}: {names} change in step, so the data cannot tell their effects "
                f"apart. {remedy}"
            )

    def values_at(self, where: Where) -> Floats:
        """Check use conditions, and return them as one row."""
        columns = self.histories.columns
        where = as_where(where, columns, "stress")
        for column, (low, high) in self.tested.items():
            if column not in where:
                raise QuestionError(
                    f"Life depends on {column}, which was tested from {low:g} to {high:g}. Give "
                    f"its value in use: --where {column}=VALUE, or where={{{column!r}: VALUE}}."
                )
        values = np.array([[as_finite(where[column], column) for column in columns]])
        self.excess_of(values)
        return values

    def excess_of(self, values: Floats) -> Floats:
        """The covariates of rows of stresses."""
        return _excess(self.stresses, values, "The use conditions")

    def extrapolation(self, values: Floats, coefficients: Floats) -> list[DegbayesWarning]:
        """A caution for each stress that some row takes far outside the tested range."""
        found = (
            stress.far_outside(values[:, j], np.array(self.tested[stress.column]), coefficients[j])
            for j, stress in enumerate(self.stresses)
        )
        return [ExtrapolationWarning(words) for words in found if words]


def _excess(stresses: Sequence[Stress], values: Floats, where: str) -> Floats:
    excess = np.empty(values.shape)
    for j, stress in enumerate(stresses):
        excess[:, j] = stress.excess(values[:, j], where)
    return excess
