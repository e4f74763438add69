"""The tails and the density of the mean speed, from the polynomials of uniformisation."""

import numpy as np
from scipy import special

from degbayes.deterministic.chain import Chain
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.exposure import mean_speed_polynomials
from degbayes.prediction.uniformisation import with_enough_ticks

SLOWER, FASTER, DENSITY = range(3)
_LOG_SMALLEST = np.log(1e-280)


def by_uniformisation(
    chain: Chain, speeds: Floats, times: Floats, drifts: Floats, question: int
) -> Floats:
    """Log chance that the mean speed up to each time is below ``x`` or is not, or its log density.

    The speeds are in order, and each row of ``drifts`` is ``speeds - x`` and changes sign. The
    density weights each path by its last speed. A result near underflow is NaN.
    """
    states, apart = len(speeds), speeds.copy()
    for i in range(1, states):
        apart[i] = max(apart[i], np.nextafter(apart[i - 1], np.inf))
    widths, ends = np.diff(apart), speeds if question == DENSITY else np.ones(states)
    intervals = (drifts < 0).sum(axis=1) - 1

    def answer(row: int, coefficients: Floats) -> float:
        h, count = intervals[row], coefficients.shape[1]
        below, above = np.abs(drifts[row, h : h + 2]) / np.diff(drifts[row, h : h + 2])
        k = np.arange(count + (question != DENSITY))
        binomial = np.exp(
            special.xlogy(k, below)
            + special.xlogy(k[::-1], above)
            - special.betaln(k + 1, k[::-1] + 1)
        ) / len(k)
        if question == DENSITY:
            return coefficients[h] @ binomial
        masses = coefficients * widths[:, None] / count
        atoms = chain.law * np.exp(np.diag(chain.generator) * times[row])
        if question == SLOWER:
            return atoms[: h + 1].sum() + masses[:h].sum() + masses[h].cumsum() @ binomial[1:]
        part = masses[h, ::-1].cumsum()[::-1] @ binomial[:-1]
        return atoms[h + 1 :].sum() + masses[h + 1 :].sum() + part

    def evaluate(rows: Integers, counts: Integers) -> Floats:
        horizons = np.zeros_like(rows), np.tile(chain.law, (len(rows), 1)), times[rows]
        table = mean_speed_polynomials(
            chain.generator[None], apart[None], ends[None], *horizons, counts
        )
        values = [answer(r, c[:, :n]) for r, c, n in zip(rows, table, counts, strict=True)]
        with np.errstate(divide="ignore"):
            return np.log(values)

    ticks = np.abs(chain.generator).max() * times
    # A polynomial density of degree n is at most about n times its mass over its width.
    bound = (ticks + 100) * speeds[-1] / widths[intervals] if question == DENSITY else 1 + 0 * ticks
    logs = with_enough_ticks(evaluate, ticks, states, np.log(bound) + np.log(100))
    return np.where(logs > _LOG_SMALLEST + np.log(bound), logs, np.nan)
