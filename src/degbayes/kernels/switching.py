"""The exact likelihood of records in a Markov-switching environment, and its adjoint.

Each step has a transfer matrix: the chance of its outcome and of ending in state ``j``, from a
start in ``i``. That is a sum over the nodes of :mod:`~degbayes.kernels.nodes` and over the
number of ticks. Steps with similar gaps share their nodes, so the sum over nodes is one matrix
product for a whole block of them. The filter then multiplies the transfer matrices in order.
"""

import math
from typing import NamedTuple

import numpy as np

from degbayes.kernels.compiling import Floats, Integers, inlined, jit
from degbayes.kernels.nodes import Nodes, choose_nodes, node_weights, node_weights_adjoint
from degbayes.kernels.occupation import (
    density_table,
    density_table_adjoint,
    ticks_needed,
    uniformise,
)
from degbayes.kernels.process import (
    PASSAGE,
    STEP_GAP,
    STEP_MULTIPLIER,
    STEP_NEARNESS,
    STEP_RATE,
    STEP_RISE,
    STEP_SIGMA,
    ProcessKernels,
    log_term,
    term_slopes,
)

#: A gap expected to hold more ticks than this has no likelihood here: the result is NaN.
MAX_MEAN_TICKS = 600.0
_OCTAVES = 8
_BLOCK = 256


class _Block(NamedTuple):
    """Steps that share their nodes, with what the adjoint needs again."""

    members: Integers
    nodes: Nodes
    weights: Floats
    emission: Floats
    poisson: Floats


class _Forward(NamedTuple):
    """The transfer matrices of all steps, each divided by ``exp(log_scale)``."""

    transfer: Floats
    transfer_by_gap: Floats
    log_scale: Floats
    table: Floats
    ticks: int


@jit
def _is_feasible(steps: Floats, generator: Floats, speeds: Floats) -> bool:
    limit = MAX_MEAN_TICKS / uniformise(generator)[0]
    feasible = np.isfinite(generator.sum()) and speeds[0] > 0 and speeds[-1] < math.inf
    for h in range(len(speeds) - 1):
        feasible &= speeds[h] < speeds[h + 1]
    for gap in steps[STEP_GAP]:
        feasible &= 0 <= gap <= limit
    return bool(feasible)


@jit
def _blocks_by_gap(gaps: Floats) -> list[Integers]:
    """Group the steps by the octave of their gap, longest first."""
    longest = 0.0
    for gap in gaps:
        longest = max(longest, gap)
    octaves = np.zeros(len(gaps), dtype=np.int64)
    for s, gap in enumerate(gaps):
        while octaves[s] < _OCTAVES - 1 and gap * (2 << octaves[s]) < longest:
            octaves[s] += 1
    blocks = []
    for octave in range(_OCTAVES):
        members = np.flatnonzero(octaves == octave)
        for start in range(0, len(members), _BLOCK):
            blocks.append(members[start : start + _BLOCK])
    return blocks


@inlined
def _ticks(mean: float, fineness: float, states: int) -> int:
    return ticks_needed(mean, 1e-8 / fineness**8, states)


@jit
def _forward(
    process: ProcessKernels,
    steps: Floats,
    kinds: Integers,
    generator: Floats,
    speeds: Floats,
    fineness: float,
) -> tuple[_Forward, list[_Block]]:
    states, count = len(speeds), len(kinds)
    tick_rate, moves = uniformise(generator)
    longest = 0.0
    for gap in steps[STEP_GAP]:
        longest = max(longest, gap)
    ticks = _ticks(tick_rate * longest, fineness, states)
    forward = _Forward(
        np.zeros((count, states, states)),
        np.zeros((count, states, states)),
        np.empty(count),
        density_table(moves, speeds, np.eye(states), ticks),
        ticks,
    )

    blocks = []
    for members in _blocks_by_gap(steps[STEP_GAP]):
        mean_ticks = sharpness = 0.0
        for s in members:
            _, gap, _, multiplier, rate, sigma = steps[:, s]
            mean_ticks = max(mean_ticks, tick_rate * gap)
            sharpness = max(sharpness, abs(rate) / sigma * math.sqrt(gap * multiplier))
        nodes = choose_nodes(speeds, sharpness, mean_ticks, fineness)
        block_ticks = min(ticks, _ticks(mean_ticks, fineness, states))
        block = _Block(
            members,
            nodes,
            node_weights(nodes, moves, speeds, forward.table, block_ticks),
            np.empty((len(members), len(nodes.speed))),
            np.empty((len(members), block_ticks + 1)),
        )
        _emit(process, steps, kinds, block, forward.log_scale)
        _transfer(steps[STEP_GAP], tick_rate, block, forward)
        blocks.append(block)
    return forward, blocks


