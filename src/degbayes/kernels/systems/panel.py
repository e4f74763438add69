"""The likelihood of a Markov chain that is seen at visits, and its gradient.

With ``P = I + Q / pace`` for a pace no lower than any exit rate, ``expm(Q t)`` is the Poisson
mixture of the powers of ``P``. No term is negative, so a rare move keeps its digits. A long gap is
cut into whole strides, which a ladder of squared matrices covers, and a rest.
"""

import math

import numpy as np

from degbayes.kernels.compiling import Floats, Integers, jit

#: The mean number of Poisson steps in one stride.
_STRIDE = 16.0
_RUNGS = 36


@jit
def _terms(steps: float, states: int) -> int:
    """Enough terms for the Poisson tail, beyond the longest path between two states."""
    return states + int(steps + 7 * math.sqrt(steps)) + 6


@jit
def _poisson(steps: float, terms: int, weights: Floats) -> None:
    """Poisson probabilities times ``exp(steps)``."""
    weight = 1.0
    for k in range(terms):
        weights[k] = weight
        weight *= steps / (k + 1)


@jit
def _walk(
    i: int, terms: int, stay: Floats, move: Floats, edges: Integers, powers: Floats, pull: Floats
) -> None:
    """Set ``powers[i, :, k]`` to row ``i`` of the k-th power of ``P``, and clear its adjoint."""
    for j in range(len(stay)):
        powers[i, j, 0] = 1.0 if j == i else 0.0
        for k in range(terms):
            pull[i, j, k] = 0.0
    for k in range(1, terms):
        for j in range(len(stay)):
            powers[i, j, k] = powers[i, j, k - 1] * stay[j]
        for e in range(len(move)):
            powers[i, edges[e, 1], k] += powers[i, edges[e, 0], k - 1] * move[e]


@jit
def _walk_back(
    i: int, terms: int, stay: Floats, move: Floats, edges: Integers, powers: Floats, pull: Floats,
    by_move: Floats,
) -> None:  # fmt: skip
    """The adjoint of :func:`_walk`, added to ``by_move``."""
    for k in range(terms - 1, 0, -1):
        for j in range(len(stay)):
            pull[i, j, k - 1] += stay[j] * pull[i, j, k]
        for e in range(len(move)):
            a, b = edges[e, 0], edges[e, 1]
            pull[i, a, k - 1] += move[e] * pull[i, b, k]
            by_move[e] += powers[i, a, k - 1] * (pull[i, b, k] - pull[i, a, k])


@jit
def _ladder(
    rungs: int, terms: int, weights: Floats, powers: Floats, ladder: Floats, pull: Floats
) -> None:
    """Set ``ladder[b]`` to the transition matrix over ``2**b`` strides, and clear its adjoint."""
    states = len(powers)
    _poisson(_STRIDE, terms, weights)
    for b in range(rungs):
        for i in range(states):
            whole = 0.0
            for j in range(states):
                total = 0.0
                if b == 0:
                    for k in range(terms):
                        total += weights[k] * powers[i, j, k]
                else:
                    for m in range(states):
                        total += ladder[b - 1, i, m] * ladder[b - 1, m, j]
                ladder[b, i, j], pull[b, i, j] = total, 0.0
                whole += total
            # Rows that sum to 1 keep rounding errors from doubling with each rung.
            for j in range(states):
                ladder[b, i, j] /= whole


@jit
def _ladder_back(
    rungs: int, terms: int, weights: Floats, by_power: Floats, ladder: Floats, pull: Floats
) -> None:
    """The adjoint of :func:`_ladder`, added to ``by_power``."""
    states = len(by_power)
    _poisson(_STRIDE, terms, weights)
    for b in range(rungs - 1, -1, -1):
        for i in range(states):
            for j in range(states):
                if b == 0:
                    for k in range(terms):
                        by_power[i, j, k] += pull[0, i, j] * math.exp(-_STRIDE) * weights[k]
                else:
                    for m in range(states):
                        pull[b - 1, i, m] += pull[b, i, j] * ladder[b - 1, m, j]
                        pull[b - 1, m, j] += pull[b, i, j] * ladder[b - 1, i, m]


