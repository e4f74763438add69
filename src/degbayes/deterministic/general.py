"""The life and the paths of ``dZ/dt = C(Z, X)`` for any positive rates."""

import warnings
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from degbayes.deterministic.atoms import Atoms, find_atoms, shared_rates
from degbayes.deterministic.averaging import AveragedSystem
from degbayes.deterministic.chain import Chain, as_array
from degbayes.deterministic.life import FlowLife
from degbayes.deterministic.moments import stage_moments
from degbayes.deterministic.rates import Rate, Timetable, check_ends, rates_of, slowness_of
from degbayes.deterministic.solver import CDF, PDF, SF, Solver
from degbayes.errors import ApproximationWarning, ModelError
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.flows.graph import reachability
from degbayes.kernels.flows.stages import least_total
from degbayes.prediction.arguments import as_times
from degbayes.prediction.numerics import reconcile

_TOLERANCES = 1e-8, 1e-2
# Relative errors of a time: from sums over the timetable, and from its entries.
_ROUNDING, _QUADRATURE = 1e-12, 1e-10


class Paths(NamedTuple):
    """Simulated paths. A path that has failed keeps the threshold and its last state.

    Attributes
    ----------
    time : ndarray
        The times asked about.
    level, state : ndarray
        Indexed by path and time.
    life : ndarray
        The time at which each path reaches the threshold.
    """

    time: Floats
    level: Floats
    state: Integers
    life: Floats


