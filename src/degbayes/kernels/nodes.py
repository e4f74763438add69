"""Quadrature over the mean speed of a gap: nodes, and their matrices of weights.

The nodes are the atoms, one for each state, followed by Gauss-Legendre points in each interval
between two speeds. Weights are kept apart for each number of ticks, so that one rule serves
gaps of any length.
"""

import math
from typing import NamedTuple

import numpy as np

from degbayes.kernels.compiling import Floats, Integers, inlined, jit
from degbayes.kernels.occupation import cell

_MAX_ORDER = 32
_MAX_NODES = 512

_POINTS, _WEIGHTS = np.zeros((2, _MAX_ORDER + 1, _MAX_ORDER))
for _order in range(1, _MAX_ORDER + 1):
    _x, _w = np.polynomial.legendre.leggauss(_order)
    _POINTS[_order, :_order], _WEIGHTS[_order, :_order] = (1 + _x) / 2, _w / 2


class Nodes(NamedTuple):
    """For each node: its interval or state, its place and weight in (0, 1), and its speed."""

    interval: Integers
    place: Floats
    weight: Floats
    speed: Floats


@jit
def choose_nodes(speeds: Floats, sharpness: float, mean_ticks: float, fineness: float) -> Nodes:
    """Lay out enough nodes to resolve both the noise and the law of the mean speed.

    ``sharpness`` is a step's mean over its standard deviation, at speed 1. With ``fineness`` 1,
    a step's log-likelihood is typically good to 1e-6.
    """
    states = len(speeds)
    panels, orders = np.empty((2, states - 1), dtype=np.int64)
    total = states
    for h in range(states - 1):
        noise_widths = sharpness * (speeds[h + 1] - speeds[h]) / math.sqrt(speeds[h])
        widths = math.sqrt(noise_widths**2 + 4 * mean_ticks)
        wanted = 2 + 1.1 * widths + 1.5 * math.log(speeds[h + 1] / speeds[h])
        count = fineness * (wanted if wanted < _MAX_NODES else _MAX_NODES)
        panels[h] = math.ceil(count / _MAX_ORDER)
        orders[h] = math.ceil(count / panels[h])
        total += panels[h] * orders[h]

    nodes = Nodes(np.arange(total), np.zeros(total), np.ones(total), np.empty(total))
    for i in range(states):
        nodes.speed[i] = speeds[i]
    q = states
    for h in range(states - 1):
        for panel in range(panels[h]):
            for point in range(orders[h]):
                nodes.interval[q] = h
                nodes.place[q] = (panel + _POINTS[orders[h], point]) / panels[h]
                nodes.weight[q] = _WEIGHTS[orders[h], point] / panels[h]
                nodes.speed[q] = speeds[h] + nodes.place[q] * (speeds[h + 1] - speeds[h])
                q += 1
    return nodes


@inlined
def _next_binomials(binomials: Floats, trials: int, x: float) -> None:
    """Turn the binomial probabilities of ``trials - 1`` into those of ``trials``, in place."""
    binomials[trials] = 0.0
    for k in range(trials, 0, -1):
        binomials[k] = (1 - x) * binomials[k] + x * binomials[k - 1]
    binomials[0] *= 1 - x


@jit
def node_weights(nodes: Nodes, moves: Floats, speeds: Floats, table: Floats, ticks: int) -> Floats:
    """Probability of each node and end state, indexed by node, ticks, start and end."""
    states = len(speeds)
    weights = np.zeros((len(nodes.speed), ticks + 1, states, states))
    for i in range(states):
        for n in range(ticks + 1):
            weights[i, n, i, i] = moves[i, i] ** n

    binomials = np.empty(ticks + 1)
    for q in range(states, len(nodes.speed)):
        h = nodes.interval[q]
        size = nodes.weight[q] * (speeds[h + 1] - speeds[h])
        binomials[0] = 1.0
        for n in range(1, ticks + 1):
            for k in range(n):
                factor = size * n * binomials[k]
                for i in range(states):
                    for j in range(states):
                        weights[q, n, i, j] += factor * table[h, cell(n, k), i, j]
            _next_binomials(binomials, n, nodes.place[q])
    return weights


@jit
def node_weights_adjoint(
    nodes: Nodes,
    moves: Floats,
    speeds: Floats,
    weights: Floats,
    by_weights: Floats,
    by_node_speed: Floats,
    by_table: Floats,
    by_moves: Floats,
    by_speeds: Floats,
) -> None:
    """Pull derivatives in the nodes' weights and speeds back, adding to the last three arrays."""
    states, ticks = len(speeds), weights.shape[1] - 1
    for i in range(states):
        by_speeds[i] += by_node_speed[i]
        for n in range(1, ticks + 1):
            by_moves[i, i] += by_weights[i, n, i, i] * n * moves[i, i] ** (n - 1)

    binomials = np.empty(ticks + 1)
    for q in range(states, len(nodes.speed)):
        h = nodes.interval[q]
        width = speeds[h + 1] - speeds[h]
        by_width = nodes.place[q] * by_node_speed[q]
        binomials[0] = 1.0
        for n in range(1, ticks + 1):
            for i in range(states):
                for j in range(states):
                    by_width += by_weights[q, n, i, j] * weights[q, n, i, j] / width
            for k in range(n):
                factor = nodes.weight[q] * width * n * binomials[k]
                for i in range(states):
                    for j in range(states):
                        by_table[h, cell(n, k), i, j] += factor * by_weights[q, n, i, j]
            _next_binomials(binomials, n, nodes.place[q])
        by_speeds[h] += by_node_speed[q] - by_width
        by_speeds[h + 1] += by_width