@jit
def _panel(
    rates: Floats, edges: Integers, offsets: Integers, moves: Integers, gaps: Floats,
    counts: Floats, logs: Floats, slopes: Floats, lines: Floats, series: Floats, ladders: Floats,
    chain: Floats,
) -> None:  # fmt: skip
    states, size = series.shape[1], len(edges)
    stay, move, by_move = lines[0, :states], lines[1, :size], lines[2, :size]
    weights, back, behind = lines[3], lines[4], lines[5]
    powers, by_power, ladder, by_ladder = series[0], series[1], ladders[0], ladders[1]
    for p in range(len(rates)):
        pace, longest, starts = 0.0, 0.0, 0
        for j in range(states):
            stay[j] = 0.0
        for e in range(size):
            stay[edges[e, 0]] += rates[p, e]
            pace = max(pace, stay[edges[e, 0]])
        for o in range(offsets[p], offsets[p + 1]):
            longest = max(longest, pace * gaps[o])
            starts |= 1 << moves[o, 0]
        if not 0 < longest < _STRIDE * 2.0 ** (_RUNGS - 1):
            continue
        for j in range(states):
            stay[j] = 1 - stay[j] / pace
        for e in range(size):
            move[e], by_move[e] = rates[p, e] / pace, 0.0

        most, rungs = _terms(min(longest, _STRIDE), states), 0
        while int(longest / _STRIDE) >> rungs:
            rungs, starts = rungs + 1, -1
        for i in range(states):
            if starts >> i & 1:
                _walk(i, most, stay, move, edges, powers, by_power)
        if rungs:
            _ladder(rungs, most, weights, powers, ladder, by_ladder)

        for o in range(offsets[p], offsets[p + 1]):
            i, end, exact = moves[o, 0], moves[o, 1], moves[o, 2]
            strides = int(pace * gaps[o] / _STRIDE)
            rest = pace * gaps[o] - strides * _STRIDE
            # chain[depth] is the likelihood of the end, from each state some strides before it.
            for j in range(states):
                chain[0, j] = 1.0 if j == end and not exact else 0.0
            for e in range(size if exact else 0):
                if edges[e, 1] == end:
                    chain[0, edges[e, 0]] = rates[p, e]
            depth = 0
            for b in range(rungs):
                if strides >> b & 1:
                    depth += 1
                    for j in range(states):
                        total = 0.0
                        for m in range(states):
                            total += ladder[b, j, m] * chain[depth - 1, m]
                        chain[depth, j] = total

            terms, total = _terms(rest, states), 0.0
            _poisson(rest, terms, weights)
            for j in range(states):
                part = 0.0
                for k in range(terms if chain[depth, j] > 0 else 0):
                    part += weights[k] * powers[i, j, k]
                back[j] = part
                total += part * chain[depth, j]
            logs[o] = math.log(total) - rest

            share = counts[o] / total
            for j in range(states):
                back[j] *= share
                part = share * chain[depth, j]
                for k in range(terms if part > 0 else 0):
                    by_power[i, j, k] += part * weights[k]
            for b in range(rungs - 1, -1, -1):
                if strides >> b & 1:
                    depth -= 1
                    for m in range(states):
                        behind[m] = 0.0
                        for j in range(states):
                            by_ladder[b, j, m] += back[j] * chain[depth, m]
                            behind[m] += back[j] * ladder[b, j, m]
                    for m in range(states):
                        back[m] = behind[m]
            for e in range(size if exact else 0):
                if edges[e, 1] == end:
                    slopes[p, e] += back[edges[e, 0]] * rates[p, e]

        if rungs:
            _ladder_back(rungs, most, weights, by_power, ladder, by_ladder)
        for i in range(states):
            if starts >> i & 1:
                _walk_back(i, most, stay, move, edges, powers, by_power, by_move)
        for e in range(size):
            slopes[p, e] += by_move[e] * move[e]


def panel_log_likelihood(
    states: int,
    rates: Floats,
    edges: Integers,
    offsets: Integers,
    moves: Integers,
    gaps: Floats,
    counts: Floats,
) -> tuple[Floats, Floats]:
    """Return each move's log-likelihood, and the gradient of their total in the log rates.

    Parameters
    ----------
    states : int
        The number of states, at most 62.
    rates, edges : ndarray
        The rate of each transition under each set of covariates, and its two states.
    offsets : ndarray
        Set ``p`` has the moves from ``offsets[p]`` up to ``offsets[p + 1]``.
    moves, gaps, counts : ndarray
        Each move's two states and whether it ends with an exactly timed entry; its length in
        time; and how often it was seen.
    """
    most = states + int(_STRIDE + 7 * math.sqrt(_STRIDE)) + 6
    logs, slopes = np.full(len(gaps), -np.inf), np.zeros(rates.shape)
    # A kernel that allocates nothing compiles sooner.
    scratch = (
        np.empty((6, max(most, len(edges)))),
        np.empty((2, states, states, most)),
        np.empty((2, _RUNGS, states, states)),
        np.empty((_RUNGS + 1, states)),
    )
    _panel(rates, edges, offsets, moves, gaps, counts, logs, slopes, *scratch)
    return logs, slopes