class PiecewiseDeterministic(FlowLife):
    r"""The life of a level with :math:`dZ/dt = C(Z, X_t)`, for rates that need not separate.

    The reliability :math:`R_i(z, t)` from level :math:`z` and state :math:`i` solves

    .. math:: \partial_t R_i = C(z, i)\, \partial_z R_i + \sum_j Q_{ij} R_j,

    with :math:`R = 0` at the threshold. The solver refines itself at each time until its
    estimate of the relative error is within ``tolerance``, and warns if it cannot get there. If
    :math:`C(z, i) = g(z) v_i`, :class:`NoiseFreeLife` is exact and quicker.

    Parameters
    ----------
    rate : callable or list of callables
        ``rate(level, state)``, or one ``rate(level)`` for each state, in level per unit time.
        It is called with plain numbers, and states count from 0. It must be finite and above 0
        from the start to the threshold, and may have steps and corners.
    generator : array_like
        The generator :math:`Q` of the chain :math:`X`, per unit time, with 1 to 20 states.
    start, threshold : float
        The level at time 0, and the higher one that counts as failure.
    initial_law : array_like, optional
        The law of the first state; stationary by default.
    tolerance : float
        The relative error allowed in either tail, from 1e-8 to 1e-2. The density is allowed ten
        times as much.

    Examples
    --------
    >>> rates = [lambda z: 1.0, lambda z: z]
    >>> system = PiecewiseDeterministic(rates, [[-1, 1], [1, -1]], start=1, threshold=3)
    >>> round(system.averaged(), 4)
    1.3863
    """

    _remedy = "Ask for a larger tolerance, or check the figure with sample()."

    def __init__(
        self,
        rate: Rate,
        generator: ArrayLike,
        start: float,
        threshold: float,
        initial_law: ArrayLike | None = None,
        *,
        tolerance: float = 1e-4,
    ) -> None:
        self.start, self.threshold = check_ends(start, threshold)
        self._tolerance = float(as_array(tolerance, "tolerance", ()))
        if not _TOLERANCES[0] <= self._tolerance <= _TOLERANCES[1]:
            raise ModelError(f"tolerance must be from 1e-8 to 1e-2, not {tolerance!r}.")
        self._density_tolerance = 10 * self._tolerance
        self._chain = Chain.of(generator, initial_law)
        self._given = rate, np.array(generator, dtype=float), np.zeros(self._chain.size)
        self._given[2][self._chain.labels] = self._chain.law
        names = [f"state {i}" for i in self._chain.labels]
        slowness = slowness_of(rates_of(rate, self._chain), names)
        self._table = Timetable.of(slowness, self.start, self.threshold)
        self._clocks = self._table.clocks

    def __repr__(self) -> str:
        return (
            f"<PiecewiseDeterministic: {self._chain.size} states, "
            f"from {self.start:g} to {self.threshold:g}>"
        )

    def averaged(self) -> float:
        """The life of :meth:`averaged_system`: the limit of fast switching, and not the mean."""
        return self.averaged_system().failure_time

    def averaged_system(self) -> AveragedSystem:
        """The system whose rate is the stationary mean of the states' rates."""
        rate, generator, law = self._given
        return AveragedSystem(rate, generator, self.start, self.threshold, law)

    def paths(
        self, time: ArrayLike, size: int = 1000, seed: int | np.random.Generator | None = None
    ) -> Paths:
        """Draw ``size`` paths from jump to jump, with no time step, and read them at each time."""
        times = as_times(time).ravel()
        distinct, back = np.unique(times, return_inverse=True)
        lives, places, states = self._simulate(size, distinct, seed)
        levels = np.interp(places, np.arange(len(self._table.levels)), self._table.levels)
        return Paths(times, levels[:, back], states[:, back], lives)

    @cached_property
    def _groups(self) -> Integers:
        return shared_rates(self._clocks)

    @cached_property
    def _atoms(self) -> Atoms:
        return find_atoms(self._chain, self._clocks, self._groups, _ROUNDING)

    @cached_property
    def _support(self) -> tuple[float, float]:
        chain, cells = self._chain, np.ascontiguousarray(np.diff(self._clocks).T)
        reach = reachability(chain.generator).astype(float)
        ends = np.array([way * least_total(reach, chain.law, way * cells) for way in (1, -1)])
        lives = self._atoms.lives
        for life in (*self._clocks[:, -1], *lives):
            ends[np.abs(ends - life) < _QUADRATURE * life] = life
        return float(lives.min(initial=ends[0])), float(lives.max(initial=ends[1]))

    @cached_property
    def _moments(self) -> tuple[float, float]:
        moments = stage_moments(self._chain, self._table.stages(16))
        for panels in (2**k for k in range(5, 12)):
            before, moments = moments, stage_moments(self._chain, self._table.stages(panels))
            change = np.abs(np.subtract(moments, before)).max() / (moments[1] + 1e-8 * moments[0])
            if change < 0.1 * self._tolerance:
                break
        if change > self._tolerance:
            warnings.warn(
                f"The mean and the sd of the life may be off by {change:.1g} of the sd, which "
                f"misses the tolerance of {self._tolerance:g}. {self._remedy}",
                ApproximationWarning,
                stacklevel=4,
            )
        return moments

    @cached_property
    def _rough_moments(self) -> tuple[float, float]:
        return self._placing[1]

    @cached_property
    def _placing(self) -> tuple[Floats, tuple[float, float]]:
        """The coarsest stages that put the law in its right place, and their mean and sd."""
        moments = stage_moments(self._chain, self._table.stages(16))
        for stages in (self._table.stages(2**k) for k in range(5, 13)):
            before, moments = moments, stage_moments(self._chain, stages)
            if abs(moments[0] - before[0]) <= 0.1 * moments[1] + 1e-12 * moments[0]:
                break
        return stages, moments

    @cached_property
    def _solver(self) -> Solver:
        stages, (_, spread) = self._placing
        # A jump between states that share a rate anywhere may belong to an atom, so the solver
        # must not count it among the single switches too.
        shared = np.array([(self._groups == own).any(axis=1) for own in self._groups])
        groups = reachability(shared.astype(float)).argmax(axis=1)
        return Solver(self._chain, self._table, groups, self._atoms, self._support, stages, spread)

    def _tails(self, times: Floats, tolerance: float | None = None) -> tuple[Floats, Floats]:
        # An atom's time is a quadrature, and rounding must not put it after its true value.
        for life in self._atoms.lives:
            times = np.where((times < life) & (times > life * (1 - _ROUNDING)), life, times)
        return super()._tails(times, tolerance)

    def _inner_tails(self, times: Floats, tolerance: float) -> tuple[Floats, Floats]:
        tails, errors = np.zeros((2, len(times))), np.empty(len(times))
        for k, time in enumerate(times):
            for side in (CDF, SF) if time < self._rough_moments[0] else (SF, CDF):
                tails[side, k], errors[k] = self._solver.solve(time, side, tolerance)
                if tails[side, k] < np.log(0.5):
                    break
            else:
                tails[1 - side, k] = 0.0
        return reconcile(tails), errors

    def _inner_density(self, times: Floats) -> tuple[Floats, Floats]:
        jumps = np.argwhere(self._chain.generator > 0)
        if all((self._groups[i] == self._groups[j]).all() for i, j in jumps):
            return np.full(len(times), -np.inf), np.zeros(len(times))
        found = np.array([self._solver.solve(t, PDF, self._density_tolerance) for t in times])
        return found[:, 0], found[:, 1]
