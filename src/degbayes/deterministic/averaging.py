"""The averaged system: what is left of the randomness when the chain switches very fast."""

import numpy as np
from numpy.typing import ArrayLike

from degbayes.deterministic.chain import Chain
from degbayes.deterministic.rates import Rate, Timetable, check_ends, rates_of, slowness_of
from degbayes.kernels.compiling import Floats
from degbayes.prediction.arguments import as_times


class AveragedSystem:
    r"""The ordinary differential equation :math:`dz/dt = \sum_i \pi_i C(z, i)`.

    Here :math:`\pi` is the chain's stationary law. This is the limit of :math:`dZ/dt = C(Z, X)`
    under fast switching. It has no scatter, and its failure time is not the mean life.

    Parameters
    ----------
    rate : callable or list of callables
        ``rate(level, state)``, or one ``rate(level)`` for each state, in level per unit time.
        A state may rest or fall, so long as the average is above 0.
    generator : array_like
        The generator of the chain, per unit time.
    start, threshold : float
        The level at time 0, and the higher one that counts as failure.
    initial_law : array_like, optional
        The law of the first state. It matters only by ruling out states that it cannot lead to.

    Attributes
    ----------
    failure_time : float
        The time at which the path reaches the threshold.
    """

    def __init__(
        self,
        rate: Rate,
        generator: ArrayLike,
        start: float,
        threshold: float,
        initial_law: ArrayLike | None = None,
    ) -> None:
        self.start, self.threshold = check_ends(start, threshold)
        chain = Chain.of(generator, initial_law)
        rates, shares = rates_of(rate, chain), chain.stationary()[None]
        slowness = slowness_of(lambda levels: shares @ rates(levels), ["the averaged system"])
        self._table = Timetable.of(slowness, self.start, self.threshold)
        self.failure_time = float(self._table.clocks[0, -1])

    def __repr__(self) -> str:
        return f"<AveragedSystem: reaches {self.threshold:g} at time {self.failure_time:g}>"

    def path(self, time: ArrayLike) -> Floats:
        """The level at each time. From the failure time on it stays at the threshold."""
        return np.interp(as_times(time), self._table.clocks[0], self._table.levels)[()]
