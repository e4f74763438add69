"""Chiquet's estimator of a Paris law with switching speeds."""

import numbers
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from degbayes.data import Inspections, read_inspections
from degbayes.deterministic.averaging import AveragedSystem
from degbayes.deterministic.clustering import k_means
from degbayes.deterministic.separable import NoiseFreeLife
from degbayes.errors import AssumptionWarning, DataError, ModelError, QuestionError
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.flows.graph import MAX_STATES
from degbayes.prediction.arguments import as_finite, as_interval

_METHODS = "robust", "source"


@dataclass(frozen=True, eq=False, repr=False)
class ChiquetEstimate:
    r"""Point estimates for :math:`dZ/dt = a_0 Z^b\, v(X_t)`, from :func:`chiquet_estimate`.

    Its lives take the estimates as exact, and tend to scatter too little. It is a baseline.

    Attributes
    ----------
    a0, b : float
        The law's coefficient, in ``level**(1 - b) / time``, and its exponent.
    speeds : ndarray
        The speed of each state, increasing.
    generator : ndarray
        ``jumps[i, j] / occupation[i]`` off the diagonal, per unit time.
    initial_law : ndarray
        The share of units whose first step is in each state.
    jumps, occupation : ndarray
        The number of jumps from each state to each other, and the total time spent in each.
    steps : DataFrame
        For each step between readings: its ``unit``, the ``time`` and ``level`` at its start, its
        secant ``rate``, its raw ``speed`` and its ``state``.
    last : DataFrame
        For each unit with a step, its last ``time``, ``level`` and ``state``.
    start : float or None
        The level of the units' first readings, if they share one at time 0.
    """

    a0: float
    b: float
    speeds: Floats
    generator: Floats
    initial_law: Floats
    jumps: Integers
    occupation: Floats
    steps: pd.DataFrame
    last: pd.DataFrame
    start: float | None

    def __repr__(self) -> str:
        return f"<ChiquetEstimate: a0 {self.a0:.5g}, b {self.b:.6g}, {len(self.speeds)} states>"

    def intervals(self, interval: float = 0.9, method: str = "robust") -> pd.DataFrame:
        r"""Confidence intervals for ``a0``, ``b`` and each ``generator[i,j]`` off the diagonal.

        Parameters
        ----------
        interval : float
            The probability of each interval.
        method : {"robust", "source"}
            ``"source"`` gives the textbook intervals of least squares for :math:`\log a_0` and
            :math:`b`, and :math:`Q_{ij} \pm z \sqrt{Q_{ij} / V_i}` cut at 0. The first are too
            narrow, since a state persists from step to step, and the second has no width for a
            jump that was never seen. ``"robust"`` leaves out one unit at a time for the first
            (the jackknife), and takes the exact Poisson interval for the second. Both methods
            take the states as observed.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``lower`` and ``upper``, with a row for each parameter.
        """
        tail = (1 - as_interval(interval)) / 2
        if method not in _METHODS:
            raise QuestionError(f"method must be 'robust' or 'source', not {method!r}.")
        errors, freedom = self._jackknife() if method == "robust" else self._textbook()
        half = -special.stdtrit(freedom, tail) * errors * np.array([[0], [-1], [1]])
        with np.errstate(over="ignore"):
            rows = {"a0": self.a0 * np.exp(half[:, 0]), "b": self.b + half[:, 1]}

        count = self.jumps
        if method == "robust":
            lower = np.where(count > 0, special.gammaincinv(np.maximum(count, 1), tail), 0)
            upper = special.gammainccinv(count + 1, tail)
        else:
            margin = -special.ndtri(tail) * np.sqrt(count)
            lower, upper = np.maximum(count - margin, 0), count + margin
        rates = np.array([count, lower, upper]) / self.occupation[:, None]
        rows |= {
            f"generator[{i},{j}]": rates[:, i, j] for i, j in np.ndindex(count.shape) if i != j
        }
        return pd.DataFrame(list(rows.values()), list(rows), ["estimate", "lower", "upper"])

    def failure_time(self, threshold: float, start: float | None = None) -> NoiseFreeLife:
        """The life of a new unit, which begins where the fitted ones did or else at ``start``."""
        return self._life(self._origin(start), threshold, self.initial_law)

    def remaining_life(
        self, threshold: float, level: float, state: int | ArrayLike | None = None
    ) -> NoiseFreeLife:
        """The time left to a unit that is now at ``level``.

        ``state`` is its state now, or a probability for each. By default the states are weighted
        by how much of the fitted units' growth they made, as suits a unit seen reaching a level.
        """
        states = len(self.speeds)
        law: ArrayLike
        if state is None:
            law = self.occupation * self.speeds / (self.occupation @ self.speeds)
        elif np.ndim(state) > 0:
            law = state
        elif isinstance(state, numbers.Real) and state in range(states):
            law = np.arange(states) == state
        else:
            raise QuestionError(
                f"state must be a whole number from 0 to {states - 1}, or a probability for each "
                f"state, not {state!r}."
            )
        return self._life(level, threshold, law)

    def averaged_system(self, threshold: float, start: float | None = None) -> AveragedSystem:
        """The estimated system with its speed held at the stationary mean."""
        low, high = _ends(self._origin(start), threshold)
        return AveragedSystem(self.rate, self.generator, low, high, self.initial_law)

    def rate(self, level: float, state: int) -> float:
        """The estimated rate ``a0 * level**b * speeds[state]``, in level per unit time."""
        return self.a0 * level**self.b * self.speeds[state]

    def _origin(self, start: float | None) -> float:
        if (origin := self.start if start is None else start) is None:
            raise QuestionError("The units share no level at time 0. Give start.")
        return origin

    def _life(self, level: float, threshold: float, law: ArrayLike) -> NoiseFreeLife:
        low, high = _ends(level, threshold)
        growth = np.log(high / low)
        distance = low ** (1 - self.b) / self.a0 * growth * special.exprel((1 - self.b) * growth)
        return NoiseFreeLife(distance, self.generator, self.speeds, law)

    def _regression(self) -> tuple[Floats, Floats]:
        """Each step's log level and residual."""
        return np.log(self.steps["level"].to_numpy()), np.log(self.steps["speed"].to_numpy())

    def _textbook(self) -> tuple[Floats, int]:
        x, residuals = self._regression()
        slope = residuals @ residuals / (len(x) - 2) / (len(x) * x.var())
        return np.sqrt(slope * np.array([np.mean(x**2), 1])), len(x) - 2

    def _jackknife(self) -> tuple[Floats, int]:
        (x, residuals), owner = self._regression(), pd.factorize(self.steps["unit"])[0]
        units = int(owner.max()) + 1
        centred = x - x.mean()
        terms = np.ones_like(x), centred, centred**2, residuals, centred * residuals
        n, sx, sxx, sy, sxy = (term.sum() - np.bincount(owner, term) for term in terms)
        if units < 3 or (n * sxx - sx**2 <= 1e-10 * n * sxx).any():
            raise QuestionError(
                "Robust intervals need three units or more, and a slope that survives leaving any "
                "one out. Use method='source', whose intervals are too narrow."
            )
        slopes = (n * sxy - sx * sy) / (n * sxx - sx**2)
        shifts = np.array([(sy - slopes * sx) / n - slopes * x.mean(), slopes])
        return np.sqrt((units - 1) * shifts.var(axis=1)), units - 1


