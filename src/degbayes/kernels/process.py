"""What the general kernels need from a process, and the terms that they build from it.

A process ``L`` has independent increments with mean ``rate * e`` and variance
``sigma**2 * e`` over an exposure ``e``. Each process is a module of jitted functions, and a
named tuple defined there stands for it. In jitted code, ``process.draw(...)`` calls that
module's ``draw``: unlike a function passed as an argument, this can be inlined and cached.
"""

import math
import sys
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numba import types
from numba.extending import overload_method

from degbayes.kernels.compiling import Floats, inlined, jit
from degbayes.kernels.elementary import log_positive

# What is known about L over one step. ``rise`` is an increment or a distance from the start.
RISE = 0  # it grew by exactly ``rise``
PASSAGE = 1  # it first reached ``rise`` at the very end (a density in exposure)
PASSED = 2  # it has reached ``rise``
NOT_PASSED = 3
ABOVE = 4  # it ends above ``rise``
BELOW = 5
KINDS = 6

# The rows of a table of steps, which has one column for each step.
STEP_RISE, STEP_GAP, STEP_NEARNESS, STEP_MULTIPLIER, STEP_RATE, STEP_SIGMA = range(6)

# A bridge touches a barrier with probability exp(-clearance), which beyond this is below rounding.
CLEAR_OF_BARRIER = 40.0

type Slopes = tuple[float, float, float, float, float]
type Exponents = tuple[float, float, float, float, float, float]


class ProcessKernels(Protocol):
    """One process, as jitted code sees it."""

    @property
    def continuous(self) -> bool:
        """Whether paths have no jumps, so that they meet a level exactly."""

    def log_density(
        self, rise: float, exposure: float, rate: float, sigma: float, nearness: float, /
    ) -> float:
        """Log density of an increment whose path did not touch a barrier.

        ``nearness`` is one over the product of the two ends' distances to it; 0 for no barrier.
        """

    def density_slopes(
        self, rise: float, exposure: float, rate: float, sigma: float, nearness: float, /
    ) -> Slopes:
        """Derivatives of ``log_density`` in its five arguments."""

    def split_rise(self, rise: float, sigma: float, /) -> Slopes:
        """At rate 1, ``log_density = slope * statistic + height + base``.

        Returns the statistic and the base, which do not depend on the exposure; their derivatives
        in the rise; and the base's derivative in sigma.
        """

    def split_exposure(self, exposure: float, sigma: float, /) -> Exponents:
        """The slope and the height, then their derivatives in the exposure, then in sigma."""

    def level_tails(
        self, rise: float, exposure: float, rate: float, sigma: float, /
    ) -> tuple[float, float]:
        """Log probabilities of ending below and above ``rise``."""

    def passage_tails(
        self, distance: float, exposure: float, rate: float, sigma: float, /
    ) -> tuple[float, float]:
        """Log probabilities of not having reached, and of having reached, ``distance > 0``."""

    def log_passage_density(
        self, distance: float, exposure: float, rate: float, sigma: float, /
    ) -> float:
        """Log density of the exposure at which ``distance > 0`` is first reached."""

    def draw(
        self, rng: np.random.Generator, exposure: float, rate: float, sigma: float, /
    ) -> float:
        """Draw an increment."""


def _expose(name: str) -> None:
    """Let jitted code call ``process.name(...)``."""

    @overload_method(types.BaseNamedTuple, name, jit_options={"forceinline": True}, strict=False)
    def resolve(process: Any, *args: Any) -> Callable[..., Any] | None:
        function = getattr(sys.modules[process.instance_class.__module__], name, None)
        if function is None:
            return None

        def call(process: Any, *args: Any) -> Any:
            return function(*args)

        # The name goes into the compiled symbol, which must differ between methods.
        call.__qualname__ = f"call_{function.__qualname__}"
        return call


for _name, _member in list(vars(ProcessKernels).items()):
    if not _name.startswith("_") and callable(_member):
        _expose(_name)


@inlined
def read_step(steps: Floats, s: int) -> tuple[float, float, float, float, float, float]:
    """One column of a table of steps."""
    return steps[0, s], steps[1, s], steps[2, s], steps[3, s], steps[4, s], steps[5, s]


