"""The mean and standard deviation of a life that is a series of stages."""

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from degbayes.deterministic.chain import Chain
from degbayes.kernels.compiling import Floats


def stage_moments(chain: Chain, stages: Floats) -> tuple[float, float]:
    """Return the mean and the sd, if state ``i`` alone would take ``stages[s, i]`` for stage ``s``.

    With ``U = diag(stages[s])``, the chain seen along a stage has the generator ``U Q``, and the
    moments are blocks of one matrix exponential.
    """
    unit = stages.mean(axis=1).sum()
    # Threads cost many times what they save on matrices this small.
    with threadpool_limits(1, "blas"):
        means = np.diff(_running_moments(chain, stages, stages / unit)[:, 1]) * unit
        # About the mean, so that a narrow law loses no digits.
        _, first, half_square = _running_moments(chain, stages, (stages - means[:, None]) / unit)[
            -1
        ]
    return float(means.sum() + unit * first), float(
        unit * max(2 * half_square - first**2, 0) ** 0.5
    )


def _running_moments(chain: Chain, stages: Floats, rewards: Floats) -> Floats:
    """``E[R**k] / k!`` for k = 0, 1, 2, of the reward ``R`` gathered by each edge of a stage."""
    states = len(chain.law)
    blocks, rows = np.zeros((3 * states, 3 * states)), [np.pad(chain.law, (0, 2 * states))]
    for stage, reward in zip(stages, rewards, strict=True):
        for k in range(0, 3 * states, states):
            blocks[k : k + states, k : k + states] = stage[:, None] * chain.generator
        np.fill_diagonal(blocks[: 2 * states, states:], np.tile(reward, 2))
        row = rows[-1] @ linalg.expm(blocks)
        rows.append(row / row[:states].sum())
    return np.reshape(rows, (-1, 3, states)).sum(axis=2)
