"""A Markov system's probabilities, each to relative accuracy however stiff the generator."""

from functools import cached_property
from typing import Self

import numpy as np

from degbayes.data.table import Mask
from degbayes.kernels.compiling import Floats, Integers
from degbayes.states.dynamics import Dynamics, Solution

# With at most a quarter of a Poisson step, this many more terms than states reach rounding error.
_TERMS = 12


class Markov(Dynamics):
    """Constant ``rates``, by draw and transition."""

    exact = True

    def __init__(self, size: int, edges: Integers, rates: Floats) -> None:
        self.rates, self.exits = rates, rates @ np.eye(size)[edges[:, 0]]
        waits = 1 / self.exits[:, edges[:, 0]]
        super().__init__(size, edges, rates * waits, waits)

    def keep(self, draws: slice | Integers, edges: slice | Mask) -> Self:
        return type(self)(self.size, self.edges[edges], self.rates[draws][:, edges])

    def wait(self, draws: Integers, edges: Integers, rng: np.random.Generator) -> Floats:
        return rng.exponential(self.waits[draws, edges])

    def holding(self, start: Floats, groups: Floats, times: Floats) -> Solution:
        logs = np.empty((len(groups), len(times), len(self)))
        for t, time in enumerate(times):
            with np.errstate(divide="ignore"):
                logs[:, t] = np.log(start @ self._exponential(time)[0] @ groups.T).T
        return Solution(logs, np.zeros(logs.shape[:2]))

    def passage(self, start: Floats, down: Mask, times: Floats) -> Solution:
        logs = np.empty((4, len(times), len(self)))
        alive = ~down & self.reach[start > 0].any(axis=0)
        failing = self.matrix(self.rates)[:, alive][:, :, down].sum(axis=2)
        for t, time in enumerate(times):
            whole, block, log_size = self._exponential(time, alive)
            held = start[alive] @ block
            with np.errstate(divide="ignore", invalid="ignore"):
                up, flow = np.log(held.sum(axis=1)), np.log((held * failing).sum(axis=1))
                logs[:, t] = up + log_size, np.log(start @ whole @ down), flow + log_size, flow - up
        return Solution(logs, np.zeros(logs.shape[:2]))

    @cached_property
    def _uniform(self) -> tuple[Floats, Floats]:
        """Each draw's highest exit rate, and ``I + Q / pace``."""
        pace = self.exits.max(axis=1, keepdims=True) if len(self.edges) else np.ones((len(self), 1))
        stay = (1 - self.exits / pace)[:, :, None] * np.eye(self.size)
        return pace[:, :, None], self.matrix(self.rates / pace) + stay

    def _exponential(self, time: float, alive: Mask | None = None) -> tuple[Floats, Floats, Floats]:
        """``expm(Q time)``; its block among ``alive`` states, scaled; and the log of that scale.

        It is a Poisson mixture of powers over a short time, squared up. The block goes on where
        the whole would underflow, so that the failure rate has a value at any time.
        """
        pace, step = self._uniform
        halvings = int(max(0, np.ceil(np.log2(pace.max()) + np.log2(time)) + 2)) if time else 0
        step = step * (pace * np.ldexp(time, -halvings))
        whole = identity = np.eye(self.size)
        for k in range(self.size + _TERMS, 0, -1):
            whole = identity + step @ whole / k
        inside = np.flatnonzero([] if alive is None else alive)
        log_size, block = np.zeros(len(self)), whole[:, :0, :0]
        for squarings in range(halvings + 1):
            if squarings:
                whole = whole @ whole
            # Rows that sum to 1 keep rounding errors from doubling with each squaring.
            whole /= whole.sum(axis=2, keepdims=True)
            direct = whole[:, inside[:, None], inside]
            faint = direct.sum(axis=(1, 2)) < 1e-20
            if squarings and faint.any():
                direct[faint] = block[faint] @ block[faint]
            size = np.maximum(direct.sum(axis=(1, 2)), np.finfo(float).tiny)
            with np.errstate(over="ignore"):
                log_size = np.where(faint, 2 * log_size, 0) + np.log(size)
            block = direct / size[:, None, None]
        return whole, block, log_size
