"""Signals whose next value depends only on the present one."""

import numbers
from dataclasses import dataclass

import numpy as np
from scipy import stats

from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats
from degbayes.rare import checks, curves
from degbayes.rare.checks import Law
from degbayes.rare.curves import Curve
from degbayes.rare.process import Stepped

NORMAL = stats.norm()


@dataclass(frozen=True)
class Transition:
    """The step ``X' = centre(X) + scale(X) E``, and the number or the law that ``X`` starts at."""

    centre: Curve
    scale: Curve
    noise: Law
    start: float | Law

    def at(self, values: Floats) -> tuple[Floats, Floats]:
        """The centre and the scale of the step from each value."""
        scales = curves.evaluate(self.scale, "scale", values)
        if (bad := scales <= 0).any():
            raise ModelError(
                f"scale({values[bad][0]:g}) is {scales[bad][0]:g}, and must be above 0."
            )
        return curves.evaluate(self.centre, "centre", values), scales


class Markov(Stepped):
    """A scalar Markov process with a known transition."""

    def __init__(self, transition: Transition, horizon: float, steps: int) -> None:
        super().__init__(horizon, steps, starts=0 if isinstance(transition.start, float) else 1)
        self.transition = transition

    def begin(self, noise: Floats) -> Floats:
        if self.starts:
            return curves.from_normal(self.transition.start, noise[0])
        return np.full(noise.shape[1], self.transition.start)


class MarkovProcess(Markov):
    r"""A signal that steps as :math:`X_{k+1} = c(X_k) + s(X_k) E_k`, with independent :math:`E_k`.

    Parameters
    ----------
    centre, scale : callable or float
        The functions :math:`c` and :math:`s > 0` of the present value, in the signal's units.
    steps : int
        The maximum is over the start and this many later values.
    start : float or scipy.stats distribution
        The first value, or its law.
    noise : scipy.stats distribution, optional
        The continuous law of :math:`E_k`; standard normal by default.

    Examples
    --------
    >>> well = MarkovProcess(lambda x: x - 0.5 * np.tanh(x), 0.3, steps=200)
    >>> wear = MarkovProcess(lambda x: x, 0.1, steps=50, noise=stats.gamma(2))
    """

    def __init__(
        self,
        centre: Curve,
        scale: Curve,
        steps: int,
        start: float | Law = 0.0,
        noise: Law | None = None,
    ) -> None:
        fixed = isinstance(start, numbers.Real)
        transition = Transition(
            centre if callable(centre) else checks.finite(centre, "centre"),
            scale if callable(scale) else checks.positive(scale, "scale"),
            NORMAL if noise is None else checks.law(noise, "noise"),
            checks.finite(start, "start") if fixed else checks.law(start, "start"),
        )
        self._normal = noise is None
        super().__init__(transition, checks.count(steps, "steps"), steps)

    def advance(self, state: Floats, block: Floats, first: int) -> None:
        shocks = block.copy() if self._normal else curves.from_normal(self.transition.noise, block)
        for k, shock in enumerate(shocks):
            block[k] = state
            if first + k < self.steps:
                centres, scales = self.transition.at(state)
                state[:] = centres + scales * shock
