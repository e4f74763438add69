"""The Markov chain that drives the level, checked."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from degbayes.errors import ModelError
from degbayes.kernels.flows.graph import MAX_STATES, checked_generator, checked_law, reachability

if TYPE_CHECKING:
    from degbayes.kernels.compiling import Floats, Integers


def as_array(given: ArrayLike, name: str, shape: tuple[int, ...] | None = None) -> Floats:
    """Return a copy as finite floats, of the given shape."""
    try:
        array = np.array(given, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all() or shape not in (None, array.shape):
        wanted = f"finite numbers of shape {shape}" if shape else "finite numbers"
        raise ModelError(
            f"{name} must be {'a finite number' if shape == () else wanted}, not {given!r}."
        )
    return array


@dataclass(frozen=True, eq=False)
class Chain:
    """The states that can occur, their generator, and the law of the first one.

    ``labels`` holds the number that each has among the ``size`` states that the user gave.
    """

    generator: Floats
    law: Floats
    labels: Integers
    size: int

    @classmethod
    def of(cls, generator: ArrayLike, initial_law: ArrayLike | None) -> Self:
        """Check a chain given by hand; it starts from its stationary law by default."""
        rates = as_array(generator, "generator")
        if rates.ndim != 2 or not 1 <= rates.shape[0] == rates.shape[1] <= MAX_STATES:
            raise ModelError(
                f"generator must be a square matrix of 1 to {MAX_STATES} states, "
                f"not one of shape {rates.shape}."
            )
        rates, size, labels = checked_generator(rates), len(rates), np.arange(len(rates))
        if initial_law is None:
            law = _stationary(rates, "Give initial_law.")
        else:
            law = checked_law(as_array(initial_law, "initial_law", (size,)))
        return cls(rates, law, labels, size).take(reachability(rates)[law > 0].any(axis=0))

    def take(self, states: np.ndarray) -> Self:
        """Keep or reorder some states."""
        generator = self.generator[np.ix_(states, states)]
        return type(self)(generator, self.law[states], self.labels[states], self.size)

    def stationary(self) -> Floats:
        """The share of time in each state in the long run."""
        return _stationary(self.generator, "So the system has no single average.")

    def stay(self, states: np.ndarray, time: float) -> tuple[float, Self]:
        """Log chance of starting among some states and not leaving by ``time``; and the chain then.

        The chain must be able to start among them.
        """
        among = np.flatnonzero(states)
        reach = reachability(self.generator[np.ix_(among, among)])
        kept = among[reach[self.law[among] > 0].any(axis=0)]
        inner = self.generator[np.ix_(kept, kept)] * time
        root, law = np.linalg.eigvals(inner).real.max(), np.zeros(len(self.law))
        law[kept] = self.law[kept] @ scipy.linalg.expm(inner - root * np.eye(len(kept))).clip(0)
        return min(float(root + np.log(law.sum())), 0.0), replace(self, law=law / law.sum())


def _stationary(generator: Floats, remedy: str) -> Floats:
    """Fold the states away one by one. Nothing is subtracted, so rare states keep their digits."""
    closed = reachability(generator).all(axis=0)
    if not closed.any():
        raise ModelError(f"The generator has no single stationary law. {remedy}")
    rates = generator[np.ix_(closed, closed)]
    for k in range(len(rates) - 1, 0, -1):
        rates[:k, k] /= rates[k, :k].sum()
        rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
    shares = np.ones(len(rates))
    for k in range(1, len(rates)):
        shares[k] = shares[:k] @ rates[:k, k]
    law = np.zeros(len(generator))
    law[closed] = shares / shares.sum()
    return law
