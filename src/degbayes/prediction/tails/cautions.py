"""Reasons to doubt a small probability from a model, in words."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from degbayes.errors import (
    ApproximationWarning,
    AssumptionWarning,
    DegbayesWarning,
    ExtrapolationWarning,
)
from degbayes.prediction.tails.estimates import Estimate, Estimator

_DECADES_BEYOND, _DECADES_APART = 2.0, 1.0
_LOG_CHAIN_FLOOR = np.log(1e-13)


class Row(NamedTuple):
    """One level's figures: those of the mixture, and each member's own."""

    level: float
    log: float
    log_lower: float
    log_upper: float
    error: float
    members: Sequence[Estimate]

    @property
    def trusted(self) -> bool:
        """Whether every member's estimate passed its checks."""
        return not any(member.fault for member in self.members)


def checked(estimator: Estimator, estimate: Estimate) -> Estimate:
    """Fault an estimate that lies beyond what its model's law resolves."""
    if (floor := estimator.chances.outlook.resolution) and estimate.log < np.log(floor):
        fault = "too few simulated units come that far, so it is only a rough upper limit"
        return estimate._replace(log=np.log(floor), fault=fault)
    if estimator.chances.outlook.population.model.hops and estimate.log < _LOG_CHAIN_FLOOR:
        return estimate._replace(fault=estimate.fault or "it is below what this model resolves")
    return estimate


def doubts(estimators: Sequence[Estimator], rows: Sequence[Row]) -> Iterator[DegbayesWarning]:
    """Every doubt about some levels, which are in order from the nearest."""
    labels = [each.chances.outlook.population.model.label for each in estimators]
    for i, (estimator, label) in enumerate(zip(estimators, labels, strict=True)):
        for fault in filter(None, dict.fromkeys(row.members[i].fault for row in rows)):
            faulty = [row for row in rows if row.members[i].fault == fault]
            yield ApproximationWarning(
                f"The figure for {_named(faulty)} is not to be trusted: under {label}, {fault}. "
                "The true probability may be far larger, and a tiny one here is no sign of safety."
            )
        if names := estimator.leaning_on(rows[-1].level):
            yield AssumptionWarning(
                f"Under {label}, the figure for {_named(rows[-1:])} rests on the prior of "
                f"{' and '.join(names)}, and a wider one would raise it. Check that prior."
            )
    if past := [r for r in rows if all(each.chances.is_certain(r.level) for each in estimators)]:
        yield AssumptionWarning(
            f"A new unit is at or past {_named(past)} from its start, so the probability is 1. "
            "Check the units and the signal's direction, or set --start."
        )
    trusted = [row for row in rows if row.trusted]
    if skewed := [row for row in trusted if row.log > row.log_upper + 0.01]:
        yield AssumptionWarning(
            f"For {_named(skewed)} the mean lies above its interval: it comes from parameters that "
            "are unlikely, but that the data do not rule out. The mean is the chance to plan for."
        )
    if trusted:
        yield from _disagreement(labels, trusted)
    yield from _unseen(estimators, rows[-1])


def _named(rows: Sequence[Row]) -> str:
    levels = [f"{row.level:g}" for row in rows]
    if len(levels) > 3:
        return f"{len(levels)} levels from {levels[0]} to {levels[-1]}"
    return f"the level{'s' * (len(levels) > 1)} {', '.join(levels)}"


def _disagreement(labels: Sequence[str], rows: Sequence[Row]) -> Iterator[DegbayesWarning]:
    decades = np.array([[member.log for member in row.members] for row in rows]) / np.log(10)
    worst = int(np.ptp(decades, axis=1).argmax())
    if (apart := np.ptp(decades[worst])) > _DECADES_APART:
        yield AssumptionWarning(
            f"The stacked models disagree by {apart:.1f} decades at {_named([rows[worst]])}, where "
            f"{labels[decades[worst].argmax()]} gives most. Their weights come from the bulk of "
            "the data, and say little of whose tail is right."
        )


def _unseen(estimators: Sequence[Estimator], row: Row) -> Iterator[DegbayesWarning]:
    if (record := estimators[0].record) is None:
        return
    units = len(record.problem.data.units)
    if not (decades := -(row.log + np.log(units)) / np.log(10)) >= _DECADES_BEYOND:
        return
    if np.isfinite(decades):
        yield ExtrapolationWarning(
            f"The smallest probability is {decades:.1f} decades below the 1 in {units} that the "
            "fitted units can show. It rests on the shape of the model's tail, and no interval "
            "allows for a rarer way of failing. See what other models give."
        )
    if any(len(each.chances.outlook.entries.weight) > 1 for each in estimators):
        yield AssumptionWarning(
            "A new unit begins as one of the fitted units did, and never further on, which bounds "
            "the tail. If a worse start is possible, give it with --start."
        )
