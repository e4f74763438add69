"""How much faster time passed in the tests than it will in use."""

import numpy as np
import pandas as pd

from degbayes.data import Histories
from degbayes.errors import QuestionError
from degbayes.posterior.population import Population
from degbayes.prediction.conditions import Where, plan, stress_columns

_MOST_CONDITIONS = 12


def acceleration_factors(
    population: Population, tested: Histories | None, where: Where | None, interval: float
) -> pd.DataFrame:
    """For each tested condition, the hours of use that one hour there is worth.

    Of many conditions, a few stand for the range. With no ``where``, the mildest is the use.
    """
    model, part = population.model, population.model.acceleration
    if part is None or tested is None:
        raise QuestionError(f"{model.label} has no stresses. Fit it with --stress COLUMN:KIND.")
    columns, values = stress_columns(model), population.given(1)[0]
    rows = np.unique(tested.values[:, [tested.columns.index(c) for c in columns]], axis=0)
    excess = part.excess(Histories.constant(columns, rows), "The data")
    typical = part.log_factor(excess, {name: np.median(values[name]) for name in part.declared})
    ranks = np.unique(np.linspace(0, len(rows) - 1, _MOST_CONDITIONS).round().astype(int))
    kept = np.argsort(typical)[ranks]

    use = excess[:, kept[:1]]
    if where:
        use = part.excess(plan(model, where), "--where")[:, :1]
    factors = np.exp(part.log_factor(excess[:, kept] - use, values))
    median, lower, upper = np.quantile(
        factors, [0.5, (1 - interval) / 2, (1 + interval) / 2], axis=0
    )
    index = pd.MultiIndex.from_arrays(rows[kept].T, names=columns)
    return pd.DataFrame({"median": median, "lower": lower, "upper": upper}, index=index)
