"""One unit's way from its start, fixed or random, to the threshold, under each draw."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Self

import numpy as np

from degbayes.errors import QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.kernels.diffusions import exits
from degbayes.prediction.arguments import as_finite
from degbayes.prediction.diffusions.chain import Staircase
from degbayes.prediction.diffusions.mesh import Mesh
from degbayes.prediction.diffusions.motion import Motion
from degbayes.prediction.diffusions.solver import Solution, Solver, gap, scaled
from degbayes.prediction.diffusions.starts import Start
from degbayes.prediction.numerics import log_distance, log_sum

_FINEST_RULE = 6
_MOST_STARTS = 2**20


class Passage:
    """What an :class:`ExitLaw` asks about.

    Parameters
    ----------
    solver : callable
        Gives the solver for each refinement of the start's quadrature rule.
    """

    def __init__(self, solver: Callable[[int], Solver], start: Start, threshold: float) -> None:
        self._solver, self.start, self.threshold = cache(solver), start, threshold
        self._mesh, self.tolerance = self._solver(0).mesh, self._solver(0).tolerance
        self._latest: tuple[Floats, Solution] | None = None

    @classmethod
    def of_diffusion(
        cls, motion: Motion, start: Start, threshold: float, side: float, tolerance: float | None
    ) -> Self:
        """The passage of a diffusion, upwards if ``side`` is 1."""
        allowed = _as_tolerance(tolerance, len(motion))
        rear = motion.equation.domain[int(side < 0)]
        # The chart does not hold the ends themselves, and this much further in changes nothing.
        margin = 1e-12 * (side * (threshold - start.rule(0)[0])).max()
        first = side * rear + max(margin, 1e-8 * abs(rear)) if np.isfinite(rear) else -np.inf
        last = side * threshold - max(margin, 1e-14 * abs(threshold))

        def solver(refinement: int) -> Solver:
            levels, log_weights = start.rule(refinement)
            if start.law is not None or rear in (start.low, start.high):
                levels = side * np.clip(side * levels, first, last)
            mesh = Mesh(motion, levels, threshold)
            if start.low == start.high == rear and (mesh.endless | mesh.remote).any():
                raise QuestionError(
                    f"The level never leaves {rear:g}, the end of its domain. Start it inside."
                )
            return Solver(mesh, allowed, None if start.low == start.high else log_weights)

        return cls(solver, start, threshold)

    @classmethod
    def of_chain(
        cls, births: Floats, deaths: Floats, start: int, threshold: int, tolerance: float | None
    ) -> Self:
        """The passage of a birth-death chain."""
        solver = Solver(Staircase(births, deaths, start, threshold), _as_tolerance(tolerance, 1))
        return cls(lambda _: solver, Start(start, start), threshold)

    def __len__(self) -> int:
        return len(self._mesh)

    def law(self, times: Floats) -> Solution:
        """Log sf, cdf and pdf by time and draw, and their errors by time. The last is kept."""
        if self._latest is None or not np.array_equal(self._latest[0], times):
            logs, errors = np.full((3, len(times), len(self)), -np.inf), np.zeros((3, len(times)))
            logs[0, times <= 0] = 0.0
            if (inside := (times > 0) & (times < np.inf)).any():
                distinct, back = np.unique(times[inside], return_inverse=True)
                found = self._over_starts(lambda solver: solver.law(distinct))
                logs[:, inside], errors[:, inside] = found.logs.T[:, back], found.errors.T[:, back]
            if (last := times == np.inf).any():
                logs[:2, last], errors[:2, last] = self._fates.logs.T, self._fates.errors.T
            self._latest = times.copy(), Solution(logs, errors)
        return self._latest[1]

    def log_moments(self) -> tuple[Floats, Floats, float]:
        """Each draw's log mean and log variance, and their relative error."""
        if self._mesh.endless.any():
            return np.full(len(self), np.inf), np.full(len(self), np.inf), 0.0

        def by_rule(solver: Solver) -> Solution:
            logs, errors = solver.moments()
            if solver.log_weights is None:
                return Solution(logs, errors)
            first, second = logs[:, :, 0].transpose(2, 0, 1)
            rows = [self.combine(first, second, row) for row in solver.log_weights]
            return Solution(np.transpose(rows, (2, 0, 1))[:, :, None], errors.max(axis=0)[None])

        logs, errors = self._over_starts(by_rule)
        return logs[:, 0, 0], logs[:, 0, 1], float(errors.max())

    @staticmethod
    def combine(means: Floats, variances: Floats, log_weights: Floats) -> tuple[Floats, Floats]:
        """The log mean and log variance of a mixture along the last axis, from its parts'."""
        mean = log_sum(means + log_weights)
        apart = log_distance(means, mean[..., None])
        return mean, log_sum(np.logaddexp(variances, 2 * apart) + log_weights)

    def log_rates(self) -> tuple[Floats, float]:
        """Each draw's log principal eigenvalue, and their relative error."""
        logs, errors = self._solver(0).rate()
        return logs[:, 0, 0, 0], float(errors.max())

    def rough_life(self) -> tuple[float, float]:
        """A log time near the middle of the law, and a step in log time that stays near it."""
        ladders = self._mesh.ladders(0, False, slice(0, 16))
        middle = len(ladders.rungs) // 2
        means, variances = exits.moments(*ladders)[0, :, middle, 0].T
        if not np.isfinite(means).all():
            return 2 * np.log(ladders.widths[0, ladders.rungs[middle] :].sum()), 1.0
        spread = np.exp(np.minimum(np.median(0.5 * variances - means), 0)) + np.std(means)
        return float(np.median(means)), float(min(spread, 1.0))

    @cached_property
    def _fates(self) -> Solution:
        if self._mesh.endless.any():
            return self._over_starts(Solver.fates)
        return Solution(np.tile([-np.inf, 0.0], (len(self), 1, 1)), np.zeros((1, 2)))

    def _over_starts(self, ask: Callable[[Solver], Solution]) -> Solution:
        """Refine a random start's rule until its coarser half agrees with it."""
        for refinement in range(_FINEST_RULE + 1):
            solver = self._solver(refinement)
            logs, errors = ask(solver)
            means = log_sum(logs, axis=0)
            by_rule = scaled(gap(means[0], means[-1]), means[0])
            settled = (by_rule <= np.maximum(self.tolerance, 2 * errors[0])).all()
            if settled or len(self) * len(solver.mesh.order) > _MOST_STARTS:
                break
        return Solution(logs[:, 0], np.maximum(errors[0], by_rule))


def _as_tolerance(given: float | None, draws: int) -> float:
    """By default a posterior's law is far more precise than the Monte Carlo error of its draws."""
    tolerance = (1e-6 if draws == 1 else 1e-3) if given is None else as_finite(given, "tolerance")
    if not 1e-10 <= tolerance <= 0.1:
        raise QuestionError(f"tolerance must be from 1e-10 to 0.1, not {given!r}.")
    return tolerance
