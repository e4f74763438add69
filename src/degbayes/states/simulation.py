"""Exact simulation of a system's jumps."""

from collections.abc import Iterator

import numpy as np

from degbayes.data.table import Mask
from degbayes.errors import ComputationError
from degbayes.kernels.compiling import Floats, Integers
from degbayes.states.dynamics import Dynamics

_MOST_ROUNDS = 200_000
_MOST_JUMPS = 20_000_000

#: Units, the times at which they are in some states, and those states.
type Rows = tuple[Integers, Floats, Integers]


def _jumps(
    dynamics: Dynamics,
    draws: Integers,
    start: Floats,
    going: Mask,
    until: float,
    rng: np.random.Generator,
) -> Iterator[Rows]:
    """Each unit's start, and then its next jump, while it is in a state that is ``going``."""
    units: Integers = np.arange(len(draws))
    time: Floats = np.zeros(len(draws))
    state, made = rng.choice(dynamics.size, len(draws), p=start), 0
    for _ in range(_MOST_ROUNDS):
        yield units, time, state
        on = going[state]
        units, time, state = units[on], time[on], state[on]
        if not len(units):
            return
        if (made := made + len(units)) > _MOST_JUMPS:
            break
        odds = np.cumsum(dynamics.shares[draws[units]] * dynamics.leaving.T[state], axis=1)
        edge = (odds <= rng.random((len(units), 1)) * odds[:, -1:]).sum(axis=1)
        time, state = time + dynamics.wait(draws[units], edge, rng), dynamics.edges[edge, 1]
        on = time <= until
        units, time, state = units[on], time[on], state[on]
    raise ComputationError(
        "The system makes too many jumps to simulate. Ask for fewer units or a shorter time; "
        "probabilities and quantiles need no simulation."
    )


def first_passages(
    stopped: Dynamics, start: Floats, down: Mask, count: int, rng: np.random.Generator
) -> Floats:
    """Times to the first down state, each under its own draw; infinite if there is none."""
    draws, found = rng.integers(len(stopped), size=count), np.full(count, np.inf)
    doomed = ~down & stopped.reach[:, down].any(axis=1)
    for units, time, state in _jumps(stopped, draws, start, doomed, np.inf, rng):
        found[units[down[state]]] = time[down[state]]
    return found


def histories(
    dynamics: Dynamics, start: Floats, count: int, until: float, rng: np.random.Generator
) -> Rows:
    """Every jump of a fleet that shares one draw, with a last row for each unit still going."""
    draws, going = np.full(count, rng.integers(len(dynamics))), dynamics.leaving.any(axis=0)
    rounds, last = list(_jumps(dynamics, draws, start, going, until, rng)), np.zeros(count, int)
    for units, _, state in rounds:
        last[units] = state
    running = np.flatnonzero(going[last])
    return _sorted(*rounds, (running, np.full(len(running), until), last[running]))


def at_visits(rows: Rows, visits: Floats, absorbing: Mask, exact: Mask) -> Rows:
    """What visits show of histories: each state until an absorbing one, timed if ``exact``."""
    units, time, state = rows
    ends = np.where(np.diff(units, append=-1) == 0, np.roll(time, -1), np.inf)
    first = np.searchsorted(visits, time)
    counts = np.searchsorted(visits, ends) - first
    counts = np.where(exact[state], 0, np.where(absorbing[state], np.minimum(counts, 1), counts))
    row = np.repeat(np.arange(len(units)), counts)
    visit = first[row] + np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts)
    timed = exact[state]
    return _sorted(
        (units[row], visits[visit], state[row]), (units[timed], time[timed], state[timed])
    )


def _sorted(*parts: Rows) -> Rows:
    units, time, state = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.lexsort((time, units))
    return units[order], time[order], state[order]
