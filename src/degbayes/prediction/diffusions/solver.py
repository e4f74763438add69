"""Ladders refined and extrapolated until an exit time's law is within its tolerance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.kernels.diffusions import exits
from degbayes.kernels.diffusions.contour import LOG_RANGE
from degbayes.prediction.diffusions.chain import Staircase
from degbayes.prediction.diffusions.mesh import Mesh
from degbayes.prediction.numerics import in_threads, log_sum, slices

_MOST_CELLS, _MOST_WORK = 2**18, 2**23
_CHUNK_CELLS, _CHUNK_ANSWERS = 2**16, 2**18
# After this many refinements, more cells will not rescue an inversion that fails.
_PATIENCE = 5


class Solution(NamedTuple):
    """Logs by draw, start, time and quantity; and the relative errors of their means over draws."""

    logs: Floats
    errors: Floats


class Solver:
    """The exit time from each of a mesh's starts, under each of its draws.

    Parameters
    ----------
    log_weights : ndarray, optional
        Rows of weights on the starts. The answers are then by row, and not by start.
    """

    def __init__(
        self, mesh: Mesh | Staircase, tolerance: float, log_weights: Floats | None = None
    ) -> None:
        self.mesh, self.tolerance, self.log_weights = mesh, tolerance, log_weights

    def law(self, times: Floats) -> Solution:
        """Survival function, distribution function and density, at finite times above 0."""
        count = -(-len(times) * len(self.mesh) * len(self.mesh.order) // _CHUNK_ANSWERS)
        laws: Callable[..., Floats] = exits.laws
        inner = min(0.1 * self.tolerance, 1e-5)
        parts = [
            self._refine(lambda ladders, t: laws(*ladders, t, inner), part, lasting=False)
            for part in np.array_split(times, min(count, len(times)))
        ]
        logs, errors = zip(*parts, strict=True)
        return Solution(np.concatenate(logs, axis=2), np.concatenate(errors, axis=1))

    def fates(self) -> Solution:
        """The probabilities of never and of ever failing."""
        return self._refine(lambda ladders, _: exits.fates(*ladders))

    def moments(self) -> Solution:
        """The mean and the variance, by start whatever the weights. No draw may be endless."""
        return Solver(self.mesh, self.tolerance)._refine(lambda ladders, _: exits.moments(*ladders))

    def rate(self) -> Solution:
        """The limit of the hazard. No draw may be endless."""
        return self._refine(lambda ladders, _: exits.rates(*ladders))

    def _refine(
        self, kernel: Callable[..., Floats], times: Floats | None = None, lasting: bool = True
    ) -> Solution:
        times = np.zeros(1) if times is None else times
        if self.mesh.exact:
            logs, errors = self._run(kernel, times, 0, lasting)
            return Solution(logs, errors[0])
        rounds = [self._run(kernel, times, refinement, lasting) for refinement in range(3)]
        open_, refinement = np.arange(len(times)), 3
        found = Solution(np.empty_like(rounds[0][0]), np.empty_like(rounds[0][0, 0]))
        while True:
            logs, by_cells, by_kernel = _extrapolate(rounds)
            found.logs[:, :, open_] = logs
            found.errors[:, open_] = errors = _pooled(logs, by_cells + by_kernel)
            hopeless = (refinement > _PATIENCE) & (errors < 10 * _pooled(logs, by_kernel))
            missed = ((errors > self.tolerance) & ~hopeless).any(axis=(0, 2))
            size = self.mesh.size(refinement, lasting)
            if not missed.any() or size > _MOST_CELLS or size * len(self.mesh) > _MOST_WORK:
                return found
            open_, rounds = open_[missed], [earlier[:, :, :, missed] for earlier in rounds[1:]]
            rounds.append(self._run(kernel, times[open_], refinement, lasting))
            refinement += 1

    def _run(
        self, kernel: Callable[..., Floats], times: Floats, refinement: int, lasting: bool
    ) -> Floats:
        """One refinement's logs and errors."""

        def solve(draws: slice) -> Floats:
            found = kernel(self.mesh.ladders(refinement, lasting, draws), times)
            found = found[:, :, self.mesh.order]
            if self.log_weights is None:
                return found
            mixed = [
                _mix(found[0], found[1], row[:, None, None], axis=1) for row in self.log_weights
            ]
            return np.stack(mixed, axis=2)

        count = max(_CHUNK_CELLS // self.mesh.size(refinement, lasting), 1)
        chunks = slices(len(self.mesh), count)
        return np.concatenate(in_threads(solve, chunks), axis=1)


def scaled(errors: Floats, logs: Floats) -> Floats:
    """Errors in logs, made relative to those logs whose exponentials are out of range."""
    return errors / np.clip(np.abs(np.nan_to_num(logs)) / LOG_RANGE, 1, 1e100)


def gap(first: Floats, second: Floats) -> Floats:
    """How far two logs are apart; 0 if they are the same infinity, and infinite if one is NaN."""
    with np.errstate(invalid="ignore"):
        return np.where(
            first == second, 0.0, np.nan_to_num(np.abs(first - second), nan=np.inf, posinf=np.inf)
        )


def _extrapolate(rounds: list[Floats]) -> tuple[Floats, Floats, Floats]:
    """Richardson's value from three refinements; the error of the cells, and of the kernel.

    The first error is the whole change in the once-extrapolated value, so it also covers a
    convergence that is only of first order.
    """
    (coarse, middle, fine), by_kernel = (
        [r[0] for r in rounds],
        np.max([r[1] for r in rounds], axis=0),
    )
    with np.errstate(invalid="ignore"):
        earlier, later = middle + (middle - coarse) / 3, fine + (fine - middle) / 3
        best = later + (later - earlier) / 15
    smooth = np.isfinite(best) & (by_kernel < 0.1) & (np.abs(best - fine) <= 1 + 0.1 * np.abs(fine))
    by_cells = np.where(smooth, gap(later, earlier), gap(fine, middle))
    return np.where(smooth, best, fine), scaled(by_cells, fine), by_kernel


def _mix(logs: Floats, errors: Floats, log_weights: Floats | float, axis: int) -> Floats:
    """The log of a weighted sum, and its relative error. A NaN term makes that infinite."""
    terms = np.where(np.isnan(logs), -np.inf, logs) + log_weights
    total = log_sum(terms, axis)
    with np.errstate(invalid="ignore"):
        shares = np.exp(np.nan_to_num(terms - np.expand_dims(total, axis), nan=0.0, neginf=-np.inf))
    error = (shares * np.minimum(errors, 1e10)).sum(axis)
    return np.array([total, np.where((errors == np.inf).any(axis), np.inf, error)])


def _pooled(logs: Floats, errors: Floats) -> Floats:
    """The error of the mean over draws; or, for the bands, that of most draws' logs if larger."""
    with np.errstate(invalid="ignore"):
        own = np.minimum(errors, 1e10) / np.fmax(np.abs(logs), 1)
    return np.maximum(_mix(logs, errors, 0.0, axis=0)[1], np.quantile(own, 0.9, axis=0))
