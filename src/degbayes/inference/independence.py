"""Sampling a few parameters whose density is costly, has no cheap gradient, and comes in batches.

A mixture of Student laws is moved onto the posterior by tempered importance sampling. It then
proposes for Metropolis-Hastings chains, whose proposals are all known before any is judged.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from degbayes.errors import ComputationError
from degbayes.inference.assembling import sample_stats
from degbayes.kernels.compiling import Floats, Integers
from degbayes.prediction.numerics import effective_size, log_sum
from degbayes.prediction.students import Student

type Target = Callable[[Floats], Floats]

_BATCH, _ROUNDS = 400, 25
_COMPONENTS, _EM_STEPS = 6, 25
_WIDE_SHARE, _WIDE = 0.05, 2.0
_POWERS = 2.0 ** np.arange(0, -60, -0.5)


class Mixture(NamedTuple):
    """Student laws, and the share of each."""

    laws: list[Student]
    shares: Floats

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent points, one in each row."""
        pairs = zip(self.laws, rng.multinomial(count, self.shares), strict=True)
        return rng.permutation(np.concatenate([law.sample(n, rng) for law, n in pairs]))

    def log_parts(self, points: Floats) -> Floats:
        """Each law's (columns) log part in the density, up to a constant."""
        return np.column_stack([x.log_density(points) for x in self.laws]) + np.log(self.shares)

    @classmethod
    def fitted(cls, points: Floats, log_weight: Floats, rng: np.random.Generator) -> Self:
        """As many laws as the weighted points can carry, by EM, and a wide one to guard them."""
        weight, size = np.exp(log_weight - log_sum(log_weight)), points.shape[1]
        effective, whole = effective_size(log_weight), Student.matching(points, weight)
        count = int(np.clip(effective // (12 * size + 3 * size**2), 1, _COMPONENTS))
        seeds = points[rng.choice(len(points), count, replace=False, p=weight)]
        found = cls([Student(seed, whole.root) for seed in seeds], np.full(count, 1 / count))
        for _ in range(_EM_STEPS if count > 1 else 1):
            logs = found.log_parts(points)
            parts = weight[:, None] * np.exp(logs - log_sum(logs)[:, None])
            parts = parts[:, 1 / ((parts / parts.sum(axis=0)) ** 2).sum(axis=0) > 3 * size]
            laws = [Student.matching(points, part / part.sum()) for part in parts.T]
            found = cls(laws, parts.sum(axis=0) / parts.sum()) if laws else cls([whole], np.ones(1))
        wide = Student(whole.mean, _WIDE * whole.root)
        return cls([*found.laws, wide], np.append((1 - _WIDE_SHARE) * found.shares, _WIDE_SHARE))


def adapt(target: Target, proposal: Mixture, wanted: float, rng: np.random.Generator) -> Mixture:
    """Refit the proposal until the points so far are worth ``wanted`` draws of the target."""
    used, points, heights = [], np.empty((0, len(proposal.laws[0].mean))), np.empty(0)
    for _ in range(_ROUNDS):
        used.append(proposal)
        fresh = proposal.sample(_BATCH, rng)
        points, heights = np.vstack([points, fresh]), np.append(heights, target(fresh))
        fewest = 10 + 8 * points.shape[1]
        if np.isfinite(heights).sum() < 2 * fewest:
            if len(used) > 3:
                raise ComputationError(
                    "Nearly all values of the parameters give these data no probability. Check "
                    "any priors that you set, and their units."
                )
            continue
        ratios = heights - log_sum(np.hstack([each.log_parts(points) for each in used]))
        # While a few points hold all the weight, the target is flattened to let more count.
        power = next((p for p in _POWERS if effective_size(p * ratios) >= fewest), _POWERS[-1])
        proposal = Mixture.fitted(points, power * ratios, rng)
        if effective_size(ratios) > wanted:
            break
    return proposal


def run_independent_chains(
    log_ratios: Floats, chains: int, draws: int, rng: np.random.Generator
) -> tuple[Integers, xr.Dataset]:
    """Judge proposals by their ratios of target to proposal, and thin the chains to ``draws``.

    Returns which proposal each draw is, by chain and draw, and the sampler's statistics.
    """
    ratios = log_ratios[: len(log_ratios) // chains * chains].reshape(chains, -1)
    floors, rows = ratios + rng.standard_exponential(ratios.shape), np.arange(chains)
    # Each chain starts at one of its own proposals, chosen by weight, and so needs no warming up.
    current, held = (
        (ratios + rng.gumbel(size=ratios.shape)).argmax(axis=1),
        np.empty(ratios.shape, int),
    )
    for k in range(ratios.shape[1]):
        held[:, k] = current = np.where(floors[:, k] > ratios[rows, current], k, current)
    kept = np.linspace(0, ratios.shape[1] - 1, draws).astype(int)
    statistics = {"accepted": held[:, kept] == kept, "diverging": np.zeros((chains, draws), bool)}
    return held[:, kept] + ratios.shape[1] * rows[:, None], sample_stats(statistics)
