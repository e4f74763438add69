"""Records through the Kalman filter, in NumPy.

That is exact under a lognormal rate. For a chain along the level it is a stand-in, which places
samplers and enters no answer.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from degbayes.kernels.cells.kalman import filter_records
from degbayes.kernels.compiling import Floats
from degbayes.parts.algebra import Matrix
from degbayes.parts.cells import Cells
from degbayes.parts.environments import Scatter


class Whitening(NamedTuple):
    """What the records say, by draw and unit.

    The log-likelihood in the effects ``b`` is ``score @ b - b @ information @ b / 2`` plus a
    constant. Given them, the last state has mean ``state - lean @ b`` and variance ``doubt``.
    """

    log_likelihood: Floats
    score: Floats
    information: Floats
    state: Floats
    lean: Floats
    doubt: Floats


def as_array(matrix: Matrix, draws: int) -> Floats:
    """A matrix whose entries count draws, as one array with the draws first."""
    found = np.empty((draws, len(matrix), len(matrix)))
    for i, row in enumerate(matrix):
        for j, entry in enumerate(row):
            found[:, i, j] = np.ravel(entry)
    return found


def stacked(rows: Sequence[Floats | float], draws: int, length: int) -> Floats:
    """Rows that broadcast to draws by length, as one array indexed by draw, row and position."""
    found = np.empty((draws, len(rows), length))
    for k, row in enumerate(rows):
        found[:, k] = row
    return found


def whiten(cells: Cells, scatter: Scatter, covariance: Floats) -> Whitening:
    """Filter each unit in each draw; ``covariance`` is that of the effects, with draws first."""
    layout, draws = cells.course.layout, len(covariance)
    units, size = len(layout.begin_time), len(cells.names)
    with np.errstate(all="ignore"):
        model = cells.gaussian(scatter)
    misses = stacked([model.misses], draws, len(layout))[:, 0]
    table = stacked(model.rows, draws, np.shape(model.rows[0])[-1])
    tilts = stacked(model.tilts or [0.0] * size, draws, units).transpose(0, 2, 1).copy()
    variance = np.broadcast_to(np.ravel(model.variance), draws)
    records = np.array(model.index), np.array(layout.offsets), np.ones(units)
    runs = [
        filter_records(misses[d], *records, table[d], variance[d], covariance[d], tilts[d], False)
        for d in range(draws)
    ]
    values, gram, means, doubt = (
        np.array([getattr(run, name) for run in runs])
        for name in ("values", "gram", "means", "doubt")
    )
    values = np.nan_to_num(
        values + layout.by_unit(np, model.log_jacobian), nan=-np.inf, neginf=-np.inf
    )
    score = gram[..., 0, 1:] + tilts
    return Whitening(values, score, gram[..., 1:, 1:], means[..., 0], means[..., 1:], doubt)
