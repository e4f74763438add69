"""Running units through an environment that departs from the Markov chain."""

from collections.abc import Callable
from typing import Any

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.kernels.paths.sojourns import travel
from degbayes.kernels.process import STEP_GAP, STEP_MULTIPLIER, STEP_RATE
from degbayes.posterior.population import Population


def totals(
    population: Population,
    begun: Floats,
    levels: tuple[Floats, Floats],
    rows: list[Any],
    passages: bool,
    steadily: Callable[[list[Any]], Floats],
    rng: np.random.Generator,
) -> Floats:
    """Each unit's running clock time (``passages``), or else its running rise.

    ``levels`` are the units' first ones, and those that end their steps. ``steadily`` gives the
    same totals for a table of steps in a steady environment.
    """
    model, units = population.model, len(population)
    environment: Any = model.environment
    generator, speeds, law = population.chain
    shape, ageing, exponents = environment.departures(*population.given(0))

    def run(first: Any, goals: Floats, speeds: Floats) -> Floats:
        def each(value: Any, *shape: int) -> Floats:
            return np.array(np.broadcast_to(value, (units, *shape)), float, order="C")

        powers = each(0.0 if exponents is None else exponents, speeds.shape[1])
        journey = each(begun[:, 0]), each(first), each(goals, goals.shape[1])
        return travel(
            rng, passages, *journey, generator, speeds, law, each(shape), each(ageing), powers
        )

    times = np.nan_to_num(np.atleast_2d(rows[STEP_GAP]), nan=np.inf, posinf=np.inf).cumsum(axis=1)
    if environment.separable:
        if passages:
            return run(0.0, steadily(rows), speeds)
        gaps = np.diff(run(0.0, times, speeds), prepend=0.0)
        return steadily([gaps if k == STEP_GAP else row for k, row in enumerate(rows)])
    (start, end), size = levels, population.reference.level
    speeds = speeds * rows[STEP_RATE] * rows[STEP_MULTIPLIER] / size
    found = run(start[:, 0] / size, end / size if passages else times, speeds)
    if passages:
        return found
    rises = model.scale.rise(np, start, size * found, *population.given(1))
    return np.where(np.isinf(found), np.inf, rises)
