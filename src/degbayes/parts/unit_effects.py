"""Unit effects: what differs between units."""

from typing import Any, ClassVar, NamedTuple

from degbayes.parts.base import Array, Namespace, Part, Quantity, Scales
from degbayes.parts.priors import HalfNormal, Prior


class Effects(Part):
    """A way in which units differ."""

    family: ClassVar[dict[str, type[Any]]] = {}


class UnitEffects(Effects):
    """Each unit's exposure is multiplied by its own lognormal factor, for life.

    The factor has median 1, and its logarithm has standard deviation ``unit_spread``. So
    ``rate`` and the law's constants are those of the median unit.
    """

    kind: ClassVar[str] = "rate"
    quantities: ClassVar[dict[str, Quantity]] = {
        "unit_spread": Quantity("sd of the log rate between units", example=0.2),
    }

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        return {"unit_spread": HalfNormal(scale=1.0)}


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
    chain: tuple[Array, Array, Array] | None,
) -> tuple[Array, Array]:
    """Approximate the mean and sd of a unit's log factor, given its record.

    The steps are treated as normal. In a switching environment (``chain``) they are not
    independent, so the whole record counts as one step. The result only positions samplers and
    quadratures, and never enters an answer.
    """
    count, squares, variance = sums.count, sums.rise_squared_over_gap, sigma**2
    if chain is not None:
        generator, speeds, law = chain
        mixing = (law[..., :, None] * xp.abs(generator)).sum((-1, -2)) / 2
        speed_variance = (law * speeds**2).sum(-1) - (law * speeds).sum(-1) ** 2
        variance = variance + 2 * rate**2 * speed_variance * sums.gap / (mixing * sums.gap + 2)
        count, squares = xp.minimum(count, 1), sums.rise**2 / xp.where(count > 0, sums.gap, 1.0)

    # A hundredth of a step at factor 1 keeps empty and flat records well defined.
    count, scatter, signal = count + 0.01, squares / variance + 0.01, rate**2 * sums.gap / variance
    factor = 2 * scatter / (count + xp.sqrt(count**2 + 4 * signal * scatter))
    information = (scatter / factor + signal * factor) / 2
    precision = information + 1 / spread**2
    return xp.log(factor) * information / precision, precision**-0.5
