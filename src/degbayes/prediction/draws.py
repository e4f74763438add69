"""Which draws of the parameters stand for all, and the order in which they are kept."""

import numpy as np
from scipy.special import ndtri

from degbayes.kernels.compiling import Integers
from degbayes.posterior.population import Population


def by_spread(population: Population, draws: Integers) -> Integers:
    """Put some draws in the order that every outlook keeps, which is that of ``unit_spread``.

    Draws in one block share a grid size, so like goes with like.
    """
    if "unit_spread" not in population.values:
        return draws
    return draws[np.argsort(population.values["unit_spread"][draws], kind="stable")]


def representative(population: Population, count: int) -> Population:
    """Choose draws, one by one, whose first three moments keep nearest to those of all.

    They come in the order of :func:`by_spread`, so that an outlook leaves each in its place.
    """
    if count >= len(population):
        return population.take(by_spread(population, np.arange(len(population))))
    defining = [population.values[name] for name in population.model.examples()]
    columns = np.hstack([x.reshape(len(population), -1) for x in defining])
    ranks = columns[:, np.ptp(columns, axis=0) > 0][:, :12].argsort(axis=0).argsort(axis=0)
    z = ndtri((ranks + 0.5) / len(population))
    first, second = np.triu_indices(z.shape[1])
    features = np.hstack([2 * z, z[:, first] * z[:, second], z**3 / 4])
    features -= features.mean(axis=0)
    costs, chosen = (features**2).sum(axis=1), list[int]()
    # Later rounds put each choice back and make it again, which undoes the first ones' timidity.
    for k in range(4 * count):
        if k >= count:
            chosen.pop(0)
        now = costs + 2 * features @ features[chosen].sum(axis=0)
        now[chosen] = np.inf
        chosen.append(int(now.argmin()))
    spreads = population.values.get("unit_spread", np.arange(len(population)))
    return population.take(sorted(chosen, key=lambda draw: spreads[draw]))
