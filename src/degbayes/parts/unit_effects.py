"""Unit effects: what differs between units."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import field_validator

from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats
from degbayes.parts.algebra import Matrix, dot
from degbayes.parts.base import Array, Namespace, Part, Quantity, Reference, Scales, Values
from degbayes.parts.priors import HalfNormal, Prior, Uniform


def spread_name(parameter: str) -> str:
    """The name of the standard deviation of the effect on a parameter."""
    return "unit_spread" if parameter == "rate" else f"{parameter}_spread"


class UnitEffects(Part):
    """Each unit has its own value of some parameters, for life; the effects are jointly normal.

    The effect on ``rate`` is the log of a factor on the unit's exposure, with standard deviation
    ``unit_spread``. That on a parameter ``p`` of the law, or on ``initial_level``, has standard
    deviation ``p_spread``; it adds to the parameter, or to its log if that must be above 0. So
    the shared parameters are those of the median unit.

    Parameters
    ----------
    on : sequence of str, default ("rate",)
        The parameters that differ.
    correlated : bool, default True
        Whether to estimate ``unit_correlation`` for each pair of effects, or to take it as 0.
    """

    family: ClassVar[dict[str, type[Any]]] = {}
    kind: ClassVar[str] = "normal"

    on: tuple[str, ...] = ("rate",)
    correlated: bool = True

    @field_validator("on", mode="before")
    @classmethod
    def _check_names(cls, on: Any) -> Any:
        names = [name.strip() for name in on.split(",")] if isinstance(on, str) else on
        if isinstance(names, Sequence) and (not names or len(set(map(str, names))) < len(names)):
            raise ModelError("name each parameter that differs between units, once.")
        return names

    @classmethod
    def parse(cls, given: object) -> Self:
        """Also accept the names of the parameters, or a table with no ``kind``."""
        fields = {"on": given} if isinstance(given, str | list | tuple) else given
        return super().parse(
            {"kind": cls.kind, **fields} if isinstance(fields, Mapping) else fields
        )

    @property
    def _pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.on)), 2)) if self.correlated else []

    @property
    def declared(self) -> dict[str, Quantity]:
        found = {
            spread_name(name): Quantity(
                f"sd of the {'log rate' if name == 'rate' else name} between units", example=0.2
            )
            for name in self.on
        }
        if self._pairs:
            pairwise = Quantity("", positive=False, dims=("effect_pair",))
            found["unit_correlation"] = pairwise._replace(
                meaning="correlation between two effects", example=[0.0] * len(self._pairs)
            )
            found["partial_correlations"] = pairwise._replace(
                meaning="each correlation, given the earlier effects", reported=False
            )
        return found

    @property
    def coords(self) -> dict[str, list[Any]]:
        pairs = [f"{self.on[i]},{self.on[j]}" for i, j in self._pairs]
        return {"effect_pair": pairs} if pairs else {}

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        priors: dict[str, Prior] = {
            spread_name(name): HalfNormal(
                scale=scales.start_spread if name == "initial_level" else 1.0
            )
            for name in self.on
        }
        return priors | (
            {"partial_correlations": Uniform(lower=-1, upper=1)} if self._pairs else {}
        )

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        if not self._pairs:
            return {}
        lower: Matrix = []
        for j in range(len(self.on)):
            row, left = [], 1.0
            for i in range(j):
                partial = values["partial_correlations"][..., self._pairs.index((i, j))]
                row.append(partial * xp.sqrt(left))
                left = left * (1 - partial**2)
            lower.append([*row, xp.sqrt(left)])
        pairs = [dot(lower[i], lower[j]) for i, j in self._pairs]
        return {"unit_correlation": xp.stack(pairs, axis=-1)}

    def covariance(self, values: Values, first: str, second: str) -> Array:
        """The covariance of the effects on two parameters."""
        product = values[spread_name(first)] * values[spread_name(second)]
        pair = tuple(sorted(map(self.on.index, (first, second))))
        if first == second:
            return product
        if pair not in self._pairs:
            return 0.0
        return product * values["unit_correlation"][..., self._pairs.index(pair)]

    def check_known(self, values: dict[str, Floats]) -> dict[str, Floats]:
        matrix = [[float(self.covariance(values, a, b)) for b in self.on] for a in self.on]
        if np.linalg.eigvalsh(matrix / np.sqrt(np.outer(*[np.diag(matrix)] * 2))).min() <= 0:
            raise ModelError("unit_correlation must make a positive definite correlation matrix.")
        return values


class InitialLevel(Part):
    """The true level at age 0, as a parameter."""

    quantities: ClassVar[dict[str, Quantity]] = {
        "initial_level": Quantity("true level at age 0", "{level}", example=1.0, positive=False),
    }


class RecordSums(NamedTuple):
    """Sums over the steps of a record."""

    count: Array
    rise: Array
    gap: Array
    rise_squared_over_gap: Array


def approximate_log_factor(
    xp: Namespace,
    sums: RecordSums,
    rate: Array,
    sigma: Array,
    spread: Array,
    exposure_variance: Array | None,
) -> tuple[Array, Array]:
    """Approximate the mean and sd of a unit's log factor, given its record.

    The steps are treated as normal. In a switching environment, which has an
    ``exposure_variance`` over the whole record, they are not independent, so the record counts as
    one step. The result only positions samplers and quadratures, and never enters an answer.
    """
    count, squares, variance = sums.count, sums.rise_squared_over_gap, sigma**2
    if exposure_variance is not None:
        gap = xp.where(count > 0, sums.gap, 1.0)
        variance = variance + rate**2 * exposure_variance / gap
        count, squares = xp.minimum(count, 1), sums.rise**2 / gap

    # A hundredth of a step at factor 1 keeps empty and flat records well defined.
    count, scatter, signal = count + 0.01, squares / variance + 0.01, rate**2 * sums.gap / variance
    factor = 2 * scatter / (count + xp.sqrt(count**2 + 4 * signal * scatter))
    information = (scatter / factor + signal * factor) / 2
    precision = information + 1 / spread**2
    return xp.log(factor) * information / precision, precision**-0.5