@jit
def log_tails(
    process: ProcessKernels, kind: int, rise: float, exposure: float, rate: float, sigma: float
) -> tuple[float, float]:
    """Log probabilities that ``kind`` (PASSED or ABOVE) has not happened, and that it has."""
    no, yes = (0.0, -math.inf), (-math.inf, 0.0)
    if kind == PASSED and rise <= 0:
        return yes
    if math.isinf(rise) or exposure == 0:
        return yes if rise < 0 else no
    if kind == PASSED and process.continuous:
        return process.passage_tails(rise, exposure, rate, sigma)
    if exposure == math.inf:
        return yes if rate > 0 else no
    return process.level_tails(rise, exposure, rate, sigma)


@jit
def _log_outcome(
    process: ProcessKernels, kind: int, rise: float, exposure: float, rate: float, sigma: float
) -> float:
    if kind == PASSAGE:
        if not (0 < rise < math.inf and 0 < exposure < math.inf):
            return -math.inf
        return process.log_passage_density(rise, exposure, rate, sigma)
    event = PASSED if kind <= NOT_PASSED else ABOVE
    return log_tails(process, event, rise, exposure, rate, sigma)[int(kind == event)]


@inlined
def log_term(
    process: ProcessKernels,
    kind: int,
    rise: float,
    exposure: float,
    rate: float,
    sigma: float,
    nearness: float,
) -> float:
    """Log density or log probability of one step's outcome, given its exposure."""
    possible = (abs(rise) < math.inf) & (exposure > 0) & (exposure < math.inf)
    if kind == RISE:
        return process.log_density(rise, exposure, rate, sigma, nearness) if possible else -math.inf
    if kind == PASSAGE and process.continuous:
        # Kendall's identity: the passage density is the increment's, times rise / exposure.
        value = process.log_density(rise, exposure, rate, sigma, 0.0) + log_positive(
            rise / exposure
        )
        return value if possible & (rise > 0) else -math.inf
    return _log_outcome(process, kind, rise, exposure, rate, sigma)


@inlined
def term_slopes(
    process: ProcessKernels,
    kind: int,
    rise: float,
    exposure: float,
    rate: float,
    sigma: float,
    nearness: float,
) -> Slopes:
    """Derivatives of :func:`log_term` in its last five arguments."""
    if kind == RISE:
        return process.density_slopes(rise, exposure, rate, sigma, nearness)
    if kind == PASSAGE and process.continuous:
        slopes = process.density_slopes(rise, exposure, rate, sigma, 0.0)
        return slopes[0] + 1 / rise, slopes[1] - 1 / exposure, slopes[2], slopes[3], 0.0
    return _outcome_slopes(process, kind, rise, exposure, rate, sigma)


@jit
def _outcome_slopes(
    process: ProcessKernels, kind: int, rise: float, exposure: float, rate: float, sigma: float
) -> Slopes:
    """Central differences: the logs are good to 1e-13, which leaves about seven digits."""
    at = np.array([rise, exposure, rate, sigma])
    scales = np.array([abs(rise), exposure, rate if rate > 0 else sigma**2 / abs(rise), sigma])
    slopes = np.zeros(4)
    for i in range(4):
        if not 0 < scales[i] < math.inf:
            continue
        for step in (1e-5 * scales[i], -1e-5 * scales[i]):
            x = at.copy()
            x[i] += step
            slopes[i] += _log_outcome(process, kind, x[0], x[1], x[2], x[3]) / (2 * step)
    return slopes[0], slopes[1], slopes[2], slopes[3], 0.0


@jit
def log_terms(
    process: ProcessKernels, kind: int, rise: Floats, exposure: Floats, rate: Floats, sigma: Floats
) -> Floats:
    """:func:`log_term` over vectors, with no barrier."""
    out = np.empty(len(rise))
    for i in range(len(rise)):
        out[i] = log_term(process, kind, rise[i], exposure[i], rate[i], sigma[i], 0.0)
    return out


@jit
def log_tail_pairs(
    process: ProcessKernels, kind: int, rise: Floats, exposure: Floats, rate: Floats, sigma: Floats
) -> Floats:
    """:func:`log_tails` over vectors, as two rows."""
    out = np.empty((2, len(rise)))
    for i in range(len(rise)):
        out[0, i], out[1, i] = log_tails(process, kind, rise[i], exposure[i], rate[i], sigma[i])
    return out
