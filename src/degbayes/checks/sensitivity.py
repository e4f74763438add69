"""How much the posterior depends on the priors, by raising them to a power."""

import numpy as np
import pandas as pd
from scipy.special import softmax

from degbayes.kernels.compiling import Floats
from degbayes.kernels.process import PASSED
from degbayes.parts.priors import LogNormal
from degbayes.posterior.population import Population
from degbayes.posterior.record import FitRecord
from degbayes.prediction.laws.life import LifeLaw
from degbayes.prediction.parameters import Parameters

#: The bar of Kallioinen, Paananen, Buerkner and Vehtari (2024).
SENSITIVE_FROM = 0.05
EARLY_LIFE = "P(failed) at the 10% life"
_NUDGE, _POWERS = 1e-5, (0.99, 1.01)


def sensitivities(record: FitRecord, life: LifeLaw | None) -> pd.DataFrame:
    """A row for each sampled parameter, and one for an early probability of failure."""
    parameters, model = Parameters.of(record), record.problem.model
    names = [
        f"{name}[{index[0]}]" if index else name
        for name in record.problem.sampled
        for index in np.ndindex(model.shape(name))
    ]
    population = record.population
    found = _scaled(parameters, population, parameters.points_of(population))
    if life is not None and 0 < (age := life.rough_quantiles([0.1])[0]) < np.inf:
        outlook = life.members[0][1]
        if set(record.problem.sampled) <= set(outlook.population.values):
            logs = outlook.log_tails(PASSED, np.array([age]), np.array([life.threshold]))[1]
            own = _scaled(parameters, outlook.population, np.exp(logs.T))
            names, found = [*names, EARLY_LIFE], np.vstack([found, own])
    table = pd.DataFrame(found, pd.Index(names, name="quantity"), ["sensitivity", "shift"])
    return table.assign(sensitive=table["sensitivity"] > SENSITIVE_FROM)


def _scaled(parameters: Parameters, population: Population, quantities: Floats) -> Floats:
    """For each column: ArviZ's sensitivity, and how many sd its mean moves with half the prior."""
    from arviz_stats.base import array_stats

    log_prior = np.zeros(len(population))
    for name, prior in parameters.problem.sampled.items():
        free = prior.to_free(population.values[name]).reshape(len(population), -1)
        # A power must flatten a prior on the scale on which it was stated.
        slope = prior.from_free(free + _NUDGE) - prior.from_free(free - _NUDGE)
        jacobian = 0.0 if isinstance(prior, LogNormal) else np.log(slope.clip(1e-300))
        log_prior += (prior.log_density(free) - jacobian).sum(axis=1)
    z = (quantities - quantities.mean(axis=0)) / quantities.std(axis=0).clip(1e-300)
    if log_prior.std() < 1e-6:
        return np.zeros((z.shape[1], 2))
    weights = [softmax((power - 1) * log_prior)[None] for power in _POWERS]
    with np.errstate(all="ignore"):
        distance = [array_stats.power_scale_sense(x[None], *weights, *_POWERS) for x in z.T]
    return np.column_stack([np.nan_to_num(distance), -0.5 * (log_prior @ z) / len(z)])
