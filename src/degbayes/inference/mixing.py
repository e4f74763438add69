"""How well chains have mixed: the rank statistics of Vehtari and others (2021).

ArviZ has them too, but importing it would take a quarter of a small fit's time.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from degbayes.kernels.compiling import Floats

_VARIABLES_AT_ONCE = 256


def mixing(points: Floats) -> tuple[Floats, Floats]:
    """Each variable's R-hat and bulk effective size, from draws by chain, draw and variable."""
    half, found = points.shape[1] // 2, []
    for first in range(0, points.shape[2], _VARIABLES_AT_ONCE):
        some = points[..., first : first + _VARIABLES_AT_ONCE]
        halves = np.concatenate([some[:, :half], some[:, -half:]])
        bulk, tails = map(_normal_scores, (halves, np.abs(halves - np.median(halves, (0, 1)))))
        with np.errstate(all="ignore"):
            r_hat = np.sqrt(np.maximum(*(np.divide(*_variances(x)) for x in (bulk, tails))))
            found.append((r_hat, _effective_size(bulk)))
    r_hat, size = np.hstack(found)
    return r_hat, size


def _normal_scores(draws: Floats) -> Floats:
    ranks = pd.DataFrame(draws.reshape(-1, draws.shape[2])).rank().to_numpy()
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """The variance over all chains, and the one within a chain."""
    pooled = draws.var(axis=1).mean(axis=0) + draws.mean(axis=1).var(axis=0, ddof=1)
    return pooled, draws.var(axis=1, ddof=1).mean(axis=0)


def _effective_size(draws: Floats) -> Floats:
    """Sum the autocorrelations in pairs, as far as those stay positive and fall (Geyer, 1992)."""
    (chains, length, size), (pooled, within) = draws.shape, _variances(draws)
    spectra = np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariance = np.fft.irfft((np.abs(spectra) ** 2).mean(axis=0), axis=0)[:length] / length
    correlation = 1 - (within - covariance) / pooled
    correlation[0] = 1
    even, odd = correlation[: (length - 1) // 2 * 2].reshape(-1, 2, size).swapaxes(0, 1)
    counted = np.logical_and.accumulate(even + odd > 0)[:-1]
    time = 2 * (np.minimum.accumulate(even + odd)[:-1] * counted).sum(axis=0) - 1
    time += np.maximum(even[counted.sum(axis=0), np.arange(size)], 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
