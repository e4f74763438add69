"""The law of a Markov environment's mean speed over a gap, by uniformisation.

Let ``M`` be the average of the speeds ``v[X]`` over a gap ``t``, for a chain ``X`` with
generator ``Q`` and strictly increasing speeds. With ``lam >= max(-Q_ii)`` and
``P = I + Q / lam``, the gap holds ``n`` ticks of a Poisson process of rate ``lam``. Given ``n``,
``M`` has an atom ``P_ii**n`` at ``v[i]``, and at ``v[h] + x (v[h + 1] - v[h])`` the density

    n * sum(Binomial(k; n - 1, x) * table[h, cell(n, k), i, j] for k in range(n))

for a start in ``i`` and an end in ``j``. The table is the first difference of Sericola's (2000)
coefficients. Written directly for that difference, the recursion only adds positive terms, so
both tails keep their relative accuracy. It depends on neither ``t`` nor ``x``.
"""

import math

import numpy as np

from degbayes.kernels.compiling import Floats, inlined, jit


@inlined
def cell(n: int, k: int) -> int:
    """Position of the coefficient ``k < n`` of ``n >= 1`` ticks in the triangular table."""
    return n * (n - 1) // 2 + k


@jit
def uniformise(generator: Floats) -> tuple[float, Floats]:
    """Return the tick rate ``lam`` and the matrix ``P`` of moves at a tick."""
    tick_rate = 1e-300
    for i in range(len(generator)):
        tick_rate = max(tick_rate, -generator[i, i])
    moves = generator / tick_rate
    for i in range(len(generator)):
        moves[i, i] += 1
    return tick_rate, moves


@jit
def ticks_needed(mean: float, tolerance: float, states: int) -> int:
    """Number of ticks beyond which a Poisson count has less than ``tolerance`` of its mass."""
    n = max(int(mean) + 1, states - 1)
    while (n + 1) * math.log(mean) - mean - math.lgamma(n + 2.0) > math.log(
        tolerance * (1 - mean / (n + 2))
    ):
        n += 1
    return n


@inlined
def _sweep(i: int, turn: int, states: int) -> tuple[int, int, int]:
    """Interval, and its states far from and near to ``i``, at each turn of the recursion.

    Row ``i`` is built from the slowest speed up to its own, then from the fastest down.
    """
    if turn < i:
        return turn, turn, turn + 1
    h = states - 2 - (turn - i)
    return h, h + 1, h


@inlined
def _cells(n: int, position: int, upward: bool) -> tuple[int, int, int]:
    """Cell at a position along a sweep, the cell before it, and its source with one tick less."""
    if upward:
        return cell(n, position), cell(n, position - 1), cell(n - 1, position - 1)
    k = n - 1 - position
    return cell(n, k), cell(n, k + 1), cell(n - 1, k)


@jit
def density_table(moves: Floats, speeds: Floats, ends: Floats, ticks: int) -> Floats:
    """Build the table up to ``ticks``, with its last axis multiplied by the matrix ``ends``."""
    states, columns = ends.shape
    table = np.zeros((states - 1, cell(ticks + 1, 0), states, columns))
    for n in range(1, ticks + 1):
        for i in range(states):
            for turn in range(states - 1):
                h, far, near = _sweep(i, turn, states)
                reach = speeds[i] - speeds[far]
                share = (speeds[near] - speeds[far]) / reach
                rest = (speeds[i] - speeds[near]) / reach

                first, last = _cells(n, 0, far < i)[0], _cells(n, n - 1, far < i)[0]
                source = moves[i, far] * moves[far, far] ** (n - 1) / abs(reach)
                for j in range(columns):
                    table[h, first, i, j] = source * ends[far, j]
                    if 0 < far < states - 1:
                        table[h, first, i, j] += table[h + far - near, last, i, j]

                for position in range(1, n):
                    here, before, below = _cells(n, position, far < i)
                    for j in range(columns):
                        moved = 0.0
                        for state in range(states):
                            moved += moves[i, state] * table[h, below, state, j]
                        table[h, here, i, j] = rest * table[h, before, i, j] + share * moved
    return table


@jit
def density_table_adjoint(
    moves: Floats,
    speeds: Floats,
    ticks: int,
    table: Floats,
    by_table: Floats,
    by_moves: Floats,
    by_speeds: Floats,
) -> None:
    """Run :func:`density_table` (with ``ends`` the identity) backwards.

    Adds to ``by_moves`` and ``by_speeds``, and uses up ``by_table``.
    """
    states = len(speeds)
    for n in range(ticks, 0, -1):
        for i in range(states):
            for turn in range(states - 2, -1, -1):
                h, far, near = _sweep(i, turn, states)
                reach = speeds[i] - speeds[far]
                share = (speeds[near] - speeds[far]) / reach
                rest = (speeds[i] - speeds[near]) / reach

                by_share = 0.0
                for position in range(n - 1, 0, -1):
                    here, before, below = _cells(n, position, far < i)
                    for j in range(states):
                        pull = by_table[h, here, i, j]
                        by_table[h, before, i, j] += rest * pull
                        by_share -= pull * table[h, before, i, j]
                        for state in range(states):
                            by_share += pull * moves[i, state] * table[h, below, state, j]
                            by_moves[i, state] += share * pull * table[h, below, state, j]
                            by_table[h, below, state, j] += share * pull * moves[i, state]

                first, last = _cells(n, 0, far < i)[0], _cells(n, n - 1, far < i)[0]
                if 0 < far < states - 1:
                    for j in range(states):
                        by_table[h + far - near, last, i, j] += by_table[h, first, i, j]
                pull = by_table[h, first, i, far] / abs(reach)
                stay = moves[far, far] ** (n - 1)
                by_moves[i, far] += pull * stay
                if n > 1:
                    by_moves[far, far] += (
                        pull * moves[i, far] * (n - 1) * moves[far, far] ** (n - 2)
                    )

                by_reach = -(by_share * share + pull * moves[i, far] * stay) / reach
                by_speeds[i] += by_reach
                by_speeds[near] += by_share / reach
                by_speeds[far] -= by_reach + by_share / reach
