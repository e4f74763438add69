"""Choosing between arrangements of the hidden states, which no chain can move between.

Three states may be two common ones and a rare fast one, or two and a rare slow one. With unit
effects, the height of a joint mode says little of its mass. So each arrangement gets a short run,
and is weighed with the effects integrated out.
"""

from typing import NamedTuple

import numpy as np

from degbayes.inference.density import Density
from degbayes.inference.hopping import log_volume, run_hopping_chains
from degbayes.inference.sampling import Settings
from degbayes.kernels.compiling import Floats
from degbayes.posterior.record import populate
from degbayes.prediction.evidence import log_likelihoods

_PILOT = Settings(draws=25, tune=80, chains=2, target_accept=0.8)
_MOST_PILOTS = 3
_DIFFERENT_SHARE = 0.15
_NEGLIGIBLE_LOG_MASS = 5.0


class _Pilot(NamedTuple):
    log_mass: float
    shares: Floats
    points: list[Floats]


def _shares(density: Density, points: Floats) -> Floats:
    values = populate(density.problem, density.values_at(points), 1.0).values
    return values["initial_law"].mean(axis=0)


def _differ(first: Floats, second: Floats) -> bool:
    return bool(np.abs(first - second).max() > _DIFFERENT_SHARE)


def _pilot(density: Density, mode: Floats, seed: int) -> _Pilot:
    problem = density.problem
    points, _ = run_hopping_chains(density, [mode], _PILOT, seed, lambda _: None)
    flat, ends = points.reshape(-1, density.size), list(points[:, -1])
    values = density.values_at(flat)
    records = map(problem.steps.record, range(len(problem.data.units)))
    height = log_likelihoods(populate(problem, values, 1.0), records).sum()
    height += sum(p.log_density(p.to_free(values[k])).sum() for k, p in problem.sampled.items())
    return _Pilot(
        height / len(flat) + log_volume(density, list(flat[::6])), _shares(density, flat), ends
    )


def heaviest(
    density: Density, modes: list[Floats], rng: np.random.Generator
) -> tuple[list[Floats], tuple[str, ...]]:
    """Starts in the arrangement with most mass, and a doubt if another has nearly as much."""
    distinct: list[tuple[Floats, Floats]] = []
    for mode in modes:
        shares = _shares(density, mode[None])
        if all(_differ(shares, other) for _, other in distinct):
            distinct.append((mode, shares))
    if len(distinct) == 1:
        return modes[:1], ()
    pilots = [
        _pilot(density, mode, int(rng.integers(2**62))) for mode, _ in distinct[:_MOST_PILOTS]
    ]
    best = max(pilots, key=lambda pilot: pilot.log_mass)
    rivals = [p for p in pilots if p.log_mass > best.log_mass - _NEGLIGIBLE_LOG_MASS]
    if not any(_differ(rival.shares, best.shares) for rival in rivals):
        return best.points, ()
    return best.points, (
        f"The readings cannot identify the {len(best.shares)} states of {density.label}: another "
        "arrangement of them fits about as well, and the draws describe only the likelier one. Do "
        "not interpret the generator, and compare other numbers of states (--states).",
    )
