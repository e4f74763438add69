"""Systems of states, and the questions that they answer whether known or fitted."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from degbayes.api.laws import ShownTime
from degbayes.data.table import Mask
from degbayes.errors import DegbayesWarning, QuestionError, announce
from degbayes.estimation.reporting import band_of, describe
from degbayes.kernels.compiling import Floats, Integers
from degbayes.prediction.arguments import as_count, as_finite, as_times
from degbayes.prediction.laws.predictive import Band
from degbayes.states import known, simulation
from degbayes.states.covariates import Where
from degbayes.states.dynamics import Dynamics
from degbayes.states.forecast import Forecast, check_accuracy, holding
from degbayes.states.histories import StateHistories
from degbayes.states.labels import Label, Labels, Start, arrows, positions, starting_law
from degbayes.states.questions import down_states, stuck_up


class SystemForecast(ShownTime, Forecast):
    """Reliability, availability, failure rate and mean time to failure, with bands.

    Get one from the ``forecast`` of a :class:`MarkovSystem`, a :class:`SemiMarkovSystem` or a
    :class:`StateFit`. It is also the law of the first failure, with the methods of :class:`Life`.
    """

    time_name = "time"

    @property
    def _captions(self) -> tuple[str, str, str]:
        title = f"First entry to {', '.join(self.down)}"
        title += f" at {describe(self.where)}" if self.where else ""
        return title, self.time_name, "probability of failure"


class System:
    """The questions that every system of states answers.

    Attributes
    ----------
    states : tuple of str
        The states' names. In any argument, the number 2 names the state ``"2"``.
    """

    states: tuple[str, ...]
    _edges: Integers
    _time_name = "time"

    def _at(self, where: Where | None) -> tuple[Dynamics, Where]:
        """The system under some covariates, and those as they were understood."""
        raise NotImplementedError

    def _down(self, up: Labels | None, down: Labels | None) -> Mask:
        return down_states(up, down, self.states, self._edges)

    def _usual_start(self, up: Mask) -> str:
        return self.states[up.argmax()]

    def _doubts(self, where: Where, forecast: Forecast | None = None) -> list[DegbayesWarning]:
        return []

    def _starting(self, start: Start | None, down: Mask | None = None) -> Floats:
        up = np.isin(np.arange(len(self.states)), self._edges[:, 0]) if down is None else ~down
        return starting_law(self._usual_start(up) if start is None else start, self.states)

    @property
    def transitions(self) -> list[tuple[str, str]]:
        """The direct jumps that are possible."""
        return [(self.states[source], self.states[target]) for source, target in self._edges]

    def forecast(
        self,
        *,
        up: Labels | None = None,
        down: Labels | None = None,
        start: Start | None = None,
        where: Where | None = None,
    ) -> SystemForecast:
        """What becomes of a unit that enters its starting state at time 0.

        Parameters
        ----------
        up, down : state or list of states, optional
            Where the system works, or where it has failed; either settles the other. By default
            the absorbing states are down.
        start : state, dict or list of probabilities, optional
            By default the first up state; for a fit, the one in which most records begin.
        where : dict, optional
            The value of each of a fit's covariates.
        """
        failed, (dynamics, where) = self._down(up, down), self._at(where)
        found = SystemForecast(dynamics, self.states, self._starting(start, failed), failed, where)
        doubts = [*stuck_up(self.states, self._edges, failed), *self._doubts(where, found)]
        found.time_name, found.cautions = self._time_name, announce(doubts)
        return found

    def state_probabilities(
        self,
        times: ArrayLike,
        interval: float = 0.9,
        *,
        start: Start | None = None,
        where: Where | None = None,
    ) -> Band:
        """The probability of each state, along a last axis; an infinite time is the long run."""
        points, (dynamics, where) = as_times(times), self._at(where)
        law, size = self._starting(start), len(self.states)
        announce(self._doubts(where))
        logs, error = holding(dynamics, law, np.eye(size), points.ravel())
        check_accuracy(points.ravel(), error.max(axis=0))
        draws = np.exp(logs) / np.exp(logs).sum(axis=0)
        return band_of(draws.swapaxes(0, 1).reshape(*points.shape, size, len(dynamics)), interval)

    def simulate(
        self,
        units: int,
        *,
        until: float | None = None,
        visits: ArrayLike | None = None,
        exact: Labels = (),
        start: Start | None = None,
        where: Where | None = None,
        seed: int | np.random.Generator | None = None,
    ) -> StateHistories:
        """Simulate histories exactly. From a fit, the whole fleet shares one posterior draw.

        Parameters
        ----------
        units : int
            How many.
        until : float, optional
            Record every change up to this time, and then the state that each unit is left in.
        visits : array_like, optional
            In place of ``until``, record the state at 0 and at these times.
        exact : state or list of states
            Absorbing states whose entry is recorded at its own time, between visits.
        start, where
            As for :meth:`forecast`.
        """
        if (until is None) == (visits is None):
            raise QuestionError("Give either until, for continuous histories, or visits.")
        times = np.union1d(0, as_times(until if visits is None else visits))  # type: ignore[arg-type]
        if as_finite(times[-1], "The last time") == 0:
            raise QuestionError("The histories need a time above 0. Give one.")
        timed = np.isin(np.arange(len(self.states)), positions(exact, self.states, "exact"))
        if timed[self._edges[:, 0]].any():
            raise QuestionError("exact is for states that are never left. Name only those.")
        count, (dynamics, where) = as_count(units, "units"), self._at(where)
        announce(self._doubts(where))
        rng = np.random.default_rng(seed)
        rows = simulation.histories(dynamics, self._starting(start), count, times[-1], rng)
        if visits is not None:
            rows = simulation.at_visits(rows, times, ~dynamics.leaving.any(axis=0), timed)
        names, numbers = tuple(map(str, range(1, count + 1))), np.arange(1, len(rows[0]) + 1)
        covariates = {column: np.full(len(numbers), value) for column, value in where.items()}
        return StateHistories(names, self.states, *rows, numbers, covariates, self._time_name)


class _Known(System):
    def __init__(self, states: tuple[str, ...], dynamics: Dynamics) -> None:
        self.states, self._dynamics, self._edges = states, dynamics, dynamics.edges

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {', '.join(arrows(self._edges, self.states))}>"

    def _at(self, where: Where | None) -> tuple[Dynamics, Where]:
        if where:
            raise QuestionError("A system with known parameters has no covariates. Drop where.")
        return self._dynamics, {}


class MarkovSystem(_Known):
    r"""A system that jumps between states at known, constant rates.

    With the generator :math:`Q`, the starting law :math:`\alpha` and the up states :math:`U`,
    reliability is :math:`\alpha_U e^{Q_{UU} t} 1`, availability :math:`\alpha e^{Q t} 1_U`, and the
    mean time to failure :math:`-\alpha_U Q_{UU}^{-1} 1`.

    Parameters
    ----------
    generator : array_like, DataFrame or dict
        The rate from each row's state to each column's, per unit time, with rows that sum to 0;
        or the rates by pairs of states.
    states : list of str, optional
        The states' names. By default a matrix counts them from 0.

    Raises
    ------
    ModelError
        If a rate is negative, or a row does not sum to 0.

    Examples
    --------
    >>> pump = db.MarkovSystem({("up", "down"): 0.001, ("down", "up"): 0.1})
    >>> pump.forecast(down="down").availability([10, np.inf]).mean.round(4)
    array([0.9937, 0.9901])
    """

    def __init__(self, generator: Any, states: Sequence[Label] | None = None) -> None:
        super().__init__(*known.markov(generator, states))

    @property
    def generator(self) -> pd.DataFrame:
        """The matrix of rates."""
        rates = self._dynamics.matrix(self._dynamics.shares / self._dynamics.waits)[0]
        return pd.DataFrame(
            rates - np.diag(rates.sum(axis=1)), list(self.states), list(self.states)
        )


class SemiMarkovSystem(_Known):
    r"""A system whose stay in each state has a known law, which may depend on the next state.

    From :math:`i` it goes to :math:`j` with probability :math:`p_{ij}`, after a stay with the law
    :math:`F_{ij}`. Reliability solves :math:`R_i(t) = \sum_j p_{ij} (1 - F_{ij}(t)) +
    \sum_{j \in U} p_{ij} \int_0^t R_j(t - s) dF_{ij}(s)`.

    Parameters
    ----------
    transitions : list of (source, target, probability, sojourn)
        A sojourn is text: ``"exponential, rate 0.02"``, ``"exponential, mean 50"``,
        ``"Weibull, scale 4, shape 2"`` or ``"lognormal, median 3, log_sd 0.5"``.
    states : list of str, optional
        The states in order. By default, as the transitions mention them.

    Examples
    --------
    >>> wear = "up", "down", 1, "Weibull, scale 900, shape 2"
    >>> pump = db.SemiMarkovSystem([wear, ("down", "up", 1, "exponential, mean 8")])
    >>> round(pump.forecast(down="down").mean())
    798
    """

    def __init__(
        self,
        transitions: Iterable[tuple[Label, Label, float, str]],
        states: Sequence[Label] | None = None,
    ) -> None:
        super().__init__(*known.semi_markov(transitions, states))
