"""The exact law of the life when the rate separates, ``C(z, i) = g(z) v[i]``."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from degbayes.deterministic.atoms import Atoms, find_atoms
from degbayes.deterministic.chain import Chain, as_array
from degbayes.deterministic.life import FlowLife
from degbayes.deterministic.polynomials import Polynomials
from degbayes.errors import ModelError
from degbayes.prediction.numerics import reconcile

if TYPE_CHECKING:
    from degbayes.kernels.compiling import Floats

#: The work up to which uniformisation is tried first, and up to which it is a last resort.
_CHEAP_WORK, _MOST_WORK = 2e7, 5e8
_CHEAP_TICKS = 200


class NoiseFreeLife(FlowLife):
    r"""The exact life of Chiquet's system :math:`dZ/dt = g(Z)\, v(X_t)`.

    With :math:`D = \int dz / g(z)` from the start to the threshold,

    .. math:: P(T \le t) = P\left(\int_0^t v(X_s)\, ds \ge D\right).

    The law lies between :math:`D / \max v` and :math:`D / \min v`, and has an atom at each
    :math:`D / v_i`. Few jumps are summed by uniformisation, and many by a saddle-point inversion.
    Both tails and the density have a relative error below 1e-6, or else come with a warning.

    Parameters
    ----------
    distance : float
        :math:`D`, in time units: the life at speed 1.
    generator : array_like
        The generator of the chain :math:`X`, per unit time, with 1 to 20 states.
    speeds : array_like
        The speed :math:`v` of each state, above 0, in any order. Some may be equal.
    initial_law : array_like, optional
        The law of the first state; stationary by default.

    Examples
    --------
    >>> life = NoiseFreeLife(100, [[-1, 1], [3, -3]], speeds=[0.5, 2.5])
    >>> life.support()
    (40.0, 200.0)
    """

    _tolerance = _density_tolerance = 1e-6
    _remedy = "The generator's rates span too many orders of magnitude; merge its briefest states."

    def __init__(
        self,
        distance: float,
        generator: ArrayLike,
        speeds: ArrayLike,
        initial_law: ArrayLike | None = None,
    ) -> None:
        self.distance = float(as_array(distance, "distance", ()))
        if self.distance <= 0:
            raise ModelError(f"distance must be finite and above 0, not {distance!r}.")
        chain = Chain.of(generator, initial_law)
        given = as_array(speeds, "speeds", (chain.size,))
        if (given <= 0).any():
            raise ModelError(
                f"speeds must be above 0, and that of state {given.argmin()} is {given.min():g}. "
                "For a state of rest, give a speed that is negligible beside the others."
            )
        self._chain = chain.take(np.argsort(given[chain.labels], kind="stable"))
        self._speeds = given[self._chain.labels]
        self._lives = self.distance / self._speeds
        self._clocks = np.column_stack([0 * self._lives, self._lives])

    def __repr__(self) -> str:
        return f"<NoiseFreeLife: {self._chain.size} states, distance {self.distance:g}>"

    def averaged(self) -> float:
        """The life at the stationary mean speed: the limit of fast switching, and not the mean."""
        return float(self.distance / (self._chain.stationary() @ self._speeds))

    @cached_property
    def _atoms(self) -> Atoms:
        groups = (self._lives == self._lives[:, None]).argmax(axis=1)
        return find_atoms(self._chain, self._clocks, groups[:, None], rounding=0.0)

    @cached_property
    def _support(self) -> tuple[float, float]:
        return float(self._lives[-1]), float(self._lives[0])

    @cached_property
    def _moments(self) -> tuple[float, float]:
        from degbayes.deterministic.moments import stage_moments

        return stage_moments(self._chain, self._lives[None])

    def _inner_tails(self, times: Floats, tolerance: float) -> tuple[Floats, Floats]:
        return self._best(times, self._summed_tails, self._inverted_tails, 2)

    def _inner_density(self, times: Floats) -> tuple[Floats, Floats]:
        logs, errors = self._best(times, self._summed_density, self._inverted_density, 1)
        return logs[0] - np.log(times), errors

    def _best(
        self,
        times: Floats,
        summed: Callable[[Floats], Floats],
        inverted: Callable[[float], tuple[Floats | float, float]],
        outputs: int,
    ) -> tuple[Floats, Floats]:
        """Try the cheaper method at each time, and the other where that fails."""
        states, ticks = len(self._speeds), np.abs(self._chain.generator).max() * times
        work = states**3 * (ticks + 9 * ticks**0.5) ** 2 / 2
        cheap = (work < _CHEAP_WORK) & (ticks < _CHEAP_TICKS)
        logs, errors = np.empty((outputs, len(times))), np.full(len(times), np.inf)

        def try_summing(wanted: np.ndarray) -> None:
            if len(rows := np.flatnonzero(wanted)):
                found = summed(times[rows])
                good = ~np.isnan(found).any(axis=0)
                logs[:, rows[good]], errors[rows[good]] = found[:, good], 0.0

        try_summing(cheap)
        for row in np.flatnonzero(errors):
            logs[:, row], errors[row] = inverted(times[row])
        try_summing((errors > self._tolerance) & ~cheap & (work < _MOST_WORK))
        return logs, errors

    def _drifts(self, time: Floats | float) -> Floats:
        """``speeds - distance / time``, in a form that is exactly 0 at an atom."""
        times = np.asarray(time)[..., None]
        return self._speeds * ((times - self._lives) / times)

    def _polynomials(self, times: Floats) -> Polynomials:
        return Polynomials(self._chain, self._speeds, times, self._drifts(times))

    def _summed_tails(self, times: Floats) -> Floats:
        return reconcile(self._polynomials(times).log_tails())

    def _summed_density(self, times: Floats) -> Floats:
        return self._polynomials(times).log_density()[None]

    def _inverted_tails(self, time: float) -> tuple[Floats, float]:
        from degbayes.prediction.exposure import rays

        return rays.log_tails(self._chain.generator * time, self._drifts(time), self._chain.law)

    def _inverted_density(self, time: float) -> tuple[float, float]:
        from degbayes.prediction.exposure import rays

        generator, law = self._chain.generator * time, self._chain.law
        return rays.log_density(generator, self._drifts(time), law, self._speeds)
