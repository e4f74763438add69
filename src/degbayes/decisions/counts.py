"""The number of failures in a fleet whose units share their parameters."""

import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial

import numpy as np
from scipy import fft

from degbayes.errors import ApproximationWarning
from degbayes.kernels.compiling import Floats
from degbayes.prediction.fleets.fleet import Fleet
from degbayes.prediction.laws.predictive import FEW_DRAWS, fewest_carrying
from degbayes.prediction.numerics import slices

_DRAWS, _DRAWS_AT_ONCE = 200, 8


def failure_counts(
    fleet: Fleet, waits: Floats, executor: Executor | None, progress: Callable[[float], None]
) -> tuple[Floats, Floats]:
    """The chance of each count of new failures, and each unit's own chance.

    Given a draw the units are independent, and their count has Poisson's binomial law.
    """
    draws = fleet.stand_ins(fleet.draws or _DRAWS)
    sizes = [len(each) for each in draws]
    weights = np.repeat([member.weight for member in fleet.members] / np.array(sizes), sizes)
    weights /= weights.sum()
    chances = fleet.in_chunks(
        lambda some, own: partial(some.chances, waits[own], draws), True, None, executor, progress
    )
    parts = chances.sum(axis=0) * weights
    if parts.sum() ** 2 < fewest_carrying(len(parts)) * (parts**2).sum():
        warnings.warn(
            f"Fewer than {FEW_DRAWS} posterior draws carry the expected number of failures, so it "
            "may be much larger. The prediction interval still holds.",
            ApproximationWarning,
            stacklevel=2,
        )
    blocks = slices(len(weights), _DRAWS_AT_ONCE)
    law = np.sum(
        [weights[block] @ poisson_binomial(chances[~fleet.failed, block].T) for block in blocks],
        axis=0,
    )
    return law / law.sum(), chances @ weights


def poisson_binomial(chances: Floats) -> Floats:
    """For each row of chances, the law of the number of successes; good to 1e-13 absolutely."""
    rows, count = chances.shape
    padded = np.pad(chances, [(0, 0), (0, 2 ** max(count - 1, 0).bit_length() - count)])
    laws = np.stack([1 - padded, padded], axis=-1)
    while laws.shape[1] > 1:
        length = 2 * laws.shape[2] - 1
        waves = fft.rfft(laws, size := fft.next_fast_len(length, real=True))
        laws = fft.irfft(waves[:, ::2] * waves[:, 1::2], size)[..., :length]
    return laws.reshape(rows, -1)[:, : count + 1].clip(0)
