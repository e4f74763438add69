"""The age at which to replace a unit that is never inspected."""

from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from degbayes.decisions.costs import Costs, over_draws
from degbayes.errors import QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.prediction.laws.predictive import Band
from degbayes.prediction.laws.times import TimeLaw
from degbayes.prediction.numerics import probit

_STEP, _FINE, _REFINEMENTS, _SURE = 0.2, 8, 3, 9.0
#: A smaller share of the cost than this is no reason to replace a working unit.
_WORTHWHILE = 1e-3


class AgeCurve(NamedTuple):
    """The cost rate at each of some ``ages``, of which the last stands for never replacing.

    ``best`` is the index of the cheapest.
    """

    ages: Floats
    cost_rate: Band
    best: int


def age_curve(life: TimeLaw[Any], costs: Costs, interval: float) -> AgeCurve:
    r"""The posterior mean of :math:`(c_p S(T) + c_f F(T)) / \int_0^T S`, at each age :math:`T`.

    Every renewal shares the parameters, so the ratio is taken within each draw.
    """
    if getattr(life, "since", 0.0) > 0:
        raise QuestionError("A replacement age is for new units. Ask it of failure_time().")
    median = float(life.quantile(0.5))
    if not 0 < median < np.inf:
        raise QuestionError(
            f"Most units {'never reach the threshold' if median else 'are failed when new'}, so "
            "there is no age at which to replace them. Check the threshold."
        )
    rarest = ndtri(min(1e-4, 1e-3 * costs.preventive / costs.failure))
    logs, tails = life.tabulate(rarest, 4.5, _STEP, (1e-6 * median, 1e4 * median))
    ages, rates = _rates(logs, tails, costs)
    for _ in range(_REFINEMENTS):
        # The cost is so flat near its least that a slight error of interpolation would move that.
        near = int((rates[::_FINE] @ life.draw_weights).argmin())
        more = np.linspace(logs[max(near - 1, 0)], logs[min(near + 1, len(logs) - 1)], 10)[1:-1]
        logs, kept = np.unique(np.append(logs, more).round(9), return_index=True)
        tails = np.concatenate([tails, life.draw_tails(np.exp(more))], axis=1)[:, kept]
        ages, rates = _rates(logs, tails, costs)
    band = over_draws(rates, life.draw_weights, interval)
    best = _FINE * int(band.mean[::_FINE].argmin())
    return AgeCurve(ages, band, best if band.mean[best] < (1 - _WORTHWHILE) * band.mean[-1] else -1)


def _rates(logs: Floats, tails: Floats, costs: Costs) -> tuple[Floats, Floats]:
    """Many ages between those of a table, and the cost rate at each (rows) in each draw."""
    fine = np.interp(np.arange((len(logs) - 1) * _FINE + 1) / _FINE, np.arange(len(logs)), logs)
    probits = np.clip(probit(tails), -_SURE, _SURE)
    failed, ages = ndtr(PchipInterpolator(logs, probits)(fine)), np.exp(fine)
    lived = ages[0] * (1 - failed[0]) + cumulative_trapezoid(1 - failed, ages, axis=0, initial=0)
    spent = costs.preventive + (costs.failure - costs.preventive) * failed
    return ages, spent / lived.clip(1e-300)
