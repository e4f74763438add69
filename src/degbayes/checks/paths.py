"""Posterior predictive checks: whether fleets simulated from a fit look like the real one."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from degbayes.kernels.paths import summaries
from degbayes.posterior.record import FitRecord
from degbayes.prediction.numerics import evenly_spaced
from degbayes.prediction.replicas import Schedule

#: With seven checks, a true model fails one of them in under 3% of data sets.
FAILS_BELOW = 0.004
_REPLICAS, _MOST_READINGS, _FEWEST_STEPS = 1000, 6000, 8


class _Check(NamedTuple):
    column: int
    logged: bool
    #: What it means if the records lie below the replicas, and if above.
    low: str
    high: str


_CHECKS = {
    "growth": _Check(
        summaries.GROWTH,
        False,
        "typical steps are smaller than it expects",
        "typical steps are larger than it expects",
    ),
    "curvature": _Check(
        summaries.CURVATURE,
        False,
        "paths slow down more, or speed up less, than it allows (try another law or clock)",
        "paths speed up more, or slow down less, than it allows (try another law or clock)",
    ),
    "scatter of increments": _Check(
        summaries.SCATTER,
        True,
        "steps scatter less than it expects",
        "steps scatter more than it expects",
    ),
    "skewness of increments": _Check(
        summaries.SKEWNESS,
        False,
        "steps are skewed towards small ones (try another process)",
        "steps are skewed towards large ones (try another process)",
    ),
    "kurtosis of increments": _Check(
        summaries.KURTOSIS,
        True,
        "extreme steps are rarer than it expects",
        "extreme steps are more common than it expects (check for slips in the readings)",
    ),
    "spread between units": _Check(
        summaries.SPREAD,
        True,
        "units differ less than it expects",
        "units differ more than it allows (try unit effects)",
    ),
    "memory along a path": _Check(
        summaries.MEMORY,
        False,
        "a large step is followed by a small one too often (try gauge error)",
        "fast and slow spells last longer than it allows (try a hidden environment)",
    ),
}


def two_sided(simulated: np.ndarray, seen: float) -> float:
    """The chance of a simulated value as far out as the one seen, on either side."""
    beyond = min((simulated <= seen + 1e-12).sum(), (simulated >= seen - 1e-12).sum())
    return float(min(2 * (beyond + 1) / (len(simulated) + 1), 1.0))


def check_paths(record: FitRecord, rng: np.random.Generator) -> pd.DataFrame:
    """One row for each check that the data allow, with a ``finding`` for each that fails."""
    steps, rows = record.problem.steps, {}
    if len(steps) >= _FEWEST_STEPS:
        schedule = Schedule.of(steps)
        schedule = schedule.thinned(max(_MOST_READINGS // schedule.planned.shape[1], 2))
        population = record.population
        draws = population.take(evenly_spaced(_REPLICAS, len(population)))
        simulated = schedule.simulated_summaries(draws, rng)
        seen = schedule.summarise(schedule.seen)
        for name, check in _CHECKS.items():
            theirs, ours = simulated[:, check.column], seen[0, check.column]
            theirs = theirs[np.isfinite(theirs)]
            # One unit has no spread, and one step a unit no memory.
            if len(theirs) and np.ptp(theirs) > 1e-6:
                rows[name] = _judge(check, theirs, ours)
    columns = ["observed", "lower", "upper", "p_value", "passed", "finding"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("check")


def _judge(check: _Check, simulated: np.ndarray, seen: float) -> tuple[float | str, ...]:
    p, figures = two_sided(simulated, seen), [seen, *np.quantile(simulated, [0.05, 0.95])]
    finding = (check.low if seen < np.median(simulated) else check.high) * (p < FAILS_BELOW)
    return *(np.exp(figures) if check.logged else figures), p, not finding, finding
