"""What the estimators have in common, and the plainest of them."""

from abc import ABC, abstractmethod
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtri, ndtri_exp

from degbayes.errors import ComputationError
from degbayes.kernels.compiling import Floats
from degbayes.prediction.numerics import solve_increasing
from degbayes.rare.batches import generator
from degbayes.rare.process import Process, Solved
from degbayes.rare.results import Figure

_PILOT = 64
_NUDGE = 0.1  # of the scatter of the peaks


@dataclass(frozen=True)
class Settings:
    """The caller's choices. Every generator made from ``seed`` gives the same numbers."""

    size: int | None
    interval: float
    seed: int
    executor: Executor

    @property
    def width(self) -> float:
        """Half the interval, in standard errors of a normal estimate."""
        return float(ndtri((1 + self.interval) / 2))


class Root(NamedTuple):
    """The peak that has some probability, the ends of its interval, and the figure there."""

    peak: float
    lower: float
    upper: float
    figure: Figure


class Estimator[P: Process](ABC):
    """A way to the tail of the peak of one kind of process."""

    name: ClassVar[str]
    needs: ClassVar[str]
    kind: ClassVar[type[Process]]
    tolerance: ClassVar[float] = 1e-9  # of a root, in normal scores

    def __init__(self, process: P, settings: Settings) -> None:
        self.process, self.settings = process, settings
        self.calls = 0
        self.cautions: list[str] = []
        self.notes: list[str] = []

    @abstractmethod
    def figures(self, peaks: Floats) -> list[Figure]:
        """The probability of passing each of some finite peaks."""

    def roots(self, probabilities: Floats) -> list[Root]:
        """The peak that is passed with each probability."""
        extremes = self.process.draw_extremes(_PILOT, generator(self.settings.seed))
        pilot = self.process.view.peaks(*extremes)
        middle, scatter = np.median(pilot), np.std(pilot) or np.ptp(extremes)

        def scores(points: Floats) -> Floats:
            return -ndtri_exp([each.log for each in self.figures(middle + scatter * points)])

        found = solve_increasing(
            scores, -ndtri(probabilities), np.array([0.5, 1.5]), 1e12, self.tolerance
        )
        if not np.isfinite(found).all():
            raise ComputationError("No level has that probability. Ask for a less extreme one.")
        peaks, nudge = middle + scatter * found, _NUDGE * scatter
        figures = self.figures(np.append(peaks, peaks - nudge))
        roots = []
        for peak, at, below in zip(peaks, figures, figures[len(peaks) :], strict=False):
            # The tail's slope turns an error of the probability into one of the level.
            reach = max(at.log - at.lower, at.upper - at.log) if at.error else 0.0
            if reach:
                reach = reach * nudge / (below.log - at.log) if below.log > at.log else np.inf
            roots.append(Root(peak, peak - reach, peak + reach, at))
        return roots


class ExactLaw(Estimator[Solved]):
    """The law of the maximum, where it is known."""

    name = "the exact law"
    needs = "a process whose maximum has a known law"
    kind = Solved

    def figures(self, peaks: Floats) -> list[Figure]:
        return [Figure.around(self.process.log_tail(peak), 0.0) for peak in peaks]