def _ends(level: float, threshold: float) -> tuple[float, float]:
    low, high = as_finite(level, "The level"), as_finite(threshold, "The threshold")
    if not 0 < low < high:
        raise QuestionError(
            f"The level ({low:g}) must be above 0 and below the threshold ({high:g})."
        )
    return low, high


def chiquet_estimate(
    data: str | Path | pd.DataFrame | Inspections, states: int, **reading: Any
) -> ChiquetEstimate:
    r"""Estimate :math:`dZ/dt = a_0 Z^b\, v(X_t)` as Chiquet (2007) does.

    Each step's secant rate is assigned to its start. Least squares of log rate on log level gives
    :math:`a_0` and :math:`b`. K-means, solved exactly, reduces the raw speeds
    :math:`\mathrm{rate} / (a_0 z^b)` to a few states. Then :math:`Q_{ij} = N_{ij} / V_i`, the
    jumps over the time spent. The result involves no random choice.

    Parameters
    ----------
    data : path, DataFrame or Inspections
        Levels above 0 that rise at every step.
    states : int
        The number of states, from 1 to 20.
    **reading
        Options for :func:`~degbayes.read_inspections`, such as the columns' names.
    """
    if not isinstance(states, numbers.Integral) or not 1 <= states <= MAX_STATES:
        raise ModelError(f"states must be a whole number from 1 to {MAX_STATES}, not {states!r}.")
    data = read_inspections(data, **reading)
    first = np.flatnonzero(np.diff(data.owner) == 0)
    _check(data, first)
    owner, gaps, level = data.owner[first], np.diff(data.time)[first], data.level[first]
    rate = np.diff(data.level)[first] / gaps

    x, y = np.log(level), np.log(rate)
    b = float((x - x.mean()) @ (y - y.mean()) / (len(x) * x.var()))
    log_a0 = y.mean() - b * x.mean()
    if abs(log_a0) + np.abs(b * x).max() > 600:
        raise DataError(
            f"The levels in {data.source} vary too little for Paris' law: its exponent is {b:g}."
        )
    raw = np.exp(y - log_a0 - b * x)
    if (distinct := 1 + (np.diff(np.log(np.sort(raw))) > 1e-9).sum()) < states:
        raise DataError(
            f"The steps in {data.source} have only {distinct} distinct speeds, too few for "
            f"{states} states. Ask for fewer."
        )
    state = k_means(raw, states)

    jumps, same = np.zeros((states, states), dtype=np.int64), np.diff(owner) == 0
    np.add.at(jumps, (state[:-1][same], state[1:][same]), 1)
    np.fill_diagonal(jumps, 0)
    occupation, opening, closing = np.bincount(state, gaps), np.r_[True, ~same], np.r_[~same, True]
    if states > 1 and (stuck := jumps.sum(axis=1) == 0).any():
        warnings.warn(
            f"No unit was seen to leave state {stuck.argmax()}, so the estimate keeps a unit there "
            "for good. Fewer states may serve better.",
            AssumptionWarning,
            stacklevel=2,
        )

    names, ends = np.array(data.units)[owner], first[closing] + 1
    steps = {"unit": names, "time": data.time[first], "level": level, "rate": rate, "speed": raw}
    last = {"time": data.time[ends], "level": data.level[ends], "state": state[closing]}
    shared = np.ptp(level[opening]) == 0 and not data.time[first[opening]].any()
    return ChiquetEstimate(
        a0=float(np.exp(log_a0)),
        b=b,
        speeds=np.bincount(state, raw) / np.bincount(state),
        generator=(jumps - np.diag(jumps.sum(axis=1))) / occupation[:, None],
        initial_law=np.bincount(state[opening], minlength=states) / opening.sum(),
        jumps=jumps,
        occupation=occupation,
        steps=pd.DataFrame(steps | {"state": state}),
        last=pd.DataFrame(last, index=pd.Index(names[closing], name="unit")),
        start=float(level[0]) if shared else None,
    )


def _check(data: Inspections, first: Integers) -> None:
    if (data.level <= 0).any():
        at = int((data.level <= 0).argmax())
        raise DataError(
            f"{data.locate(at)}: the level is {data.level[at]:g}, and Paris' law needs levels "
            "above 0. Drop that reading."
        )
    if (stalled := np.diff(data.level)[first] <= 0).any():
        raise DataError(
            f"{data.locate(first[stalled.argmax()] + 1)}: the level does not rise, so the step has "
            "no log rate. Thin the readings, or fit a model with gauge error."
        )
    if len(first) < 3 or np.ptp(data.level[first]) == 0:
        raise DataError(
            f"{data.source} needs three steps or more, from at least two different levels, to "
            "estimate how the rate depends on the level."
        )
    if data.stresses is not None or data.failures is not None:
        warnings.warn(
            "Chiquet's estimator uses the readings alone, and ignores stresses and failures.",
            AssumptionWarning,
            stacklevel=3,
        )