@jit
def _emit(
    process: ProcessKernels, steps: Floats, kinds: Integers, block: _Block, log_scale: Floats
) -> None:
    """Fill in the chance of each step's outcome at each node, relative to the largest."""
    emission, speed = block.emission, block.nodes.speed
    for m, s in enumerate(block.members):
        rise, gap, nearness, multiplier, rate, sigma = steps[:, s]
        top = -math.inf
        for q in range(len(speed)):
            exposure = gap * multiplier * speed[q]
            emission[m, q] = log_term(process, kinds[s], rise, exposure, rate, sigma, nearness)
            top = max(top, emission[m, q])
        for q in range(len(speed)):
            emission[m, q] = math.exp(emission[m, q] - top) if top > -math.inf else 0.0
        log_scale[s] = top + math.log(multiplier) if kinds[s] == PASSAGE else top


@jit
def _transfer(gaps: Floats, tick_rate: float, block: _Block, forward: _Forward) -> None:
    """Sum over nodes and ticks, for the transfer matrices and their slopes in the gap."""
    count, terms = block.poisson.shape
    size = forward.transfer.shape[1] ** 2
    by_ticks = block.emission @ block.weights.reshape(-1, terms * size)
    transfer, by_gap = forward.transfer.reshape(-1, size), forward.transfer_by_gap.reshape(-1, size)
    for m in range(count):
        s = block.members[m]
        mean = tick_rate * gaps[s]
        previous, poisson = 0.0, math.exp(-mean)
        for n in range(terms):
            block.poisson[m, n] = poisson
            slope = tick_rate * (previous - poisson)
            for ij in range(size):
                transfer[s, ij] += poisson * by_ticks[m, n * size + ij]
                by_gap[s, ij] += slope * by_ticks[m, n * size + ij]
            previous, poisson = poisson, poisson * mean / (n + 1)


@jit
def _filter(
    forward: _Forward, kinds: Integers, start: int, end: int, speeds: Floats, initial: Floats
) -> tuple[float, Floats, Floats]:
    """Return a unit's log-likelihood, its beliefs before and after each step, and their norms."""
    states = len(speeds)
    beliefs, norms = np.zeros((end - start + 1, states)), np.zeros(end - start)
    for i in range(states):
        beliefs[0, i] = initial[i]
    value = 0.0
    for t, s in enumerate(range(start, end)):
        for j in range(states):
            for i in range(states):
                beliefs[t + 1, j] += beliefs[t, i] * forward.transfer[s, i, j]
            if kinds[s] == PASSAGE:
                beliefs[t + 1, j] *= speeds[j]
            norms[t] += beliefs[t + 1, j]
        if norms[t] == 0:
            return -math.inf, beliefs, norms
        for j in range(states):
            beliefs[t + 1, j] /= norms[t]
        value += math.log(norms[t]) + forward.log_scale[s]
    return value, beliefs, norms


@jit
def _smooth(
    forward: _Forward,
    kinds: Integers,
    start: int,
    speeds: Floats,
    beliefs: Floats,
    norms: Floats,
    weight: float,
    by_transfer: Floats,
    by_speeds: Floats,
) -> Floats:
    """The backward pass of one unit; returns the derivative in its initial law."""
    states = len(speeds)
    later, earlier = np.full(states, weight), np.empty(states)
    for t in range(len(norms) - 1, -1, -1):
        s = start + t
        for j in range(states):
            if kinds[s] == PASSAGE:
                by_speeds[j] += beliefs[t + 1, j] * later[j] / speeds[j]
                later[j] *= speeds[j]
            later[j] /= norms[t]
        for i in range(states):
            earlier[i] = 0.0
            for j in range(states):
                by_transfer[s, i, j] = beliefs[t, i] * later[j]
                earlier[i] += forward.transfer[s, i, j] * later[j]
        later, earlier = earlier, later
    return later


