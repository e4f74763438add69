"""The likelihood of failure times, and its gradient.

A parameter vector holds the log scale, the log shape, and then the stresses' coefficients.
"""

import numpy as np

from degbayes.data import Failures
from degbayes.estimation.laws import Law
from degbayes.kernels.compiling import Floats, Integers
from degbayes.lifetimes.conditions import Conditions
from degbayes.lifetimes.exposure import Exposures

# Across an interval this narrow, a density times the width beats a difference of two tails.
_NARROW = 1e-8
_CELLS_AT_ONCE = 2_000_000


class Likelihood:
    """The log-likelihood of distinct records, each of which some units share.

    Records are ordered by what is known of the failure: its time, that it is yet to come, that
    it came before the first look, or that it came between two looks.

    Attributes
    ----------
    counts : ndarray
        How many units share each record.
    units : ndarray
        A unit that has each record.
    record_of : ndarray
        The record of each unit; -1 for a unit of age 0, which says nothing.
    """

    def __init__(self, law: Law, failures: Failures, conditions: Conditions) -> None:
        self.law, lower, upper = law, failures.lower, failures.upper
        sharp = failures.failed & (upper - lower <= _NARROW * upper)
        kind = np.select([sharp, ~failures.failed, lower == 0], [0, 1, 2], 3)
        telling = np.flatnonzero(failures.failed | (lower > 0))
        keys = np.column_stack([kind, lower, upper, *_stress_keys(conditions)])[telling]
        _, first, inverse, self.counts = np.unique(
            keys, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        self.units, self.record_of = telling[first], np.full(len(failures), -1)
        self.record_of[telling] = inverse.ravel()

        # Each record has one age at which it is evaluated, and the last kind has a second.
        kind, lower, upper = kind[self.units], lower[self.units], upper[self.units]
        cuts = [*np.searchsorted(kind, range(5)).tolist(), None]
        self._exact, self._running, self._early, self._between, self._second = (
            slice(cuts[i], cuts[i + 1]) for i in range(5)
        )
        self._censored = slice(cuts[1], None)
        records = np.concatenate([np.arange(len(kind)), np.flatnonzero(kind == 3)])
        ages = np.append(np.where(kind == 1, lower, upper), lower[self._between])
        self._exposures = Exposures(conditions, self.units[records], ages)
        signs = np.append(np.where(kind == 1, -1.0, 1.0), -np.ones(len(ages) - len(kind)))
        self._owners = records[self._censored]
        self._signed = (signs * self.counts[records])[self._censored]
        widths = (upper - lower)[self._exact]
        self._log_widths = np.log(np.where(widths > 0, widths, 1.0))
        self._current = self._exposures.current[self._exact]
        self._weights = self.counts.astype(float)

    def __len__(self) -> int:
        return len(self.counts)

    def __call__(self, parameters: Floats) -> tuple[float, Floats]:
        """The total and its gradient, which need not be finite."""
        law, exact, censored = self.law, self._exact, self._censored
        shape, coefficients = np.exp(parameters[1]), parameters[2:]
        exposure = self._exposures.logs(coefficients)
        y = exposure - parameters[0]
        logs = self._logs(y, exposure, shape, coefficients)

        gradient, by_y = np.zeros(len(parameters)), np.empty(len(y))
        if exact.stop:
            slope, by_shape = law.density_slopes(y[exact], shape)
            by_y[exact] = self._weights[exact] * slope
            gradient[1] = self._weights[exact] @ by_shape
        if len(self._owners):
            ends = y[censored]
            flow = self._signed * np.exp(law.log_density(ends, shape) - logs[self._owners])
            by_y[censored] = flow
            gradient[1] += flow @ law.cdf_slope(ends, shape)
        gradient[0] = -by_y.sum()
        if len(coefficients):
            by_y[exact] -= self._weights[exact]
            gradient[2:] = self._exposures.pull_back(coefficients, exposure, by_y)
            gradient[2:] += self._weights[exact] @ self._current
        return float(self._weights @ logs), gradient

    def by_record(self, parameters: Floats) -> Floats:
        """Log-likelihood of each record (columns) under each row of parameters."""
        return np.concatenate([self._block(rows) for rows in self._batches(parameters)])

    def by_unit(self, parameters: Floats) -> Floats:
        """Log-likelihood of each unit (columns) under each row of parameters."""
        return np.where(self.record_of < 0, 0.0, self.by_record(parameters)[:, self.record_of])

    def totals(self, parameters: Floats) -> Floats:
        """The total under each row of parameters."""
        return np.concatenate([self._block(r) @ self._weights for r in self._batches(parameters)])

    def _batches(self, parameters: Floats) -> list[Floats]:
        size = max(1, _CELLS_AT_ONCE // self._exposures.pieces)
        return [parameters[i : i + size] for i in range(0, len(parameters), size)]

    def _block(self, parameters: Floats) -> Floats:
        with np.errstate(all="ignore"):
            exposure = self._exposures.logs(parameters[:, 2:])
            y, shape = exposure - parameters[:, :1], np.exp(parameters[:, 1:2])
            return self._logs(y, exposure, shape, parameters[:, 2:])

    def _logs(self, y: Floats, exposure: Floats, shape: Floats, coefficients: Floats) -> Floats:
        law, logs = self.law, np.empty((*y.shape[:-1], len(self)))
        if (at := self._exact).stop:
            pace = coefficients @ self._current.T - exposure[..., at]
            logs[..., at] = law.log_density(y[..., at], shape) + pace + self._log_widths
        if (at := self._running).stop > at.start:
            logs[..., at] = law.log_sf(y[..., at], shape)
        if (at := self._early).stop > at.start:
            logs[..., at] = law.log_cdf(y[..., at], shape)
        if (at := self._between).stop > at.start:
            logs[..., at] = law.log_between(y[..., self._second], y[..., at], shape)
        return logs


def _stress_keys(conditions: Conditions) -> list[Floats | Integers]:
    """Columns that agree only for units with the same stresses for life."""
    offsets = conditions.histories.offsets
    changing = np.where(np.diff(offsets) > 1, offsets[1:], 0)
    return [changing, *conditions.excess[offsets[:-1]].T]
