"""The Markov renewal equations on a lattice of times."""

import numpy as np

from degbayes.kernels.compiling import Floats, Integers, jit


@jit
def renew(
    edges: Integers, mass: Floats, staying: Floats, settle: Floats, entries: Floats, held: Floats
) -> None:
    """Push probability forward along the lattice, for each draw.

    Parameters
    ----------
    edges : ndarray
        The two states of each transition.
    mass : ndarray
        By draw, transition and lag: the probability of making that transition after that lag.
    staying : ndarray
        By draw, state and lag: the probability of a longer sojourn.
    settle : ndarray
        By draw and two states: the entries to the second that one to the first brings at no lag.
    entries : ndarray
        By draw, state and node. It comes with the starting law at node 0, and leaves with the
        expected number of entries at each node.
    held : ndarray
        Like ``entries``, and zero. It leaves with the probability of each state after each node.
    """
    draws, states, nodes = entries.shape
    arriving = np.empty(states)
    for d in range(draws):
        for n in range(nodes):
            for j in range(states):
                arriving[j] = 0.0
                for i in range(states):
                    arriving[j] += entries[d, i, n] * settle[d, i, j]
            for j in range(states):
                entries[d, j, n] = arriving[j]
                _add(held[d, j, n:], entries[d, j, n], staying[d, j])
            for e in range(len(edges)):
                source, target = edges[e, 0], edges[e, 1]
                _add(entries[d, target, n + 1 :], entries[d, source, n], mass[d, e, 1:])


@jit
def _add(total: Floats, factor: float, terms: Floats) -> None:
    if factor > 0:
        for k in range(len(total)):
            total[k] += factor * terms[k]