@jit
def _block_adjoint(
    process: ProcessKernels,
    steps: Floats,
    kinds: Integers,
    block: _Block,
    by_transfer: Floats,
    by_steps: Floats,
) -> tuple[Floats, Floats]:
    """Add to ``by_steps``, and return the derivatives in the nodes' weights and speeds."""
    count, terms = block.poisson.shape
    size = by_transfer.shape[1] ** 2
    flat, speed = by_transfer.reshape(-1, size), block.nodes.speed
    by_ticks = np.empty((count, terms * size))
    for m, s in enumerate(block.members):
        for n in range(terms):
            for ij in range(size):
                by_ticks[m, n * size + ij] = block.poisson[m, n] * flat[s, ij]
    by_weights = (block.emission.T @ by_ticks).reshape(block.weights.shape)
    by_emission = by_ticks @ block.weights.reshape(-1, terms * size).T

    by_node_speed = np.zeros(len(speed))
    for m, s in enumerate(block.members):
        rise, gap, nearness, multiplier, rate, sigma = steps[:, s]
        for q in range(len(speed)):
            share = by_emission[m, q] * block.emission[m, q]
            if share == 0:
                continue
            by_rise, by_exposure, by_rate, by_sigma, by_nearness = term_slopes(
                process, kinds[s], rise, gap * multiplier * speed[q], rate, sigma, nearness
            )
            jacobian = 1 / multiplier if kinds[s] == PASSAGE else 0.0
            by_steps[STEP_RISE, s] += share * by_rise
            by_steps[STEP_GAP, s] += share * by_exposure * multiplier * speed[q]
            by_steps[STEP_NEARNESS, s] += share * by_nearness
            by_steps[STEP_MULTIPLIER, s] += share * (by_exposure * gap * speed[q] + jacobian)
            by_steps[STEP_RATE, s] += share * by_rate
            by_steps[STEP_SIGMA, s] += share * by_sigma
            by_node_speed[q] += share * by_exposure * gap * multiplier
    return by_weights, by_node_speed


@jit
def likelihood_and_gradient(
    process: ProcessKernels,
    steps: Floats,
    kinds: Integers,
    offsets: Integers,
    weights: Floats,
    generator: Floats,
    speeds: Floats,
    initial: Floats,
    fineness: float,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return each unit's log-likelihood, and the gradient of their weighted sum.

    The first arguments are those of :func:`degbayes.kernels.independent.likelihood_and_gradient`.
    The gradient is in ``steps``, every entry of ``generator``, ``speeds`` and ``initial``.
    """
    states = len(speeds)
    values, by_steps = np.full(len(weights), np.nan), np.zeros(steps.shape)
    by_moves, by_speeds, by_initial = np.zeros((states, states)), np.zeros(states), np.zeros(states)
    if not _is_feasible(steps, generator, speeds):
        return values, by_steps, by_moves, by_speeds, by_initial

    forward, blocks = _forward(process, steps, kinds, generator, speeds, fineness)
    by_transfer = np.zeros(forward.transfer.shape)
    for unit, weight in enumerate(weights):
        start, end = offsets[unit], offsets[unit + 1]
        values[unit], beliefs, norms = _filter(forward, kinds, start, end, speeds, initial)
        if values[unit] > -math.inf:
            by_initial += _smooth(
                forward, kinds, start, speeds, beliefs, norms, weight, by_transfer, by_speeds
            )

    for s in range(len(kinds)):
        for i in range(states):
            for j in range(states):
                by_steps[STEP_GAP, s] += by_transfer[s, i, j] * forward.transfer_by_gap[s, i, j]

    # The likelihood is the same for any tick rate, so the rate counts as a constant.
    tick_rate, moves = uniformise(generator)
    by_table = np.zeros(forward.table.shape)
    for block in blocks:
        by_weights, by_speed = _block_adjoint(process, steps, kinds, block, by_transfer, by_steps)
        node_weights_adjoint(
            block.nodes, moves, speeds, block.weights, by_weights, by_speed, by_table, by_moves, by_speeds
        )  # fmt: skip
    density_table_adjoint(
        moves, speeds, forward.ticks, forward.table, by_table, by_moves, by_speeds
    )
    return values, by_steps, by_moves / tick_rate, by_speeds, by_initial


@jit
def record_likelihoods(
    process: ProcessKernels,
    steps: Floats,
    kinds: Integers,
    multipliers: Floats,
    generator: Floats,
    speeds: Floats,
    initial: Floats,
    fineness: float,
) -> tuple[Floats, Floats]:
    """Log-likelihood and final belief of one record, for each draw and each of its multipliers."""
    draws, count = multipliers.shape
    values, final = np.full((draws, count), np.nan), np.zeros((draws, count, speeds.shape[1]))
    for d in range(draws):
        record = steps[d].copy()
        if not _is_feasible(record, generator[d], speeds[d]):
            continue
        for m in range(count):
            record[STEP_MULTIPLIER] = multipliers[d, m]
            forward, _ = _forward(process, record, kinds, generator[d], speeds[d], fineness)
            values[d, m], beliefs, _ = _filter(forward, kinds, 0, len(kinds), speeds[d], initial[d])
            for j in range(speeds.shape[1]):
                final[d, m, j] = beliefs[-1, j]
    return values, final
