"""What every process offers, and what some offer besides for the estimators to use."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any, Self

import numpy as np

from degbayes.errors import ComputationError
from degbayes.executors import workers
from degbayes.kernels.compiling import Floats
from degbayes.kernels.rare.steps import widen
from degbayes.prediction.arguments import as_count
from degbayes.rare import checks
from degbayes.rare.batches import Normals, Seed, generator, in_batches
from degbayes.rare.view import View

_BLOCK = 2**15  # numbers stepped at once, which stay in a core's cache
_FEWEST_LANES = 64
_DIVERGED = "A path ran away to infinity or NaN. If it is integrated in time, take more steps."


class Process(ABC):
    """A random signal over a horizon, as a function of independent standard normal numbers.

    ``abs(process)`` is its size. ``-process`` is its negative, so the chance of falling below ``u``
    is ``exceedance(-process, -u)``.

    Attributes
    ----------
    inputs : int
        How many normal numbers make one path.
    """

    inputs: int
    view = View()

    def maxima(self, size: int, seed: Seed = None, *, executor: Executor | None = None) -> Floats:
        """Draw the maxima of ``size`` independent paths.

        Batches run on ``executor``, or on a thread for each core. A seed gives the same maxima
        on any executor.
        """
        size, rng = as_count(size, "size"), generator(seed)
        with workers(executor) as pool:
            found = in_batches(self.draw_extremes, size, self._lanes, rng, pool)
            return self.view.shown(np.concatenate([self._checked(*each) for each in found]))

    def transformed(self, function: Callable[..., Any]) -> Self:
        """The process ``function(X)``, for a function that only rises or only falls."""
        lows, highs = self.draw_extremes(_FEWEST_LANES, generator(0))
        self._checked(lows, highs)
        return self._seen(self.view.through(function, lows.min(), highs.max()))

    def __abs__(self) -> Self:
        return self._seen(self.view.absolute())

    def __neg__(self) -> Self:
        return self.transformed(np.negative)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.inputs:,} normal numbers>"

    @property
    def cautions(self) -> tuple[str, ...]:
        """How the maximum that is computed may differ from the one that is meant."""
        return ()

    @property
    def batch(self) -> int:
        """How many paths one task takes, if it holds all their inputs."""
        return batch_for(self.inputs)

    @abstractmethod
    def extremes(self, noise: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest value of the plain signal, for each row of inputs."""

    def draw_extremes(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The :meth:`extremes` of one batch of new paths."""
        return self.extremes(Normals(rng)(size, self.inputs))

    def peaks(self, noise: Floats) -> Floats:
        """The peak (see :class:`View`) for each row of inputs."""
        return self._checked(*self.extremes(noise))

    @property
    def _lanes(self) -> int:
        return self.batch

    def _seen(self, view: View) -> Self:
        other = copy.copy(self)
        other.view = view
        return other

    def _checked(self, lows: Floats, highs: Floats) -> Floats:
        peaks = self.view.peaks(lows, highs)
        if np.isnan(peaks).any():
            raise ComputationError(_DIVERGED)
        return peaks


def grid_caution(steps: int) -> str:
    """The warning that goes with a maximum over a grid."""
    return (
        f"The maximum is taken over {steps + 1:,} times. If the signal also moves between them, "
        "its true maximum is higher and these figures are too low: halve the step and compare."
    )


def batch_for(width: int) -> int:
    """How many rows of this width make a task that is worth its overhead and light in memory."""
    return 16 * int(np.clip(2**15 // width, 1, 256))


class Solved(Process):
    """A process whose maximum has a known law."""

    @abstractmethod
    def log_tail(self, peak: float) -> float:
        """The log probability that the peak is above a value."""


class Gridded(Process):
    """A process that is seen at ``steps + 1`` times."""

    steps: int

    @abstractmethod
    def trace(self, noise: Floats) -> Floats:
        """The plain signal at each time, for each row of inputs."""

    def extremes(self, noise: Floats) -> tuple[Floats, Floats]:
        paths = self.trace(noise)
        return paths.min(axis=1), paths.max(axis=1)

    @property
    def batch(self) -> int:
        return batch_for(max(self.inputs, self.steps))

    @property
    def cautions(self) -> tuple[str, ...]:
        return (grid_caution(self.steps),)


class Stepped(Gridded):
    """A process that is made one block of times after another, so that no path need be kept."""

    def __init__(self, horizon: float, steps: int, starts: int) -> None:
        self.steps = checks.count(steps, "steps")
        self.horizon = checks.positive(horizon, "horizon")
        self.step = self.horizon / self.steps
        self.starts, self.inputs = starts, starts + self.steps + 1

    @abstractmethod
    def begin(self, noise: Floats) -> Any:
        """The state at time 0, from ``starts`` rows of inputs with a column for each path."""

    @abstractmethod
    def advance(self, state: Any, block: Floats, first: int) -> None:
        """Replace the inputs of the steps from ``first`` on with the signal before each."""

    def times(self, first: int, count: int) -> Floats:
        """Some consecutive times."""
        return self.step * np.arange(first, first + count, dtype=float)

    def trace(self, noise: Floats) -> Floats:
        paths = np.hstack([block.T for block in self._blocks(_reader(noise), len(noise))])
        if np.isnan(paths[:, -1]).any():
            raise ComputationError(_DIVERGED)
        return paths

    def extremes(self, noise: Floats) -> tuple[Floats, Floats]:
        return self._sweep(_reader(noise), len(noise))

    def draw_extremes(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        normals = Normals(rng)
        return self._sweep(lambda _, rows: normals(rows, size), size)

    @property
    def _lanes(self) -> int:
        return max(self.batch, _FEWEST_LANES)

    def _blocks(self, take: Callable[[int, int], Floats], lanes: int) -> Iterator[Floats]:
        state, rows = self.begin(take(0, self.starts)), max(_BLOCK // lanes, 1)
        for first in range(0, self.steps + 1, rows):
            block = take(self.starts + first, min(rows, self.steps + 1 - first))
            self.advance(state, block, first)
            yield block

    def _sweep(self, take: Callable[[int, int], Floats], lanes: int) -> tuple[Floats, Floats]:
        lows, highs = np.full(lanes, np.inf), np.full(lanes, -np.inf)
        for block in self._blocks(take, lanes):
            widen(lows, highs, block)
        return lows, highs


def _reader(noise: Floats) -> Callable[[int, int], Floats]:
    return lambda first, rows: noise[:, first : first + rows].T.copy()
