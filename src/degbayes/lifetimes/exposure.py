"""How much a unit has aged: its time so far, sped up by the stresses that it ran under."""

import numpy as np

from degbayes.kernels.compiling import Floats, Integers
from degbayes.lifetimes.conditions import Conditions


class Exposures:
    """``E(t)``, the integral of ``exp(coefficients @ excess)``, for some units at ages above 0.

    Attributes
    ----------
    current : ndarray
        The covariates in force just before each age.
    pieces : int
        How many spells are summed in all.
    """

    def __init__(self, conditions: Conditions, units: Integers, ages: Floats) -> None:
        histories = conditions.histories
        first, last = histories.offsets[units], histories.spell_before(units, ages)
        self.current, counts = conditions.excess[last], last - first + 1
        self._starts, self.pieces = np.cumsum(counts) - counts, int(counts.sum())
        self._owner = np.repeat(np.arange(len(ages)), counts)
        spells = np.arange(self.pieces) + (first - self._starts)[self._owner]
        until = np.append(histories.since, np.inf)[spells + 1]
        until[self._starts + counts - 1] = ages
        self._log_length = np.log(until - histories.since[spells])
        self._excess, self._steady = conditions.excess[spells], self.pieces == len(ages)

    def logs(self, coefficients: Floats) -> Floats:
        """Log exposures along the last axis; leading axes count draws."""
        pieces = self._log_length + coefficients @ self._excess.T
        if self._steady:
            return pieces
        top = np.maximum.reduceat(pieces, self._starts, axis=-1)
        shares = np.exp(pieces - top[..., self._owner])
        return top + np.log(np.add.reduceat(shares, self._starts, axis=-1))

    def pull_back(self, coefficients: Floats, logs: Floats, weights: Floats) -> Floats:
        """The gradient of ``weights @ logs`` in the coefficients."""
        if not self._steady:
            shares = np.exp(self._log_length + self._excess @ coefficients - logs[self._owner])
            weights = weights[self._owner] * shares
        return weights @ self._excess
